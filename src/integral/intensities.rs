//! The continuum intensities of a ray at all its wavelengths, and the inner loop of one step.
//!
//! The loop is written once for any number of lanes. It uses no fused or approximate instructions,
//! so the vector path and the scalar one give the same bits.

use std::array::from_fn;

use super::wavelengths::{BLOCK, Shift};
use crate::numerics::simd::attenuation;

/// A transmission below this is 0, which keeps subnormal numbers out of the loop. It changes the
/// result by no more than itself.
const OPAQUE: f32 = 1e-15;
/// Set this variable to do without vector instructions.
const SCALAR_VARIABLE: &str = "WINDLIGHT_SCALAR";

/// What has reached the observer so far, on the way from them into the wind.
#[derive(Default)]
pub(super) struct Intensities {
    pub transmission: Vec<f32>,
    /// From electrons.
    pub scattered: Vec<f32>,
    /// From recombinations, and free-free.
    pub thermal: [Vec<f32>; 2],
}

/// A stretch of uniform gas, or a point of ratio tracking that stands for one.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    /// In g/cm², times the Doppler factor.
    pub column: f32,
    /// A point of optical depth τ transmits 1 − τ, and a stretch e^−τ.
    pub is_point: bool,
    /// The factor from comoving intensities to the observer's.
    pub beaming: f32,
    pub electron_opacity: f32,
    pub shift: Shift,
    /// The length of each table.
    pub entries: usize,
    /// The tables of the absorbing opacity and of the two emissivities, or nothing.
    pub gas: &'a [f32],
    /// For each sub-bin the tables of the radiation field, or nothing, and the weight of each.
    pub field: &'a [f32],
    pub sub_bins: usize,
    pub weights: [f32; 2],
}

/// Which inner loop this processor gets.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Lanes {
    vector: bool,
}

impl Lanes {
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        let available = std::arch::is_x86_feature_detected!("avx2");
        // Other targets have their vector unit in the baseline.
        #[cfg(not(target_arch = "x86_64"))]
        let available = true;
        Self { vector: available && std::env::var_os(SCALAR_VARIABLE).is_none() }
    }
}

/// The fraction of the intensity that a step transmits, and the fraction of its own emission that leaves
/// it.
#[inline(always)]
fn passage<const IS_POINT: bool>(tau: f32) -> (f32, f32) {
    match IS_POINT {
        true if tau < 1.0 => (1.0 - tau, 1.0),
        true => (0.0, tau.recip()),
        false => attenuation(tau),
    }
}

#[inline(always)]
fn load<const N: usize>(values: &[f32], first: usize) -> [f32; N] {
    let mut lanes = [0.0; N];
    lanes.copy_from_slice(&values[first..first + N]);
    lanes
}

#[inline(always)]
fn add<const N: usize>(sums: &mut [f32], first: usize, weights: [f32; N], values: [f32; N]) {
    let before: [f32; N] = load(sums, first);
    sums[first..first + N]
        .copy_from_slice(&from_fn::<f32, N, _>(|lane| before[lane] + weights[lane] * values[lane]));
}

impl Intensities {
    pub fn reset(&mut self, points: usize) {
        let length = points.next_multiple_of(BLOCK);
        for values in self.thermal.iter_mut().chain([&mut self.scattered, &mut self.transmission]) {
            values.clear();
            values.resize(length, 0.0);
        }
        self.transmission[..points].fill(1.0);
    }

    pub fn mean_transmission(&self) -> f32 {
        let blocks = self.transmission.as_chunks::<BLOCK>().0.iter();
        let sums = blocks.fold([0.0; BLOCK], |sums, block| from_fn(|lane| sums[lane] + block[lane].abs()));
        sums.iter().sum::<f32>() / self.transmission.len() as f32
    }

    pub fn is_opaque(&self) -> bool {
        self.transmission.iter().all(|transmitted| *transmitted == 0.0)
    }

    #[inline]
    pub fn advance(&mut self, step: &Step, lanes: Lanes) {
        if !lanes.vector {
            return self.advance_by::<1>(step);
        }
        // SAFETY: `Lanes::best` has found AVX2 on this processor.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            self.advance_with_avx2(step);
        }
        #[cfg(not(target_arch = "x86_64"))]
        self.advance_by::<BLOCK>(step);
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn advance_with_avx2(&mut self, step: &Step) {
        self.advance_by::<BLOCK>(step);
    }

