//! Winds that are thick at their base.

use windlight::prelude::*;

use crate::winds::*;

/// An exponential atmosphere of this electron depth, thin against the star, that flows at `km_per_s`.
fn grey(star: Star, depth: f64, km_per_s: f64) -> Simulation {
    let (height, electrons) = (1e-3, 1e24);
    let base = depth / (THOMSON * electrons * height * RADIUS);
    let gas = move |x: [f64; 3]| {
        let radius = x.iter().map(|x| x * x).sum::<f64>().sqrt();
        let (above, speed) = ((radius - 1.0) / height, km_per_s * (1.0 + (radius - 1.0) / height));
        Gas::new(
            (base * (-above).exp()).g_per_cm3(),
            3e4.kelvin(),
            x.map(|x| (speed * x / radius).km_per_s()),
        )
    };
    let model = Model::from_fn(star, (1.0 + 14.0 * height).rstar(), gas)
        .symmetry(Symmetry::Spherical)
        .resolution([400]);
    let simulation = model.grid(Grid::auto()).unwrap().no_atomic_data().electrons_per_gram(electrons);
    simulation.window(500.0.angstrom(), 3000.0.angstrom(), 5).log_packets(0).quiet()
}

fn share(run: &Run, name: &str) -> (f64, f64) {
    let emitted = only(&run.summary(), "emitted");
    (only(&run.summary(), name) / emitted, only(&run.summary(), &format!("{name}_error")) / emitted)
}

#[test]
fn a_static_slab_lets_through_what_milnes_problem_says() {
    for depth in [100.0, 1000.0] {
        let run = grey(star(), depth, 0.0).packets(1_500_000).run().unwrap();
        let ((found, error), expected) = (share(&run, "escaped"), 4.0 / (3.0 * (depth + 2.0 * 0.7104)));
        println!(
            "depth {depth}: {:.4} ± {:.4} of the plane slab's transmission",
            found / expected,
            error / expected
        );
        // The mean r² of the atmosphere is 0.2% above the star's.
        assert!(
            (found - 1.002 * expected).abs() < 4.0 * error && error < 0.04 * expected,
            "{found} ± {error}"
        );
        assert!(has_warning(&run, "too faint"));
        assert_energy_budget_closes(&run);
    }
}

#[test]
fn diffusion_gives_the_light_and_the_work_of_the_plain_walk() {
    for (impact, packets) in [(Impact::Absorb, 60_000), (Impact::Reemit, 1200)] {
        let simulation = grey(star().on_impact(impact), 100.0, 200.0);
        let plain = simulation.walk(Walk::Plain).packets(packets).run().unwrap();
        let fast = simulation.packets(20 * packets).run().unwrap();
        assert_same_spectrum(&fast.spectrum(), &plain.spectrum());
        let [found, expected] =
            [&fast, &plain].map(|run| ["escaped", "work_on_wind"].map(|name| share(run, name)));
        println!("{impact:?}: escaped and work {found:.5?}, plain walk {expected:.5?}");
        assert_consistent(&found, &expected);
        assert!(expected[1].0 > 10.0 * expected[1].1);
        assert!(only(&plain.summary(), "interactions") > 5.0 * only(&fast.summary(), "interactions"));
        assert_energy_budget_closes(&fast);
    }
}

