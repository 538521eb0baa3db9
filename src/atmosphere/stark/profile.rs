//! The profile of a line in the emergent spectrum: Stark components, folded with a Lorentzian and a Gaussian.
//!
//! Offsets are Doppler speeds to the red. The constants change the result, by the error of the quadratures.

use std::f64::consts::{PI, TAU};

use super::electrons::PerturbingElectrons;
use super::helium::HeliumShell;
use super::hydrogenic::components;
use super::microfield::{normal_shift, stronger_than};
use crate::atomic::effective_shell;
use crate::numerics::log_steps;
use crate::plasma::atoms::species::ModelIon;
use crate::transport::ProfileFunction;
use crate::units::constants::LIGHT_SPEED;

/// The cells of a profile are this wide at its centre, in Doppler widths, and widen by the second fraction each.
const FINEST_CELL: f64 = 0.25;
const WIDENING: f64 = 0.07;
/// A profile ends here, in cm/s.
pub const STARK_REACH: f64 = 1.2e9;
/// The Lorentzian is integrated over a cell if that lies within so many cells.
const NEAR_CELLS: usize = 3;
/// The fields at which helium is solved, over the normal one.
const FIELDS: ([f64; 2], usize) = ([0.2, 3000.0], 48);
/// Hydrogenic components are merged within this factor in their shift.
const MERGED_SHIFTS: f64 = 1.25;

enum Splitting {
    /// The shift of each pair of components, in units of e a₀ F/ħ, and its share.
    Linear(Vec<[f64; 2]>),
    Helium(HeliumShell),
}

/// A line of H I, He I or He II.
pub struct StarkLine {
    splitting: Splitting,
    /// The Doppler speed for one unit of angular frequency, λ/2π.
    speed_per_frequency: f64,
    /// The natural half-width, 1/s.
    natural: f64,
}

/// φ in s/cm, whose logarithm is linear between ascending offsets.
pub struct StarkProfile {
    offsets: Vec<f64>,
    logarithms: Vec<f64>,
}

impl StarkProfile {
    /// Gives `visit` the index and φ of each of `count` points that the profile reaches. They lie a `step` apart, from
    /// the offset `first` on.
    #[inline]
    pub fn for_each(&self, first: f64, step: f64, count: usize, mut visit: impl FnMut(usize, f64)) {
        let point = |offset: f64| (((offset - first) / step).ceil() as usize).min(count);
        for (ends, logarithms) in self.offsets.windows(2).zip(self.logarithms.windows(2)) {
            let points = point(ends[0])..point(ends[1]);
            if points.is_empty() {
                continue;
            }
            let slope = (logarithms[1] - logarithms[0]) / (ends[1] - ends[0]);
            let (mut value, factor) = (
                (logarithms[0] + slope * (first + step * points.start as f64 - ends[0])).exp(),
                (slope * step).exp(),
            );
            for point in points {
                visit(point, value);
                value *= factor;
            }
        }
    }
}

impl StarkLine {
    /// `None` for any other ion. The `levels` decay at the summed rate `damping`.
    pub fn new(ion: &ModelIon, levels: [usize; 2], frequency: f64, damping: f64) -> Option<Self> {
        let splitting = match (ion.element, ion.data.charge) {
            (2, 0) => Splitting::Helium(HeliumShell::new(&ion.data, levels[1])?),
            (1 | 2, charge) => {
                let shell = |level: usize| {
                    effective_shell(charge, ion.data.ionisation - ion.data.levels[level].energy)
                };
                let [lower, upper] = levels.map(|level| shell(level).round() as i32);
                (1 <= lower && lower < upper && upper <= 30).then_some(())?;
                let mut merged: Vec<[f64; 3]> = Vec::new();
                for (shift, share) in components(lower, upper) {
                    let shift = 1.5 * shift / (charge + 1) as f64;
                    if merged.last().is_none_or(|group| shift > MERGED_SHIFTS * group[0]) {
                        merged.push([shift, 0.0, 0.0]);
                    }
                    merged.last_mut().into_iter().for_each(|group| {
                        *group = [group[0], group[1] + share * shift.powf(1.5), group[2] + share]
                    });
                }
                let groups = merged.iter().filter(|group| group[2] > 0.0);
                Splitting::Linear(
                    groups.map(|[_, moment, share]| [(moment / share).powf(2.0 / 3.0), *share]).collect(),
                )
            }
            _ => return None,
        };
        Some(Self { splitting, speed_per_frequency: LIGHT_SPEED / (TAU * frequency), natural: 0.5 * damping })
    }

