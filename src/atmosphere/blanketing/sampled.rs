//! The absorption and the scattering of the bulk lines at each sampled frequency and depth.

use super::listed::{BulkOpacity, ELECTRON_UNIT};
use crate::atmosphere::layer::Layer;
use crate::atmosphere::structure::Structure;
use crate::atmosphere::transfer::continuum::{Bolometric, FrequencySamples, SampledLines};
use crate::atomic::DECAY;
use crate::numerics::parallel;
use crate::numerics::simd::{attenuation, vectorised};
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::plasma::equilibrium::equations::Equations;
use crate::plasma::rates::collisions::{COLLISION, CollisionStrength};
use crate::plasma::rates::edge::h_over_kt;
use crate::units::constants::{ATOMIC_MASS, LIGHT_SPEED};

/// The flow is compared with the Doppler width of atoms of this mass. It changes the result.
const TYPICAL_MASS: f64 = 20.0 * ATOMIC_MASS;
/// A shell has no static or no moving lines below these shares, and a line no expansion opacity below this optical depth.
/// They change the result by about as much.
const LEAST_SHARES: [f64; 2] = [1e-6, 1e-3];
const LEAST_TAU: f32 = 1e-5;
/// The Stark wings grow with the electron density up to this many of its units, where they are no longer small.
const MOST_ELECTRONS: f64 = 10.0;
/// Below this share of static lines, a shell absorbs too little by fluorescence to change the result.
const FLUORESCING_SHARE: f64 = 1e-4;
/// The longest step in the logarithm of the source function of fluorescence. It changes only the path of the iteration.
const LONGEST_STEP: f64 = 0.3;

/// For each shell, the share of its lines that acts as in static gas.
pub fn static_shares(structure: &Structure, layers: &[Layer]) -> Vec<f64> {
    let share = |(depth, layer): (usize, &Layer)| {
        (-(structure.speed[depth] / structure.doppler(depth, layer.temperature(), TYPICAL_MASS)).powi(2))
            .exp()
    };
    layers.iter().enumerate().map(share).collect()
}

/// The fraction of a bulk line's absorptions that collisions turn into heat, ε = C′/(A + C′). C′ is van Regemorter's
/// rate, net of the `boltzmann` factor.
pub fn thermal_fraction(layer: &Layer, frequency: f64, boltzmann: f64) -> f64 {
    let temperature = layer.temperature();
    let strength = CollisionStrength::of_ion_line(frequency).at(frequency * h_over_kt(temperature), 0.0);
    let collisions = COLLISION * layer.solution.electrons * strength / temperature.sqrt() * (1.0 - boltzmann);
    collisions / (collisions + DECAY * (frequency / LIGHT_SPEED).powi(2))
}

/// The logarithms of the next [`SampledLines::sources`], from the `old` ones and the `field` that those give.
///
/// Fluorescence takes no heat from the gas, so the lines must emit what they absorb. Where the `weights` of radiative
/// equilibrium are 1, the temperature sees to that. In a flow the lines only scatter or collide.
pub fn fluorescence_sources(old: &[f64], field: &Bolometric, weights: &[f64], at_rest: &[f64]) -> Vec<f64> {
    let next = |(depth, old): (usize, &f64)| {
        let excess = field.line_absorption[depth] / field.line_escape[depth].max(f64::MIN_POSITIVE);
        let step = excess.max(-1.0).ln_1p().clamp(-LONGEST_STEP, LONGEST_STEP);
        (1.0 - weights[depth]) * (at_rest[depth] / FLUORESCING_SHARE).min(1.0) * (old + step)
    };
    old.iter().enumerate().map(next).collect()
}

