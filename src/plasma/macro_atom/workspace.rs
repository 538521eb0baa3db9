//! The buffers and cached tables of one thread's macro-atoms.

use std::sync::Arc;

use super::chain::Move;
use super::importance::Importance;
use super::local::{LocalMacroAtoms, MacroAtoms};
use super::table_cache::ThreadCache;
use crate::plasma::populations::matter::Matter;

/// One thread's buffers, and the tables that the shared ones have no room for.
#[derive(Default)]
pub(crate) struct Workspace {
    /// Of the macro-atoms that the tables are for.
    identity: (u64, Option<usize>),
    pub(super) cache: ThreadCache,
    pub(super) tables: Option<Arc<Importance>>,
    pub(super) moves: Vec<(f64, Move)>,
    pub(super) weights: Vec<f64>,
}

/// The macro-atoms of a cell in which a packet is absorbed, with the workspace of the packet's thread.
pub(crate) struct AbsorbingCell<'a> {
    /// `None` without atomic data.
    pub(super) local: Option<LocalMacroAtoms<'a>>,
    pub(super) space: &'a mut Workspace,
    pub(super) cell: usize,
}

impl<'a> AbsorbingCell<'a> {
    #[inline]
    pub fn new(matter: &'a Matter, atoms: &'a MacroAtoms, space: &'a mut Workspace, cell: usize) -> Self {
        if space.identity != atoms.identity {
            *space = Workspace { identity: atoms.identity, ..Workspace::default() };
        }
        Self { local: LocalMacroAtoms::new(matter, atoms, cell), space, cell }
    }
}
