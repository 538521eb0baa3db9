//! What the equilibrium of a cell is a function of: its gas and its radiation field.

use std::ops::Range;

use super::frequencies::FrequencyIndex;
use super::terms::Radiative;

#[derive(Clone, Copy)]
pub struct LocalGas {
    /// The model cell, for its temperature and its prescribed ions.
    pub cell: usize,
    /// Inside the clumps, g/cm³.
    pub density: f64,
    /// A line's typical optical depth over its strength. It tells which populations matter.
    pub line_column: f64,
    /// ∇·v, for adiabatic cooling, 1/s.
    pub divergence: f64,
    /// Whether it keeps its temperature even under thermal balance.
    pub keeps_temperature: bool,
}

/// The radiation field in a cell, as occupation numbers n_ν = c²J_ν/2hν³.
///
/// Where the cell's own emission returns to it, the field says how much, so that the rate equations
/// can leave out both that emission and its absorption. This is the diagonal of the Λ operator.
pub trait LocalRadiation {
    /// n_ν on the nodes of the frequency grid.
    fn occupations(&self) -> &[f64];

    fn occupation(&self, at: FrequencyIndex) -> f64;

    /// The pair β and β n̄ in a line's net downward rate, A (β n_u − β n̄ (n_l g_u/g_l − n_u)).
    ///
    /// β is the probability that the line's photons escape, and n̄ the occupation number of those that
    /// come in from elsewhere. `strength` is (πe²/m_e c) f λ n_l/ρ, net of stimulated emission.
    fn line_transfer(&self, at: FrequencyIndex, strength: f64) -> [f64; 2];

    /// The same for a line whose own transfer the field may hold.
    fn transfer_in(&self, line: &Radiative, strength: f64) -> [f64; 2] {
        self.line_transfer(line.frequency, strength)
    }

    /// Whether the field was solved on the nodes, with the gas emitting on them alone. Recombination is then summed
    /// on them too, because an opaque continuum amplifies any difference between the two sums.
    fn is_emitted_on_nodes(&self) -> bool {
        false
    }

    /// The factor by which optically thick clumps lower the continuum's opacity at a node.
    fn porosity(&self, _node: usize) -> f64 {
        1.0
    }

    fn self_shielding(&self, _ion: usize) -> Option<&SelfShielding> {
        None
    }

    /// n/(1 + n), which is the Boltzmann factor of a black body.
    fn boltzmann(&self, at: FrequencyIndex) -> f64 {
        let occupation = self.occupation(at);
        occupation / (1.0 + occupation)
    }
}

/// Where the ground term of an ion absorbs its own recombination photons on the spot.
pub struct SelfShielding {
    /// The fraction of the element in one state of its ground level, for which the `ranges` hold.
    pub ground: f64,
    pub ranges: Vec<ShieldedRange>,
}

pub struct ShieldedRange {
    pub nodes: Range<usize>,
    /// The fraction of the cell's own emission that the term absorbs.
    pub absorbed: f64,
    /// The fraction of the mean intensity that is not from the term's own recombinations.
    pub foreign: f64,
}