    #[inline(always)]
    fn advance_by<const N: usize>(&mut self, step: &Step) {
        if step.is_point { self.advance_as::<N, true>(step) } else { self.advance_as::<N, false>(step) }
    }

    #[inline(always)]
    fn advance_as<const N: usize, const IS_POINT: bool>(&mut self, step: &Step) {
        let Step { column, electron_opacity, entries, gas, field, weights, .. } = *step;
        let emitting = column * step.beaming;
        let grey = passage::<IS_POINT>(column * electron_opacity);
        for block in (0..self.transmission.len()).step_by(BLOCK) {
            let (start, sub_bin) = step.shift.entry(block, step.sub_bins);
            for lane in (0..BLOCK).step_by(N) {
                let (point, entry) = (block + lane, start.min(entries - BLOCK) + lane);
                let (mut transmitted, mut escaping) = ([grey.0; N], [grey.1; N]);
                if !gas.is_empty() {
                    let opacity: [f32; N] = load(gas, entry);
                    for lane in 0..N {
                        (transmitted[lane], escaping[lane]) =
                            passage::<IS_POINT>(column * (electron_opacity + opacity[lane]));
                    }
                }
                let before: [f32; N] = load(&self.transmission, point);
                let mut seen: [f32; N] = from_fn(|lane| before[lane] * (escaping[lane] * emitting));
                if gas.len() > entries {
                    add(&mut self.thermal[0], point, seen, load(gas, entries + entry));
                    add(&mut self.thermal[1], point, seen, load(gas, 2 * entries + entry));
                }
                if gas.len() > 3 * entries {
                    let visible: [f32; N] = load(gas, 3 * entries + entry);
                    seen = from_fn(|lane| seen[lane] * visible[lane]);
                }
                if !field.is_empty() {
                    let [along, across]: [[f32; N]; 2] =
                        [0, 1].map(|part| load(field, (2 * sub_bin + part) * entries + entry));
                    let source = from_fn(|lane| weights[0] * along[lane] + weights[1] * across[lane]);
                    add(&mut self.scattered, point, seen, source);
                }
                let after: [f32; N] = from_fn(|lane| before[lane] * transmitted[lane]);
                let after: [f32; N] =
                    from_fn(|lane| if after[lane].abs() > OPAQUE { after[lane] } else { 0.0 });
                self.transmission[point..point + N].copy_from_slice(&after);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_attenuation_is_the_exponential_at_every_optical_depth() {
        for tau in (-300..40).map(|power| 1.1f32.powi(power)).chain([0.0]) {
            let ((transmitted, escaping), exact) = (attenuation(tau), f64::from(tau));
            let expected = if tau > 0.0 { -(-exact).exp_m1() / exact } else { 1.0 };
            assert!((f64::from(transmitted) / (-exact).exp() - 1.0).abs() < 4e-7 * (1.0 + exact), "{tau}");
            assert!((f64::from(escaping) / expected - 1.0).abs() < 1e-6, "{tau}");
        }
    }

    #[test]
    fn the_vector_path_gives_the_bits_of_the_scalar_one() {
        let values =
            |count: usize| (0..count).map(|at| (1.0 + (at as f32).sin()).powi(4)).collect::<Vec<f32>>();
        let (gas, field) = (values(3 * 64), values(4 * 64));
        let [scalar, vector] = [Lanes { vector: false }, Lanes::best()].map(|lanes| {
            let mut continuum = Intensities::default();
            continuum.reset(37);
            for (start, is_point) in [(3.3, false), (11.9, true), (7.0, false)] {
                let (shift, weights) = (Shift { start, stretch: 1.07 }, [0.3, 0.2]);
                let step = Step {
                    column: 0.2,
                    beaming: 1.1,
                    electron_opacity: 0.34,
                    shift,
                    entries: 64,
                    gas: &gas,
                    field: &field,
                    sub_bins: 2,
                    weights,
                    is_point,
                };
                continuum.advance(&step, lanes);
            }
            (continuum.transmission, continuum.scattered, continuum.thermal)
        });
        assert!(scalar == vector && scalar.1[36] > 0.0 && scalar.2[1][0] > 0.0);
    }
}