#[test]
fn a_deep_atmosphere_has_chandrasekhars_limb_darkening() {
    // I/F for electron scattering at μ = 0, 0.1, … 1 (Chandrasekhar 1960, Table XXIV).
    let exact =
        [0.41441, 0.52397, 0.61439, 0.70029, 0.78398, 0.86637, 0.94789, 1.02882, 1.10931, 1.18947, 1.26938];
    // Light leaves from an electron depth of about 1, which is 4.6 scale heights up.
    let (radius, pixels) = (1.0046f64, 30);
    let law = |impact: f64| {
        let steps = 10.0 * (1.0 - (impact / radius).powi(2)).sqrt();
        let below = (steps as usize).min(9);
        exact[below] + (exact[below + 1] - exact[below]) * (steps - below as f64)
    };
    let simulation =
        grey(star().on_impact(Impact::Reemit), 100.0, 0.0).window(1000.0.angstrom(), 1010.0.angstrom(), 1);
    let simulation =
        simulation.observer(0.0.deg(), 0.0.deg()).images(pixels, 1).image_half_width(1.0.rstar());
    for method in [Method::Packets, Method::Integral] {
        let run = simulation.method(method).packets(80_000).run().unwrap();
        let image = run.table("images").unwrap();
        let [x, y, light, errors] =
            ["x", "y", "luminosity", "luminosity_error"].map(|name| column(&image, name));
        let uniform = only(&run.spectrum(), "photosphere") * (2.0 / pixels as f64 / radius).powi(2)
            / std::f64::consts::PI;
        let ring = |ends: &[f64]| {
            let inside =
                || (0..x.len()).filter(|&pixel| (ends[0]..ends[1]).contains(&x[pixel].hypot(y[pixel])));
            let expected = uniform * inside().map(|pixel| law(x[pixel].hypot(y[pixel]))).sum::<f64>();
            // The pixels of a ring share their packets' histories, or their very rays.
            let shared = if method == Method::Packets { 4.0 } else { inside().count() as f64 };
            let error = (shared * inside().map(|pixel| errors[pixel].powi(2)).sum::<f64>()).sqrt();
            (inside().map(|pixel| light[pixel]).sum::<f64>() / expected, error / expected)
        };
        let rings: Vec<(f64, f64)> = [0.0, 0.4, 0.6, 0.75, 0.87, 0.95].windows(2).map(ring).collect();
        println!("{method:?}: rings over Chandrasekhar's {rings:.3?}");
        assert_consistent(&rings, &[(1.0, 0.0); 5]);
        assert!(rings.iter().all(|ring| ring.1 < 0.05));
    }
}

#[test]
fn the_luminosity_that_is_asked_for_gets_out_of_any_depth() {
    let luminosity = 1e38;
    for depth in [3.0, 1000.0] {
        let simulation = grey(star().luminosity(luminosity.erg_per_s()), depth, 0.0).spacing(Spacing::Log);
        for method in [Method::Packets, Method::Integral] {
            let run = simulation
                .window(100.0.angstrom(), 1e5.angstrom(), 1)
                .method(method)
                .packets(40_000)
                .run()
                .unwrap();
            let [found, error] = ["luminosity", "luminosity_error"]
                .map(|name| only(&run.spectrum(), name) * 99_900.0 / luminosity);
            println!("depth {depth}, {method:?}: {found:.4} ± {error:.4}");
            assert!((found - 1.0).abs() < 4.0 * error && error < 0.02, "{found} ± {error}");
            assert!(!has_warning(&run, "star.luminosity"), "{run}");
        }
    }
}

#[test]
fn a_wolf_rayet_wind_of_depth_1000_runs_as_it_is() {
    let star = Star::new(1.0.rsun(), 150_000.0.kelvin()).luminosity(3e5.lsun());
    let model = Model::beta_law(star, 2000.0.km_per_s(), 1.0)
        .base_velocity(0.02.km_per_s())
        .mass_loss_rate(1.2e-3.msun_per_yr());
    let model = model.outer_radius(3000.0.rstar()).temperature(60_000.0.kelvin());
    let simulation =
        model.grid(Grid::auto()).unwrap().composition(Composition::new([("He", 1.0)])).log_packets(0).quiet();
    let simulation = simulation.line_interaction(LineInteraction::MacroAtom).window(
        4600.0.angstrom(),
        4780.0.angstrom(),
        9,
    );
    let run = simulation.packets(4000).run().unwrap();
    let [emitted, error] = ["emitted", "emitted_error"].map(|name| only(&run.summary(), name) / 3.828e33);
    assert!((emitted - 3e5).abs() < 4.0 * error + 300.0 && share(&run, "escaped").0 > 0.8, "{run}");
    assert_eq!(only(&run.summary(), "packets_escaped"), 4000.0);
    assert!(normalised(&run.spectrum(), "luminosity").iter().all(|bin| bin.0 > 0.0));
}
