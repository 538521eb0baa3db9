//! The transfer and the temperature correction against closed forms.

use super::atoms::AtmosphereAtoms;
use super::layer::Layer;
use super::parameters::{SteadyWind, StellarParameters};
use super::state::Unknowns;
use super::structure::{DepthMesh, Structure};
use super::temperature::temperature_steps;
use super::transfer::comoving::{DopplerProfile, LineGroup};
use super::transfer::continuum::ContinuumProblem;
use super::transfer::moments::EddingtonFactors;
use super::transfer::rays::{rays, tangent_shells};
use crate::atomic::{ANGSTROM_HERTZ, AtomicData};
use crate::model::{Model, Star};
use crate::numerics::simd::F64x8;
use crate::numerics::{interpolate, log_steps};
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::plasma::rates::edge::h_over_kt;
use crate::plasma::{AtomicSource, Composition, Matter, Physics, dilution};
use crate::transport::escape_probability;
use crate::units::Units;
use crate::units::constants::ATOMIC_MASS;
use crate::units::frames::ComovingFrequency;

fn thin_wind() -> Model {
    let star = Star::new(8.0.rsun(), 35_000.0.kelvin());
    Model::beta_law(star, 2000.0.km_per_s(), 1.0).mass_loss_rate(1e-11.msun_per_yr())
}

fn atoms_of(model: &Model, composition: &Composition) -> AtmosphereAtoms {
    AtmosphereAtoms::new(&model.wind().unwrap(), composition, &Physics::default(), 0.0).unwrap()
}

#[test]
fn a_grey_atmosphere_has_the_temperatures_of_hopf() {
    let model = thin_wind();
    let atoms = atoms_of(&model, &Composition::new([("H", 1.0)]));
    let ([nuclei, electrons], wind, grid) =
        (atoms.particles(), model.beta_wind().unwrap().unwrap(), &atoms.equations.grid);
    let (radius, temperature, gravity) = (model.star().radius.cgs(), 35_000.0, 1e5);
    let star = StellarParameters {
        radius,
        temperature,
        gravity,
        depth: 2.0 / 3.0,
        wind: SteadyWind::Beta(wind),
        nuclei,
        electrons,
        is_lte: true,
        refinement: 1.0,
    };
    let mesh = DepthMesh::new(&star, radius, None);
    let structure = &Unknowns::grey(&star, &mesh, &atoms, radius).structure(&star, &mesh);
    let (rays, depths) = (&rays(structure, &tangent_shells(structure)), structure.len());
    let mut factors = vec![EddingtonFactors::isotropic(depths); atoms.samples.groups()];
    // The start is isothermal, and half of the opacity scatters, which does not change a grey atmosphere.
    let mut temperatures = vec![temperature; depths];
    for _ in 0..25 {
        let grey = |&temperature: &f64| {
            let boltzmann =
                Vec::from_iter(grid.middles.iter().map(|at| (-at * h_over_kt(temperature)).exp()));
            let emission = boltzmann.iter().map(|factor| 0.3 * factor / (1.0 - factor)).collect();
            NodeContinuum { absorption: vec![0.3; boltzmann.len()], emission, electron: 0.3, boltzmann }
        };
        let problem = ContinuumProblem {
            structure,
            rays,
            grid,
            samples: &atoms.samples,
            temperatures: &temperatures,
            continua: &Vec::from_iter(temperatures.iter().map(grey)),
            lines: None,
            inner_flux: star.scaled_flux(),
            first_inner: mesh.base(),
        };
        let steps = temperature_steps(
            &problem.solve(&mut factors).bolometric,
            &vec![1.0; depths],
            &vec![0.0; depths],
        );
        temperatures.iter_mut().zip(steps).for_each(|(temperature, step)| *temperature *= step.exp());
    }
    let taus = structure.integral(|depth| 0.6 * structure.density[depth]);
    let rows =
        Vec::from_iter(taus.iter().zip(&temperatures).map(|(tau, temperature)| [*tau, temperature.powi(4)]));
    // Hopf's function, from Mihalas (1978), table 3-2.
    for (tau, hopf) in
        [(0.01, 0.5882), (0.1, 0.6279), (0.4, 0.6731), (1.0, 0.6985), (3.0, 0.7098), (30.0, 0.7104)]
    {
        let ratio = (interpolate(&rows, tau).1 / (0.75 * (tau + hopf))).powf(0.25) / temperature;
        assert!((ratio - 1.0).abs() < 0.005, "at {tau}: {ratio}");
    }
}

