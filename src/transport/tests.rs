//! The searches and the samplers of transport, against brute force and closed forms.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Arc;

use glam::{DMat3, DVec3};

use super::emitter::{AngularPattern, Emitter};
use super::random::on_cone;
use super::search::sobolev::Flight;
use super::*;
use crate::grid::tests::{OUTER, built, every_grid, homologous, rays, shocked_grids, tangled};
use crate::grid::{GO_ON, Grid, PropagationGrid, Ray};
use crate::machine::in_parallel;
use crate::model::{Gas, Model, Star, Symmetry};
use crate::plasma::{AtomicSource, Composition, Line, LineInteraction, Physics, Plasma};
use crate::units::Units;
use crate::units::constants::{LIGHT_SPEED, THOMSON};
use crate::units::frames::{ComovingFrequency, ObserverFrequency};

const WAVELENGTH: f64 = 1500.0;

fn medium_with(model: &Model, grid: &Arc<PropagationGrid>, physics: &Physics, lines: &[Line]) -> Medium {
    let plasma =
        in_parallel(None, || Plasma::new(&grid.wind, model.star(), &Composition::default(), physics, lines));
    let surface = Surface::new(model.star(), &grid.wind).unwrap();
    Medium::new(grid.clone(), Arc::new(plasma.unwrap()), Arc::new(surface), physics, Walk::Fast)
}

/// `count` lines within 1500 km/s of the packets' wavelength.
fn forest(model: &Model, grid: &Arc<PropagationGrid>, count: u32, absorbers: f64, electrons: f64) -> Medium {
    let line = |index: u32| {
        let wavelength = WAVELENGTH * (1.0 + 0.01 * ((f64::from(index) + 0.37) / f64::from(count) - 0.5));
        Line::new(wavelength.angstrom(), 0.2, absorbers * f64::from(1 + index % 7))
    };
    let physics = Physics {
        atomic_data: AtomicSource::None,
        electrons_per_gram: Some(electrons),
        ..Physics::default()
    };
    medium_with(model, grid, &physics, &(0..count).map(line).collect::<Vec<_>>())
}

fn flight(ray: Ray) -> Flight {
    Flight {
        ray,
        frequency: ObserverFrequency::from_angstroms(WAVELENGTH),
        length: ray.distance_to_edge([1.0, OUTER]).0,
        departed: None,
    }
}

/// The resonances that a walk offers, which are all of them if the walk is plain or the lines thick.
fn met(medium: &Medium, walk: Walk, ray: Ray) -> Vec<Resonance> {
    let mut found = Vec::new();
    Medium { walk, ..medium.clone() }.resonances(
        &flight(ray),
        0.5,
        &mut Seed::new(1).stream(),
        &mut |resonance, _| {
            found.push(*resonance);
            GO_ON
        },
    );
    found
}

/// The resonances of the plain walk, after asserting that the fast one meets the same.
fn met_by_both_walks(medium: &Medium, ray: Ray) -> Vec<Resonance> {
    let (fast, plain) = (met(medium, Walk::Fast, ray), met(medium, Walk::Plain, ray));
    assert_eq!(fast.len(), plain.len(), "{} {ray:?}", medium.grid.kind);
    for (a, b) in fast.iter().zip(&plain) {
        assert!(a.line == b.line && (a.distance - b.distance).abs() < 1e-9);
        assert!((a.tau / b.tau - 1.0).abs() < 1e-6);
    }
    plain
}

