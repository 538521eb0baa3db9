//! The star's light, and the conservation laws.

use std::f64::consts::PI;

use windlight::prelude::*;

use crate::winds::*;

fn empty(star: Star) -> Simulation {
    beta_wind(star, 1000.0)
        .mass_loss_rate(0.0.g_per_s())
        .grid(Grid::auto())
        .unwrap()
        .no_atomic_data()
        .packets(100_000)
}

#[test]
fn an_empty_wind_returns_the_planck_spectrum_far_into_both_tails() {
    let run =
        empty(star()).window(150.0.angstrom(), 1e5.angstrom(), 200).spacing(Spacing::Log).run().unwrap();
    let spectrum = run.spectrum();
    assert_consistent(&normalised(&spectrum, "luminosity"), &[(1.0, 0.0); 200]);
    assert_eq!(column(&spectrum, "luminosity"), column(&spectrum, "direct"));
    let edges = column(&spectrum, "wavelength_min").into_iter().zip(column(&spectrum, "wavelength_max"));
    for ((low, high), photosphere) in edges.zip(column(&spectrum, "photosphere")) {
        let mean = (0..500)
            .map(|step| star_luminosity(low + (high - low) * (f64::from(step) + 0.5) / 500.0, 3e4))
            .sum::<f64>()
            / 500.0;
        assert!((photosphere / mean - 1.0).abs() < 1e-6);
    }
}

#[test]
fn the_mean_intensity_in_an_empty_wind_is_the_diluted_planck_function() {
    let model = radial(5.0, 3e4, |_| (0.0, 0.0)).resolution([200]);
    let cells = model
        .grid(Grid::auto())
        .unwrap()
        .no_atomic_data()
        .cell_table(true)
        .packets(100_000)
        .run()
        .unwrap()
        .cells()
        .unwrap();
    let (intensity, errors) = (column(&cells, "mean_intensity"), column(&cells, "mean_intensity_error"));
    // W has an infinite slope on the star, so the first cells differ from their centres.
    for (cell, radius) in column(&cells, "radius").into_iter().enumerate().skip(5) {
        let expected = 0.5 * (1.0 - (1.0 - radius.powi(-2)).sqrt()) * 5.670_374_4e-5 * 3e4f64.powi(4) / PI;
        assert!((intensity[cell] - expected).abs() < 4.0 * errors[cell] + 1e-4 * expected, "{radius}");
        assert!(errors[cell] < 0.005 * expected);
        assert!((column(&cells, "radiation_temperature")[cell] / 3e4 - 1.0).abs() < 0.005);
    }
}

#[test]
fn packets_leave_the_star_by_the_limb_darkening_law() {
    for u in [0.0, 0.6, 1.0] {
        let log = empty(star().limb_darkening(u))
            .packets(20_000)
            .log_packets(20_000)
            .run()
            .unwrap()
            .interactions()
            .head(40_000)
            .unwrap();
        let parts =
            ["x", "y", "z"].map(|axis| (column(&log, axis), column(&log, &format!("direction_out_{axis}"))));
        let mu = |row: usize| {
            parts.iter().map(|(position, direction)| position[row] * direction[row]).sum::<f64>() / RADIUS
        };
        let mean = (0..40_000).step_by(2).map(mu).sum::<f64>() / 20_000.0;
        let expected = ((1.0 - u) / 3.0 + u / 4.0) / ((1.0 - u) / 2.0 + u / 3.0);
        assert!((mean - expected).abs() < 4.0 * 0.24 / 20_000f64.sqrt(), "{u}: {mean}");
    }
}

#[test]
fn a_scattering_wind_around_a_reemitting_star_conserves_packets_and_photons() {
    let model = beta_wind(star().on_impact(Impact::Reemit), 300.0);
    let run = with_line(&model, Grid::regular(40), 300.0, 1e19).packets(50_000).run().unwrap();
    assert_eq!(only(&run.summary(), "packets_escaped"), 50_000.0);
    assert!(run.contributions().texts("interaction").unwrap().contains(&"star".into()));
    let bins = normalised(&run.spectrum(), "luminosity");
    let error = bins.iter().map(|bin| bin.1 * bin.1).sum::<f64>().sqrt();
    assert!((bins.iter().map(|bin| bin.0).sum::<f64>() - 40.0).abs() < 4.0 * error);
}

