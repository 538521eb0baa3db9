//! The moment equations of a static sphere, with variable Eddington factors (Auer 1971).

use super::feautrier::Feautrier;
use super::rays::ImpactRay;
use crate::atmosphere::structure::Structure;
use crate::numerics::simd::F64x8;

/// It is added to a mean intensity that divides, so that a frequency without photons has isotropic radiation.
const FAINTEST: f64 = 1e-250;

/// K/J at each depth, and H/J at the outer boundary.
#[derive(Clone)]
pub struct EddingtonFactors {
    pub factors: Vec<F64x8>,
    pub boundary: F64x8,
}

impl EddingtonFactors {
    pub fn isotropic(depths: usize) -> Self {
        Self { factors: vec![F64x8::ONE / 3.0; depths], boundary: F64x8::ONE / 2.0 }
    }
}

/// d(r²H)/dr = r²(η − κJ) and d(f q r²J)/dr = −(κ + σ) q r²H, for the absorption κ, the emission η and the coherent
/// scattering σ. f is the Eddington factor, and the sphericality q follows from d ln(r²q)/d ln r = 3 − 1/f.
///
/// What one shell emits beyond what it absorbs is exactly the rise of r²H across it.
pub struct MomentEquations<'a> {
    structure: &'a Structure,
    /// κ, η and σ at each depth, and r²H at the inner boundary. The caller sets them.
    pub absorption: Vec<F64x8>,
    pub emission: Vec<F64x8>,
    pub scattering: Vec<F64x8>,
    pub inner_flux: F64x8,
    /// J at each depth, and ∂J/∂η there.
    pub mean: Vec<F64x8>,
    pub response: Vec<F64x8>,
    /// r²H on the outer side of each depth point, and last at the inner boundary.
    pub flux: Vec<F64x8>,
    /// As the last call of [`Self::solve`] has left them.
    pub equations: Feautrier,
    /// For each depth r²Δr, and ln r less that of the next.
    volumes: Vec<f64>,
    ln_steps: Vec<f64>,
}

impl<'a> MomentEquations<'a> {
    pub fn new(structure: &'a Structure) -> Self {
        let (depths, radii) = (structure.len(), &structure.radius);
        let zeros = vec![F64x8::ZERO; depths];
        Self {
            structure,
            absorption: zeros.clone(),
            emission: zeros.clone(),
            scattering: zeros.clone(),
            inner_flux: F64x8::ZERO,
            mean: zeros.clone(),
            response: zeros,
            flux: vec![F64x8::ZERO; depths + 1],
            equations: Feautrier::new(depths),
            volumes: (0..depths).map(|depth| radii[depth].powi(2) * structure.thickness(depth)).collect(),
            ln_steps: (0..depths)
                .map(|depth| (radii[depth] / radii[(depth + 1).min(depths - 1)]).ln())
                .collect(),
        }
    }

    #[inline(always)]
    pub fn opacity(&self, depth: usize) -> F64x8 {
        self.absorption[depth] + self.scattering[depth]
    }

    #[inline(always)]
    pub fn solve(&mut self, EddingtonFactors { factors, boundary }: &EddingtonFactors) {
        let (radii, last) = (&self.structure.radius, self.structure.len() - 1);
        // The unknown is f q r²J. Until it is known, `mean` holds J over it.
        let mut sphericality = F64x8::ONE;
        for depth in 0..=last {
            let next = last.min(depth + 1);
            let rise = (F64x8::ONE * 3.0 - F64x8::ONE * 2.0 / (factors[depth] + factors[next]))
                * self.ln_steps[depth];
            // This is e^(−rise), to the fourth order.
            let even = rise * rise / 12.0 + 1.0;
            let inner = sphericality * (even - rise * 0.5) / (even + rise * 0.5);
            self.mean[depth] = F64x8::ONE / (factors[depth] * sphericality);
            let tau = self.opacity(depth) * (sphericality * radii[depth].powi(-2))
                + self.opacity(next) * (inner * radii[next].powi(-2));
            let point = &mut self.equations.points[depth];
            point.absorption = self.absorption[depth] * self.mean[depth] * self.volumes[depth];
            point.emission = self.emission[depth] * self.volumes[depth];
            (point.tau, point.drive) = (tau * (0.5 * (radii[depth] - radii[next])), F64x8::ZERO);
            sphericality = inner;
        }
        let escaping = *boundary * radii[0].powi(2);
        self.equations.points[0].absorption += escaping * self.mean[0];
        self.equations.points[last].emission += self.inner_flux;
        self.equations.eliminate(last + 1);
        for (depth, point) in self.equations.points.iter().enumerate() {
            let [unknown, response] = point.solution();
            self.response[depth] = response * self.mean[depth] * self.volumes[depth];
            (self.mean[depth], self.flux[depth + 1]) = (unknown * self.mean[depth], point.flux(unknown));
        }
        (self.flux[0], self.flux[last + 1]) = (escaping * self.mean[0], self.inner_flux);
    }

    /// Solves the equations with some `old` Eddington factors, renews those by `rays`, and solves them again.
    #[inline(always)]
    pub fn solve_and_renew(&mut self, rays: &[ImpactRay], old: &mut EddingtonFactors) {
        self.solve(old);
        let depths = self.structure.len();
        let (mut opacity, mut emission) = (vec![F64x8::ZERO; depths], vec![F64x8::ZERO; depths]);
        for depth in 0..depths {
            opacity[depth] = self.opacity(depth);
            emission[depth] = self.emission[depth] + self.scattering[depth] * self.mean[depth];
        }
        let faintest = F64x8::ONE * FAINTEST;
        let (mut moments, mut flux) = (vec![[faintest, faintest / 3.0]; depths], faintest / 2.0);
        for ray in rays {
            ray.solve_static(&mut self.equations, &opacity, &emission);
            for ((point, equation), sums) in ray.points.iter().zip(&self.equations.points).zip(&mut moments) {
                let intensity = equation.solution()[0];
                sums[0] += intensity * point.weights[0];
                sums[1] += intensity * point.weights[2];
            }
            flux += self.equations.points[0].solution()[0] * ray.points[0].weights[1];
        }
        for (factor, [mean, second]) in old.factors.iter_mut().zip(&moments) {
            *factor = *second / *mean;
        }
        old.boundary = flux / moments[0][0];
        self.solve(old);
    }

    /// Sets the flux at the inner boundary to that of diffusion, H = −(dS/dr)/3χ.
    #[inline(always)]
    pub fn diffuse_from_core(&mut self) {
        let last = self.structure.len() - 1;
        let rise =
            self.emission[last] / self.absorption[last] - self.emission[last - 1] / self.absorption[last - 1];
        let tau = (self.opacity(last) + self.opacity(last - 1)) * (0.5 * self.structure.step(last - 1));
        self.inner_flux = rise / tau * (self.structure.radius[last].powi(2) / 3.0);
    }
}
