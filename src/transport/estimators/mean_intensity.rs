//! The mean intensity in each model cell, from the path lengths of packets (Lucy 1999a).
//!
//! J = Σ E·D²·l / 4πV in the comoving frame, for paths of length l in a cell of volume V, by packets of
//! luminosity E with the Doppler factor D. A flight is cut at the model's radial edges, and each part is
//! given to the cell at a random point on it. That is exact for shells, and unbiased for any other mesh.
//!
//! A spherical wind may have far more shells than its structure needs. J is then measured in those that
//! follow the structure, and interpolated between them with an estimate of that error. The two limits on
//! this change the result, in the table of cells alone.

use std::f64::consts::PI;

use glam::DVec3;

use super::estimator::{Estimator, History};
use super::instruments::Instruments;
use super::path_samples::for_each_shell;
use super::slots::{SlotLayout, SlotRanges};
use super::tally::{Estimate, Totals};
use crate::model::{Symmetry, Wind};
use crate::plasma::dilution;
use crate::transport::emitter::Emitter;
use crate::transport::packet::Packet;
use crate::transport::random::uniform;
use crate::units::frames::Doppler;

/// Frequencies are tallied in this unit, Hz, to keep them near 1.
const FREQUENCY_UNIT: f64 = 1e15;
/// A spherical wind of up to this many shells is measured in all of them.
const FEW_SHELLS: usize = 1000;
/// The most that ln ρ, ln T, ln W and v/v_max may change, in sum, over shells that are not measured.
const MOST_CHANGE: f64 = 0.03;

/// For each shell between the `edges` of a spherical wind, whether J is measured in it.
fn measured_shells(wind: &Wind, edges: &[f64]) -> Vec<bool> {
    let state = |pair: &[f64]| {
        let position = DVec3::X * pair[0].midpoint(pair[1]);
        let Some(cell) = wind.locate(position) else { return [f64::NAN; 4] };
        let dilution = dilution(position.x / wind.star_radius());
        let speed = wind.velocity(position).x / wind.max_speed().max(f64::MIN_POSITIVE);
        [wind.density(cell).max(f64::MIN_POSITIVE).ln(), wind.temperature(cell).ln(), dilution.ln(), speed]
    };
    let states: Vec<[f64; 4]> = edges.windows(2).map(state).collect();
    let (mut measured, mut change) = (vec![true; states.len()], 0.0);
    for (is_measured, three) in measured[1..].iter_mut().zip(states.windows(3)) {
        let step = |to: usize| (0..4).map(|k| (three[to][k] - three[to - 1][k]).abs()).sum::<f64>();
        change += step(1);
        if change + step(2) < MOST_CHANGE {
            *is_measured = false;
        } else {
            change = 0.0;
        }
    }
    measured
}

/// The radiation in each model cell, in the frame of the gas. All is 0 where no packet came.
pub(crate) struct RadiationField {
    /// ∫ J_ν dν.
    pub mean_intensity: Vec<f64>,
    /// ∫ ν J_ν dν / ∫ J_ν dν.
    pub mean_frequency: Vec<f64>,
}

#[derive(Clone, Default)]
pub(crate) struct CellMeanIntensity {
    squared_edges: Vec<f64>,
    /// By the number of those edges below it, whether a part of a flight is in shells that are not measured.
    skipped: Vec<bool>,
    /// The cells that are measured, outward, unless all are.
    sampled: Vec<usize>,
    /// For each cell: J with an error bar, and νJ without.
    slots: SlotRanges,
    /// For each cell: νJ and J + νJ with error bars, which give their covariance. Then the number of packets.
    moments: SlotRanges,
}

impl Estimator for CellMeanIntensity {
    fn new(instruments: &Instruments, layout: &mut SlotLayout) -> Self {
        let Some(wind) = &instruments.cell_table else { return Self::default() };
        let slots = layout.allocate("mean intensity", [wind.cells(); 2]);
        Self {
            slots,
            moments: layout.allocate("mean frequency", [2 * wind.cells(), 1]),
            ..Self::in_wind(wind)
        }
    }

    #[inline]
    fn launch(&self, history: &mut History, packet: &Packet, _: Option<&Emitter>) {
        if history.instruments.cell_table.is_some() && !packet.role.is_forced() {
            history.scores.plain.add(self.moments.plain.start, 1.0);
        }
    }

    #[inline]
    fn flight(&self, history: &mut History, packet: &Packet, length: f64) {
        if history.instruments.cell_table.is_some() && !packet.role.is_forced() {
            self.measure(history, packet, length);
        }
    }
}

