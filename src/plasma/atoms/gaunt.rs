//! Free-free Gaunt factors: Sommerfeld's exact result for a Coulomb field, averaged over a Maxwellian.
//!
//! The average depends on γ² = z² Ry/kT and u = hν/kT. It is not relativistic.
//!
//! The constants change the result by the accuracy of the table, but the envelope changes only the cost.

use std::f64::consts::{LN_10, PI};
use std::sync::LazyLock;

use glam::DVec2;
use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use crate::atomic::RYDBERG;

/// The spacing of the table in ln γ² and ln u, and of the quadrature in ln E.
const STEP: f64 = LN_10 / 4.0;
/// The first node and the number of nodes: γ² from 10⁻⁴ to 10⁷, and u from 10⁻⁷ to 10⁶.
const FIRST_ROW: i32 = -16;
const ROWS: usize = 45;
const FIRST_COLUMN: i32 = -28;
const COLUMNS: usize = 53;
/// The nodes of the outgoing electron's energy, from 10⁻⁴ to 18 kT.
const ENERGIES: std::ops::Range<i32> = -16..6;
/// √3/π: towards low frequencies, the factor grows by this for each e-fold.
const SOFT_SLOPE: f64 = 0.551_328_895_421_792;
/// Below this energy, in z² Ry, an electron follows a classical orbit.
const CLASSICAL: f64 = 0.03;
/// g e^−u stays below this times 1/√u up to u = 1, and times e^(1 − u) beyond.
const ENVELOPE: f64 = 0.8;

type GauntRow = [f32; COLUMNS];

struct Averages {
    rows: Vec<GauntRow>,
    /// ∫ g e^−u du of each row.
    totals: Vec<f64>,
}

static AVERAGES: LazyLock<Averages> = LazyLock::new(Averages::new);

/// The factor of an electron that keeps the energy `left` and emits `photon`, both in z² Ry:
/// g = √3 π t d|F|²/dt / [(e^2πa − 1)(1 − e^−2πb)], with F = ₂F₁(ia, ib; 1; −t) at t = 4ab/(b − a)²,
/// where a and b are 1/√E before and after.
///
/// The series of F cancels badly, so its equation is integrated instead. With q = t/(1 + t) and
/// s = (a + b)/2, r = d ln F/d ln t + iqs obeys dr/d ln t = q (ab − qs²) + isq (1 − q) − r².
fn sommerfeld(left: f64, photon: f64) -> f64 {
    let (a, b) = ((left + photon).sqrt().recip(), left.sqrt().recip());
    let (mean, difference) = (0.5 * (a + b), photon * (a * b).powi(2) / (a + b));
    let end = 4.0 * a * b / difference.powi(2);
    let slope = |t: f64, r: DVec2| {
        let rest = (1.0 + t).recip();
        let real = (mean * mean * rest - 0.25 * difference * difference).max(0.0);
        t * rest * DVec2::new(real, mean * rest) - r.rotate(r)
    };
    let mut t = 1e-3 * end.min(1.0).min((a * b).recip());
    let (mut r, mut ln_size, mut to_go) = (t * DVec2::new(a * b, mean), t * a * b, (end / t).ln());
    while to_go > 0.0 {
        let step = (0.6 / (1.0 + r.x.abs() + r.y.abs())).min(to_go);
        let half = (0.5 * step).exp();
        let first = slope(t, r);
        let second = slope(t * half, r + 0.5 * step * first);
        let third = slope(t * half, r + 0.5 * step * second);
        t *= half * half;
        let fourth = slope(t, r + step * third);
        ln_size += step * (r.x + step / 6.0 * (first + second + third).x);
        r += step / 6.0 * (first + 2.0 * (second + third) + fourth);
        to_go -= step;
    }
    let normal = (-2.0 * PI * a).exp_m1() * (-2.0 * PI * b).exp_m1();
    2.0 * PI * PI * SOFT_SLOPE * r.x * (2.0 * (ln_size - PI * a)).exp() / normal
}

/// As [`sommerfeld`], for slow electrons too. On a classical orbit, the factor depends only on
/// the ratio ξ of the photon's frequency to that of the encounter, so a faster electron stands in.
fn of_electron(left: f64, photon: f64) -> f64 {
    let mean = left + 0.5 * photon;
    let ratio = 0.5 * photon / (mean * mean.sqrt());
    if mean >= CLASSICAL {
        sommerfeld(left, photon)
    } else if ratio > 4.0 {
        1.0 + 0.2178 / ratio.cbrt().powi(2)
    } else {
        let photon = 2.0 * ratio * CLASSICAL * CLASSICAL.sqrt();
        sommerfeld(CLASSICAL - 0.5 * photon, photon)
    }
}

fn at_node(node: i32) -> f64 {
    (STEP * f64::from(node)).exp()
}

/// Interpolates `value` over the columns, and continues it towards lower frequencies.
#[inline]
fn along(u: f64, value: impl Fn(usize) -> f32) -> f64 {
    let position = u.ln() * STEP.recip() - f64::from(FIRST_COLUMN);
    let column = (position as usize).min(COLUMNS - 2);
    let (low, high) = (f64::from(value(column)), f64::from(value(column + 1)));
    low + (high - low) * (position - column as f64).clamp(0.0, 1.0) - SOFT_SLOPE * STEP * position.min(0.0)
}

