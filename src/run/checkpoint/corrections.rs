//! The corrections of the physics since the first release. A checkpoint from before one that bears on
//! its run still opens, but cannot be extended.

use super::identity::RunInputs;
use crate::atomic::CORRECTED_LINES;
use crate::integral::Method;
use crate::model::Impact;
use crate::plasma::populations::matter::PlasmaInputs;
use crate::plasma::{AtomicSource, LineInteraction, Physics, Populations};
use crate::transport::Instruments;

/// Above this temperature in K, shocks emit beyond the last band of the rate equations.
const HARD_SHOCKS: f64 = 1.934e7;

/// What has changed, and whether that bears on a run.
type Correction = (&'static str, fn(&RunInputs, Method) -> bool);

fn physics<'a>(run: &RunInputs<'a>) -> &'a Physics {
    &run.simulation.settings.physics
}

/// Oldest first. A new one goes at the end, and no text is ever changed: checkpoints count or hash them.
pub(super) const CORRECTIONS: &[Correction] = &[
    ("free-free opacity now has its Gaunt factor", |run, _| {
        physics(run).free_free && physics(run).atomic_data != AtomicSource::None
    }),
    ("light from other wavelengths is now aimed at the window", |run, _| {
        run.medium.interaction == LineInteraction::MacroAtom
            || run.medium.surface.on_impact == Impact::Thermalise
    }),
    ("the thick base of the wind is now in the diffusion limit", |run, _| run.medium.inner_radius > 1.0),
    ("faint bins at long wavelengths now get their packets", |run, _| {
        Instruments::needs_gains(
            &run.instruments.window,
            &run.medium.surface,
            run.simulation.settings.run.cell_table,
        )
    }),
    ("the velocity of empty cells and in the star no longer reaches the gas", |run, _| {
        run.medium.grid.wind.has_voids()
    }),
    ("the star's spectrum now goes on beyond its table", |run, _| run.medium.surface.starlight.is_some()),
    ("ions now follow from the light that reaches them, with dielectronic recombination", |run, _| {
        physics(run).populations == Populations::Photoionised
    }),
    ("C II 858 and 1384 now have their oscillator strengths", |run, _| {
        // A scattering shifts a wavelength by up to twice the reach of a line.
        let (window, reach) = (&run.instruments.window, 1.0 + 2.0 * run.medium.line_reach());
        let PlasmaInputs { wavelengths, lines, species, is_from_file, .. } = &*run.medium.plasma.setup;
        let near = wavelengths
            .iter()
            .zip(lines)
            .filter(|line| (window.min / reach..window.max * reach).contains(line.0));
        let mut of_c_ii = near.filter(|(_, line)| {
            line.ion.is_some_and(|ion| species.ions[usize::from(ion)].data.name == "C II")
        });
        !is_from_file
            && of_c_ii
                .any(|(_, line)| CORRECTED_LINES.iter().any(|old| (old.0, old.1) == (line.lower, line.upper)))
    }),
    ("the X-rays of shocks beyond 20 keV are now counted", |run, _| {
        physics(run).xrays.is_some_and(|xrays| xrays.temperature.cgs() > HARD_SHOCKS)
    }),
    ("thermal packets now sample all gas that can be seen", |run, _| {
        run.medium.interaction != LineInteraction::Scatter
    }),
    ("the formal integral now resolves clumps, discs and opaque bodies", |_, method| {
        method == Method::Integral
    }),
    (
        "macro-atoms and the rate equations now share their rates, and some atomic data are mended",
        |run, _| {
            let (plasma, physics) = (&run.medium.plasma, physics(run));
            let uses_rates =
                physics.line_interaction == LineInteraction::MacroAtom || physics.populations.are_iterated();
            let has_inner_shells = plasma.setup.species.ions.iter().any(|ion| ion.data.has_inner_shells());
            plasma.gas.is_some() && uses_rates || has_inner_shells
        },
    ),
    ("the blue end of a very wide linear bin now gets its packets", |run, _| {
        run.instruments.window.has_wide_linear_bins()
    }),
    ("high levels now have better collision rates, and their own stimulated recombination", |run, _| {
        let physics = physics(run);
        run.medium.plasma.gas.is_some()
            && (physics.line_interaction == LineInteraction::MacroAtom || physics.populations.are_iterated())
    }),
];

/// The texts of all corrections, the oldest first.
pub(crate) fn correction_texts() -> Vec<&'static str> {
    CORRECTIONS.iter().map(|correction| correction.0).collect()
}

/// The texts of those `among` the corrections that bear on a run.
pub(super) fn bearing_on(among: &[Correction], run: &RunInputs, method: Method) -> Vec<&'static str> {
    among.iter().filter(|(_, bears)| bears(run, method)).map(|correction| correction.0).collect()
}