#[test]
fn both_walks_meet_the_resonances_that_marching_in_small_steps_finds() {
    for (model, grid) in every_grid(tangled) {
        let (medium, mut repeats) = (forest(&model, &grid, 9, 1e23, 0.0), 0);
        for ray in rays(60) {
            let plain = met_by_both_walks(&medium, ray);
            assert!(plain.is_sorted_by(|a, b| a.distance <= b.distance));
            let lines_below = |distance: f64| {
                let comoving = WAVELENGTH / (1.0 - grid.velocity(ray.at(distance)).dot(ray.direction));
                medium.plasma.line_wavelengths().partition_point(|&line| line < comoving)
            };
            // Between two resonances no line is crossed, and at each exactly its own is.
            let marks: Vec<f64> = [0.0]
                .into_iter()
                .chain(plain.iter().map(|found| found.distance))
                .chain([flight(ray).length])
                .collect();
            let mut sides = Vec::new();
            for gap in marks.windows(2) {
                sides.push(lines_below(gap[0].midpoint(gap[1])));
                let inside = (0..40).map(|step| gap[0] + (gap[1] - gap[0]) * (f64::from(step) + 0.5) / 40.0);
                assert!(
                    inside.map(lines_below).all(|side| Some(&side) == sides.last()),
                    "{} {ray:?}",
                    grid.kind
                );
            }
            assert!(
                sides.windows(2).zip(&plain).all(|(pair, found)| pair[0] + pair[1] == 2 * found.line + 1)
            );
            repeats += plain.windows(2).filter(|pair| pair[0].line == pair[1].line).count();
        }
        assert!(repeats > 10, "the wind must bring rays back to a line");
    }
}

#[test]
fn in_homologous_flow_each_resonance_is_met_exactly_once_across_levels() {
    let (grids, rate) = (every_grid(homologous), 500e5 / LIGHT_SPEED);
    assert!(
        grids.iter().filter(|pair| pair.1.levels >= 1).count() >= 3,
        "the adaptive grids must have seams"
    );
    for (model, grid) in grids {
        let medium = forest(&model, &grid, 50, 1e22, 0.0);
        for ray in rays(200) {
            let distances = medium
                .plasma
                .line_wavelengths()
                .iter()
                .map(|line| (1.0 - WAVELENGTH / line) / rate - ray.origin.dot(ray.direction));
            let expected: Vec<f64> =
                distances.filter(|distance| (0.0..flight(ray).length).contains(distance)).collect();
            for walk in [Walk::Fast, Walk::Plain] {
                let found = met(&medium, walk, ray);
                assert_eq!(found.len(), expected.len(), "{} {ray:?}", grid.kind);
                assert!(
                    found
                        .iter()
                        .zip(&expected)
                        .all(|(found, distance)| (found.distance - distance).abs() < 1e-5)
                );
            }
        }
    }
}

#[test]
fn in_a_shocked_wind_the_fast_walk_meets_and_thins_the_resonances_of_the_plain_one() {
    for (model, grid) in shocked_grids() {
        assert!(grid.is_shocked());
        let (thick, mut count) = (forest(&model, &grid, 9, 1e26, 0.0), 0);
        for ray in rays(200) {
            count += met_by_both_walks(&thick, ray).len();
        }
        assert!(count > 5000, "{count}");
        let (thin, mut rng) = (forest(&model, &grid, 9, 5e15, 0.0), Seed::new(2).stream());
        let (mut pulls, mut taus) = (Vec::new(), 0.0);
        for ray in rays(8).into_iter().rev().take(8) {
            let tau: f64 = met(&thin, Walk::Plain, ray).iter().map(|found| found.tau).sum();
            let (mean, error) = transmitted(&thin, ray, &mut rng);
            pulls.push((mean - (-tau).exp()) / error.max(1e-12));
            taus += tau;
        }
        assert!((1.0..30.0).contains(&taus), "the lines must matter, and let light through: {taus}");
        assert!(pulls.iter().all(|pull| pull.abs() < 4.0), "{} {pulls:?}", grid.kind);
    }
}

fn mean_and_error(count: u32, mut draw: impl FnMut() -> f64) -> (f64, f64) {
    let (sum, squares) =
        (0..count).map(|_| draw()).fold((0.0, 0.0), |sums, value| (sums.0 + value, sums.1 + value * value));
    let (count, mean) = (f64::from(count), sum / f64::from(count));
    (mean, ((squares / count - mean * mean).max(0.0) / count).sqrt())
}

fn transmitted(medium: &Medium, ray: Ray, rng: &mut rand_pcg::Pcg64Mcg) -> (f64, f64) {
    mean_and_error(3000, || medium.transmission(&flight(ray), None, [uniform(rng), uniform(rng)], rng))
}

