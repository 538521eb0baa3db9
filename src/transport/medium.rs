//! All that a packet meets: the grid, the plasma and the star.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::line_list::LineList;
use super::photosphere::Surface;
use crate::grid::PropagationGrid;
use crate::plasma::{LineInteraction, Physics, Plasma, Reemission};

/// How a flight is searched for its first interaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Walk {
    /// Skips blocks without a resonance, and thins weak lines against a majorant.
    #[default]
    Fast,
    /// Visits every cell and evaluates every resonance. It is the oracle for the fast walk.
    Plain,
}

#[derive(Clone)]
pub(crate) struct Medium {
    pub grid: Arc<PropagationGrid>,
    pub plasma: Arc<Plasma>,
    pub surface: Arc<Surface>,
    pub walk: Walk,
    pub(super) reemission: Reemission,
    pub(super) macro_atom_lines: bool,
    /// Whether energy that the continuum absorbs is emitted again, and not lost to the wind.
    pub continuum_reemits: bool,
    pub(super) lines: Arc<LineList>,
}

impl Medium {
    pub fn new(
        grid: Arc<PropagationGrid>,
        plasma: Arc<Plasma>,
        surface: Arc<Surface>,
        physics: &Physics,
        walk: Walk,
    ) -> Self {
        let macro_atom = physics.line_interaction == LineInteraction::MacroAtom;
        Self {
            lines: Arc::new(LineList::new(plasma.line_wavelengths())),
            walk,
            reemission: physics.reemission,
            macro_atom_lines: macro_atom,
            continuum_reemits: macro_atom,
            grid,
            plasma,
            surface,
        }
    }
}
