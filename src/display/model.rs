//! How stars, winds and their slices are drawn.

use std::f64::consts::PI;

use super::drawing::central_range;
use super::notation::{Extent, amount, figure};
use super::{Card, Ink, Map, Panel, Plot, label};
use crate::error::{Result, guarded};
use crate::model::{Impact, Model, Photosphere, Plane, Slice, Star, Symmetry, Wind};
use crate::transport::thermal_flux;
use crate::units::constants::{
    ANGSTROM, BOLTZMANN, LIGHT_SPEED, PLANCK, SOLAR_LUMINOSITY, SOLAR_MASS, SOLAR_RADIUS, STEFAN_BOLTZMANN,
    YEAR,
};

/// The columns of a slice with their units, in the order of the panels.
const QUANTITIES: [(&str, &str); 3] = [("density", "g/cm³"), ("speed", "km/s"), ("temperature", "K")];
const DENSITY: usize = 0;

impl Star {
    /// The spectrum of the photosphere: its table, or else the black body at its temperature.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.draw())
    }

    fn draw(&self) -> Result<Plot> {
        self.validate()?;
        let (wavelengths, light): (Vec<_>, Vec<_>) =
            self.tabulated_spectrum()?.unwrap_or_else(|| self.black_body()).into_iter().unzip();
        let panel = Panel::new("Vacuum wavelength (Å)", "Luminosity (erg/(s Å))").log_x();
        Ok(Plot::new("The star's spectrum", vec![panel.line("", &wavelengths, &light, Ink::nth(0))])
            .size(620, 200))
    }

    /// L_λ = 4π² R² B_λ around its peak, as pairs of wavelength in Å and erg/(s Å).
    fn black_body(&self) -> Vec<(f64, f64)> {
        let thermal = PLANCK * LIGHT_SPEED / (BOLTZMANN * self.temperature.cgs());
        let area = 4.0 * PI * self.radius.cgs().powi(2);
        let wavelengths = (0..=200).map(|step| 0.04 * thermal * 10_f64.powf(0.01 * f64::from(step)));
        wavelengths
            .map(|at| (at / ANGSTROM, area * thermal_flux(at / ANGSTROM, self.temperature.cgs())))
            .collect()
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let (radius, temperature) = (self.radius.cgs(), self.temperature.cgs());
        let size = match radius / SOLAR_RADIUS {
            solar @ 1e-3.. => format!("{} R☉", figure(solar, 4)),
            _ => amount(1e-5 * radius, "km"),
        };
        let mut facts = vec![("radius", size), ("temperature", format!("{} K", figure(temperature, 4)))];
        let in_suns = |luminosity: f64| amount(luminosity / SOLAR_LUMINOSITY, "L☉");
        facts.push(match (&self.spectrum, self.photosphere) {
            (Some(path), _) => ("spectrum", path.display().to_string()),
            (None, Photosphere::Local) => ("spectrum", "a black body at the wind's local temperature".into()),
            (None, Photosphere::Hydrostatic) => {
                ("spectrum", "that of a model atmosphere, which a run solves".into())
            }
            (None, _) => {
                let name = if self.luminosity.is_some() { "as a black body" } else { "luminosity" };
                (name, in_suns(4.0 * PI * radius * radius * STEFAN_BOLTZMANN * temperature.powi(4)))
            }
        });
        facts.extend(self.required_luminosity().map(|required| ("luminosity to get out", in_suns(required))));
        if self.limb_darkening != 0.0 {
            facts.push(("limb darkening", format!("u = {}", figure(self.limb_darkening, 3))));
        }
        if self.is_hydrostatic() {
            facts.extend(self.log_g.map(|log_g| ("log g", figure(log_g, 3))));
            return facts;
        }
        let fate = match self.on_impact {
            Impact::Absorb => "absorbed",
            Impact::Reemit => "re-emitted",
            Impact::Thermalise => "thermalised",
        };
        facts.push(("returning light", fate.into()));
        facts
    }

    pub(crate) fn card(&self) -> Card {
        match self.draw() {
            Ok(plot) => Card::new("").facts("Star", &self.facts()).plot(&plot),
            Err(error) => Card::new("Star").error(&error),
        }
    }
}