/// The opacity at each sample and depth.
pub fn sampled_lines(
    bulk: &BulkOpacity,
    (equations, samples): (&Equations, &FrequencySamples),
    structure: &Structure,
    layers: &[Layer],
    continua: &[NodeContinuum],
    sources: &[f64],
) -> SampledLines {
    let (grid, ions, depths) = (&equations.grid, &equations.setup.species.ions, layers.len());
    let populations = parallel::map(&bulk.ions, |listed| listed.populations(&ions[listed.number], layers));
    let levels = || {
        let present = bulk.ions.iter().zip(&populations).filter_map(|(ion, all)| Some((ion, all.as_ref()?)));
        present.flat_map(|(ion, all)| ion.levels.iter().zip(all.chunks_exact(depths)))
    };
    // A line's Sobolev depth is this times its strength and its atoms per gram.
    let columns =
        Vec::from_iter((0..depths).map(|depth| structure.density[depth] / structure.flux_gradient(depth)));
    let at_rest = static_shares(structure, layers);
    let (first_static, moving) = (
        at_rest.partition_point(|&share| share < LEAST_SHARES[0]),
        at_rest.partition_point(|&share| share < 1.0 - LEAST_SHARES[1]),
    );
    let of_profiles = || {
        let electrons = Vec::from_iter(
            layers[first_static..]
                .iter()
                .map(|layer| (layer.solution.electrons / ELECTRON_UNIT).min(MOST_ELECTRONS) as f32),
        );
        let [mut sums, mut fluorescing] = [0; 2].map(|_| vec![0f32; samples.nodes.len() * depths]);
        vectorised(
            #[inline(always)]
            || {
                for (level, atoms) in levels() {
                    for &(sample, [section, growth, fluorescence]) in &level.sampled {
                        let [row, part] = [&mut sums, &mut fluorescing]
                            .map(|all| &mut all[sample as usize * depths..][first_static..depths]);
                        for (((sum, part), atoms), electrons) in
                            row.iter_mut().zip(part).zip(&atoms[first_static..]).zip(&electrons)
                        {
                            let opacity = atoms * (section + growth * electrons);
                            (*sum, *part) = (*sum + opacity, *part + opacity * fluorescence);
                        }
                    }
                }
            },
        );
        [sums, fluorescing]
    };
    let of_expansion = || {
        let (mut sums, mut taus) = (vec![0f32; grid.middles.len() * depths], vec![0f32; moving]);
        vectorised(
            #[inline(always)]
            || {
                for (level, atoms) in levels() {
                    taus.iter_mut()
                        .zip(atoms)
                        .zip(&columns)
                        .for_each(|((tau, atoms), column)| *tau = atoms * *column as f32);
                    let most = taus.iter().copied().fold(0.0, f32::max);
                    for line in level.lines.iter().filter(|line| line.strength * most > LEAST_TAU) {
                        for (sum, tau) in sums[line.node as usize * depths..].iter_mut().zip(&taus) {
                            let tau = tau * line.strength;
                            *sum += tau * attenuation(tau).1;
                        }
                    }
                }
            },
        );
        sums
    };
    let ([mut scattering, mut absorption], expansion) = rayon::join(of_profiles, of_expansion);
    let thermal = parallel::map(&Vec::from_iter(grid.middles.iter().enumerate()), |&(node, &frequency)| {
        let of_layer =
            |(layer, gas): (&Layer, &NodeContinuum)| thermal_fraction(layer, frequency, gas.boltzmann[node]);
        Vec::from_iter(layers.iter().zip(continua).map(of_layer))
    });
    let rows = scattering.chunks_exact_mut(depths).zip(absorption.chunks_exact_mut(depths));
    for ((scattering, absorption), &node) in rows.zip(&samples.nodes) {
        let speeds = LIGHT_SPEED * grid.width(node) / grid.middles[node];
        for depth in 0..depths {
            let in_motion = f64::from(expansion[node * depths + depth]) / (columns[depth] * speeds);
            let whole = at_rest[depth] * f64::from(scattering[depth]) + (1.0 - at_rest[depth]) * in_motion;
            let (lost, thermal) = (at_rest[depth] * f64::from(absorption[depth]), thermal[node][depth]);
            let parts = [(whole - lost).max(0.0) * (1.0 - thermal), lost + (whole - lost) * thermal];
            [scattering[depth], absorption[depth]] =
                parts.map(|part| (part * (1.0 - continua[depth].boltzmann[node])) as f32);
        }
    }
    SampledLines { absorption, scattering, sources: sources.into() }
}
