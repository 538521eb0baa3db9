//! Lines of finite width in winds, and thermal electrons.

use std::fs;

use windlight::prelude::*;

use crate::winds::*;

fn turbulent(model: &Model, km_per_s: f64, absorbers: f64) -> Simulation {
    with_line(&model.turbulence(km_per_s.km_per_s()), Grid::auto(), 1000.0, absorbers)
        .line_profile(LineProfile::Doppler)
}

/// Asserts that two runs agree in their spectra, and in those of their first observers.
#[track_caller]
fn assert_same_views(first: &Run, second: &Run) {
    assert_same_spectrum(&first.spectrum(), &second.spectrum());
    assert_same_spectrum(&first.observer(0).unwrap(), &second.observer(0).unwrap());
}

#[test]
fn a_narrow_line_has_sobolevs_profile_at_any_depth_and_by_every_method() {
    let wind = beta_wind(star(), 1000.0);
    for absorbers in [3e16, 3e19] {
        let sobolev = with_line(&wind, Grid::auto(), 1000.0, absorbers).observer(0.0.deg(), 0.0.deg());
        let narrow = turbulent(&wind, 0.05, absorbers).observer(0.0.deg(), 0.0.deg()).seed(2);
        let expected = sobolev.run().unwrap();
        assert_same_views(&narrow.run().unwrap(), &expected);
        assert_same_views(&narrow.method(Method::Integral).packets(50_000).run().unwrap(), &expected);
    }
}

#[test]
fn skipping_the_core_leaves_the_light_of_a_blend_and_of_its_electrons_as_it_is() {
    let wind = beta_wind(star(), 1000.0).mass_loss_rate(2e-6.msun_per_yr());
    // Lines that are locked, that touch, and that hide in the first one's core.
    let others = [(0.5, 5e17), (2.0, 1e18), (-0.2, 1e15)]
        .map(|(gap, absorbers)| Line::new((LINE + gap).angstrom(), 0.2, absorbers));
    let lone = turbulent(&wind, 80.0, 2e18).observer(0.0.deg(), 0.0.deg());
    for simulation in [lone.clone(), lone.lines(others).electron_scattering(true)] {
        let plain = simulation.walk(Walk::Plain).packets(30_000).run().unwrap();
        let fast = simulation.seed(2).run().unwrap();
        assert_same_views(&fast, &plain);
        assert_same_views(&simulation.method(Method::Integral).packets(100_000).run().unwrap(), &fast);
        let steps = |run: &Run| only(&run.summary(), "interactions") / only(&run.summary(), "packets");
        assert!(steps(&plain) > 4.0 * steps(&fast), "{} and {}", steps(&plain), steps(&fast));
        assert_energy_budget_closes(&fast);
    }
}

#[test]
fn the_interactions_of_a_packet_do_not_grow_with_the_depth_of_its_line() {
    let [thick, thicker] = [1e19, 1e23].map(|absorbers| {
        let run = turbulent(&beta_wind(star(), 1000.0), 50.0, absorbers).packets(20_000).run().unwrap();
        only(&run.summary(), "interactions")
    });
    assert!(thicker < 2.0 * thick, "{thick} and {thicker}");
}

#[test]
fn a_law_of_turbulence_gives_one_profile_on_every_grid_and_by_both_methods() {
    let law = [(100.0, 10.0), (1000.0, 150.0)].map(|(speed, b)| (speed.km_per_s(), b.km_per_s()));
    let wind = beta_wind(star(), 1000.0).turbulence_by_speed(law);
    let on =
        |grid: Grid| with_line(&wind, grid, 1000.0, 1e18).line_profile(LineProfile::Doppler).packets(50_000);
    let expected = on(Grid::auto()).method(Method::Integral).run().unwrap().spectrum();
    for grid in [Grid::auto(), Grid::octree(32, 3)] {
        assert_same_spectrum(&on(grid).seed(2).run().unwrap().spectrum(), &expected);
    }
}

#[test]
fn errors_are_true_and_threads_change_nothing() {
    let simulation =
        turbulent(&beta_wind(star(), 1000.0), 80.0, 1e18).electron_scattering(true).packets(20_000);
    for method in [Method::Packets, Method::Integral] {
        let simulation = simulation.method(method);
        assert_true_errors(&simulation, 10);
        assert_identical(&simulation.threads(1).run().unwrap(), &simulation.threads(3).run().unwrap());
    }
}

#[test]
fn h_alpha_of_a_fast_wind_is_the_same_with_thermal_widths() {
    let star = Star::new(19.0.rsun(), 40_000.0.kelvin());
    let model = Model::beta_law(star, 2250.0.km_per_s(), 1.0).base_velocity(200.0.km_per_s());
    let simulation =
        model.mass_loss_rate(1e-5.msun_per_yr()).temperature(30_000.0.kelvin()).grid(Grid::auto()).unwrap();
    let simulation =
        simulation.populations(Populations::Nebular).window(6500.0.angstrom(), 6630.0.angstrom(), 13);
    for interaction in [LineInteraction::SourceFunction, LineInteraction::MacroAtom] {
        let simulation = simulation.line_interaction(interaction).packets(40_000).log_packets(0).quiet();
        let expected = simulation.run().unwrap().spectrum();
        assert!(normalised(&expected, "luminosity")[6].0 > 1.1 * normalised(&expected, "luminosity")[0].0);
        for method in [Method::Packets, Method::Integral] {
            let broad = simulation.line_profile(LineProfile::Doppler).electron_redistribution(false);
            let run = broad.method(method).seed(2).run().unwrap();
            // Sobolev's own error is about b/v.
            let allowed = |bin: (f64, f64)| (bin.0, bin.1.hypot(0.01));
            let expected: Vec<_> = normalised(&expected, "luminosity").into_iter().map(allowed).collect();
            assert_consistent(&normalised(&run.spectrum(), "luminosity"), &expected);
            assert_energy_budget_closes(&run);
        }
    }
}

