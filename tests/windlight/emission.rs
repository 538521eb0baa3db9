//! The wind's own emission, from the optical to the radio.

use std::f64::consts::PI;

use windlight::prelude::*;

use crate::winds::*;

const METHODS: [Method; 2] = [Method::Packets, Method::Integral];

fn supergiant(star: Star) -> Model {
    Model::beta_law(star, 2250.0.km_per_s(), 1.0)
        .mass_loss_rate(5e-6.msun_per_yr())
        .temperature(30_000.0.kelvin())
}

fn o_star() -> Star {
    Star::new(19.0.rsun(), 40_000.0.kelvin())
}

fn on_shells(model: &Model) -> Simulation {
    model.grid(Grid::auto()).unwrap().log_packets(0).quiet()
}

fn h_alpha() -> Simulation {
    on_shells(&supergiant(o_star())).populations(Populations::Nebular).window(
        6500.0.angstrom(),
        6630.0.angstrom(),
        13,
    )
}

#[test]
fn h_alpha_from_macro_atoms_is_in_emission_with_true_errors_whenever_the_run_stops() {
    let simulation = h_alpha().line_interaction(LineInteraction::MacroAtom).signal_to_noise(20.0);
    let [packets, rays] = METHODS.map(|method| assert_true_errors(&simulation.method(method), 12));
    assert_consistent(&packets, &rays);
    // Unaimed macro-atoms give 1.24 ± 0.05 in this bin, from 1.2×10⁷ packets.
    assert!((rays[6].0 - 1.24).abs() < 2.0 * 0.05 && rays[6].1 < 0.01, "{:?}", rays[6]);
}

#[test]
fn forced_fluorescence_adds_up_to_what_the_analog_packets_carry_out() {
    // The energy budget counts the analog packets, and the spectrum the forced ones.
    let dense = supergiant(o_star().on_impact(Impact::Thermalise))
        .mass_loss_rate(2e-5.msun_per_yr())
        .resolution([40]);
    let simulation = on_shells(&dense).line_interaction(LineInteraction::MacroAtom).spacing(Spacing::Log);
    let run = simulation
        .window(100.0.angstrom(), 1e4.angstrom(), 1)
        .method(Method::Packets)
        .packets(30_000)
        .run()
        .unwrap();
    let [found, error] = ["luminosity", "luminosity_error"].map(|name| only(&run.spectrum(), name) * 9900.0);
    // Beyond 1 µm lie 0.2% of the star's light, and about as much of the wind's.
    let expected = only(&run.summary(), "escaped") * 0.997;
    assert!(
        (found - expected).abs() < 4.0 * error + 0.002 * expected && error < 0.02 * found,
        "{found} ± {error}, {expected}"
    );
}

#[test]
fn a_thermalising_star_under_grey_scattering_keeps_its_spectrum() {
    let model = supergiant(o_star().on_impact(Impact::Thermalise)).mass_loss_rate(2e-5.msun_per_yr());
    // A slow wind of the same density, so that no Doppler shift tilts the spectrum.
    let slow = model.terminal_velocity(22.5.km_per_s()).mass_loss_rate(2e-7.msun_per_yr());
    let simulation =
        on_shells(&slow).no_atomic_data().window(6500.0.angstrom(), 6630.0.angstrom(), 26).packets(40_000);
    for method in METHODS {
        let means = assert_true_errors(&simulation.method(method), 10);
        assert_consistent(&means, &[(1.0, 0.0); 26]);
        assert!(means.iter().all(|bin| bin.1 < 0.02), "{means:?}");
    }
}

#[test]
fn the_radio_flux_is_that_of_wright_and_barlow() {
    let (rate, speed, temperature, frequency) = (1e-5 * 6.301e25, 2e8, 2e4f64, 5e9f64);
    let model = Model::beta_law(o_star(), (speed / 1e5).km_per_s(), 1.0).mass_loss_rate(rate.g_per_s());
    let model = model.temperature(temperature.kelvin()).outer_radius(1e5.rstar());
    let wavelength = 1e13 * LIGHT_KM_PER_S / frequency;
    // Classical free-free absorption in hydrogen, with the Gaunt factor of low frequencies (Oster 1961).
    let gaunt = 3f64.sqrt() / PI * (4.955e7 * temperature.powf(1.5) / frequency).ln();
    let opacity = 3.692e8 * 4.799_243e-11 * gaunt / (temperature.powf(1.5) * frequency * frequency);
    let ions = rate / (4.0 * PI * speed * 1.673_7e-24);
    // The area of the source is π Γ(1/3) (π κ A²/2)^(2/3), where the density is A/r².
    let area = PI * 2.678_938_5 * (0.5 * PI * opacity * ions * ions).powf(2.0 / 3.0);
    let expected = 4.0 * PI * area * planck(wavelength, temperature);
    let simulation = on_shells(&model).composition(Composition::new([("H", 1.0)]));
    let simulation = simulation.window((0.99 * wavelength).angstrom(), (1.01 * wavelength).angstrom(), 1);
    for (interaction, method, packets) in [
        (LineInteraction::SourceFunction, Method::Packets, 400_000),
        (LineInteraction::SourceFunction, Method::Integral, 30_000),
        (LineInteraction::MacroAtom, Method::Integral, 20_000),
    ] {
        let run = simulation.line_interaction(interaction).method(method).packets(packets).run().unwrap();
        let [ratio, error] =
            ["luminosity", "luminosity_error"].map(|name| only(&run.spectrum(), name) / expected);
        println!("{interaction:?}, {method:?}: {ratio:.4} ± {error:.4} of Wright and Barlow's flux");
        assert!((ratio - 1.0).abs() < 0.03 && error < 0.006, "{ratio} ± {error}");
        assert!(!has_warning(&run, "light may be missing"), "{run}");
        assert_energy_budget_closes(&run);
    }
    let short = simulation.with_model(model.outer_radius(300.0.rstar())).unwrap();
    let run = short.line_interaction(LineInteraction::SourceFunction).packets(20_000).run().unwrap();
    assert!(has_warning(&run, "raise model.outer_radius"));
}

