//! How much of the flux in a window depends on level populations that no rate equation has given.
//!
//! A line of a two-level atom has the source function S₂ = (ε′B + β_c W I* + β J_d)/(ε′ + β)
//! (Castor 1970). Here ε′ is the rate of collisional over radiative decay, β and β_c are the escape
//! probabilities in all directions and in those from the star, W I* is the diluted stellar intensity, and J_d
//! the mean intensity of the wind's continuum. Where collisions or an opaque continuum enforce LTE,
//! S₂ is B. Elsewhere, what a line emits by S − S₂ is as uncertain as the assumed levels that set S.

use std::f64::consts::PI;

use super::radial_survey::{RadialSurvey, RadialZone, WIDEST_BIN, bin_width, lines_in};
use crate::numerics::parallel;
use crate::plasma::{LineInteraction, Populations, dilution};
use crate::transport::{Bins, Medium, escape_probability, thermal_flux};
use crate::units::frames::ComovingFrequency;

/// The continuum is evaluated once for all lines within this step in ln λ.
const CONTINUUM_STEP: f64 = 0.05;
/// Lines are unreliable if their uncertain emission, averaged over the profile, is over this fraction
/// of the continuum.
const GREATEST_EXCESS: f64 = 0.1;
/// The same for recombination lines that the bins resolve, since those measure the mass-loss rate.
const RECOMBINATION_EXCESS: f64 = 0.02;
/// Their source functions in LTE are off by about a quarter, and not by a factor of 2 or 3.
const LTE_RECOMBINATION_EXCESS: f64 = 0.04;

/// A line whose strength the assumed levels decide.
pub(super) struct UnreliableLine {
    pub line: usize,
    /// Whether it joins excited levels of hydrogen or helium.
    pub is_recombination: bool,
    /// The uncertain emission over the continuum, with that of the lines that it blends with.
    pub excess: f64,
}

/// The continuum of one zone. Intensities are νI_ν, in erg/(s cm² sr).
struct LocalContinuum<'a> {
    zone: &'a RadialZone,
    /// W I*, less what is absorbed on its way.
    stellar_intensity: f64,
    /// J_d over the Planck function of the gas.
    diffuse_ratio: f64,
    /// The luminosity that gets out, for a unit of emissivity per stellar radius.
    emergent: f64,
}

struct WindContinuum<'a> {
    zones: Vec<LocalContinuum<'a>>,
    /// About the νL_ν of star and wind together, erg/s.
    luminosity: f64,
}

impl<'a> WindContinuum<'a> {
    fn new(medium: &Medium, survey: &'a RadialSurvey, wavelength: f64) -> Self {
        let (star_radius, surface) = (medium.grid.wind.star_radius(), &medium.surface);
        let band = [-0.5, 0.5].map(|side: f64| wavelength * (side * CONTINUUM_STEP).exp());
        let star = surface.continuum.as_ref().unwrap_or(&surface.spectrum).between(band) / CONTINUUM_STEP;
        let intensity = star / (2.0 * PI * medium.inner_radius * star_radius).powi(2);
        let (mut zones, mut luminosity) = (Vec::new(), 0.0);
        for sample in &survey.0 {
            let taus: Vec<f64> = sample.iter().map(|zone| zone.effective_tau(medium, wavelength)).collect();
            let (mut below, whole) = (0.0, taus.iter().sum::<f64>());
            // r² times the fraction of the inner hemisphere that opaque gas fills.
            let mut filled = 0.0;
            luminosity += star * (-whole).exp() / survey.0.len() as f64;
            for (zone, tau) in sample.iter().zip(taus) {
                let (above, dilution_factor) =
                    ((whole - below - tau).max(0.0), dilution(zone.radius / medium.inner_radius));
                let [inward, outward] = [below, above].map(|beyond| (-beyond - 0.5 * tau).exp());
                // A slanted path is on average twice as long as the radial one.
                let escaping = (1.0 - dilution_factor) * (-2.0 * above).exp() * escape_probability(2.0 * tau);
                let emergent = 4.0 * PI * star_radius * star_radius * zone.volume * escaping;
                let frequency = ComovingFrequency::from_wavenumber(wavelength.recip());
                let emissivity: f64 = medium.plasma.emissivity(zone.cell, frequency).iter().sum();
                luminosity += emergent * emissivity * zone.density * star_radius;
                let area = zone.radius * zone.radius;
                let filled_beyond = |tau: f64| area + (filled - area) * (-tau).exp();
                let diffuse_ratio = (filled_beyond(0.5 * tau) / area).midpoint(1.0 - outward);
                let stellar_intensity = dilution_factor * intensity * inward;
                zones.push(LocalContinuum { zone, stellar_intensity, diffuse_ratio, emergent });
                (below, filled) = (below + tau, filled_beyond(tau));
            }
        }
        Self { zones, luminosity }
    }

