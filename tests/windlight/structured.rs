//! Opaque bodies, discs, shocked winds and faint wings, by both methods.

use std::f64::consts::PI;
use std::fmt::Write;

use windlight::prelude::*;

use crate::winds::*;

const BODY_TEMPERATURE: f64 = 20_000.0;
const WAVELENGTH: f64 = 5150.0;

/// The middles of `count` cells of this width, from `start` on.
fn centres(start: f64, width: f64, count: u32) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(move |cell| start + width * (f64::from(cell) + 0.5))
}

/// Asserts that gas at rest in a table shines with B_λ(T) over the area that it shows each observer.
/// Observers have an inclination, an azimuth and that area in R*², and all see the whole star too.
fn assert_black_body(table: &str, observers: &[(f64, f64, f64)]) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("body.csv"), table).unwrap();
    let model = Model::read(star(), folder.path().join("body.csv")).temperature(BODY_TEMPERATURE.kelvin());
    let body = model.grid(Grid::auto()).unwrap().line_interaction(LineInteraction::SourceFunction);
    let body = body.composition(Composition::new([("H", 1.0)])).electron_scattering(false).quiet();
    let body = body.window((WAVELENGTH - 1.0).angstrom(), (WAVELENGTH + 1.0).angstrom(), 1).log_packets(0);
    let body = observers.iter().fold(body, |body, seat| body.observer(seat.0.deg(), seat.1.deg()));
    let brightness = planck(WAVELENGTH, BODY_TEMPERATURE) / planck(WAVELENGTH, 30_000.0);
    for (method, packets) in [(Method::Integral, 100_000), (Method::Packets, 500_000)] {
        let found = normalised(
            &body.method(method).packets(packets).run().unwrap().observers().unwrap(),
            "luminosity",
        );
        for ((value, error), seat) in found.into_iter().zip(observers) {
            let expected = 1.0 + brightness * seat.2 / PI;
            println!("{method:?} {seat:?}: {value:.4} ± {error:.4} for {expected:.4}");
            assert!((value - expected).abs() < 3.5 * error && error < 0.02 * expected);
        }
    }
}

#[test]
fn an_opaque_ring_with_sharp_edges_is_a_black_body() {
    for density in [1e-8, 1e-5] {
        let mut table = String::from("R [Rstar],z [Rstar],rho,v_R,v_z\n");
        for (radius, z) in
            centres(0.0, 0.5, 8).flat_map(|radius| centres(-6.0, 0.5, 24).map(move |z| (radius, z)))
        {
            let is_inside = (2.0..3.0).contains(&radius) && (3.0..4.0).contains(&z);
            writeln!(table, "{radius},{z},{:e},0,0", if is_inside { density } else { 0.0 }).unwrap();
        }
        assert_black_body(&table, &[(0.0, 0.0, PI * (9.0 - 4.0)), (90.0, 0.0, 6.0), (180.0, 0.0, PI * 5.0)]);
    }
}

#[test]
fn an_opaque_cube_is_a_black_body_from_any_side() {
    let (mut table, axis) =
        (String::from("x [Rstar],y [Rstar],z [Rstar],rho,v_x,v_y,v_z\n"), centres(-7.0, 1.0, 14));
    for (x, y) in axis.clone().flat_map(|x| axis.clone().map(move |y| (x, y))) {
        for z in axis.clone() {
            let is_inside = x.abs() < 1.0 && y.abs() < 1.0 && (4.0..6.0).contains(&z);
            writeln!(table, "{x},{y},{z},{:e},0,0,0", if is_inside { 1e-7 } else { 0.0 }).unwrap();
        }
    }
    let seat = |inclination: f64, azimuth: f64| {
        let ((sine, cosine), (y, x)) = (inclination.to_radians().sin_cos(), azimuth.to_radians().sin_cos());
        (inclination, azimuth, 4.0 * (sine * (x.abs() + y.abs()) + cosine.abs()))
    };
    assert_black_body(&table, &[seat(90.0, 0.0), seat(55.0, 45.0), seat(120.0, 200.0)]);
}

#[test]
fn an_opaque_ball_is_a_black_body_from_the_infrared_to_the_radio_where_its_depth_is_beyond_1e13() {
    let ball = radial(5.0, 1e4, |_| (1e-10, 0.0)).resolution([20]).grid(Grid::auto()).unwrap();
    let ball =
        ball.line_interaction(LineInteraction::SourceFunction).electron_scattering(false).log_packets(0);
    for wavelength in [1e5, 1e6, 1e7, 1e8, 1e9] {
        let narrow = ball.window(wavelength.angstrom(), (1.0001 * wavelength).angstrom(), 1).quiet();
        let run =
            narrow.method(Method::Packets).observer(0.0.deg(), 0.0.deg()).packets(40_000).run().unwrap();
        let expected = 25.0 * planck(wavelength, 1e4) / planck(wavelength, 3e4);
        for spectrum in [run.spectrum(), run.observer(0).unwrap()] {
            let (value, error) = normalised(&spectrum, "luminosity")[0];
            assert!(
                (value - expected).abs() < 3.5 * error && error < 0.05 * expected,
                "{wavelength}: {value} ± {error}, {expected}"
            );
        }
    }
}