impl CellMeanIntensity {
    fn in_wind(wind: &Wind) -> Self {
        let edges = wind.radial_edges();
        let is_sampled = wind.symmetry() == Symmetry::Spherical && edges.len() - 1 > FEW_SHELLS;
        let measured = if is_sampled { measured_shells(wind, &edges) } else { vec![true; edges.len() - 1] };
        let (mut squared_edges, mut skipped, mut sampled) = (Vec::new(), vec![false], Vec::new());
        for (shell, edge) in edges.iter().enumerate() {
            let skips = measured.get(shell) == Some(&false);
            if !(skips && skipped[skipped.len() - 1]) {
                squared_edges.push((edge / wind.star_radius()).powi(2));
                skipped.push(skips);
            }
        }
        if is_sampled {
            let shells = edges.windows(2).zip(measured).filter(|shell| shell.1);
            sampled.extend(shells.filter_map(|(pair, _)| wind.locate(DVec3::X * pair[0].midpoint(pair[1]))));
        }
        Self { squared_edges, skipped, sampled, ..Self::default() }
    }

    #[inline(never)]
    fn measure(&self, History { medium, scores, birth, .. }: &mut History, packet: &Packet, length: f64) {
        // Observers take the children of the packet's seed from 0 upward.
        let mut rng = birth.seed.child(u64::MAX - 1).child(packet.steps).stream();
        let (ray, wind, fraction) = (&packet.ray, &medium.grid.wind, uniform(&mut rng));
        for_each_shell(&self.squared_edges, ray, length, |shell, from, path| {
            if self.skipped[shell] {
                return;
            }
            let position = ray.at(from + fraction * path);
            let Some(cell) = wind.locate(position * wind.star_radius()) else { return };
            let doppler = Doppler::new(ray.direction, medium.grid.velocity(position));
            let (score, frequency) =
                (packet.energy * doppler.0 * doppler.0 * path, packet.frequency.comoving(doppler));
            scores.measured.add(self.slots.measured.start + cell, score);
            let moment = score * frequency.0 / FREQUENCY_UNIT;
            scores.plain.add(self.slots.plain.start + cell, moment);
            scores.measured.add(self.moments.measured.start + 2 * cell, moment);
            scores.measured.add(self.moments.measured.start + 2 * cell + 1, score + moment);
        });
    }

    /// The field and the error of each mean intensity, for packets whose energy unit is `unit` erg/s.
    pub fn field(&self, wind: &Wind, totals: &Totals, unit: f64) -> (RadiationField, Vec<f64>) {
        let mut field = RadiationField { mean_intensity: Vec::new(), mean_frequency: Vec::new() };
        let mut errors = Vec::new();
        for (cell, &volume) in wind.volumes().iter().enumerate() {
            let scale = if volume > 0.0 { unit * wind.star_radius() / (4.0 * PI * volume) } else { 0.0 };
            let Estimate { value, error } = totals.estimate(self.slots.measured.start + cell);
            let moment = FREQUENCY_UNIT * totals.mean(self.slots.plain.start + cell);
            field.mean_intensity.push(value * scale);
            errors.push(error * scale);
            field.mean_frequency.push(if value > 0.0 { moment / value } else { 0.0 });
        }
        self.interpolate(wind, &mut field, &mut errors);
        (field, errors)
    }

    /// The relative errors of each cell's radiation temperature T ∝ νJ/J and dilution W ∝ J/T⁴.
    ///
    /// They are NaN where no packet came, and if some packets are from a checkpoint that did not tally them.
    pub fn colour_errors(&self, wind: &Wind, totals: &Totals) -> Vec<[f64; 2]> {
        let is_complete = totals.sum(self.moments.plain.start).round() == totals.packets as f64;
        let of_cell = |cell: usize| {
            let first = self.moments.measured.start + 2 * cell;
            let [j, moment, sum] =
                [self.slots.measured.start + cell, first, first + 1].map(|it| totals.estimate(it));
            let covariance =
                0.5 * (sum.error.powi(2) - j.error.powi(2) - moment.error.powi(2)) / (j.value * moment.value);
            // The variance of a ln J + b ln νJ.
            [[-1.0, 1.0], [5.0, -4.0]].map(|[a, b]: [f64; 2]| {
                let own = (a * j.error / j.value).powi(2) + (b * moment.error / moment.value).powi(2);
                if is_complete { (own + 2.0 * a * b * covariance).abs().sqrt() } else { f64::NAN }
            })
        };
        let mut errors: Vec<[f64; 2]> = (0..wind.cells()).map(of_cell).collect();
        for pair in self.sampled.windows(2) {
            let worse = [0, 1].map(|part| errors[pair[0]][part].max(errors[pair[1]][part]));
            errors[pair[0] + 1..pair[1].max(pair[0] + 1)].fill(worse);
        }
        errors
    }