#[test]
fn thinning_and_delta_tracking_transmit_the_exponential_of_the_summed_optical_depth() {
    let electrons = 3e25;
    for (model, grid) in every_grid(tangled).into_iter().take(6) {
        let (medium, mut rng) = (forest(&model, &grid, 3000, 1e13, electrons), Seed::new(2).stream());
        let (mut pulls, mut taus) = (Vec::new(), 0.0);
        for ray in rays(8).into_iter().rev().take(8) {
            let (flight, steps) = (flight(ray), 2000);
            let extinction = |step: i32| {
                let position = ray.at(flight.length * (f64::from(step) + 0.5) / f64::from(steps));
                grid.matter(position).unwrap().1 * (1.0 - grid.velocity(position).dot(ray.direction))
            };
            let column = (0..steps).map(extinction).sum::<f64>() * flight.length * 1e12 / f64::from(steps);
            let in_lines: f64 = met(&medium, Walk::Plain, ray).iter().map(|found| found.tau).sum();
            let (mean, error) = transmitted(&medium, ray, &mut rng);
            pulls.push((mean - (-in_lines - column * electrons * THOMSON).exp()) / error);
            taus += in_lines;
        }
        assert!(taus > 1.0, "the lines must matter");
        assert!(
            pulls.iter().all(|pull| pull.abs() < 4.0) && pulls.iter().sum::<f64>().abs() < 4.0 * 8f64.sqrt(),
            "{} {pulls:?}",
            grid.kind
        );
    }
}

fn emitter(velocity: DVec3, pattern: AngularPattern) -> Emitter {
    Emitter { velocity, frequency: ComovingFrequency(1.0), energy: 1.0, pattern }
}

#[test]
fn a_thick_line_emits_in_proportion_to_the_gradient_and_no_gradient_favours_nothing() {
    let mut rng = Seed::new(3).stream();
    // With dv/ds ∝ μ², the mean of μ² is 3/5; over an even sphere it is 1/3.
    for (gradient, expected) in
        [(DVec3::Z, 0.6), (-DVec3::Z, 0.6), (DVec3::ZERO, 1.0 / 3.0), (DVec3::Z * 1e-300, 1.0 / 3.0)]
    {
        let source =
            emitter(DVec3::ZERO, AngularPattern::escape(DMat3::from_diagonal(gradient), 1e6, DVec3::ZERO));
        let (mean, error) = mean_and_error(50_000, || source.draw(&mut rng).0.z.powi(2));
        assert!((mean - expected).abs() < 4.0 * error, "{gradient}: {mean}");
    }
}

#[test]
fn the_weight_for_an_observer_is_the_density_of_the_directions_that_are_drawn() {
    let (velocity, mut rng) = (DVec3::new(0.1, -0.05, 0.2), Seed::new(4).stream());
    let shear =
        DMat3::from_cols(DVec3::new(1.0, 0.5, 0.0), DVec3::new(0.0, -0.3, 0.2), DVec3::new(0.1, 0.0, 2.0));
    let patterns = [
        AngularPattern::Isotropic,
        AngularPattern::escape(shear, 3.0, velocity),
        AngularPattern::dipole(DVec3::Z, None, velocity),
        AngularPattern::dipole(DVec3::Z, Some(DVec3::X), velocity),
    ];
    let moments: [fn(DVec3) -> f64; 4] = [|_| 1.0, |n| n.z, |n| n.x * n.x, |n| n.z * n.z];
    for (pattern, moment) in patterns.into_iter().flat_map(|pattern| moments.map(|moment| (pattern, moment)))
    {
        let source = emitter(velocity, pattern);
        let drawn = mean_and_error(40_000, || moment(source.draw(&mut rng).0));
        let weighted = mean_and_error(40_000, || {
            let direction = isotropic(&mut rng);
            moment(direction)
                * source.towards(direction, direction.any_orthonormal_vector()).x
                * source.normalisation(&mut rng)
        });
        assert!((drawn.0 - weighted.0).abs() < 4.0 * drawn.1.hypot(weighted.1), "{drawn:?} {weighted:?}");
    }
}

