//! The opacity and the whole emissivity on one stretch of the spectrum, with what electrons and bulk lines scatter.
//!
//! The mean intensity comes from the moment equations of static gas, in which the lines of the wind are spread over its
//! speeds. Electrons then scatter its mean over their thermal speeds, and so do the bulk lines of the wind.

use super::continuum::{WindowContinuum, between};
use super::integral::ComovingTables;
use super::line_list::LineList;
use super::line_opacity::{FineWavelengths, ShellLines};
use crate::atmosphere::blanketing::sampled::static_shares;
use crate::atmosphere::solver::ModelAtmosphere;
use crate::atmosphere::transfer::moments::{EddingtonFactors, MomentEquations};
use crate::numerics::simd::{LANES, vectorised};
use crate::units::constants::{ELECTRON_MASS, thermal_speed};

/// The rms Doppler speed of a scattering by electrons at this temperature.
pub(super) fn electron_shift(temperature: f64) -> f64 {
    thermal_speed(temperature, ELECTRON_MASS)
}

/// The running mean over so many points on either side. The end values go on beyond the ends.
fn running_mean(values: &[f64], half_width: usize) -> Vec<f64> {
    let at = |point: isize| values[point.clamp(0, values.len() as isize - 1) as usize];
    let half = half_width as isize;
    let mut sum: f64 = (-half - 1..half).map(at).sum();
    let mean = |point: isize| {
        sum += at(point + half) - at(point - half - 1);
        sum.max(0.0) / (2 * half + 1) as f64
    };
    (0..values.len() as isize).map(mean).collect()
}

/// The tables on these `wavelengths`, with emissivities in units of the occupation number `unit`.
pub(super) fn tables(
    model: &ModelAtmosphere,
    continuum: &WindowContinuum,
    lines: &LineList,
    wavelengths: FineWavelengths,
    unit: f64,
) -> ComovingTables {
    let (structure, layers, count) = (&model.state.structure, &model.state.layers, wavelengths.count);
    let (at_rest, depths) = (static_shares(structure, layers), layers.len());
    let shell = |depth: usize| {
        let ShellLines { profiles, in_flow } =
            ShellLines::new(model, lines, wavelengths, depth, at_rest[depth]);
        let half_width = (structure.speed[depth] / wavelengths.speed()).round() as usize;
        let spread =
            |part: usize| running_mean(&Vec::from_iter(in_flow.iter().map(|gas| gas[part])), half_width);
        (profiles, (!in_flow.is_empty()).then(|| [0, 1, 2].map(spread)))
    };
    let shells = Vec::from_iter((0..depths).map(shell));
    let places = Vec::from_iter((0..count).map(|point| continuum.place(wavelengths.at(point))));
    // J over that of the continuum, by depth and wavelength.
    let mut relative = vec![vec![1.0; count]; depths];
    let (mut moments, mut factors) = (MomentEquations::new(structure), EddingtonFactors::isotropic(depths));
    for first in (0..count).step_by(LANES) {
        for (depth, (profiles, in_flow)) in shells.iter().enumerate() {
            for lane in 0..LANES {
                let point = (first + lane).min(count - 1);
                let (gas, share) = (continuum.at(places[point], depth), at_rest[depth]);
                let of_lines = |part: usize| {
                    share * profiles[point][part]
                        + in_flow.as_ref().map_or(0.0, |spread| (1.0 - share) * spread[part][point])
                };
                moments.absorption[depth].0[lane] = gas.absorption + of_lines(0);
                moments.emission[depth].0[lane] = gas.emission + of_lines(1);
                moments.scattering[depth].0[lane] = continuum.electrons[depth] + of_lines(2);
                (factors.factors[depth].0[lane], relative[depth][point]) = (gas.eddington_factor, gas.mean);
            }
        }
        factors.boundary.0 =
            std::array::from_fn(|lane| between(&continuum.boundary, places[(first + lane).min(count - 1)]));
        vectorised(
            #[inline(always)]
            || {
                moments.diffuse_from_core();
                moments.solve(&factors);
            },
        );
        for (relative, mean) in relative.iter_mut().zip(&moments.mean) {
            relative[first..]
                .iter_mut()
                .zip(mean.0)
                .for_each(|(of_continuum, mean)| *of_continuum = mean / of_continuum.max(1e-300));
        }
    }
    let rows = shells.iter().zip(&relative).enumerate().map(|(depth, ((profiles, _), relative))| {
        // Two running means of the half-width w have the variance 2w²/3.
        let spread = electron_shift(layers[depth].temperature()).hypot(0.5 * structure.speed[depth]);
        let half_width = (1.5f64.sqrt() * spread / wavelengths.speed()) as usize;
        let smooth = running_mean(&running_mean(relative, half_width), half_width);
        let point = |point: usize| {
            let (gas, [absorption, emission, scattering, scattered]) =
                (continuum.at(places[point], depth), profiles[point]);
            let in_lines = at_rest[depth] * relative[point] + (1.0 - at_rest[depth]) * smooth[point];
            let scattered = gas.mean * (continuum.electrons[depth] * smooth[point] + scattered * in_lines);
            [
                gas.absorption + continuum.electrons[depth] + absorption + scattering,
                (gas.emission + emission + scattered) / unit,
            ]
        };
        (0..count).map(point).collect()
    });
    ComovingTables::new(structure, wavelengths.speed(), rows)
}
