//! What earlier releases have stored opens whole.

use std::fs;
use std::path::{Path, PathBuf};

use windlight::prelude::*;

use crate::winds::*;

pub fn fixtures(folder: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(folder)
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_close = |(found, expected): (&f64, &f64)| (found - expected).abs() <= tolerance * expected.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_close),
        "{found:?} is not {expected:?}"
    );
}

/// The files in `tests/fixtures/format-1` stay as they are: every later release must open them.
#[test]
fn results_models_and_checkpoints_of_format_1_open() {
    let fixtures = fixtures("format-1");
    let stored = Run::load(fixtures.join("results")).unwrap();
    assert_energy_budget_closes(&stored);
    let names = ["spectrum", "observers", "directions", "images", "cells", "chi", "convergence", "grid"];
    assert_eq!(names.map(|name| stored.table(name).unwrap().rows()), [8, 8, 16, 8, 4, 4, 2, 1]);
    assert_eq!(
        stored.interactions().packet(4).unwrap().head(1).unwrap().texts("event").unwrap(),
        ["emission"]
    );
    for name in ["model.parquet", "model.csv"] {
        let speeds = column(&Model::read(star(), fixtures.join(name)).table().unwrap(), "v_r");
        assert!(speeds.len() == 4 && speeds.is_sorted() && (1e7..1e8).contains(&speeds[3]), "{speeds:?}");
    }
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = folder.path().join("checkpoint.bin");
    fs::copy(fixtures.join("results/checkpoint.bin"), &checkpoint).unwrap();
    // The stored run ended on a whole batch, so all of its light comes from the checkpoint.
    let simulation = Simulation::read(fixtures.join("run.toml")).unwrap().checkpoint(&checkpoint).quiet();
    assert!(simulation.packets(100).run().unwrap_err().to_string().contains("already holds 3968 packets"));
    assert_eq!(
        column(&simulation.run().unwrap().spectrum(), "luminosity"),
        column(&stored.spectrum(), "luminosity")
    );
    let [found, expected] = [&simulation.run().unwrap(), &stored].map(|run| run.cells().unwrap());
    assert_close(&column(&found, "electron_density"), &column(&expected, "electron_density"), 1e-4);
    let [found, expected] = [&simulation.run().unwrap(), &stored].map(|run| run.convergence().unwrap());
    assert_close(&column(&found, "mean_change"), &column(&expected, "mean_change"), 1e-3);
    // Its free-free opacity had no Gaunt factor, so new packets would not be of the same physics.
    assert!(simulation.run().unwrap().warnings().iter().any(|warning| warning.contains("earlier release")));
    let refusal = simulation.packets(6000).run().unwrap_err().to_string();
    assert!(refusal.contains("cannot be extended") && refusal.contains("Gaunt factor"), "{refusal}");
    assert!(simulation.run().unwrap().add_packets(5000).is_err());
    assert_eq!(fs::read(&checkpoint).unwrap(), fs::read(fixtures.join("results/checkpoint.bin")).unwrap());
}

/// So do those of the second release, which had the first formal integral.
#[test]
fn results_and_checkpoints_of_the_second_release_open() {
    let fixtures = fixtures("format-1-second-release");
    for (name, method) in [("rays", "integral"), ("packets", "packets")] {
        let (stored, folder) = (Run::load(fixtures.join(name)).unwrap(), tempfile::tempdir().unwrap());
        let checkpoint = folder.path().join("checkpoint.bin");
        fs::copy(fixtures.join(name).join("checkpoint.bin"), &checkpoint).unwrap();
        // Without its method, the run takes that of the checkpoint.
        let text = stored.run_file().replace(&format!("method = \"{method}\""), "");
        assert_ne!(text, stored.run_file());
        let simulation = Simulation::from_toml(&text).unwrap().checkpoint(&checkpoint).quiet();
        let opened = simulation.run().unwrap();
        assert_eq!(opened.summary().texts("method").unwrap(), [method]);
        for table in ["spectrum", "observers", "images", "contributions"] {
            let [found, expected] =
                [&opened, &stored].map(|run| column(&run.table(table).unwrap(), "luminosity"));
            assert_eq!(found, expected, "{name}: {table}");
        }
        match simulation.packets(20_000).run() {
            Ok(longer) => assert_eq!((name, only(&longer.summary(), "packets")), ("packets", 20_000.0)),
            Err(error) => {
                assert!(name == "rays" && error.to_string().contains("integral now resolves"), "{error}")
            }
        }
    }
}

