//! The plasma as packets meet it: one set of populations, with the majorants of its opacities and its
//! macro-atoms.

use std::ops::Deref;
use std::sync::Arc;

use super::composition::Composition;
use super::macro_atom::{AbsorbingCell, MacroAtoms, Workspace};
use super::opacity::majorants::{self, DensityClass, FrequencyRange};
use super::opacity::zones::Zones;
use super::populations::matter::Matter;
use super::settings::{Line, Physics};
use crate::error::Result;
use crate::model::{Star, Wind};

/// The gas of a model: its populations, its opacities, and what it does with absorbed energy.
pub(crate) struct Plasma {
    matter: Matter,
    density_classes: Vec<DensityClass>,
    pub zones: Zones,
    atoms: MacroAtoms,
}

impl Deref for Plasma {
    type Target = Matter;

    #[inline]
    fn deref(&self) -> &Matter {
        &self.matter
    }
}

impl Plasma {
    /// Checks the settings and solves every cell, on the threads of the current pool.
    pub fn new(
        wind: &Arc<Wind>,
        star: &Star,
        composition: &Composition,
        physics: &Physics,
        lines: &[Line],
    ) -> Result<Self> {
        let matter = Matter::new(wind, star, composition, physics, lines)?;
        let state = matter.fingerprint();
        Ok(Self::of(matter, state))
    }

    /// `state` tells the states of an iteration apart.
    pub fn of(matter: Matter, state: u64) -> Self {
        let (setup, gas) = (&*matter.setup, matter.gas.as_deref());
        let (zones, atoms) = (Zones::new(setup, gas), MacroAtoms::new(setup, gas, state));
        Self { zones, atoms, density_classes: majorants::density_classes(setup, gas), matter }
    }

    /// The lowest density class whose bounds hold in every model cell with a density of at most
    /// `max_density`.
    #[inline]
    pub fn density_class(&self, max_density: f64) -> usize {
        let bounded = &self.density_classes[..self.density_classes.len() - 1];
        bounded.iter().filter(|class| class.max_density < max_density).count()
    }

    /// Prefix sums, from 0, of an upper bound on each line's strength in the cells of a density class.
    #[inline]
    pub fn line_majorants(&self, class: usize) -> &[f64] {
        &self.density_classes[class].lines
    }

    /// An upper bound on the whole continuum opacity in the cells of a density class, between two
    /// frequencies.
    #[inline]
    pub fn continuum_majorant(&self, class: usize, band: FrequencyRange) -> f64 {
        let bound = &self.density_classes[class].continuum;
        if self.has_absorption() { bound.between(band) } else { bound.electron }
    }

    /// The buffers and tables that one thread needs for [`Self::absorbing`].
    pub fn workspace(&self) -> Workspace {
        Workspace::default()
    }

    /// The macro-atoms of a cell, which emit what it has absorbed.
    #[inline]
    pub fn absorbing<'a>(&'a self, space: &'a mut Workspace, cell: usize) -> AbsorbingCell<'a> {
        AbsorbingCell::new(self, &self.atoms, space, cell)
    }
}