#[test]
fn a_closed_box_in_lte_returns_a_planck_spectrum() {
    let temperature = 20_000.0.kelvin();
    let gas = move |x: [f64; 3]| Gas::new(3e-11.g_per_cm3(), temperature, x.map(|x| (50.0 * x).km_per_s()));
    let model = Model::from_fn(Star::new(1e12.cm(), temperature), 2.0.rstar(), gas)
        .symmetry(Symmetry::Spherical)
        .resolution([4]);
    let physics = Physics {
        line_interaction: LineInteraction::MacroAtom,
        electron_scattering: false,
        ..Physics::default()
    };
    let medium = medium_with(&model, &built(&model, &Grid::auto()), &physics, &[]);
    let (mut rng, mut atoms) = (Seed::new(6).stream(), medium.plasma.workspace());
    let (bins, packets) = (Bins::new(700.0, 12_000.0, 40, Spacing::Log), 100_000);
    let (mut energies, mut reemitted) = (vec![0.0; bins.count], [0; 3]);
    for _ in 0..packets {
        // Both walls are black bodies, and the outer one has four times the area.
        let (normal, outer) = (isotropic(&mut rng), uniform(&mut rng) < 0.8);
        let direction =
            on_cone(if outer { -normal } else { normal }, uniform(&mut rng).sqrt(), uniform(&mut rng));
        let frequency = ObserverFrequency::from_angstroms(medium.surface.draw_wavelength(normal, &mut rng));
        let mut packet =
            Packet::new(Ray { origin: normal * if outer { 2.0 } else { 1.0 }, direction }, frequency, 1.0);
        let fate = medium.follow(
            &mut packet,
            None,
            [uniform(&mut rng), uniform(&mut rng)],
            &mut rng,
            &mut atoms,
            &mut (),
        );
        assert!(matches!(fate, Fate::Escaped | Fate::AbsorbedByStar));
        match packet.origin {
            Origin::Line(_) => reemitted[0] += 1,
            Origin::BoundFree { .. } => reemitted[1] += 1,
            Origin::FreeFree => reemitted[2] += 1,
            _ => {}
        }
        bins.index(packet.frequency.angstroms()).into_iter().for_each(|bin| energies[bin] += packet.energy);
    }
    assert!(
        reemitted.iter().all(|&count| count > 100) && reemitted.iter().sum::<u32>() > packets / 4,
        "{reemitted:?}"
    );
    let planck = &medium.surface.spectrum;
    let expected =
        |bin: usize| f64::from(packets) * planck.between(bins.edges(bin)) / planck.between(planck.extent());
    let chi_squared =
        (0..bins.count).map(|bin| (energies[bin] - expected(bin)).powi(2) / expected(bin)).sum::<f64>()
            / 40.0;
    println!("χ² per bin {chi_squared:.2}; last emitted by lines, bound-free, free-free: {reemitted:?}");
    assert!(chi_squared < 1.0 + 4.0 * (2.0f64 / 40.0).sqrt(), "{chi_squared}");
}

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes straight to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn following_packets_allocates_nothing() {
    for (model, grid) in every_grid(tangled).into_iter().step_by(2).chain(shocked_grids()) {
        let medium = forest(&model, &grid, 20, 1e16, 1e25);
        let (window, mut atoms) = (Bins::new(1490.0, 1510.0, 10, Spacing::Linear), medium.plasma.workspace());
        let set_up = || Transport::for_window(medium, &window, false, Seed::new(1), Sampling::Stratified);
        let transport = in_parallel(None, set_up).unwrap();
        let before = ALLOCATIONS.get();
        let steps: u64 = (0..2000).map(|id| transport.replay(id, &mut atoms, &mut ()).0.steps).sum();
        assert!(steps > 3000 && before > 0);
        assert_eq!(ALLOCATIONS.get(), before);
    }
}
