//! What the gas takes from one ray of starlight, in every step from the star to the edge of the wind.
//!
//! The constants change only the noise and the cost, unless they say otherwise.

use rand_pcg::Pcg64Mcg;

use super::band::Band;
use super::deposit::{Irradiated, opaque_limit};
use super::sampling::BandSampler;
use super::steps::Step;
use crate::grid::Ray;
use crate::transport::medium::Medium;
use crate::transport::random::uniform;
use crate::units::frames::Doppler;

/// Behind this optical depth of the electrons no starlight is left. That changes the result by e^−τ.
const DARK_TAU: f64 = 50.0;

/// The powers that a step absorbs, in erg/s, as of a star that is everywhere like the start of the ray.
///
/// Each pair is what is absorbed, and what would be if the wind let all starlight through. The first leaves out gas
/// that is opaque, where packets score.
#[derive(Clone, Copy, Default)]
pub(super) struct Absorbed {
    pub lines: [f64; 2],
    pub electrons: [f64; 2],
    pub continuum: [f64; 2],
    pub heat: [f64; 2],
    /// The mass column times the Doppler factor, g/cm².
    pub column: f64,
}

/// What all bands share in a step.
struct Grey {
    doppler: Doppler,
    /// Of the electrons: their opacity, and their transmission up to the step's point.
    opacity: f64,
    transmission: f64,
    opaque_limit: f64,
    /// The one band whose absorption in the continuum is evaluated, since that is costly, and its probability.
    evaluated: (usize, f64),
}

/// For each of the `steps` of a ray, and the luminosity of the star by its bands, which `shift` in (0, 1) sets.
pub(super) fn absorbed(
    medium: &Medium,
    sampler: &BandSampler,
    ray: &Ray,
    steps: &[Step],
    shift: f64,
    rng: &mut Pcg64Mcg,
) -> (Vec<Absorbed>, f64) {
    let (plasma, (bands, absorbing)) = (&medium.plasma, sampler.draw(shift));
    let (mut sums, mut greys) = (Vec::with_capacity(steps.len()), Vec::with_capacity(steps.len()));
    let (mut speeds, mut tau, mut lit, mut choice) = ([1.0f64, -1.0f64], 0.0, 0.0, uniform(rng));
    for step in steps {
        let [first, last] = step.speeds;
        speeds = [speeds[0].min(first.min(last)), speeds[1].max(first.max(last))];
        let (doppler, opacity) = (Doppler(1.0 - first.midpoint(last)), plasma.electron_opacity(step.gas.0));
        let column = step.gas.1 * doppler.0 * step.length * medium.grid.wind.star_radius();
        let reached = tau + 0.5 * opacity * column;
        let transmission = if reached < DARK_TAU { (-reached).exp() } else { 0.0 };
        lit = if reached < DARK_TAU { step.distance } else { lit };
        tau += opacity * column;
        // The golden ratio spreads the steps evenly over the bands.
        choice = (choice + 0.618_033_988_75).fract();
        let evaluated = plasma.has_absorption().then(|| absorbing.sample(choice));
        let evaluated = evaluated.map_or((usize::MAX, 1.0), |drawn| (drawn.0, drawn.1));
        let opaque_limit = opaque_limit(medium, step.position, step.gas.1);
        greys.push(Grey { doppler, opacity, transmission, opaque_limit, evaluated });
        sums.push(Absorbed { column, ..Absorbed::default() });
    }
    let mut emitted = 0.0;
    for (index, &(edges, weight)) in bands.iter().enumerate() {
        let mut band = Band::new(medium, ray, edges, speeds, rng);
        emitted += weight * band.emitted;
        let range = [speeds[1], speeds[0]].map(|speed| band.frequency.comoving(Doppler(1.0 - speed)));
        let majorant = plasma.continuum_majorant(plasma.density_class(f64::INFINITY), range);
        let (mut attenuations, mut attenuated) =
            (band.attenuations(ray, lit, rng).into_iter().peekable(), weight);
        for ((step, grey), sums) in steps.iter().zip(&greys).zip(&mut sums) {
            while let Some((_, factor)) = attenuations.next_if(|attenuation| attenuation.0 < step.distance) {
                attenuated *= factor;
            }
            let gas = || {
                let ((cell, density), frequency) = (step.gas, band.frequency.comoving(grey.doppler));
                Irradiated { medium, position: step.position, cell, density, frequency }
            };
            let is_opaque = attenuated > 0.0 && majorant > grey.opaque_limit && gas().is_opaque();
            let evaluated = (grey.evaluated.0 == index && step.gas.1 > 0.0).then(gas);
            let (factor, entering) =
                (if is_opaque { 0.0 } else { attenuated * grey.transmission }, band.transmitted);
            let lines = band.cross(step, rng);
            let light = [factor * entering.midpoint(band.transmitted), weight * band.emitted];
            add(&mut sums.lines, [factor * lines[0], weight * lines[1]], 1.0);
            add(&mut sums.electrons, light, grey.opacity * sums.column);
            if let Some(gas) = evaluated {
                let (column, opacity) =
                    (sums.column / grey.evaluated.1, gas.absorption().min(grey.opaque_limit));
                add(&mut sums.continuum, light, opacity * column);
                add(&mut sums.heat, light, opacity * column * gas.heated_fraction() * grey.doppler.0);
                // Absorption in thick clumps hides some of their electrons.
                sums.electrons[0] -= light[0] * (grey.opacity - gas.scattering()) * column;
            }
        }
    }
    (sums, emitted)
}

#[inline]
fn add(sums: &mut [f64; 2], terms: [f64; 2], factor: f64) {
    *sums = [sums[0] + factor * terms[0], sums[1] + factor * terms[1]];
}