impl Averages {
    /// The trapezoidal rule in ln E converges exponentially, and neighbouring rows share its nodes.
    fn new() -> Self {
        let weights: Vec<f64> = ENERGIES.map(|node| at_node(node) * (-at_node(node)).exp()).collect();
        let (total, width) = (weights.iter().sum::<f64>(), ROWS + COLUMNS);
        let mut known = vec![0.0; (ROWS + weights.len()) * width];
        let mut average = |row: usize, column: usize| {
            let (gamma, mut sum) = (FIRST_ROW + row as i32, 0.0);
            for (index, (energy, weight)) in ENERGIES.zip(&weights).enumerate() {
                let factor = &mut known[(ROWS - row + index) * width + ROWS - row + column];
                if *factor == 0.0 {
                    *factor =
                        of_electron(at_node(energy - gamma), at_node(FIRST_COLUMN + column as i32 - gamma));
                }
                sum += weight * *factor;
            }
            (sum / total) as f32
        };
        let rows: Vec<GauntRow> =
            (0..ROWS).map(|row| std::array::from_fn(|column| average(row, column))).collect();
        let points = (-160..32).map(|node| (0.125 * f64::from(node)).exp());
        let points: Vec<(f64, f64)> = points.map(|u| (u, 0.125 * u * (-u).exp())).collect();
        let total = |row: &GauntRow| points.iter().map(|&(u, weight)| weight * along(u, |at| row[at])).sum();
        Self { totals: rows.iter().map(total).collect(), rows }
    }
}

#[inline]
fn split(row: f32) -> (usize, f32) {
    let below = (row as usize).min(ROWS - 2);
    (below, row - below as f32)
}

/// The Gaunt factor of a mixture of ions at one temperature: their mean, weighted by z² n.
///
/// It is smooth in ln z, so two charges with the mixture's mean and variance stand for all.
#[derive(Clone, Copy, Default)]
pub struct Gaunt {
    /// Fractional, and ascending.
    rows: [f32; 2],
}

impl Gaunt {
    /// From the sums of z² n times 1, ln z² and (ln z²)².
    pub fn new(moments: [f64; 3], h_over_kt: f64) -> Self {
        let [_, mean, square] = moments.map(|sum| sum / moments[0].max(f64::MIN_POSITIVE));
        let (centre, spread) = (mean + (RYDBERG * h_over_kt).ln(), (square - mean * mean).max(0.0).sqrt());
        let row =
            |ln_gamma: f64| (ln_gamma / STEP - f64::from(FIRST_ROW)).clamp(0.0, ROWS as f64 - 1.0) as f32;
        Self { rows: [centre - spread, centre + spread].map(row) }
    }

    /// At u = hν/kT.
    #[inline]
    pub fn at(self, u: f64) -> f64 {
        let (table, [first, second]) = (&AVERAGES.rows, self.rows.map(split));
        let value = |(row, fraction): (usize, f32), column: usize| {
            table[row][column] + (table[row + 1][column] - table[row][column]) * fraction
        };
        along(u, |column| 0.5 * (value(first, column) + value(second, column)))
    }

    /// The mean over the emitted spectrum, ∫ g e^−u du.
    pub fn total(self) -> f64 {
        let totals = &AVERAGES.totals;
        let value = |(row, fraction): (usize, f32)| {
            totals[row] + (totals[row + 1] - totals[row]) * f64::from(fraction)
        };
        0.5 * (value(split(self.rows[0])) + value(split(self.rows[1])))
    }

    /// Draws u from the emitted spectrum, g e^−u.
    pub fn emit(self, rng: &mut Pcg64Mcg) -> f64 {
        loop {
            let area = 3.0 * (1.0 - rng.random::<f64>());
            let (u, envelope) = if area > 1.0 {
                (0.25 * (area - 1.0).powi(2), 2.0 / (area - 1.0))
            } else {
                (1.0 - area.ln(), area)
            };
            if rng.random::<f64>() * ENVELOPE * envelope < self.at(u) * (-u).exp() {
                return u;
            }
        }
    }

    /// The mixture that reaches from the lowest γ² of the two to the highest.
    pub fn spanning(self, other: Self) -> Self {
        Self { rows: [self.rows[0].min(other.rows[0]), self.rows[1].max(other.rows[1])] }
    }

    /// A bound on every mixture that lies within the span of this one.
    pub fn majorant(self) -> GauntMajorant {
        let [low, high] = self.rows;
        let rows = (low as usize..=high as usize + 1).map(|row| split((row as f32).clamp(low, high)));
        let (table, mut most) = (&AVERAGES.rows, [0.0f32; COLUMNS]);
        for (row, fraction) in rows {
            for (most, (below, above)) in most.iter_mut().zip(table[row].iter().zip(&table[row + 1])) {
                *most = most.max(below + (above - below) * fraction);
            }
        }
        (1..COLUMNS).rev().for_each(|column| most[column - 1] = most[column - 1].max(most[column]));
        GauntMajorant(most)
    }
}

pub struct GauntMajorant(GauntRow);

impl GauntMajorant {
    /// At least the Gaunt factor at `u` and above.
    #[inline]
    pub fn beyond(&self, u: f64) -> f64 {
        along(u, |column| self.0[column])
    }
}