    /// The luminosity that a line sends out by S − S₂, over νL_ν of the continuum.
    fn excess(&self, medium: &Medium, line: usize) -> f64 {
        let (plasma, wavelength) = (&medium.plasma, medium.plasma.line_wavelengths()[line]);
        let of_zone = |local: &LocalContinuum| {
            let RadialZone { cell, density, radius, gradient, gradient_from_star, .. } = *local.zone;
            let strength = medium.line_opacity(line, cell, density);
            // Where the flow has no gradient, photons still escape by the width of the line.
            let least = medium.widths.as_ref().map_or(1e-100, |widths| widths.widest() / radius);
            let [escape, from_star] =
                [gradient, gradient_from_star].map(|slope| escape_probability(strength / slope.max(least)));
            if strength * escape * local.emergent == 0.0 {
                return 0.0;
            }
            let planck = wavelength * thermal_flux(wavelength, plasma.temperature(cell)) / PI;
            let collisions = plasma.collisions_per_decay(line, cell);
            let two_level = (planck * (collisions + escape * local.diffuse_ratio)
                + from_star * local.stellar_intensity)
                / (collisions + escape);
            local.emergent * strength * escape * (plasma.line_source(line, cell) - two_level)
        };
        self.zones.iter().map(of_zone).sum::<f64>().abs() / self.luminosity.max(f64::MIN_POSITIVE)
    }
}

/// The least reliable line of a window, if these `populations` and this `interaction` leave any uncertain.
pub(super) fn unreliable_line(
    medium: &Medium,
    survey: &RadialSurvey,
    window: &Bins,
    populations: Populations,
    interaction: LineInteraction,
) -> Option<UnreliableLine> {
    let (plasma, wavelengths) = (&medium.plasma, medium.plasma.line_wavelengths());
    let is_recombination = |line: usize| plasma.is_of_h_or_he(line) && !plasma.is_resonance_line(line);
    let is_judged = |line: &usize| match interaction {
        _ if populations == Populations::Nlte => false,
        LineInteraction::Scatter => false,
        // Macro-atoms scatter what a line absorbs, whatever its upper level holds.
        LineInteraction::MacroAtom => is_recombination(*line),
        LineInteraction::SourceFunction => plasma.line_ion(*line).is_some(),
    };
    let is_resolved = |line: usize| bin_width(window, wavelengths[line]) < WIDEST_BIN;
    let limit = |line: usize| match (populations, interaction) {
        _ if !(is_recombination(line) && is_resolved(line)) => GREATEST_EXCESS,
        (Populations::Lte, LineInteraction::SourceFunction) => LTE_RECOMBINATION_EXCESS,
        _ => RECOMBINATION_EXCESS,
    };
    let lines: Vec<usize> = lines_in(medium, window).filter(is_judged).collect();
    let step = |line: usize| (wavelengths[line].ln() / CONTINUUM_STEP).floor();
    let mut excesses = Vec::with_capacity(lines.len());
    for group in lines.chunk_by(|a, b| step(*a) == step(*b)) {
        let middle = wavelengths[group[0]].midpoint(wavelengths[group[group.len() - 1]]);
        let continuum = WindContinuum::new(medium, survey, middle);
        excesses.extend(parallel::map(group, |&line| continuum.excess(medium, line)));
    }

    // Lines blend over the width of their profiles, or of a bin if that is wider.
    let blend_width = |line: usize| (2.0 * medium.spread()).max(bin_width(window, wavelengths[line]));
    let (mut worst, mut first) = (None, 0);
    while let Some(&line) = lines.get(first) {
        let width = blend_width(line);
        let count =
            lines[first..].partition_point(|other| wavelengths[*other] <= wavelengths[line] * (1.0 + width));
        let blend = first..first + count;
        let weight = |index: usize| excesses[index] / (width * limit(lines[index]));
        let severity: f64 = blend.clone().map(weight).sum();
        if severity > worst.as_ref().map_or(1.0, |(most, _)| *most) {
            let line = lines[blend.clone().max_by(|a, b| weight(*a).total_cmp(&weight(*b)))?];
            let excess = excesses[blend.clone()].iter().sum::<f64>() / width;
            worst =
                Some((severity, UnreliableLine { line, is_recombination: is_recombination(line), excess }));
        }
        // Successive blends overlap by half, so that a doublet is whole in one of them.
        first += count.div_ceil(2);
    }
    worst.map(|(_, line)| line)
}