#[test]
fn an_nlte_checkpoint_of_the_second_release_gives_its_spectrum_and_its_levels() {
    let (stored, folder) = (fixtures("format-1-nlte-fit-series/run"), tempfile::tempdir().unwrap());
    let checkpoint = folder.path().join("checkpoint.bin");
    fs::copy(stored.join("checkpoint.bin"), &checkpoint).unwrap();
    let stored = Run::load(stored).unwrap();
    let opened =
        Simulation::from_toml(stored.run_file()).unwrap().checkpoint(&checkpoint).quiet().run().unwrap();
    // Format 1 holds no populations. They are solved again in its radiation field.
    for (table, name, tolerance) in
        [("spectrum", "luminosity", 0.0), ("cells", "mean_intensity", 0.0), ("levels", "population", 1e-4)]
    {
        let [found, expected] = [&opened, &stored].map(|run| column(&run.table(table).unwrap(), name));
        assert_close(&found, &expected, tolerance);
    }
    assert!(opened.add_packets(5000).unwrap_err().to_string().contains("now share their rates"));
}

#[test]
fn a_fit_and_a_series_of_the_second_release_open() {
    let (stored, folder) = (fixtures("format-1-nlte-fit-series"), tempfile::tempdir().unwrap());
    let (speed, error) = Fit::load(stored.join("fit")).unwrap().value("model.terminal_velocity").unwrap();
    let checkpoint = folder.path().join("fit_checkpoint.parquet");
    fs::copy(stored.join("fit/fit_checkpoint.parquet"), &checkpoint).unwrap();
    let again = Fitter::read(stored.join("fit.toml")).unwrap().checkpoint(&checkpoint).run().unwrap();
    assert!(again.warnings().concat().contains("from an earlier release were computed again"));
    assert!((again.value("model.terminal_velocity").unwrap().0 - speed).abs() < error);
    let rows = ["mean", "variance", "dynamic"]
        .map(|name| Table::load(stored.join(format!("series/{name}.parquet"))).unwrap().rows());
    assert_eq!(rows, [16, 16, 32]);
}

/// The checkpoint in a folder of fixtures, with a run file beside it, and a folder that holds a copy.
fn resumed(folder: &str) -> (Simulation, tempfile::TempDir) {
    let copy = tempfile::tempdir().unwrap();
    let checkpoint = copy.path().join("checkpoint.bin");
    fs::copy(fixtures(folder).join("checkpoint.bin"), &checkpoint).unwrap();
    (Simulation::read(fixtures(folder).join("run.toml")).unwrap().checkpoint(checkpoint).quiet(), copy)
}

#[test]
fn a_checkpoint_from_before_the_metals_were_mended_gives_its_spectrum() {
    let (simulation, _copy) = resumed("format-1-solar");
    let (opened, stored) =
        (simulation.run().unwrap(), Table::load(fixtures("format-1-solar/spectrum.parquet")).unwrap());
    assert_eq!(column(&opened.spectrum(), "luminosity"), column(&stored, "luminosity"));
    assert!(has_warning(&opened, "the Sun's carbon") && has_warning(&opened, "atomic data are mended"));
    assert!(simulation.damping(0.3).run().unwrap_err().to_string().contains("different physics"));
}

#[test]
fn a_checkpoint_of_format_2_holds_its_populations() {
    let (simulation, _copy) = resumed("format-2");
    let (opened, stored) = (simulation.run().unwrap(), Run::load(fixtures("format-2")).unwrap());
    for (table, name) in
        [("spectrum", "luminosity"), ("observers", "luminosity"), ("convergence", "mean_change")]
    {
        let [found, expected] = [&opened, &stored].map(|run| column(&run.table(table).unwrap(), name));
        assert_eq!(found, expected, "{table}");
    }
    let [found, expected] = [&opened, &stored].map(|run| column(&run.levels().unwrap(), "population"));
    assert_close(&found, &expected, 1e-6);
}