#[test]
fn a_line_in_a_fast_flow_has_the_mean_intensity_of_sobolev() {
    // Homologous flow around a core of unit radius and intensity.
    let radius = log_steps([6.0, 1.0], 70);
    let (depths, gradient, source) = (radius.len(), 1e8, 0.3);
    let speed = radius.iter().map(|radius| gradient * radius).collect();
    let turbulence = vec![1e6; depths];
    let structure =
        Structure { radius, speed, gradient: vec![gradient; depths], turbulence, ..Structure::default() };
    let (taus, mut group) = ([0.01, 0.1, 0.5, 1.0, 3.0, 10.0, 1e3, 1e7], LineGroup::new(depths));
    group.opacity.fill(F64x8(taus) * gradient);
    group.source.fill(F64x8::ONE * source);
    group.continuum_opacity.fill(F64x8::ONE * 1e-9);
    group.continuum_emission[depths - 1] = F64x8::ONE * 1e-9;
    let profile = DopplerProfile::new(&structure, &vec![1e4; depths], 50.0 * ATOMIC_MASS, 0);
    let solved = group.solve(&rays(&structure, &tangent_shells(&structure)), &profile);
    for depth in [15, 35, 55] {
        for (lane, tau) in taus.into_iter().enumerate() {
            // J̄ = (1 − β) S + W β I. The implicit steps in frequency lower β by up to 6%, near τ = 2.
            let expected = escape_probability(tau) * (dilution(structure.radius[depth]) - source);
            let ratio = (solved[depth][0].0[lane] - source) / expected;
            assert!((ratio - 1.0).abs() < 0.08, "τ = {tau} at depth {depth}: {ratio}");
        }
    }
}

#[test]
fn in_lte_the_continuum_is_that_of_the_packets_and_obeys_kirchhoff() {
    let (model, composition) = (thin_wind().mass_loss_rate(1e-5.msun_per_yr()), Composition::solar());
    let (wind, atoms) = (model.wind().unwrap(), atoms_of(&model, &composition));
    let physics = Physics { atomic_data: AtomicSource::Data(AtomicData::detailed()), ..Physics::default() };
    let (of_packets, equations) =
        (Matter::new(&wind, model.star(), &composition, &physics, &[]).unwrap(), &atoms.equations);
    let [radius, speed, gradient, clumping, turbulence] = [0; 5].map(|_| vec![1.0]);
    let structure = Structure {
        radius,
        speed,
        gradient,
        density: vec![wind.density(0)],
        clumping,
        turbulence,
        base_radius: 1.0,
    };
    let layer = Layer::new(equations, &structure, 0, 35_000.0, &equations.lte_logarithms(35_000.0));
    let continuum = equations.continuum(&layer.gas, &layer.solution);
    let of_node = |node: usize| {
        let expected = of_packets.continuum(0, ComovingFrequency(equations.grid.middles[node]));
        let source =
            continuum.emission[node] / continuum.absorption[node] * (continuum.boltzmann[node].recip() - 1.0);
        assert!((source - 1.0).abs() < 1e-5, "at node {node}: {source}");
        continuum.absorption[node] / (expected.bound_free + expected.free_free)
    };
    // A node holds the mean over any edge within it, so single ones differ.
    let ratios = Vec::from_iter((0..equations.grid.node_at(ANGSTROM_HERTZ / 100.0)).map(of_node));
    for (index, ratios) in ratios.chunks(20).enumerate() {
        let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
        assert!((mean - 1.0).abs() < 0.02, "from node {}: {ratios:?}", 20 * index);
    }
}
