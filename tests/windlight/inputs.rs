//! Inputs that are easily misread, and series of snapshots.

use std::fs;

use windlight::prelude::*;

use crate::reference::folder;
use crate::winds::*;

fn simulation(name: &str) -> Simulation {
    Simulation::read(input(name).join("run.toml")).unwrap_or_else(|error| panic!("{name}: {error}"))
}

#[test]
fn every_dialect_of_a_table_is_the_same_wind() {
    for name in ["ecsv_model", "unit_line", "scaled_unit", "unit_spellings", "ipac", "numbered_rows"] {
        let simulation = simulation(name);
        let table = simulation.model().table().unwrap();
        for (quantity, expected) in [("r", 1.38792e12), ("rho", 9.8e-14), ("T", 29_500.0), ("v_r", 1.26e7)] {
            assert!((column(&table, quantity)[0] / expected - 1.0).abs() < 1e-5, "{name}: {quantity}");
        }
        assert_eq!(table.rows(), 5, "{name}");
    }
    let error = Simulation::read(input("spreadsheet_error/run.toml")).unwrap_err().to_string();
    assert!(error.contains("line 4: r is \"#DIV/0!\""), "{error}");
}

#[test]
fn every_table_of_a_star_has_its_light() {
    for name in ["astropy_parquet", "star_edge_twice"] {
        let simulation = simulation(name);
        let found = column(&simulation.run().unwrap().spectrum(), "photosphere")[1];
        assert!((found / 1.011e36 - 1.0).abs() < 2e-3, "{name}: {found}");
    }
}

#[test]
fn a_short_stellar_spectrum_is_continued_with_a_warning() {
    let simulation = simulation("short_star");
    let run = simulation.run().unwrap();
    let expected = [0.63, 1.17, 1.81, 1.48, 1.19, 1.05, 1.00, 1.00].map(|flux| (flux, 0.015));
    assert_consistent(&normalised(&run.spectrum(), "luminosity"), &expected);
    assert!(has_warning(&run, "covers 1545 to 1565 A"));
}

#[test]
fn a_shell_between_empty_rows_absorbs_only_at_its_own_speeds() {
    let simulation = simulation("empty_cells");
    let flux = normalised(&simulation.run().unwrap().spectrum(), "luminosity");
    // The trough ends at −1480 km/s, or 1542.35 Å, in bin 6.
    assert!(flux[4].0 < 0.3, "{flux:?}");
    assert_consistent(&flux[7..], &[(1.14, 0.005); 9]);
}

#[test]
fn gas_that_is_lost_in_the_star_gets_a_warning() {
    let simulation = simulation("inside_star");
    assert!(simulation.warnings().concat().contains("starts inside the star"));
}

#[test]
fn keys_say_what_a_snapshot_of_mpi_amrvac_holds() {
    use windlight::Energy;
    for (name, energy) in
        [("amrvac_hydrodynamic_energy", Energy::Hydrodynamic), ("amrvac_internal_energy", Energy::Internal)]
    {
        let model =
            Model::read(Star::new(1e12.cm(), 3e4.kelvin()), input(name).join("wind.dat")).stretch(1.0);
        let model = model.units(1e12.cm(), 1e-14.g_per_cm3(), 100.km_per_s()).temperature_unit(3e4.kelvin());
        let said = model.warnings().map_or_else(|error| error.to_string(), |warnings| warnings.concat());
        assert!(said.contains("set energy"), "{name}: {said}");
        assert!((column(&model.energy(energy).table().unwrap(), "T")[0] - 31_829.0).abs() < 1.0, "{name}");
    }
    let model = simulation("amrvac_rotating_frame").model();
    let [own, turned] =
        [model.clone(), model.frame_rotation(1.5e-5.rad_per_s())].map(|it| it.table().unwrap());
    for row in 0..own.rows() {
        let frame = 1.5e-5 * column(&own, "r")[row] * column(&own, "theta")[row].sin();
        assert!((column(&turned, "v_phi")[row] - column(&own, "v_phi")[row] - frame).abs() < 1e-3);
    }
}

#[test]
fn a_window_on_a_line_of_an_absent_element_says_so() {
    let simulation = beta_wind(star(), 2000.0).resolution([20]).grid(Grid::auto()).unwrap().packets(200);
    let run = |min: f64| simulation.window(min.angstrom(), (min + 40.0).angstrom(), 4).run().unwrap();
    assert!(has_warning(&run(1220.0), "N V 1239") && !has_warning(&run(1530.0), "[composition] lacks"));
}

