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

impl MacroAtoms {
    /// Readies `space` for the macro-atoms of a cell, if there are atoms.
    #[inline]
    pub(super) fn in_cell<'a>(
        &'a self,
        matter: &'a Matter,
        space: &mut Workspace,
        cell: usize,
    ) -> Option<LocalMacroAtoms<'a>> {
        if space.identity != self.identity {
            *space = Workspace { identity: self.identity, ..Workspace::default() };
        }
        LocalMacroAtoms::new(matter, self, cell)
    }
}
