//! Parallel rays through the shells (Hummer & Rybicki 1971), and the quadrature over directions that they give.
//!
//! The two constants change the result, by the error of that quadrature.

use super::feautrier::Feautrier;
use crate::atmosphere::structure::Structure;
use crate::numerics::simd::F64x8;

/// The rays that meet the innermost shell, at equal steps in μ.
const CORE_RAYS: usize = 7;
/// Rays touch enough shells that every shell has one below this μ, or the one that touches itself.
const GRAZING: f64 = 0.12;

/// Where a ray crosses a shell.
#[derive(Clone, Copy, Default)]
pub struct RayPoint {
    /// The length of the ray that the point stands for, and the distance to the next point inward.
    pub length: f64,
    pub step: f64,
    /// μ.
    pub cosine: f64,
    /// The gradient of the velocity along the ray, μ² dv/dr + (1 − μ²) v/r.
    pub gradient: f64,
    /// Its weights in ∫ μⁿ u dμ, for n = 0, 1 and 2.
    pub weights: [f64; 3],
}

/// From the outermost shell inward.
pub struct ImpactRay {
    pub points: Vec<RayPoint>,
    pub meets_core: bool,
}

impl ImpactRay {
    /// Completes the `equations` of this ray and solves them. Nothing falls in from outside, and the core shines with the
    /// intensity `of_core`.
    #[inline(always)]
    pub fn solve(&self, equations: &mut Feautrier, of_core: F64x8) {
        let count = self.points.len();
        equations.points[0].absorption += F64x8::ONE;
        if self.meets_core {
            equations.points[count - 1].absorption += F64x8::ONE;
            equations.points[count - 1].emission += of_core;
        }
        equations.eliminate(count);
    }

    /// The same in static gas with this opacity and emissivity at each depth.
    #[inline(always)]
    pub fn solve_static(&self, equations: &mut Feautrier, opacity: &[F64x8], emission: &[F64x8]) {
        let last = opacity.len() - 1;
        for (depth, (point, equation)) in self.points.iter().zip(&mut equations.points).enumerate() {
            equation.absorption = opacity[depth] * point.length;
            equation.emission = emission[depth] * point.length;
            equation.tau = (opacity[depth] + opacity[last.min(depth + 1)]) * (0.5 * point.step);
            equation.drive = F64x8::ZERO;
        }
        self.solve(equations, emission[last] / opacity[last]);
    }
}

/// The shells that rays touch, from the innermost outward.
pub fn tangent_shells(structure: &Structure) -> Vec<usize> {
    let mut shells = vec![structure.len() - 1];
    for shell in (1..structure.len() - 1).rev() {
        let ratio = structure.radius[shells[shells.len() - 1]] / structure.radius[shell - 1];
        if 1.0 - ratio * ratio > GRAZING * GRAZING {
            shells.push(shell);
        }
    }
    shells
}

/// The rays to the core and those that touch the `tangent` shells.
pub fn rays(structure: &Structure, tangent: &[usize]) -> Vec<ImpactRay> {
    let (radii, core) = (&structure.radius, structure.len() - 1);
    let to_core = (0..CORE_RAYS).map(|ray| (core, 1.0 - ray as f64 / CORE_RAYS as f64));
    let (mut rays, mut cosines) = (Vec::new(), vec![Vec::new(); radii.len()]);
    for (last, mu) in to_core.chain(tangent.iter().map(|&shell| (shell, 0.0))) {
        let along = |depth: usize| {
            let (outer, inner) = (radii[depth.min(last)], radii[last]);
            ((outer - inner) * (outer + inner) + (mu * inner).powi(2)).sqrt()
        };
        let point = |depth: usize| {
            let mu = along(depth) / radii[depth];
            cosines[depth].push(mu);
            RayPoint {
                length: 0.5 * (along(depth.saturating_sub(1)) - along(depth + 1)),
                step: along(depth) - along(depth + 1),
                cosine: mu,
                gradient: structure.gradient_along(depth, mu * mu),
                weights: [0.0; 3],
            }
        };
        rays.push(ImpactRay { points: (0..=last).map(point).collect(), meets_core: mu > 0.0 });
    }
    // u is linear in μ between the rays, and constant from the last one to 0.
    for (depth, cosines) in cosines.iter().enumerate() {
        for (ray, &high) in cosines.iter().enumerate() {
            let low = cosines.get(ray + 1).copied().unwrap_or(0.0);
            let (span, middle) = (high - low, low.midpoint(high));
            for power in 0..3 {
                let [at_high, at_low] =
                    [high, low].map(|end| span * (end.powi(power) + 2.0 * middle.powi(power)) / 6.0);
                rays[ray].points[depth].weights[power as usize] += at_high;
                rays[(ray + 1).min(cosines.len() - 1)].points[depth].weights[power as usize] += at_low;
            }
        }
    }
    rays
}