#[test]
fn a_series_has_the_mean_and_the_variance_of_its_snapshots() {
    let folder = tempfile::tempdir().unwrap();
    let paths = [1000.0, 2000.0].map(|speed| {
        let path = folder.path().join(format!("{speed}.csv"));
        beta_wind(star(), speed).resolution([40]).save(&path).unwrap();
        path
    });
    let base = with_line(&Model::read(star(), &paths[0]), Grid::auto(), 2000.0, 1e18).packets(40_000);
    let alone = |path| {
        column(
            &base
                .with_model(Model::read(star(), path))
                .unwrap()
                .seed(99)
                .packets(400_000)
                .run()
                .unwrap()
                .spectrum(),
            "luminosity",
        )
    };
    let (slow, fast) = (alone(&paths[0]), alone(&paths[1]));
    let series = base.series([0, 1, 0, 1].map(|index| &paths[index])).unwrap();
    let pairs = |table: &Table, name: &str| -> Vec<(f64, f64)> {
        column(table, name).into_iter().zip(column(table, &format!("{name}_error"))).collect()
    };
    // The runs alone have a fifth of the variance that the series has from its noise.
    let expect = |found: Vec<(f64, f64)>, value: fn(f64, f64) -> f64| {
        let expected: Vec<_> =
            (0..found.len()).map(|bin| (value(slow[bin], fast[bin]), 0.45 * found[bin].1)).collect();
        assert_consistent(&found, &expected);
    };
    expect(pairs(&series.mean().unwrap(), "luminosity"), f64::midpoint);
    expect(pairs(&series.variance().unwrap(), "variance"), |slow, fast| (slow - fast).powi(2) / 3.0);
    assert_eq!(series.dynamic().unwrap().rows(), 4 * slow.len());
    assert!(base.series(&paths[..1]).is_err() && series.observer(0).is_err());
}

#[test]
fn the_run_file_that_inspect_starts_runs_once_its_gaps_are_filled() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("wind \"1\".txt");
    fs::write(&path, "r [Rstar] rho v_r [km/s]\n1 4e-13 100\n2 1e-13 200\n4 2e-14 400\n").unwrap();
    let text = Model::inspect(&path).unwrap();
    assert!(text.contains("geometry: spherical") && text.matches("\"?\"").count() == 3, "{text}");
    assert!(Simulation::from_toml(&text).is_err());
    let filled = text.replacen("\"?\"", "\"19 Rsun\"", 1).replace("\"?\"", "\"30 kK\"");
    assert_eq!(
        column(&Simulation::from_toml(&filled).unwrap().model().table().unwrap(), "v_r"),
        [1e7, 2e7, 4e7]
    );
}

#[test]
fn line_lists_give_their_true_wavelengths_and_strengths() {
    for (name, file, wavelength, total) in [
        ("kurucz_vacuum", "gfallvac.dat", 2796.35, 1.216 / 2.0),
        ("kurucz_hydrogen", "gfall.dat", 6564.61, 0.641),
        ("vald_isotopes", "list.vald", 2796.35, 1.216 / 2.0),
    ] {
        let lines = AtomicData::read(input(name).join(file)).unwrap().lines();
        let rows = column(&lines, "wavelength").into_iter().zip(column(&lines, "oscillator_strength"));
        let found: f64 = rows.filter(|row| (row.0 - wavelength).abs() < 0.01).map(|row| row.1).sum();
        assert!((found - total).abs() < 1e-3, "{name}: {found}");
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_spectra_of_cmfgen_and_fastwind_can_be_overlaid() {
    let folder = folder("atmospheres");
    let simulation = beta_wind(star(), 2000.0).resolution([20]).grid(Grid::auto()).unwrap().packets(200);
    let spectrum = simulation.window(6500.0.angstrom(), 6630.0.angstrom(), 4).run().unwrap().spectrum();
    for name in ["cmfgen_b_supergiant/obs_cont", "fastwind_A3030/OUT.HALPHA_VT010"] {
        let overlaid = spectrum.overlay(folder.join(name)).unwrap();
        assert!(overlaid.plot().svg().unwrap().len() > spectrum.plot().svg().unwrap().len(), "{name}");
    }
}

#[test]
fn parquet_of_other_programs_is_read_or_its_codec_is_named() {
    let load = |name: &str| Table::load(crate::stored::fixtures("parquet").join(format!("{name}.parquet")));
    for name in ["gzip", "lz4", "int128"] {
        assert_eq!(column(&load(name).unwrap(), "r"), [1.0, 2.0, 3.0], "{name}");
    }
    assert!(load("brotli").unwrap_err().to_string().contains("brotli, is not supported"));
}

#[test]
fn a_path_may_have_the_escapes_of_toml_or_the_backslashes_of_windows() {
    for (written, meant) in
        [(r"\u00e9.csv", "é.csv"), (r"new\users\t.csv", r"new\users\t.csv"), (r"a\\b.csv", r"a\b.csv")]
    {
        let text = format!(
            "[star]\nradius = 1 Rsun\ntemperature = 3e4 K\n[model]\nkind = file\npath = \"{written}\""
        );
        let error = Simulation::from_toml(&text).unwrap_err().to_string();
        assert!(error.starts_with(&format!("{meant}: cannot read")), "{error}");
    }
}
