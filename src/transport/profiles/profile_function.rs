//! The profile of a line, and the thermal shifts of electron scattering.
//!
//! To first order in the damping, a Voigt profile is a mixture of two fixed functions: the Gaussian, and
//! wings whose integral beyond x exceeds the Gaussian's by Dawson's integral over √π. Values, integrals and
//! draws all come from one table of those integrals, so they agree to rounding. The constants change the
//! result.

use std::sync::LazyLock;

use rand_pcg::Pcg64Mcg;

use crate::transport::random::uniform;
use crate::units::constants::{BOLTZMANN, ELECTRON_MASS, LIGHT_SPEED};

const ROOT_PI: f64 = 1.772_453_850_905_516;
const STEPS_PER_WIDTH: usize = 128;
const STEPS: usize = ProfileFunction::CORE as usize * STEPS_PER_WIDTH;
/// Beyond this fraction of wings, the first order fails, and a profile is given no more.
const MOST_DAMPED: f64 = 0.4;
/// Nothing is emitted further from a line than this.
pub const FARTHEST: f64 = 0.05;

/// The probabilities of the Gaussian and of the wings beyond each step.
static TAILS: LazyLock<Vec<[f64; 2]>> = LazyLock::new(|| {
    let step = (STEPS_PER_WIDTH as f64).recip();
    let simpson = |index: usize, sign: f64| {
        let value = |fraction: f64| (sign * ((index as f64 + fraction) * step).powi(2)).exp();
        (value(0.0) + 4.0 * value(0.5) + value(1.0)) * step / 6.0
    };
    let mut tails = vec![[0.0; 2]; STEPS + 1];
    for index in (0..STEPS).rev() {
        tails[index][0] = tails[index + 1][0] + simpson(index, -1.0) / ROOT_PI;
    }
    let (scale, mut rising) = (0.5 / tails[0][0], 0.0);
    for (index, [gaussian, wings]) in tails.iter_mut().enumerate() {
        *gaussian *= scale;
        *wings = *gaussian + rising * (-(index as f64 * step).powi(2)).exp() / ROOT_PI;
        rising += simpson(index, 1.0);
    }
    tails
});

/// Beyond the table, the wings' probability is this over x less an offset that joins the two.
const FAR_WINGS: f64 = 0.5 / ROOT_PI;

#[inline]
fn far_offset(tails: &[[f64; 2]]) -> f64 {
    ProfileFunction::CORE - FAR_WINGS / tails[STEPS][1]
}

/// The probabilities beyond x ≥ 0 and the densities there, of the Gaussian and of the wings.
#[inline]
fn look_up(x: f64) -> ([f64; 2], [f64; 2]) {
    let (tails, steps) = (&**TAILS, x * STEPS_PER_WIDTH as f64);
    if steps < STEPS as f64 {
        let index = steps as i32;
        let (near, far) = (tails[index as usize], tails[index as usize + 1]);
        let falls = [near[0] - far[0], near[1] - far[1]];
        let left = f64::from(index + 1) - steps;
        let densities = falls.map(|fall| fall * STEPS_PER_WIDTH as f64);
        ([far[0] + falls[0] * left, far[1] + falls[1] * left], densities)
    } else {
        let inverse = (x - far_offset(tails)).recip();
        ([0.0, FAR_WINGS * inverse], [0.0, FAR_WINGS * inverse * inverse])
    }
}

/// The x beyond which the Gaussian, or else the `wings`, have this probability.
#[inline]
fn inverse(wings: bool, tail: f64) -> f64 {
    let (tails, part) = (&**TAILS, usize::from(wings));
    if tail < tails[STEPS][part] {
        return far_offset(tails) + FAR_WINGS / tail;
    }
    let index = tails[1..STEPS].partition_point(|row| row[part] > tail);
    let (near, far) = (tails[index][part], tails[index + 1][part]);
    (index as f64 + (near - tail) / (near - far)) / STEPS_PER_WIDTH as f64
}

/// φ(Δ) = [(1 − w) e^(−x²)/√π + w W(x)]/b at the offset Δ = bx, for the Doppler parameter b. The wings W
/// fall as 1/(2√π x²), and have the weight w = 2γ/(√π b) for a Lorentzian of half-width γ.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ProfileFunction {
    /// The Doppler parameter b.
    pub width: f64,
    per_width: f64,
    /// The fraction of the wings.
    damped: f64,
}

