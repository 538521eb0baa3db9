//! Chooses how deep packets are followed, and what the layers below that do.

use std::sync::Arc;

use super::diffusion::DiffusionLayers;
use crate::model::{Impact, Photosphere, Star};
use crate::plasma::LineInteraction;
use crate::transport::bins::Bins;
use crate::transport::medium::{Medium, Walk};
use crate::transport::radial_structure::effective_opacity;
use crate::units::constants::SOLAR_LUMINOSITY;

/// The surface is raised to the first depth if the star lies below the second. For macro-atoms these
/// are Rosseland's depths, and otherwise those of the electrons.
const FLOOR_DEPTHS: [f64; 2] = [10.0, 15.0];
/// Light takes the colour of the gas at this effective depth.
const THERMALISING_DEPTH: f64 = 1.0;
/// The electron depths from which a boundary without a stated luminosity gets a warning: for a
/// surface at the temperature of the gas, and for any other.
const DOUBTFUL_DEPTHS: [f64; 2] = [1.0, 5.0];

impl Medium {
    /// Applies the star's luminosity and the diffusion limit. Returns what the user should know.
    ///
    /// A `metered` run measures the radiation in its cells, which hops through a core would not do.
    pub(crate) fn settle_base(&mut self, star: &Star, window: &Bins, metered: bool) -> Vec<String> {
        let (profile, plasma) = (self.profile.clone(), self.plasma.clone());
        let (depths, required) = (profile.electron_depths(&plasma), star.required_luminosity());
        let (mut surface, mut warnings) = ((*self.surface).clone(), Vec::new());
        let is_macro_atom = self.interaction == LineInteraction::MacroAtom;
        if required.is_some() && surface.on_impact == Impact::Absorb {
            surface.on_impact = if is_macro_atom { Impact::Thermalise } else { Impact::Reemit };
        }
        let luminosity = required.unwrap_or(surface.spectrum.total());
        if required.is_none() {
            warnings.extend(self.boundary_warning(star, depths[0]));
        } else if star.spectrum.is_some() && (luminosity / surface.spectrum.total()).ln().abs() > 0.7 {
            warnings.push(format!(
                "star.luminosity scales star.spectrum by {:.3}; the table must cover nearly all of the star's light, \
                 so check its range and its unit, or leave star.luminosity out",
                luminosity / surface.spectrum.total()
            ));
        }
        // Where all that the star emits must get out, the layers below the floor only pass it on.
        let conserves = match self.interaction {
            LineInteraction::Scatter => required.is_some(),
            LineInteraction::MacroAtom => surface.on_impact != Impact::Absorb,
            LineInteraction::SourceFunction => false,
        };
        let means = if is_macro_atom && conserves {
            profile.depths(&|cell| plasma.rosseland_opacity(cell))
        } else {
            depths.clone()
        };
        let may_skip = self.walk == Walk::Fast && means[0] > FLOOR_DEPTHS[1];
        let floor = means.partition_point(|depth| *depth >= FLOOR_DEPTHS[0]).saturating_sub(1);
        if conserves && may_skip {
            self.floor = profile.radii[floor];
            let colour = is_macro_atom.then(|| self.thermalisation_zone()).flatten();
            if let Some(zone) = colour.map(|zone| zone.min(floor)) {
                surface = surface
                    .with_colour_of(&self.grid.wind, profile.radii[zone].midpoint(profile.radii[zone + 1]));
                surface.on_impact = Impact::Thermalise;
            }
            surface.radius = self.floor;
            if metered {
                warnings.push(format!(
                    "no packet is followed below {:.4} Rstar, where the wind is in the diffusion limit, so the \
                     cells there have no measured radiation",
                    self.floor
                ));
            }
        } else if may_skip
            && !metered
            && self.interaction == LineInteraction::Scatter
            && profile.spokes.len() == 1
        {
            // Layers are coarse, so they must not absorb much. If they do, packets are short-lived anyway.
            let is_white = |wavelength: f64| profile.effective_depths(&plasma, wavelength)[0] < 2.0;
            let reflects = surface.on_impact == Impact::Reemit;
            let core = DiffusionLayers::new(&profile, &plasma, self.grid.wind.star_radius(), reflects);
            if let Some(core) = core.filter(|_| is_white(window.min) && is_white(window.max)) {
                (self.floor, self.core) = (core.radius, Some(Arc::new(core)));
            }
        }
        if required.is_some() || surface.radius > 1.0 {
            surface = surface.with_luminosity(luminosity);
        }
        if required.is_some()
            && self.interaction == LineInteraction::SourceFunction
            && depths[0] > DOUBTFUL_DEPTHS[0]
        {
            warnings.push(
                "star.luminosity sets only the star's light: with \"source_function\" the gas shines by its own \
                 temperature, so the total is not conserved; leave it out if the model's temperatures are \
                 those of an atmosphere, or else set physics.line_interaction to \"macro_atom\""
                    .into(),
            );
        }
        self.surface = Arc::new(surface);
        warnings
    }

    /// The outermost zone in which the gas imposes its own black body, if there is one.
    fn thermalisation_zone(&self) -> Option<usize> {
        let depths = self.profile.depths(&|cell| {
            let electron = self.plasma.electron_opacity(cell);
            effective_opacity((self.plasma.rosseland_opacity(cell) - electron).max(0.0), electron)
        });
        depths.partition_point(|depth| *depth >= THERMALISING_DEPTH).checked_sub(1)
    }

    fn boundary_warning(&self, star: &Star, depth: f64) -> Option<String> {
        let doubtful = DOUBTFUL_DEPTHS[usize::from(star.photosphere != Photosphere::Local)];
        let (suns, passing) = (self.surface.spectrum.total() / SOLAR_LUMINOSITY, 1.0 / (1.0 + 0.75 * depth));
        let finding = match (star.on_impact, self.interaction) {
            _ if depth < doubtful => return None,
            (Impact::Absorb, LineInteraction::SourceFunction) => return None,
            (Impact::Absorb, _) => format!(
                "most of the {suns:.2e} Lsun that its surface emits falls back on it and is lost, so the star may \
                 be too faint"
            ),
            _ => format!(
                "all of the {suns:.2e} Lsun that its surface emits must get out, so the star may be far too bright: \
                 a black body there would let out about {:.1e} Lsun, or less if more than electrons hold the light back",
                suns * passing
            ),
        };
        Some(format!("the star lies at an electron depth of {depth:.1}, and {finding}; give star.luminosity"))
    }
}