    /// The share of the line that static fields put into each cell between the ascending `edges`.
    fn split(&self, edges: &[f64], electrons: f64) -> Vec<f64> {
        let (normal, cells) = (normal_shift(electrons), edges.len() - 1);
        let mut shares = vec![0.0; cells];
        match &self.splitting {
            Splitting::Linear(components) => {
                let beyond = |edge: &f64| {
                    let pairs = components.iter().filter(|pair| pair[0] > 0.0);
                    pairs
                        .map(|[shift, share]| {
                            0.5 * share * stronger_than(edge / (self.speed_per_frequency * normal * shift))
                        })
                        .sum()
                };
                let (centre, beyond): (_, Vec<f64>) =
                    (cells / 2, edges[cells / 2 + 1..].iter().map(beyond).collect());
                shares[centre] = 1.0 - 2.0 * beyond[0];
                for (step, pair) in (1..).zip(beyond.windows(2)) {
                    (shares[centre - step], shares[centre + step]) = (pair[0] - pair[1], pair[0] - pair[1]);
                }
            }
            Splitting::Helium(shell) => {
                let (mut weaker, mut last) = (0.0, shell.components(0.0));
                for beta in log_steps(FIELDS.0, FIELDS.1) {
                    let (next, probability) =
                        (shell.components(beta * normal), stronger_than(weaker) - stronger_than(beta));
                    for (from, to) in last.iter().zip(&next) {
                        let [low, high] = [from[0].max(to[0]), from[0].min(to[0])]
                            .map(|shift| -shift * self.speed_per_frequency);
                        let high = high.max(low + 1.0);
                        let density = probability * from[1].midpoint(to[1]) / (high - low);
                        let first = edges[1..].partition_point(|&edge| edge <= low);
                        for cell in (first..cells).take_while(|&cell| edges[cell] < high) {
                            shares[cell] += density * (high.min(edges[cell + 1]) - low.max(edges[cell]));
                        }
                    }
                    (weaker, last) = (beta, next);
                }
            }
        }
        shares
    }

    /// The half-width of the Lorentzian at each of some `offsets`.
    fn half_widths(&self, electrons: &PerturbingElectrons, offsets: &[f64]) -> Vec<f64> {
        let terms = match &self.splitting {
            Splitting::Linear(components) => {
                let moment =
                    |power: f64| components.iter().map(|[shift, share]| share * shift.powf(power)).sum();
                vec![([moment(1.5), moment(2.0)], 0.0)]
            }
            Splitting::Helium(shell) => {
                let term = |[square, offset]: [f64; 2]| ([(square / 3.0).powf(0.75), square / 3.0], offset);
                shell.perturbing_terms().into_iter().map(term).collect()
            }
        };
        let half_width = |offset: &f64| {
            let detuning = -offset / self.speed_per_frequency;
            let impacts =
                terms.iter().map(|&(moments, resonance)| electrons.half_width(moments, detuning - resonance));
            (self.natural + impacts.sum::<f64>()) * self.speed_per_frequency
        };
        offsets.iter().map(half_width).collect()
    }

    /// In gas with so many `electrons` per cm³, and with this Doppler parameter.
    pub fn profile(&self, electrons: f64, temperature: f64, doppler: f64) -> StarkProfile {
        let scale = FINEST_CELL * doppler / WIDENING;
        let half = ((STARK_REACH / scale).asinh() / WIDENING).ceil() as usize;
        let (cells, offset) = (2 * half + 1, |place: f64| scale * (WIDENING * (place - half as f64)).sinh());
        let edges = Vec::from_iter((0..=cells).map(|edge| offset(edge as f64 - 0.5)));
        let centres = Vec::from_iter((0..cells).map(|cell| offset(cell as f64)));
        let shares = self.split(&edges, electrons);
        let widths = self.half_widths(&PerturbingElectrons::new(electrons, temperature), &centres);
        let damped = |(cell, width): (usize, &f64)| {
            let (low, high, near) = (
                edges[cell],
                edges[cell + 1],
                cell.saturating_sub(NEAR_CELLS)..cells.min(cell + NEAR_CELLS + 1),
            );
            let from_afar = |range: std::ops::Range<usize>| {
                let others = shares[range.clone()].iter().zip(&centres[range]);
                others
                    .map(|(share, centre)| share / ((low - centre) * (high - centre) + width * width))
                    .sum::<f64>()
            };
            let angle = |other: usize| {
                let [low, high] = [low - centres[other], high - centres[other]];
                shares[other] * (width * (high - low)).atan2(low * high + width * width)
            };
            ((from_afar(0..near.start) + from_afar(near.end..cells)) * width * (high - low)
                + near.map(angle).sum::<f64>())
                / PI
        };
        let damped = Vec::from_iter(widths.iter().enumerate().map(damped));
        let (gaussian, total) = (ProfileFunction::new(doppler, 0.0), damped.iter().sum::<f64>());
        let value = |&centre: &f64| {
            let reach = ProfileFunction::CORE * doppler;
            let near = (edges[1..].partition_point(|&edge| edge < centre - reach)..cells)
                .take_while(|&cell| edges[cell] < centre + reach);
            let folded =
                near.map(|cell| damped[cell] * gaussian.mean(edges[cell] - centre, edges[cell + 1] - centre));
            (folded.sum::<f64>() / total).max(1e-100).ln()
        };
        StarkProfile { logarithms: centres.iter().map(value).collect(), offsets: centres }
    }
}