impl ProfileFunction {
    /// The Gaussian ends at this many widths, where it has fallen by 10¹⁵.
    pub const CORE: f64 = 6.0;

    /// `damping` is the half-width of the Lorentzian.
    #[inline]
    pub fn new(width: f64, damping: f64) -> Self {
        let per_width = width.recip();
        Self { width, per_width, damped: (2.0 / ROOT_PI * damping * per_width).min(MOST_DAMPED) }
    }

    /// The profile far from the centre, times the square of the offset.
    #[inline]
    pub fn far_wings(&self) -> f64 {
        self.damped * self.width * FAR_WINGS
    }

    /// The offset beyond which a `strength` times the profile is below about 1.
    #[inline]
    pub fn reach(&self, strength: f64) -> f64 {
        (self.width * (strength * self.per_width).max(1.0).ln().sqrt())
            .max((strength * self.far_wings()).sqrt())
    }

    #[inline]
    fn weighted(&self, [gaussian, wings]: [f64; 2]) -> [f64; 2] {
        [(1.0 - self.damped) * gaussian, self.damped * wings]
    }

    /// What the Gaussian and the wings add to the profile at an offset.
    #[inline]
    pub fn parts(&self, offset: f64) -> [f64; 2] {
        self.weighted(look_up(offset.abs() * self.per_width).1).map(|part| part * self.per_width)
    }

    #[inline]
    pub(crate) fn at(&self, offset: f64) -> f64 {
        let [gaussian, wings] = self.parts(offset);
        gaussian + wings
    }

    /// The integrals of the two on one side, beyond an offset.
    #[inline]
    pub(crate) fn tails(&self, offset: f64) -> [f64; 2] {
        self.weighted(look_up(offset.abs() * self.per_width).0)
    }

    /// The mean of the profile between two offsets.
    #[inline]
    pub fn mean(&self, from: f64, to: f64) -> f64 {
        let span = (to - from).abs();
        if span < 1e-6 * self.width {
            return self.at(from);
        }
        let [first, second] = [from, to].map(|offset| self.tails(offset)).map(|tails| tails[0] + tails[1]);
        (if from * to > 0.0 { (first - second).abs() } else { (1.0 - first - second).max(0.0) }) / span
    }

    /// The offset beyond which the Gaussian, or else the `wings`, add this probability to one side.
    #[inline]
    pub fn offset_of(&self, wings: bool, tail: f64) -> f64 {
        let fraction = if wings { self.damped } else { 1.0 - self.damped };
        (self.width * inverse(wings, tail / fraction)).min(FARTHEST)
    }

    /// A positive offset from the part of the profile that has these `tails`.
    #[inline]
    pub fn draw_within(&self, [gaussian, wings]: [f64; 2], draw: f64) -> f64 {
        match draw * (gaussian + wings) {
            tail if tail <= gaussian => self.offset_of(false, tail),
            tail => self.offset_of(true, tail - gaussian),
        }
    }

    #[inline]
    pub fn draw(&self, rng: &mut Pcg64Mcg) -> f64 {
        let draw = 2.0 * uniform(rng) - 1.0;
        self.draw_within(self.weighted([0.5; 2]), draw.abs()).copysign(draw)
    }

    /// An offset and its weight, for a line of this Sobolev optical depth. Those that escape are sampled
    /// more often.
    pub fn draw_escaping(&self, tau: f64, rng: &mut Pcg64Mcg) -> (f64, f64) {
        let (draw, span) = (2.0 * uniform(rng) - 1.0, tau.max(1e-6).ln_1p());
        // The probability m beyond the offset has a density that falls as 1/(1 + τm).
        let (growth, whole) = ((draw.abs() * span).exp_m1(), span.exp_m1());
        let offset = self.draw_within(self.weighted([0.5; 2]), growth / whole);
        (offset.copysign(draw), span * (1.0 + growth) / whole)
    }

    /// An offset beyond `least`, and the probability of the profile that it stands for. Far ones are
    /// sampled more often.
    pub fn draw_beyond(&self, least: f64, rng: &mut Pcg64Mcg) -> (f64, f64) {
        let (tails, draw) = (self.tails(least), 2.0 * uniform(rng) - 1.0);
        let tail = if least < FARTHEST { 4.0 * (tails[0] + tails[1]) * draw.abs() } else { 0.0 };
        (if tail > 0.0 { self.draw_within(tails, draw * draw).copysign(draw) } else { 0.0 }, tail)
    }
}