#[test]
fn an_opaque_shell_is_a_black_body_of_its_own_size_and_temperature() {
    let shell = radial(3.0, 12_000.0, |radius| (1e-9, 20.0 * radius)).resolution([50]);
    let simulation =
        on_shells(&shell).line_interaction(LineInteraction::SourceFunction).electron_scattering(false);
    let simulation = simulation.window(6000.0.angstrom(), 7000.0.angstrom(), 20).packets(150_000);
    for method in METHODS {
        let spectrum = simulation.method(method).run().unwrap().spectrum();
        // The Doppler factors of its surface add up to 4v/c.
        let expected = |at: &f64| (9.0 * planck(*at, 12_000.0) / planck(*at, 30_000.0), 1e-3);
        let expected: Vec<_> = column(&spectrum, "wavelength").iter().map(expected).collect();
        let found = normalised(&spectrum, "luminosity");
        // The bins of the integral share their rays, so χ² would count one error twenty times.
        assert!(
            found.iter().zip(expected).all(|(a, b)| (a.0 - b.0).abs() < 3.5 * a.1.hypot(b.1)),
            "{found:?}"
        );
        assert!(found.iter().all(|bin| bin.1 < 0.1 * bin.0), "{found:?}");
    }
}

#[test]
fn an_opaque_surface_inside_the_wind_is_found_by_packets_too() {
    let gas = |radius: f64| (if radius < 2.3 { 1e-9 } else { 1e-16 }, 20.0 * radius);
    let simulation = on_shells(&radial(3.0, 12_000.0, gas)).line_interaction(LineInteraction::SourceFunction);
    let simulation = simulation.window(6000.0.angstrom(), 6100.0.angstrom(), 4).packets(50_000);
    let [packets, rays] =
        METHODS.map(|method| normalised(&simulation.method(method).run().unwrap().spectrum(), "luminosity"));
    assert_consistent(&packets, &rays);
    assert!(packets.iter().all(|bin| bin.1 < 0.1 * bin.0), "{packets:?}");
}

#[test]
fn one_run_spans_the_ultraviolet_to_the_radio_by_both_methods() {
    let model = supergiant(o_star()).outer_radius(1e4.rstar());
    let simulation =
        on_shells(&model).line_interaction(LineInteraction::SourceFunction).spacing(Spacing::Log);
    let simulation = simulation.window(1000.0.angstrom(), 1e9.angstrom(), 24);
    let [packets, rays] = [(Method::Packets, 300_000), (Method::Integral, 30_000)].map(|(method, count)| {
        normalised(&simulation.method(method).packets(count).run().unwrap().spectrum(), "luminosity")
    });
    assert_consistent(&packets, &rays);
    assert!(packets.iter().chain(&rays).all(|bin| bin.1 > 0.0 && bin.1 < 0.1 * bin.0), "{packets:?}");
    assert!(rays[23].0 > 1e4, "{rays:?}");
}

#[test]
fn scattering_says_when_the_winds_own_light_would_matter() {
    let warns =
        |simulation: Simulation| has_warning(&simulation.packets(100).run().unwrap(), "own light is missing");
    assert!(warns(h_alpha().populations(Populations::Lte)));
    assert!(warns(h_alpha().window(2.09e5.angstrom(), 2.31e5.angstrom(), 1)));
    assert!(!warns(h_alpha().window(5100.0.angstrom(), 5200.0.angstrom(), 10)));
    assert!(!warns(Simulation::example().unwrap()));
    assert!(!warns(h_alpha().line_interaction(LineInteraction::SourceFunction)));
}

#[test]
fn a_bin_that_no_packet_reached_has_the_error_of_one_packet() {
    let simulation =
        h_alpha().window(6500.0.angstrom(), 6630.0.angstrom(), 500).observer(0.0.deg(), 0.0.deg());
    let run = simulation.method(Method::Packets).packets(100).run().unwrap();
    for spectrum in [run.spectrum(), run.observer(0).unwrap()] {
        let bins = normalised(&spectrum, "luminosity");
        assert!(bins.iter().filter(|bin| bin.0 == 0.0).count() > 300);
        assert!(bins.iter().filter(|bin| bin.0 == 0.0).all(|bin| bin.1 > 0.99), "{bins:?}");
    }
    let few = simulation.line_interaction(LineInteraction::MacroAtom).packets(100).run().unwrap();
    assert!(has_warning(&few, "light may be missing"));
}
