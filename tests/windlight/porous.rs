//! Clumps that are thick in lines or in the continuum.

use windlight::prelude::*;

use crate::winds::*;

fn clumped() -> Model {
    beta_wind(star(), 1000.0).filling_factor(0.1).resolution([60])
}

fn shining(model: &Model, interaction: LineInteraction) -> Simulation {
    let simulation = model.grid(Grid::auto()).unwrap().line_interaction(interaction);
    simulation.log_packets(0).quiet()
}

#[test]
fn a_saturated_line_between_void_clumps_has_the_depth_of_their_covering() {
    // In homologous flow every direction has the radial depth. Light from the whole disc meets the
    // line between 30% and 90% of the terminal speed.
    let wind = Model::homologous(star(), 1000.0.km_per_s()).mass_loss_rate(1e-6.msun_per_yr());
    for covering in [0.2f64, 0.6] {
        let model = wind.filling_factor(0.1).velocity_filling_factor(covering);
        let [blue, red] = [900.0, 300.0].map(|speed| (LINE * (1.0 - speed / LIGHT_KM_PER_S)).angstrom());
        for method in [Method::Packets, Method::Integral] {
            let simulation = with_line(&model, Grid::auto(), 1000.0, 1e24).window(blue, red, 1);
            let run = simulation.method(method).packets(50_000).run().unwrap();
            let (direct, error) = normalised(&run.spectrum(), "direct")[0];
            // The depth has two Doppler factors, of up to 0.3% each.
            let expected = (-covering / (1.0 - covering)).exp();
            assert!((direct - expected).abs() < 4.0 * error + 0.003, "{direct} ± {error}, {expected}");
            assert_energy_budget_closes(&run);
        }
    }
}

#[test]
fn porous_clumps_become_thin_ones_in_their_limits() {
    let spectrum = |model: Model| {
        let simulation = shining(&model, LineInteraction::SourceFunction).packets(20_000);
        column(
            &simulation.window(6530.0.angstrom(), 6600.0.angstrom(), 8).run().unwrap().spectrum(),
            "luminosity",
        )
    };
    let porous = clumped().velocity_filling_factor(0.3).porosity_length(1.0.rstar());
    let nearly_thin = clumped().velocity_filling_factor(1.0 - 1e-9).porosity_length(1e-9.rstar());
    let differ = |first: Model, second: Model| {
        let pairs = spectrum(first).into_iter().zip(spectrum(second));
        pairs.map(|(a, b)| (a / b - 1.0).abs()).fold(0.0, f64::max)
    };
    assert!(differ(nearly_thin, clumped()) < 1e-3);
    // With the mean density between them, there are no clumps at all.
    assert!(differ(porous.interclump_density(1.0), clumped().filling_factor(1.0)) < 1e-3);
    assert!(differ(porous, clumped()) > 0.02);
}

#[test]
fn opaque_clumps_let_through_what_misses_them() {
    // A clump has a depth of 30, so the mean free path is little more than the porosity length.
    let model = radial(2.0, 1e4, |_| (1e-10, 100.0)).filling_factor(0.01).porosity_length(2.0.rstar());
    let simulation = shining(&model, LineInteraction::Scatter).no_atomic_data().packets(20_000);
    let simulation = simulation.electrons_per_gram(30.0 / (THOMSON * 1e-10 * 2.0 * RADIUS));
    let run = simulation.window(1000.0.angstrom(), 2000.0.angstrom(), 1).run().unwrap();
    let passing = |step: i32| {
        let mu = (f64::from(step) + 0.5) / 1000.0;
        2e-3 * mu * (-0.5 * 30.0 / 31.0 * ((3.0 + mu * mu).sqrt() - mu)).exp()
    };
    let (expected, (direct, error)) =
        ((0..1000).map(passing).sum::<f64>(), normalised(&run.spectrum(), "direct")[0]);
    assert!((direct - expected).abs() < 4.0 * error + 2e-4, "{direct} ± {error}, {expected}");
}

#[test]
fn packets_and_rays_agree_in_porous_clumps_and_the_energy_budget_closes() {
    let model = clumped().mass_loss_rate(1e-5.msun_per_yr()).interclump_density(0.05);
    let model = model.velocity_filling_factor(0.4).porosity_length(1.0.rstar());
    for (interaction, [blue, red]) in
        [(LineInteraction::MacroAtom, [6500.0, 6630.0]), (LineInteraction::SourceFunction, [5e4, 1e5])]
    {
        let simulation =
            shining(&model, interaction).window(blue.angstrom(), red.angstrom(), 8).packets(30_000);
        let [packets, rays] =
            [Method::Packets, Method::Integral].map(|method| simulation.method(method).run().unwrap());
        assert_same_spectrum(&packets.spectrum(), &rays.spectrum());
        assert_energy_budget_closes(&packets);
    }
}

#[test]
fn gaps_in_velocity_need_an_accelerating_wind() {
    let model = radial(3.0, 3e4, |_| (1e-14, 1000.0)).velocity_filling_factor(0.5);
    let run = with_line(&model, Grid::auto(), 1000.0, 1e19).packets(100).run().unwrap();
    assert!(has_warning(&run, "all but vanish"), "{run}");
}