/// A range of widths.
#[derive(Clone, Copy, Default)]
pub struct WidthRange {
    pub narrowest: f64,
    pub widest: f64,
    per_widest: f64,
}

impl WidthRange {
    #[inline]
    pub fn new([narrowest, widest]: [f64; 2]) -> Self {
        Self { narrowest, widest, per_widest: widest.recip() }
    }

    /// A bound on all its Gaussians, at an offset or beyond it.
    #[inline(always)]
    pub fn gaussian_bound(&self, offset: f64) -> f64 {
        let highest = (std::f64::consts::SQRT_2 * offset).max(self.narrowest);
        let inverse = if highest < self.widest { highest.recip() } else { self.per_widest };
        // The table's steps may lie above the curve, so the one before is taken.
        let index = ((offset * inverse * STEPS_PER_WIDTH as f64) as i32 - 1).max(0) as usize;
        TAILS
            .get(index..index + 2)
            .map_or(0.0, |ends| (ends[0][0] - ends[1][0]) * STEPS_PER_WIDTH as f64 * inverse)
    }

    /// The same for the wings. Their shape peaks at 0.26, and x² times it at 0.54.
    #[inline]
    pub fn wing_bound(&self, damping: f64, offset: f64) -> f64 {
        2.0 / ROOT_PI * damping * 0.56 / f64::max(2.0 * self.narrowest * self.narrowest, offset * offset)
    }
}

/// The factor on the frequency of a photon that an electron scatters in gas of this temperature.
///
/// It is the average over the dipole's angles (Hummer & Mihalas 1967), so that packets and rays share it.
#[inline]
pub(crate) fn thermal_shift(temperature: f64, rng: &mut Pcg64Mcg) -> f64 {
    let cosine = loop {
        let cosine = 2.0 * uniform(rng) - 1.0;
        if 2.0 * uniform(rng) < 1.0 + cosine * cosine {
            break cosine;
        }
    };
    let squared_speed = 2.0 * BOLTZMANN / (ELECTRON_MASS * LIGHT_SPEED * LIGHT_SPEED) * temperature;
    let draw = uniform(rng) - 0.5;
    ((2.0 * (1.0 - cosine) * squared_speed).sqrt() * inverse(false, draw.abs()).copysign(draw)).exp()
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    #[test]
    fn the_profile_is_the_convolution_of_a_gaussian_and_a_lorentzian() {
        let (width, damping) = (2e-4, 2e-6);
        for x in [0.0, 0.75, 1.875, 2.625, 3.25, 5.0, 8.0, 40.0] {
            // The middle of one of the table's steps.
            let offset = (x + 0.5 / STEPS_PER_WIDTH as f64) * width;
            let term = |step: i32| {
                let shift = f64::from(step) * 1e-3 * width;
                (-(shift / width).powi(2)).exp() / ROOT_PI * 1e-3 * damping
                    / (PI * ((offset - shift).powi(2) + damping * damping))
            };
            let (found, exact) =
                (ProfileFunction::new(width, damping).at(offset), (-7000..7000).map(term).sum::<f64>());
            assert!((found / exact - 1.0).abs() < if x < 6.0 { 2e-3 } else { 5e-3 }, "{x}: {found}, {exact}");
        }
    }

    #[test]
    fn masses_invert_and_bounds_hold_at_every_offset() {
        for (width, step) in [1e-5, 1.3e-5, 3e-5].into_iter().flat_map(|b| (1..2000).map(move |at| (b, at))) {
            let (profile, offset) = (ProfileFunction::new(width, 1e-7), f64::from(step) * 1.03e-7);
            let ([gaussian, wings], tails) = (profile.parts(offset), profile.tails(offset));
            assert!(gaussian <= WidthRange::new([1e-5, 3e-5]).gaussian_bound(offset), "{width} {offset}");
            assert!(wings <= WidthRange::new([1e-5, 3e-5]).wing_bound(1e-7, offset), "{width} {offset}");
            for part in (0..2).filter(|&part| tails[part] > 0.0) {
                assert!((profile.offset_of(part == 1, tails[part]) / offset - 1.0).abs() < 1e-5);
            }
        }
    }
}