    /// Fills in the shells that are not measured, linearly in r.
    ///
    /// Their noise is that of their neighbours, which the same packets cross. The error of the line is
    /// taken from how far each neighbour is off the line between its own two.
    fn interpolate(&self, wind: &Wind, field: &mut RadiationField, errors: &mut [f64]) {
        let RadiationField { mean_intensity: intensity, mean_frequency: frequency } = field;
        let fraction = |cell: usize, ends: [usize; 2]| {
            let [at, inner, outer] = [cell, ends[0], ends[1]].map(|cell| wind.centre(cell).length());
            (at - inner) / (outer - inner)
        };
        let blend = |[inner, outer]: [f64; 2], fraction: f64| inner + (outer - inner) * fraction;
        let mut bends = vec![0.0; self.sampled.len()];
        for (bend, three) in bends.iter_mut().skip(1).zip(self.sampled.windows(3)) {
            let (cell, ends) = (three[1], [three[0], three[2]]);
            *bend = (intensity[cell] - blend(ends.map(|end| intensity[end]), fraction(cell, ends))).abs();
        }
        for (pair, bends) in self.sampled.windows(2).zip(bends.windows(2)) {
            let ends = [pair[0], pair[1]];
            for cell in ends[0] + 1..ends[1] {
                let fraction = fraction(cell, ends);
                intensity[cell] = blend(ends.map(|end| intensity[end]), fraction);
                let moment = blend(ends.map(|end| intensity[end] * frequency[end]), fraction);
                frequency[cell] = if intensity[cell] > 0.0 { moment / intensity[cell] } else { 0.0 };
                errors[cell] = blend(ends.map(|end| errors[end]), fraction).hypot(bends[0].max(bends[1]));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Grid;
    use crate::grid::tests::{built, wind_of};
    use crate::units::Units;

    const SHELLS: usize = 20_000;

    #[test]
    fn j_between_the_measured_shells_of_an_empty_wind_is_the_diluted_planck_function() {
        let model = wind_of(Symmetry::Spherical, |_| (DVec3::ZERO, 0.0)).resolution([SHELLS]);
        let simulation = model.grid(Grid::auto()).unwrap().no_atomic_data().cell_table(true);
        let simulation = simulation.window(1000.0.angstrom(), 2000.0.angstrom(), 5).packets(100_000);
        let cells = simulation.quiet().run().unwrap().cells().unwrap();
        let [radii, intensities, errors, temperatures] =
            ["radius", "mean_intensity", "mean_intensity_error", "radiation_temperature"]
                .map(|name| cells.floats(name).unwrap());
        assert_eq!(radii.len(), SHELLS);
        for cell in (0..SHELLS).filter(|&cell| radii[cell] > 1.01) {
            let dilution = 0.5 * (1.0 - (1.0 - radii[cell].powi(-2)).sqrt());
            let expected = dilution * 5.670_374_4e-5 * 3e4f64.powi(4) / PI;
            assert!((intensities[cell] - expected).abs() < 4.0 * errors[cell], "{}", radii[cell]);
            assert!(errors[cell] < 0.005 * expected && (temperatures[cell] / 3e4 - 1.0).abs() < 0.005);
        }
    }

    #[test]
    fn a_thin_sheet_is_measured_and_a_front_between_measured_shells_is_in_their_errors() {
        let is_in_sheet = |radius: f64| (2.0..2.001).contains(&radius);
        let gas = move |x: DVec3| (x * 500.0, if is_in_sheet(x.length()) { 1.5 } else { 1.0 });
        let grid = built(&wind_of(Symmetry::Spherical, gas).resolution([SHELLS]), &Grid::auto());
        let (wind, estimator) = (&grid.wind, CellMeanIntensity::in_wind(&grid.wind));
        let radius = |cell: usize| wind.centre(cell).length() / wind.star_radius();
        let is_measured = |cell: usize| estimator.sampled.binary_search(&cell).is_ok();
        let faces = (1..SHELLS).filter(|&cell| is_in_sheet(radius(cell)) != is_in_sheet(radius(cell - 1)));
        assert_eq!(faces.filter(|&cell| is_measured(cell) && is_measured(cell - 1)).count(), 2);
        assert!(estimator.sampled.len() < SHELLS / 50);

        let front = |cell: usize| if radius(cell) < 3.0 { 2.0 } else { 1.0 };
        let mean_intensity =
            (0..SHELLS).map(|cell| if is_measured(cell) { front(cell) } else { 0.0 }).collect();
        let mut field = RadiationField { mean_intensity, mean_frequency: vec![1.0; SHELLS] };
        let mut errors = vec![0.0; SHELLS];
        estimator.interpolate(wind, &mut field, &mut errors);
        assert!(
            (0..SHELLS).all(|cell| (field.mean_intensity[cell] - front(cell)).abs() <= 2.5 * errors[cell])
        );
        assert!((1..SHELLS / 20).contains(&errors.iter().filter(|&&error| error > 0.0).count()));
    }
}