impl Model {
    /// Density, velocity and temperature: against radius for a spherical wind, and otherwise as maps
    /// of the xz plane, with those of the xy plane for a wind with no axis of symmetry.
    ///
    /// A quantity that is the same everywhere gets no panel.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(guarded(|| self.draw()))
    }

    fn draw(&self) -> Result<Plot> {
        let wind = self.wind()?;
        match wind.symmetry() {
            Symmetry::Spherical => Ok(profiles(&wind)),
            Symmetry::None => maps(&[&self.slice(Plane::Xz)?, &self.slice(Plane::Xy)?]),
            _ => maps(&[&self.slice(Plane::Xz)?]),
        }
    }

    fn facts(&self) -> Result<Vec<(&'static str, String)>> {
        let (wind, outflow) = (self.wind()?, self.outflow()?);
        let rate = amount(outflow.rate * YEAR / SOLAR_MASS, "M☉/yr");
        let speed = |speed: f64| format!("{} km/s", figure(1e-5 * speed, 4));
        let mut edge = format!("{} R*", figure(wind.outer_radius() / wind.star_radius(), 3));
        let mean = |speed: f64| format!(", at {} on average", amount(1e-5 * speed, "km/s"));
        edge += &match wind.law() {
            Some(law) => format!(", at {}", speed(law.speed(wind.outer_radius()))),
            None if outflow.measured => mean(outflow.terminal_speed),
            None => mean(self.laterally_averaged()?.outflow()?.terminal_speed),
        };
        // Cells do not tell what speed their gas would reach beyond the edge.
        let mut facts = match outflow.measured {
            true => vec![("Ṁ", format!("{rate} (median over radius)"))],
            false => vec![("Ṁ", rate), ("v∞", speed(outflow.terminal_speed))],
        };
        facts.push(("outer edge", edge));
        let mut add = |name, unit, value: &dyn Fn(usize) -> f64, is_shown: &dyn Fn(&Extent) -> bool| {
            let extent = Extent::of((0..wind.cells()).filter(|&cell| wind.density(cell) > 0.0).map(value));
            facts.extend(extent.filter(is_shown).map(|extent| (name, extent.in_words(unit))));
        };
        add("temperature", "K", &|cell| wind.temperature(cell), &|_| true);
        add("filling factor", "", &|cell| wind.filling_factor(cell), &|it| it.low < 1.0);
        add("velocity filling factor", "", &|cell| wind.velocity_filling_factor(cell), &|it| it.low < 1.0);
        add("interclump density", "", &|cell| wind.interclump_density(cell), &|it| it.high > 0.0);
        let radius = wind.star_radius();
        add("porosity length", "R*", &|cell| wind.porosity_length(cell) / radius, &|it| it.high > 0.0);
        add("turbulence", "km/s", &|cell| 1e-5 * wind.turbulence(cell), &|_| wind.has_turbulence());
        facts.push((
            "mesh",
            wind.arrangement().replace("cells in (r)", "shells").replace("theta", "θ").replace("phi", "φ"),
        ));
        Ok(facts)
    }

    pub(crate) fn card(&self) -> Card {
        let card = || {
            let wind = self.wind()?;
            let card = Card::new(&format!("Model: {}", wind.origin())).warnings(wind.warnings());
            let card = card.facts("Wind", &self.facts()?).facts("Star", &self.star().facts());
            let plot = self.draw()?;
            // Above panels, the title would only repeat a constant temperature.
            Ok(if plot.panels.is_empty() { card.text(&plot.in_words()) } else { card.plot(&plot.title("")) })
        };
        guarded(card).unwrap_or_else(|error| Card::new("Model").error(&error))
    }
}