fn case(name: &str) -> Simulation {
    Simulation::read(input(name)).unwrap().log_packets(0).quiet()
}

#[test]
fn both_methods_agree_in_shocked_winds_in_discs_and_in_faint_wings() {
    let names = [
        ("integral_shells.toml", 50_000),
        ("integral_wedge.toml", 30_000),
        ("integral_clumpy.toml", 50_000),
        ("disc/continuum.toml", 100_000),
        ("disc/cube.toml", 50_000),
        ("packets_damping_wings.toml", 100_000),
    ];
    for (name, packets) in names {
        let case = case(name);
        let rays = case.method(Method::Integral).packets(packets).run().unwrap();
        let packets = case.method(Method::Packets).packets(4 * packets).seed(9).run().unwrap();
        let [rays, packets] = [rays, packets].map(|run| run.observer(0).unwrap_or_else(|_| run.spectrum()));
        println!("{name}");
        assert_same_spectrum(&rays, &packets);
    }
}

#[test]
fn a_disc_of_electrons_has_the_light_and_polarisation_of_an_independent_monte_carlo() {
    let disc = case("electron_disc/run.toml");
    for method in [Method::Integral, Method::Packets] {
        let observers = disc.method(method).packets(150_000).run().unwrap().observers().unwrap();
        assert_consistent(
            &normalised(&observers, "luminosity"),
            &[1.424, 1.028, 0.655].map(|it| (it, 0.004)),
        );
        let found: Vec<_> =
            column(&observers, "stokes_q").into_iter().zip(column(&observers, "stokes_q_error")).collect();
        assert_consistent(&found, &[0.009, 0.050, 0.042].map(|it| (it, 0.001)));
    }
}

#[test]
fn an_opaque_companion_doubles_the_flux_and_shows_its_own_disc_in_eclipse() {
    let binary = case("companion/run.toml");
    for (method, packets) in [(Method::Integral, 30_000), (Method::Packets, 400_000)] {
        let run = binary.method(method).packets(packets).run().unwrap();
        // The cells of the ball reach 1.04 R* from the axis, and cover 1.081 times the star.
        for (observer, expected) in [(0, (1.081, 0.001)), (3, (2.0, 0.02)), (5, (1.081, 0.001))] {
            assert_consistent(&normalised(&run.observer(observer).unwrap(), "luminosity"), &[expected; 2]);
        }
    }
}

#[test]
fn both_methods_agree_at_an_edge_on_the_wien_side() {
    let cool = case("packets_wien_edge.toml");
    let [rays, packets] =
        [(Method::Integral, 10_000), (Method::Packets, 300_000)].map(|(method, packets)| {
            normalised(&cool.method(method).packets(packets).run().unwrap().spectrum(), "luminosity")
        });
    assert_consistent(&packets[10..], &rays[10..]);
    assert_consistent(&rays[14..15], &[(46.0, 0.6)]);
}

#[test]
fn a_small_clump_shows_its_fluorescence_in_every_short_run() {
    let (mut table, folder) = (
        String::from("x [Rstar],y [Rstar],z [Rstar],rho,v_x [km/s],v_y [km/s],v_z [km/s]\n"),
        tempfile::tempdir().unwrap(),
    );
    let axis = |at: f64| [-7.0, at - 0.15, at - 0.05, at + 0.05, at + 0.15, 7.0];
    for (x, y) in axis(3.0).into_iter().flat_map(|x| axis(1.0).map(|y| (x, y))) {
        for z in axis(4.0) {
            let density = if (x - 3.0).hypot(y - 1.0).hypot(z - 4.0) < 0.1 { 3e-12 } else { 0.0 };
            writeln!(table, "{x},{y},{z},{density:e},{},{},{}", 150.0 * x, 150.0 * y, 150.0 * z).unwrap();
        }
    }
    std::fs::write(folder.path().join("clump.csv"), table).unwrap();
    let model = Model::read(Star::new(7e11.cm(), 4e4.kelvin()), folder.path().join("clump.csv"))
        .temperature(2e4.kelvin());
    let clump = model.grid(Grid::auto()).unwrap().populations(Populations::Nebular).log_packets(0).quiet();
    let clump =
        clump.line_interaction(LineInteraction::MacroAtom).window(6535.0.angstrom(), 6595.0.angstrom(), 1);
    let flux = |packets: u64, seed: u64| {
        normalised(&clump.packets(packets).seed(seed).run().unwrap().spectrum(), "luminosity")[0]
    };
    let expected = flux(600_000, 99);
    assert!(expected.0 - 1.0 > 5.0 * expected.1, "{expected:?}");
    assert_consistent(&(0..8).map(|seed| flux(30_000, seed)).collect::<Vec<_>>(), &[expected; 8]);
}

#[test]
fn an_observer_who_falls_short_of_the_signal_to_noise_is_led_to_a_higher_one() {
    let binary = case("companion/run.toml").method(Method::Packets).packets(1_000_000);
    let warns = |goal: f64| has_warning(&binary.signal_to_noise(goal).run().unwrap(), "an observer has only");
    assert!(warns(30.0) && !warns(60.0));
}