#[test]
fn neutral_hydrogen_has_the_damping_wings_of_lyman_alpha() {
    // Far from the star, so that rays are radial.
    let (atoms, outer) = (1e20, 1000.0);
    let density = atoms * 1.673_7e-24 / ((outer - 1.0) * RADIUS);
    let shell = radial(outer, 1000.0, move |_| (density, 0.0)).grid(Grid::auto()).unwrap();
    let shell =
        shell.composition(Composition::new([("H", 1.0)])).line_profile(LineProfile::Doppler).log_packets(0);
    let shell = shell.window(1185.0.angstrom(), 1245.0.angstrom(), 60).packets(20_000).quiet();
    for method in [Method::Packets, Method::Integral] {
        let spectrum = shell.method(method).run().unwrap().spectrum();
        let passed = |wavelength: f64| {
            let detuning = 2.997_924_58e18 * (1.0 / wavelength - 1.0 / 1215.67);
            (-atoms * 0.026_540 * 0.4164 * 6.265e8 / (2.0 * std::f64::consts::PI * detuning).powi(2)).exp()
        };
        let in_bin =
            |at: &f64| ((-4..5).map(|step| passed(at + f64::from(step) / 9.0)).sum::<f64>() / 9.0, 1e-3);
        let expected: Vec<_> = column(&spectrum, "wavelength").iter().map(in_bin).collect();
        assert_consistent(&normalised(&spectrum, "direct"), &expected);
    }
}

#[test]
fn every_scattering_on_electrons_adds_their_thermal_variance() {
    let folder = tempfile::tempdir().unwrap();
    let light = folder.path().join("line.csv");
    fs::write(&light, "wavelength,luminosity\n4000,1e20\n4999,1e20\n5000,1e36\n5001,1e20\n6000,1e20\n")
        .unwrap();
    let gas = |x: [f64; 3]| {
        let is_far = x.iter().map(|x| x * x).sum::<f64>() > 2500.0;
        Gas::new((if is_far { 5e-14 } else { 1e-20 }).g_per_cm3(), 4e4.kelvin(), [0.0.km_per_s(); 3])
    };
    let shell = Model::from_fn(star().spectrum(&light), 100.0.rstar(), gas).symmetry(Symmetry::Spherical);
    let shell =
        shell.grid(Grid::auto()).unwrap().no_atomic_data().electron_redistribution(true).log_packets(0);
    let shell = shell.window(4850.0.angstrom(), 5150.0.angstrom(), 150).quiet();
    for method in [Method::Packets, Method::Integral] {
        let variances = (1..=8).map(|seed| {
            let run = shell.method(method).packets(400_000).seed(seed).run().unwrap();
            let (at, light) = (column(&run.spectrum(), "wavelength"), column(&run.spectrum(), "luminosity"));
            let moment: f64 =
                at.iter().zip(&light).map(|(at, light)| light * (at / 5000.0 - 1.0).powi(2)).sum();
            let scatterings = only(&run.summary(), "interactions") / only(&run.summary(), "packets");
            // Bins of 2 Å put the star's own line 1 Å from its place.
            (moment / light.iter().sum::<f64>() - 2e-8) / (scatterings * 2.0 * 4e4 / 5.929_9e9)
        });
        let variances: Vec<f64> = variances.collect();
        let mean = variances.iter().sum::<f64>() / 8.0;
        let error = (variances.iter().map(|one| (one - mean).powi(2)).sum::<f64>() / 56.0).sqrt();
        assert!((mean - 1.0).abs() < 4.0 * error && error < 0.03, "{method:?}: {mean} ± {error}");
    }
}

#[test]
fn widths_and_profiles_that_do_not_go_together_are_refused_with_the_fix() {
    let wind = beta_wind(star(), 1000.0);
    let refusal = |simulation: Simulation| simulation.packets(10).run().err().unwrap().to_string();
    assert!(
        refusal(turbulent(&wind, 30.0, 1e17).line_profile(LineProfile::Sobolev))
            .contains("line_profile to \"doppler\"")
    );
    assert!(refusal(turbulent(&wind, 0.0, 1e17)).contains("needs model.turbulence"));
    let still = radial(3.0, 1e4, |_| (1e-15, 0.0));
    assert!(has_warning(
        &with_line(&still, Grid::auto(), 100.0, 1e17).packets(10).run().unwrap(),
        "\"doppler\""
    ));
    assert!(!has_warning(&turbulent(&still, 30.0, 1e17).packets(10).run().unwrap(), "Sobolev"));
}

#[test]
fn sobolev_lines_get_a_warning_in_a_disc_and_none_in_a_rotating_wind() {
    for (outflow, warns) in [(0.0, true), (100.0, false)] {
        let gas = move |[x, y, z]: [f64; 3]| {
            let velocity = [outflow * x - 200.0 * y, outflow * y + 200.0 * x, outflow * z];
            Gas::new(1e-15.g_per_cm3(), 1e4.kelvin(), velocity.map(Units::km_per_s))
        };
        let model = Model::from_fn(star(), 3.0.rstar(), gas).symmetry(Symmetry::Axial).resolution([20, 20]);
        let run = with_line(&model, Grid::regular(16), 600.0, 1e17).packets(10).run().unwrap();
        assert_eq!(has_warning(&run, "circles the star"), warns);
    }
}