/// The values of each quantity that varies, and a title that gives those that do not.
fn varying(names: [&'static str; 3], columns: [Vec<f64>; 3]) -> (Vec<(usize, String, Vec<f64>)>, String) {
    let (mut drawn, mut constants) = (Vec::new(), Vec::new());
    for (index, (name, values)) in names.into_iter().zip(columns).enumerate() {
        match Extent::of(values.iter().copied()) {
            Some(extent) if extent.is_constant() => {
                constants.push(format!("{name} {}", extent.in_words(QUANTITIES[index].1)))
            }
            _ => drawn.push((index, label(name, QUANTITIES[index].1), values)),
        }
    }
    (drawn, if constants.is_empty() { String::new() } else { constants.join(", ") + " throughout" })
}

fn profiles(wind: &Wind) -> Plot {
    let (mut radii, mut columns) = (Vec::new(), [const { Vec::new() }; 3]);
    for radius in wind.radial_centres() {
        let at = radius * glam::DVec3::X;
        let Some((cell, density)) = wind.matter(at) else { continue };
        radii.push(radius / wind.star_radius());
        let values = [density, 1e-5 * wind.velocity(at).x, wind.temperature(cell)];
        columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
    }
    let (drawn, title) = varying(["Density", "Radial velocity", "Temperature"], columns);
    let panel = |(index, name, values): &(usize, String, Vec<f64>)| {
        let panel = Panel::new("Radius (R*)", name).line("", &radii, values, Ink::nth(0));
        let panel = if *index == DENSITY { panel.log_y() } else { panel };
        if wind.outer_radius() > 30.0 * wind.star_radius() { panel.log_x() } else { panel }
    };
    let count = drawn.len();
    Plot::new(&title, drawn.iter().map(panel).collect()).columns(count).size(160 + 280 * count as u32, 200)
}

/// A row of maps for each slice. The maps of a quantity share their scale.
fn maps(slices: &[&Slice]) -> Result<Plot> {
    let mut columns = [const { Vec::new() }; 3];
    for slice in slices {
        for (column, (name, _)) in columns.iter_mut().zip(QUANTITIES) {
            column.extend(slice.table().floats(name)?);
        }
    }
    let (drawn, title) = varying(["Density", "Speed", "Temperature"], columns);
    let range = |(index, _, values): &(usize, String, Vec<f64>)| {
        let extent = Extent::of(values.iter().copied());
        let [low, high] = extent.map_or([f64::NAN; 2], |extent| [extent.low, extent.high]);
        // A few nearly empty pixels would take most of the colours from the structure.
        let usual = || central_range(values.iter().copied().filter(|density| *density > 0.0).collect())[0];
        [
            if *index == DENSITY { Some(usual()).filter(|usual| *usual < high).unwrap_or(low) } else { low },
            high,
        ]
    };
    let ranges: Vec<_> = drawn.iter().map(range).collect();
    let mut panels = Vec::new();
    for (row, slice) in slices.iter().enumerate() {
        let edges: Vec<_> = (0..=slice.pixels)
            .map(|edge| slice.half_width * (2.0 * edge as f64 / slice.pixels as f64 - 1.0))
            .collect();
        let up = if slice.plane == Plane::Xy { "y (R*)" } else { "z (R*)" };
        for (place, ((index, name, _), [low, high])) in drawn.iter().zip(&ranges).enumerate() {
            let values = slice.table().floats(QUANTITIES[*index].0)?;
            let map = Map::new("", edges.clone(), edges.clone(), values).range(*low, *high);
            let panel = Panel::new("x (R*)", if place == 0 { up } else { "" }).equal_axes();
            let panel = if row == 0 { panel.title(name) } else { panel };
            panels.push(panel.map(if *index == DENSITY { map.log() } else { map }));
        }
    }
    Ok(Plot::new(&title, panels).columns(drawn.len()).size(940, 260))
}

impl Slice {
    /// Maps of density, speed and temperature, but for constants. What lies outside the wind is blank.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(maps(&[self]))
    }
}

shown_as_card!(Star, Model);
shown_as_card!(plot: Slice);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Units;

    #[test]
    fn the_drawn_black_body_holds_the_luminosity_of_the_sun() {
        let points = Star::new(1.0.rsun(), 5772.0.kelvin()).black_body();
        let total: f64 =
            points.windows(2).map(|pair| 0.5 * (pair[0].1 + pair[1].1) * (pair[1].0 - pair[0].0)).sum();
        // The tail beyond the plot holds 0.07%.
        assert!((total / SOLAR_LUMINOSITY - 1.0).abs() < 1e-3);
    }
}
