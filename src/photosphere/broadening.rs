//! The broadening of the star's lines by its rotation and its macroturbulence.
//!
//! Each is a convolution, as in the analyses from which observers quote v sin i and ζ (Gray 2008).

use std::f64::consts::PI;

/// The profile of macroturbulence ends at this many ζ, beyond which it has 2×10⁻⁶ of its area. It changes the result.
const MACROTURBULENCE_EXTENT: f64 = 3.0;
/// The terms of the series for erf x, which give it to 10⁻¹⁵ up to that extent.
const ERF_TERMS: u32 = 50;

/// The velocity fields of the star's surface, with speeds as v/c.
#[derive(Clone, Copy, Default)]
pub(crate) struct Broadening {
    /// v sin i.
    pub rotation: f64,
    /// ζ.
    pub macroturbulence: f64,
}

/// The integral from 0 to x of the profile of rigid rotation, G(x) ∝ 2(1 − u)√(1 − x²) + πu(1 − x²)/2.
///
/// x is the Doppler shift over v sin i, and `u` is the linear limb darkening.
fn rotation_integral(x: f64, u: f64) -> f64 {
    ((1.0 - u) * (x * (1.0 - x * x).sqrt() + x.asin()) + 0.5 * PI * u * (x - x.powi(3) / 3.0))
        / (PI * (1.0 - u / 3.0))
}

/// The integral from 0 to x of the radial-tangential profile, M(x) = 2 exp(−x²)/√π − 2|x| erfc |x|.
///
/// x is the Doppler shift over ζ. Half of the surface moves radially and half tangentially, both with speeds
/// distributed as exp(−v²/ζ²). M is the mean of their projections over a uniform disc.
fn macroturbulence_integral(x: f64) -> f64 {
    // erf x = (2x/√π) exp(−x²) Σ (2x²)ⁿ/(2n + 1)!!
    let series = (1..ERF_TERMS).rev().fold(1.0, |sum, n| 1.0 + sum * 2.0 * x * x / f64::from(2 * n + 1));
    let gaussian = x * (-x * x).exp() / PI.sqrt();
    let erf = 2.0 * gaussian * series;
    0.5 * erf + gaussian - x * x * (x.signum() - erf)
}

/// `values` convolved with a profile that has this `integral`, ends at ±`extent`, and is `scale` points to its unit.
fn convolved(values: &[f64], scale: f64, extent: f64, integral: &dyn Fn(f64) -> f64) -> Vec<f64> {
    let (half_width, last) = ((extent * scale).ceil() as isize, values.len() as isize - 1);
    let below = |offset: f64| integral((offset / scale).clamp(-extent, extent)) / (2.0 * integral(extent));
    let weight = |offset: isize| (offset, below(offset as f64 + 0.5) - below(offset as f64 - 0.5));
    let kernel: Vec<(isize, f64)> = (-half_width..=half_width).map(weight).collect();
    let value = |at: isize| values[at.clamp(0, last) as usize];
    (0..=last).map(|at| kernel.iter().map(|(offset, weight)| weight * value(at + offset)).sum()).collect()
}

impl Broadening {
    /// Both speeds in quadrature. The rms Doppler shift is half of it.
    pub fn speed(&self) -> f64 {
        self.rotation.hypot(self.macroturbulence)
    }

    /// The greatest shift in ln λ.
    pub fn extent(&self) -> f64 {
        self.rotation + MACROTURBULENCE_EXTENT * self.macroturbulence
    }

    /// Broadens a spectrum whose `values` are a `step` apart in ln λ.
    pub fn apply(&self, mut values: Vec<f64>, step: f64, limb_darkening: f64) -> Vec<f64> {
        if self.rotation > 0.0 {
            values = convolved(&values, self.rotation / step, 1.0, &|x| rotation_integral(x, limb_darkening));
        }
        if self.macroturbulence > 0.0 {
            let scale = self.macroturbulence / step;
            values = convolved(&values, scale, MACROTURBULENCE_EXTENT, &macroturbulence_integral);
        }
        values
    }

    /// Takes the widening that comes from their sampling out of broadened `values`, to second order in their step.
    ///
    /// In steps squared, linear interpolation adds a variance of 1/6 to a line, and each convolution one of 1/12.
    pub fn without_sampling(&self, values: &[f64]) -> Vec<f64> {
        let variance = (2.0 + f64::from(self.rotation > 0.0) + f64::from(self.macroturbulence > 0.0)) / 12.0;
        let mut narrowed = values.to_vec();
        for (value, near) in narrowed[1..].iter_mut().zip(values.windows(3)) {
            *value = (near[1] - 0.5 * variance * (near[0] - 2.0 * near[1] + near[2])).max(0.0);
        }
        narrowed
    }
}
