//! What a window in X-rays lacks: the opacity of inner shells, and the emission of the shocks.

use super::radial_survey::RadialSurvey;
use crate::run::execution::Outcome;
use crate::warning::Advice::{Either, Key};
use crate::warning::{Warning, set};

/// The K edge of carbon, Å. Below it, inner shells hold most of the opacity of a wind.
const CARBON_K_EDGE: f64 = 43.6;
/// The opacity of carbon's K shell at that edge, cm²/g. It falls about as λ³, and heavier atoms add to it.
const K_SHELL_OPACITY: f64 = 5e4;
/// Inner shells matter if they give the wind this radial optical depth.
const NOTICEABLE_TAU: f64 = 0.01;
/// The shocks' luminosity matters above this fraction of the star's.
const NOTICEABLE_LUMINOSITY: f64 = 0.05;
/// The shells on which that optical depth is summed.
const SHELLS: usize = 32;

pub(super) fn check_inner_shells(run: &Outcome, warnings: &mut Vec<Warning>) {
    let (medium, window) = (&run.transport.medium, &run.instruments.window);
    if window.min >= CARBON_K_EDGE || !medium.plasma.lacks_inner_shells() {
        return;
    }
    let opacity = K_SHELL_OPACITY * (window.max.min(CARBON_K_EDGE) / CARBON_K_EDGE).powi(3);
    let column = RadialSurvey::new(medium, SHELLS).mean_sum(|zone| zone.column(medium));
    let tau = opacity * run.simulation.settings.composition.metals() * column;
    let atoms = if medium.plasma.has_built_in_atoms() { "" } else { ", with the built-in atomic data" };
    if tau > NOTICEABLE_TAU {
        warnings.push(warning!(
            "these atoms have no inner shells, so below {CARBON_K_EDGE:.0} A the wind's opacity is several \
             times too low; {}{atoms}",
            set("physics.populations", "\"nlte\"")
        ));
    }
}

pub(super) fn check_shock_emission(run: &Outcome, warnings: &mut Vec<Warning>) {
    let (Some(xrays), window) = (run.simulation.settings.physics.xrays, &run.instruments.window) else {
        return;
    };
    let star = &run.transport.medium.surface.spectrum;
    let mut bins = (0..window.count).step_by(window.count.div_ceil(1000)).map(|bin| window.edges(bin));
    let shocks = |ends: [f64; 2]| xrays.luminosity_ratio * star.total() * xrays.fraction_between(ends);
    if let Some([_, reddest]) = bins.rfind(|ends| shocks(*ends) > NOTICEABLE_LUMINOSITY * star.between(*ends))
    {
        let luminosity = shocks([window.min, window.max]);
        warnings.push(warning!(
            "the spectrum leaves out the light of the shocks, which is {luminosity:.1e} erg/s in the window \
             before the wind absorbs it, and matters up to {reddest:.1} A; escaped_xrays in the summary is \
             what gets out; for the light of star and wind, move the window to longer wavelengths"
        ));
    }
}

pub(super) fn check_onset(run: &Outcome, warnings: &mut Vec<Warning>) {
    let Some(xrays) = run.simulation.settings.physics.xrays else { return };
    let star_radius = run.transport.medium.grid.wind.star_radius();
    let onset = xrays.onset_radius.beside_star(star_radius) / star_radius;
    if onset < 1.0 - 1e-9 {
        let onset = crate::tables::brief_number(onset);
        warnings.push(warning!(
            "{} is {onset} Rstar, inside the star, so the shocks start at its surface, where the wind \
             absorbs most of their light; it is measured from the star's centre, so give one like {}",
            Key("xrays.onset_radius"),
            Either("\"1.5 Rstar\"", "`1.5.rstar()`")
        ));
    }
}
