//! The transfer in single lines, in the frame that moves with the gas (Mihalas, Kunasz & Hummer 1975).
//!
//! The constants change the result, by the error of the quadrature over the profile.

use super::feautrier::Feautrier;
use super::rays::ImpactRay;
use crate::atmosphere::structure::Structure;
use crate::numerics::simd::{F64x8, vectorised};

/// The frequencies across a line, and their spacing in Doppler widths.
const FREQUENCIES: usize = 19;
const SPACING: f64 = 0.45;
/// The local Doppler width is held within these multiples of the one that spaces the frequencies.
const WIDTHS: [f64; 2] = [0.6, 1.15];

/// The Doppler profile of the lines of one element.
pub struct DopplerProfile {
    /// The spacing of its frequencies, as a speed.
    step: f64,
    /// The share of each frequency, at each depth.
    shares: [Vec<f64>; FREQUENCIES],
}

impl DopplerProfile {
    /// For atoms of this `mass`. The frequencies are spaced for the `typical` depth point.
    pub fn new(structure: &Structure, temperatures: &[f64], mass: f64, typical: usize) -> Self {
        let width = |depth: usize| structure.doppler(depth, temperatures[depth], mass);
        let mut shares: [Vec<f64>; FREQUENCIES] = Default::default();
        for depth in 0..structure.len() {
            let spacing = SPACING / (width(depth) / width(typical)).clamp(WIDTHS[0], WIDTHS[1]);
            let gaussian: [f64; FREQUENCIES] =
                std::array::from_fn(|at| (-((at as f64 - (FREQUENCIES / 2) as f64) * spacing).powi(2)).exp());
            let total: f64 = gaussian.iter().sum();
            shares.iter_mut().zip(gaussian).for_each(|(shares, value)| shares.push(value / total));
        }
        Self { step: SPACING * width(typical), shares }
    }
}

/// Eight lines of one element, each alone on its own continuum. Each vector has one entry for each depth.
///
/// Along a ray, ±∂I/∂z + (dv_z/dz) ∂I/∂w = η_c + χ_L φ S − (χ_c + χ_L φ) I, where w is the comoving Doppler shift to
/// the red as a speed. It is solved implicitly from the blue wing on, so it holds from static gas to Sobolev's limit.
pub struct LineGroup {
    /// χ_L, the opacity summed over w, and the source function S.
    pub opacity: Vec<F64x8>,
    pub source: Vec<F64x8>,
    /// χ_c and η_c.
    pub continuum_opacity: Vec<F64x8>,
    pub continuum_emission: Vec<F64x8>,
}

impl LineGroup {
    pub fn new(depths: usize) -> Self {
        let [opacity, source, continuum_opacity, continuum_emission] =
            [0; 4].map(|_| vec![F64x8::ZERO; depths]);
        Self { opacity, source, continuum_opacity, continuum_emission }
    }

    /// For each depth: J̄, the mean intensity over the profile, and 1 − ∂J̄/∂S for a change of S at that depth alone.
    pub fn solve(&self, rays: &[ImpactRay], profile: &DopplerProfile) -> Vec<[F64x8; 2]> {
        vectorised(
            #[inline(always)]
            || self.solved(rays, profile),
        )
    }

    #[inline(always)]
    fn solved(&self, rays: &[ImpactRay], profile: &DopplerProfile) -> Vec<[F64x8; 2]> {
        let (depths, per_step) = (self.opacity.len(), profile.step.recip());
        let (mut equations, mut sums) = (Feautrier::new(depths), vec![[F64x8::ZERO; 2]; depths]);
        // At the last frequency: u, v, and the part of u that is not from the line at the same point.
        let mut bluer = vec![[F64x8::ZERO; 3]; depths];
        for ray in rays {
            let count = ray.points.len();
            let (bluer, sums) = (&mut bluer[..count], &mut sums[..count]);
            let (line, source) = (&self.opacity[..count], &self.source[..count]);
            let (opacity, emission) = (&self.continuum_opacity[..count], &self.continuum_emission[..count]);
            ray.solve_static(&mut equations, &self.continuum_opacity, &self.continuum_emission);
            for (bluer, equation) in bluer.iter_mut().zip(&equations.points) {
                let intensity = equation.solution()[0];
                *bluer = [intensity, equation.flux(intensity), F64x8::ONE];
            }
            for shares in &profile.shares {
                let (shares, points) = (&shares[..count], &mut equations.points[..count]);
                let (mut inner, mut inner_shift) = (F64x8::ZERO, 0.0);
                for depth in (0..count).rev() {
                    let (point, equation) = (&ray.points[depth], &mut points[depth]);
                    let (shift, in_line) =
                        (point.gradient * per_step, line[depth] * (shares[depth] * per_step));
                    let whole = opacity[depth] + in_line + shift;
                    equation.absorption = whole * point.length;
                    equation.emission =
                        (emission[depth] + in_line * source[depth] + bluer[depth][0] * shift) * point.length;
                    equation.tau = (whole + inner) * (0.5 * point.step);
                    equation.drive = bluer[depth][1] * (0.5 * point.step * (shift + inner_shift));
                    (inner, inner_shift) = (whole, shift);
                }
                ray.solve(&mut equations, emission[count - 1] / opacity[count - 1]);
                for (depth, (point, equation)) in ray.points.iter().zip(&equations.points).enumerate() {
                    let [intensity, response] = equation.solution();
                    let is_end = depth == 0 || (depth + 1 == count && ray.meets_core);
                    let lost =
                        (opacity[depth] + bluer[depth][2] * (point.gradient * per_step)) * point.length;
                    let foreign = (equation.leakage() + lost + f64::from(is_end)) * response;
                    bluer[depth] = [intensity, equation.flux(intensity), foreign];
                    let weight = point.weights[0] * shares[depth];
                    sums[depth][0] += intensity * weight;
                    sums[depth][1] += foreign * weight;
                }
            }
        }
        sums
    }
}
