//! The star's own lines, and ions that follow a law.

use std::f64::consts::PI;

use windlight::prelude::*;

use crate::reference::folder;
use crate::winds::*;

fn bare(temperature: f64) -> Simulation {
    let empty =
        beta_wind(Star::new(RADIUS.cm(), temperature.kelvin()), 300.0).mass_loss_rate(0.0.msun_per_yr());
    with_line(&empty, Grid::auto(), 300.0, 0.0).packets(100)
}

fn lines(simulation: &Simulation) -> Vec<f64> {
    column(&simulation.run().unwrap().spectrum().normalise().unwrap(), "photosphere")
}

#[test]
fn rotation_makes_a_narrow_line_an_ellipse_of_the_same_width() {
    let simulation =
        bare(3e4).photospheric_line(LINE.angstrom(), 0.8, 5.0.km_per_s()).v_sin_i(300.0.km_per_s());
    for (bin, flux) in lines(&simulation).into_iter().enumerate() {
        let x = 1.5 * ((bin as f64 + 0.5) / 20.0 - 1.0);
        let depth = 0.8 * 5.0 * PI.sqrt() * 2.0 / (PI * 300.0) * (1.0 - x * x).max(0.0).sqrt();
        assert!((1.0 - flux - depth).abs() < if x.abs() < 0.9 { 1e-4 } else { 1e-3 }, "{flux} at {x}");
    }
}

#[test]
fn the_wind_scatters_only_the_light_that_the_star_has_left() {
    // A line far wider than the wind's speed halves the light that the wind meets.
    let wind = with_line(&beta_wind(star(), 300.0), Grid::auto(), 300.0, 1e17).packets(40_000);
    for method in [Method::Packets, Method::Integral] {
        let spectrum = |simulation: &Simulation| simulation.method(method).run().unwrap().spectrum();
        let (plain, lined) = (
            spectrum(&wind),
            spectrum(&wind.seed(2).photospheric_line(LINE.angstrom(), 0.5, 20_000.0.km_per_s())),
        );
        assert_consistent(&normalised(&lined, "luminosity")[5..35], &normalised(&plain, "luminosity")[5..35]);
        assert!((only(&lined.normalise().unwrap(), "photosphere") - 0.5).abs() < 1e-3);
    }
}

#[test]
fn atmospheres_are_rectified_and_interpolated_whatever_their_unit() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, depth: f64, written: fn(f64) -> f64| {
        let row = |step: u32| {
            let at = 1300.0 + 0.1 * f64::from(step);
            format!("{at:.1} {:e}\n", written(at.powi(-4) * (1.0 - depth * (-(at - LINE).powi(2)).exp())))
        };
        std::fs::write(folder.path().join(name), (0..4000).map(row).collect::<String>()).unwrap();
    };
    write("G30000g350v10.11", 0.2, |flux| 1e20 * flux);
    write("G30000g400v10.11", 0.4, f64::log10);
    write("G40000g400v10.11", 0.8, |flux| flux);
    let found = lines(&bare(32_500.0).photosphere(folder.path()).log_g(3.9));
    let depth = 0.75 * (0.2 * 0.2 + 0.8 * 0.4) + 0.25 * 0.8;
    assert!((found[20] - (1.0 - 0.995 * depth)).abs() < 3e-3 && (found[0] - 1.0).abs() < 6e-3, "{found:?}");
    let error = bare(45_000.0).photosphere(folder.path()).log_g(4.0).run().unwrap_err().to_string();
    assert!(error.contains("30000 to 40000 K"), "{error}");
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_spectra_of_tlusty_kurucz_and_cmfgen_give_their_lines() {
    let folder = folder("photospheres");
    let at = |path: &str, centre: f64| {
        let window = bare(4e4).window((centre - 0.1).angstrom(), (centre + 0.1).angstrom(), 1);
        lines(&window.photosphere(folder.join(path)).log_g(4.0))[0]
    };
    // The file has 1.614e9 in C IV, and 3.985e9 at 1500 Å, from where its continuum falls by a tenth.
    assert!(
        (at("nlt0400g40.11", 1548.25) - 0.45).abs() < 0.04 && at("", 1548.25) == at("nlt0400g40.11", 1548.25)
    );
    assert!(at("nlt0400g40.11", 6564.6) < at("nlt0400g40.11", 6562.8) - 0.05, "its Hα is given in air");
    for smooth in ["fp00t40000g45k2.txt", "../atmospheres/cmfgen_b_supergiant/obs_cont"] {
        assert!((at(smooth, 5200.0) - 1.0).abs() < 0.02, "{smooth}");
    }
}

#[test]
fn an_ion_whose_share_follows_a_law_is_a_table_of_that_law() {
    let model = Model::beta_law(star(), 2000.0.km_per_s(), 1.0)
        .base_velocity(0.0.km_per_s())
        .mass_loss_rate(1e-8.msun_per_yr());
    let simulation = model
        .grid(Grid::auto())
        .unwrap()
        .window(1530.0.angstrom(), 1565.0.angstrom(), 35)
        .packets(30_000)
        .quiet();
    let radii: Vec<f64> = (0..600).map(|step| 1.0 + 1e-3 * 1.016f64.powi(step)).collect();
    let shares: Vec<f64> = radii.iter().map(|r| 0.03 * 2.0 * (1.0 - 1.0 / r) * (2.0 / r).powi(2)).collect();
    let frame =
        windlight::polars::df!("r" => radii.iter().map(|r| r * RADIUS).collect::<Vec<_>>(), "C_IV" => shares)
            .unwrap();
    let by_table = simulation.population_table(Table::from_frame(&frame).unwrap()).seed(2).run().unwrap();
    let by_law = Simulation::from_toml(&simulation.ion_share("C IV", 0.03, [1.0, 2.0]).to_toml().unwrap())
        .unwrap()
        .run()
        .unwrap();
    assert_same_spectrum(&by_law.spectrum(), &by_table.spectrum());
    assert!(normalised(&by_law.spectrum(), "luminosity")[14].0 < 0.8);
    let error = simulation.ion_share("N V", 0.1, [0.0; 2]).run().unwrap_err().to_string();
    assert!(error.contains("there is no N in"), "{error}");
}
