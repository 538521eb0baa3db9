//! The opacities and the source functions of the clusters, in the continuum and the lines of one window.
//!
//! Intensities are in units of the sphere's emergent continuum, spread evenly over the disc of the sonic sphere.

use super::solution::SolvedSnapshot;
use crate::atmosphere::layer::Layer;
use crate::atmosphere::spectrum::emergent::FineSpectrum;
use crate::atmosphere::spectrum::line_list::{LineLevels, ShownLine};
use crate::atomic::ANGSTROM_HERTZ;
use crate::numerics::parallel;
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::units::constants::{ATOMIC_MASS, LIGHT_SPEED};

/// The wind's continuum is known at steps of at most this in ln λ, and at no more than so many wavelengths. They
/// change the result, by how sharp the edges are that the wind adds to those of the sphere.
const CONTINUUM_STEP: f64 = 0.02;
const MOST_WAVELENGTHS: usize = 64;
/// A line is left out if it would nowhere change the continuum by this fraction, in the wind or in the sphere.
const WEAKEST_LINE: f64 = 2e-3;
/// Single precision holds the products of values within this factor of 1.
const RANGE: f64 = 1e12;
/// The masses that give the lines of hydrogen, of helium and of all metals their thermal widths.
pub const MASSES: [f64; 3] = [ATOMIC_MASS, 4.0 * ATOMIC_MASS, 16.0 * ATOMIC_MASS];

/// A line of a model atom that the wind shows.
pub struct WindLine<'a> {
    pub shown: &'a ShownLine,
    pub levels: [usize; 2],
    /// The nearest of the fine wavelengths, which may lie outside the window.
    pub point: isize,
    /// Its index in [`MASSES`].
    pub mass: usize,
    /// The occupation number that is the unit of intensity at its wavelength.
    pub unit: f64,
}

/// What a window needs of any gas.
pub struct Window<'a> {
    pub snapshot: &'a SolvedSnapshot,
    pub fine: &'a FineSpectrum,
    /// The fine wavelengths at which the continuum is known are multiples of this, and there are so many.
    pub stride: usize,
    pub wavelengths: usize,
    pub lines: Vec<WindLine<'a>>,
    /// Those of the sphere's depth points, on the nodes of the rate equations.
    continua: Vec<NodeContinuum>,
}

/// One value for each wavelength of the continuum, and then one for each line.
#[derive(Clone)]
pub struct GasRow {
    /// Per gram. That of a line is summed over the fine wavelengths.
    pub opacity: Vec<f32>,
    pub source: Vec<f32>,
    pub temperature: f64,
}

impl<'a> Window<'a> {
    pub fn new(snapshot: &'a SolvedSnapshot, fine: &'a FineSpectrum) -> Self {
        let (all, placement) = (fine.wavelengths, &snapshot.placement);
        let intervals =
            ((all.step * all.count as f64 / CONTINUUM_STEP).ceil() as usize).min(MOST_WAVELENGTHS - 1);
        let (ions, reach) = (
            &placement.sphere.atoms.species().ions,
            1.5 * placement.wind.max_speed().max(placement.structure().speed[0]) / LIGHT_SPEED,
        );
        let range = all.start - reach..all.range().end + reach;
        let wind_line = |shown: &'a ShownLine| {
            let LineLevels::Atom(levels) = shown.levels else { return None };
            range.contains(&shown.ln_wavelength).then(|| WindLine {
                shown,
                levels,
                point: ((shown.ln_wavelength - all.start) / all.step).round() as isize,
                mass: ions[shown.ion].element.min(MASSES.len()) - 1,
                unit: fine.disc_intensity(shown.ln_wavelength, placement.sonic_radius()),
            })
        };
        let mut lines = Vec::from_iter(fine.lines.near(&range).filter_map(wind_line));
        let effects = parallel::map_indices(snapshot.clusters.all.len(), |index| {
            let (cluster, layer) = (&snapshot.clusters.all[index], snapshot.layer(index, None));
            let area = (placement.structure().radius[cluster.depth] / placement.sonic_radius()).powi(2);
            let share = if index <= placement.sonic { 1.0 } else { cluster.share };
            let effect = |line: &WindLine| {
                let [population, source] = layer.line(line.shown.ion, line.levels);
                let tau = line.shown.strength * population * cluster.density / cluster.flow.any.typical();
                share * tau * (area * source / line.unit).max(1.0)
            };
            Vec::from_iter(lines.iter().map(effect))
        });
        let mut of_lines = (0..lines.len()).map(|line| effects.iter().map(|all| all[line]).sum::<f64>());
        let least = WEAKEST_LINE * (placement.sonic + 1) as f64 / 4.0;
        lines.retain(|_| of_lines.next().is_some_and(|effect| effect > least));
        let (equations, layers) =
            (&placement.sphere.atoms.equations, &placement.sphere.state.layers[..=placement.sonic]);
        let continua = parallel::map(layers, |layer| equations.continuum(&layer.gas, &layer.solution));
        Self {
            continua,
            snapshot,
            fine,
            stride: all.count.div_ceil(intervals),
            wavelengths: intervals + 1,
            lines,
        }
    }

    /// The fine wavelength of one of the continuum's.
    pub fn point_of(&self, wavelength: usize) -> usize {
        (wavelength * self.stride).min(self.fine.wavelengths.count - 1)
    }

    /// The gas of a cluster with the populations of a `layer`.
    ///
    /// Its continuum is that of the sphere in the window, times the ratios of the two on the nodes of the rate equations.
    pub fn row(&self, index: usize, layer: &Layer) -> GasRow {
        let (snapshot, fine) = (self.snapshot, self.fine);
        let (sphere, depth) = (&snapshot.placement.sphere, snapshot.clusters.all[index].depth);
        let (equations, density) = (&sphere.atoms.equations, sphere.state.structure.density[depth]);
        let (own, mean) = (equations.continuum(&layer.gas, &layer.solution), &self.continua[depth]);
        let ratio = |own: f64, mean: f64| if mean > 0.0 { own / mean } else { 1.0 };
        let of_wavelength = |wavelength: usize| {
            let at = fine.wavelengths.at(self.point_of(wavelength));
            let (gas, node) = (
                fine.continuum.at(fine.continuum.place(at), depth),
                equations.grid.index(ANGSTROM_HERTZ * (-at).exp()).node,
            );
            let scattered = own.electron
                * gas.mean
                * ratio(snapshot.fields[index][node].mean, snapshot.fields[depth][node].mean);
            let opacity =
                gas.absorption / density * ratio(own.absorption[node], mean.absorption[node]) + own.electron;
            let emission =
                gas.emission / density * ratio(own.emission[node], mean.emission[node]) + scattered;
            (opacity, emission / (opacity * fine.disc_intensity(at, snapshot.placement.sonic_radius())))
        };
        let of_line = |line: &WindLine| {
            let [population, source] = layer.line(line.shown.ion, line.levels);
            (line.shown.strength * population / fine.wavelengths.speed(), source / line.unit)
        };
        let single =
            |value: f64| if value > RANGE.recip() { value.min(RANGE) as f32 } else { RANGE.recip() as f32 };
        let all = (0..self.wavelengths).map(of_wavelength).chain(self.lines.iter().map(of_line));
        let (opacity, source) = all.map(|(opacity, source)| (single(opacity), single(source))).unzip();
        GasRow { opacity, source, temperature: layer.temperature() }
    }
}