#[test]
fn the_energy_budget_closes_and_the_parts_of_the_spectrum_add_up_in_every_mode() {
    for impact in [Impact::Absorb, Impact::Reemit, Impact::Thermalise] {
        let model =
            beta_wind(star().on_impact(impact), 30_000.0).temperature(20_000.0.kelvin()).resolution([30]);
        let base =
            model.grid(Grid::auto()).unwrap().window(500.0.angstrom(), 2000.0.angstrom(), 30).packets(10_000);
        let modes = [
            base.reemission(Reemission::Isotropic),
            base.populations(Populations::Nebular).line_interaction(LineInteraction::MacroAtom),
            base.populations(Populations::Photoionised).iterations(2).iteration_packets(2000),
        ];
        for run in modes.map(|mode| mode.run().unwrap()) {
            assert_energy_budget_closes(&run);
            assert!(only(&run.summary(), "work_on_wind") > 0.0);
            let (parts, spectrum) = (run.contributions(), run.spectrum());
            for (wavelength, whole) in
                column(&spectrum, "wavelength").into_iter().zip(column(&spectrum, "luminosity"))
            {
                let rows = column(&parts, "wavelength").into_iter().zip(column(&parts, "luminosity"));
                assert!(
                    (rows.filter(|row| row.0 == wavelength).map(|row| row.1).sum::<f64>() - whole).abs()
                        <= 1e-12 * whole
                );
            }
        }
    }
}

#[test]
fn thin_electron_scattering_does_the_work_of_the_radiation_force() {
    // The force is κF/c, so the power is L ∫ κρ v/c dr.
    let (density, electrons, speed) = (1e-14, 1e24, 3000.0);
    let model = radial(20.0, 3e4, move |radius| (if radius > 10.0 { density } else { 0.0 }, speed))
        .resolution([2000]);
    let run = model
        .grid(Grid::auto())
        .unwrap()
        .no_atomic_data()
        .electrons_per_gram(electrons)
        .packets(500_000)
        .run()
        .unwrap();
    let [work, error, emitted] =
        ["work_on_wind", "work_on_wind_error", "emitted"].map(|name| only(&run.summary(), name));
    let expected = emitted * density * electrons * THOMSON * 10.0 * RADIUS * speed / LIGHT_KM_PER_S;
    assert!(
        (work - expected).abs() < 4.0 * error + 2.0 * expected * speed / LIGHT_KM_PER_S
            && error < 0.01 * work,
        "{work} {expected}"
    );
}

#[test]
fn the_spectrum_does_not_depend_on_the_window_even_when_shifts_add_up() {
    let thick = with_line(&beta_wind(star().on_impact(Impact::Reemit), 3000.0), Grid::auto(), 3000.0, 1e18);
    let thick = thick.electron_scattering(true).electrons_per_gram(1e26);
    let wide = thick.window(1000.0.angstrom(), 1600.0.angstrom(), 300).run().unwrap();
    let narrow =
        thick.window(1500.0.angstrom(), 1540.0.angstrom(), 20).seed(2).packets(100_000).run().unwrap();
    assert!(only(&narrow.summary(), "launch_min") < 1500.0 * (1.0 - 3.0 * 3000.0 / LIGHT_KM_PER_S));
    assert_consistent(
        &normalised(&narrow.spectrum(), "luminosity"),
        &normalised(&wide.spectrum(), "luminosity")[250..270],
    );
}

#[test]
fn a_photosphere_at_the_local_temperature_shows_each_pole_its_own_black_body() {
    let gas = |x: [f64; 3]| {
        Gas::new(1e-20.g_per_cm3(), if x[2] > 0.0 { 4e4 } else { 2e4 }.kelvin(), [0.0.km_per_s(); 3])
    };
    let model = Model::from_fn(star().local_temperature(), 2.0.rstar(), gas)
        .symmetry(Symmetry::Axial)
        .resolution([4, 8]);
    let simulation =
        model.grid(Grid::auto()).unwrap().no_atomic_data().window(1000.0.angstrom(), 1020.0.angstrom(), 20);
    let run = simulation
        .observer(0.0.deg(), 0.0.deg())
        .observer(180.0.deg(), 0.0.deg())
        .packets(50_000)
        .run()
        .unwrap();
    for (spectrum, hot) in
        [(run.spectrum(), 0.5), (run.observer(0).unwrap(), 1.0), (run.observer(1).unwrap(), 0.0)]
    {
        let expected = hot * star_luminosity(1000.5, 4e4) + (1.0 - hot) * star_luminosity(1000.5, 2e4);
        assert!((only(&spectrum, "photosphere") / expected - 1.0).abs() < 1e-4);
        assert_consistent(&normalised(&spectrum, "luminosity"), &[(1.0, 1e-4); 20]);
    }
}

#[test]
fn a_tabulated_photosphere_is_emitted_as_given() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("star.csv");
    std::fs::write(&path, "wavelength,luminosity\n1000,0\n1100,1e35\n1200,0\n").unwrap();
    let spectrum = empty(star().spectrum(&path))
        .window(950.0.angstrom(), 1250.0.angstrom(), 30)
        .run()
        .unwrap()
        .spectrum();
    let triangle = |wavelength: &f64| (1e35 * (1.0 - (wavelength - 1100.0).abs() / 100.0).max(0.0), 1e20);
    let expected: Vec<(f64, f64)> = column(&spectrum, "wavelength").iter().map(triangle).collect();
    let found: Vec<(f64, f64)> =
        column(&spectrum, "luminosity").into_iter().zip(column(&spectrum, "luminosity_error")).collect();
    assert_consistent(&found, &expected);
}
