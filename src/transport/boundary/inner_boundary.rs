//! Places the inner boundary: on the star, or at the top of layers that are in the diffusion limit.

use std::sync::Arc;

use super::diffusion::DiffusionLayers;
use crate::model::{Impact, Photosphere, Star};
use crate::plasma::LineInteraction;
use crate::transport::bins::Bins;
use crate::transport::medium::{Medium, Walk};
use crate::transport::radial_structure::effective_opacity;
use crate::units::constants::SOLAR_LUMINOSITY;
use crate::warning::Advice::{Key, LeaveOut, Value};
use crate::warning::{Warning, set};

/// The inner boundary is raised to the first optical depth if the star lies below the second. These are
/// Rosseland optical depths with macro-atoms, and otherwise those of electron scattering. They change the result.
const RAISED_BOUNDARY_TAU: f64 = 10.0;
const THICK_WIND_TAU: f64 = 15.0;
/// The radiation takes the colour temperature of the gas at this effective optical depth. It changes the result.
const THERMALISATION_TAU: f64 = 1.0;
/// Discrete diffusion is used below this effective optical depth. It changes the result.
const MOST_ABSORBING_TAU: f64 = 2.0;
/// The electron-scattering optical depths from which a boundary without a stated luminosity gets a warning: for
/// a surface at the temperature of the gas, and for any other.
const LOCAL_WARNING_TAU: f64 = 1.0;
const WARNING_TAU: f64 = 5.0;
/// So does a luminosity that scales the star's table by over this many e-folds.
const MOST_LN_SCALING: f64 = 0.7;

impl Medium {
    /// Applies the star's luminosity and the diffusion limit. Returns what the user should know.
    ///
    /// A `metered` run measures the radiation in its cells, which discrete diffusion would not do.
    pub(crate) fn place_inner_boundary(&mut self, star: &Star, window: &Bins, metered: bool) -> Vec<Warning> {
        let (structure, plasma) = (self.radial_structure.clone(), self.plasma.clone());
        let (taus, required) = (structure.electron_optical_depths(&plasma), star.required_luminosity());
        let (mut surface, mut warnings) = ((*self.surface).clone(), Vec::new());
        let is_macro_atom = self.interaction == LineInteraction::MacroAtom;
        if required.is_some() && surface.on_impact == Impact::Absorb {
            surface.on_impact = if is_macro_atom { Impact::Thermalise } else { Impact::Reemit };
        }
        let luminosity = required.unwrap_or(surface.spectrum.total());
        if required.is_none() {
            warnings.extend(self.boundary_warning(star, taus[0]));
        } else if star.spectrum.is_some()
            && (luminosity / surface.spectrum.total()).ln().abs() > MOST_LN_SCALING
        {
            let (key, scaling) = ("star.luminosity", luminosity / surface.spectrum.total());
            let finding = warning!("{} scales {} by {scaling:.3}", Key(key), Key("star.spectrum"));
            let advice =
                "the table must cover nearly all of the star's light, so check its range and its unit";
            warnings.push(warning!("{}; {advice}, or {}", finding, LeaveOut(key)));
        }
        // Where all that the star emits must get out, the layers below the inner boundary only pass it on.
        let conserves = match self.interaction {
            LineInteraction::Scatter => required.is_some(),
            LineInteraction::MacroAtom => surface.on_impact != Impact::Absorb,
            LineInteraction::SourceFunction => false,
        };
        let means = if is_macro_atom && conserves {
            structure.taus(&|cell| plasma.rosseland_opacity(cell))
        } else {
            taus.clone()
        };
        let may_skip = self.walk == Walk::Fast && means[0] > THICK_WIND_TAU;
        let boundary = means.partition_point(|tau| *tau >= RAISED_BOUNDARY_TAU).saturating_sub(1);
        if conserves && may_skip {
            self.inner_radius = structure.radii[boundary];
            let colour = is_macro_atom.then(|| self.thermalisation_zone()).flatten();
            if let Some(zone) = colour.map(|zone| zone.min(boundary)) {
                surface = surface.with_colour_of(
                    &self.grid.wind,
                    structure.radii[zone].midpoint(structure.radii[zone + 1]),
                );
                surface.on_impact = Impact::Thermalise;
            }
            surface.radius = self.inner_radius;
            if metered {
                let radius = self.inner_radius;
                warnings.push(warning!(
                    "no packet is followed below {radius:.4} Rstar, where the wind is in the diffusion \
                     limit, so the cells there have no measured radiation"
                ));
            }
        } else if may_skip
            && !metered
            && self.interaction == LineInteraction::Scatter
            && structure.samples.len() == 1
        {
            // Layers are coarse, so they must not absorb much. If they do, packets are short-lived anyway.
            let scatters = |at: f64| structure.effective_optical_depths(&plasma, at)[0] < MOST_ABSORBING_TAU;
            let reflects = surface.on_impact == Impact::Reemit;
            let layers = DiffusionLayers::new(&structure, &plasma, reflects);
            if let Some(layers) = layers.filter(|_| scatters(window.min) && scatters(window.max)) {
                (self.inner_radius, self.diffusion) = (layers.radius, Some(Arc::new(layers)));
            }
        }
        if required.is_some() || surface.radius > 1.0 {
            surface = surface.with_luminosity(luminosity);
        }
        if required.is_some()
            && self.interaction == LineInteraction::SourceFunction
            && taus[0] > LOCAL_WARNING_TAU
        {
            warnings.push(warning!(
                "{} sets only the star's light: with {} the gas shines by its own temperature, so the total \
                 is not conserved; leave it out if the model's temperatures are those of an atmosphere, or \
                 else {}",
                Key("star.luminosity"),
                Value("\"source_function\""),
                set("physics.line_interaction", "\"macro_atom\"")
            ));
        }
        self.surface = Arc::new(surface);
        warnings
    }

    /// The outermost zone in which the gas imposes its own black body, if there is one.
    fn thermalisation_zone(&self) -> Option<usize> {
        let taus = self.radial_structure.taus(&|cell| {
            let electron = self.plasma.electron_opacity(cell);
            effective_opacity((self.plasma.rosseland_opacity(cell) - electron).max(0.0), electron)
        });
        taus.partition_point(|tau| *tau >= THERMALISATION_TAU).checked_sub(1)
    }

    fn boundary_warning(&self, star: &Star, tau: f64) -> Option<Warning> {
        let warning_tau =
            if star.photosphere == Photosphere::Local { LOCAL_WARNING_TAU } else { WARNING_TAU };
        let (suns, transmitted) =
            (self.surface.spectrum.total() / SOLAR_LUMINOSITY, 1.0 / (1.0 + 0.75 * tau));
        let finding = match (star.on_impact, self.interaction) {
            _ if tau < warning_tau => return None,
            (Impact::Absorb, LineInteraction::SourceFunction) => return None,
            (Impact::Absorb, _) => format!(
                "most of the {suns:.2e} Lsun that its surface emits falls back on it and is lost, so the star may \
                 be too faint"
            ),
            _ => format!(
                "all of the {suns:.2e} Lsun that its surface emits must get out, so the star may be far too bright: \
                 a black body there would let out about {:.1e} Lsun, or less if more than electrons hold the light back",
                suns * transmitted
            ),
        };
        let key = Key("star.luminosity");
        Some(warning!("the star lies at an electron depth of {tau:.1}, and {finding}; give {}", key))
    }
}
