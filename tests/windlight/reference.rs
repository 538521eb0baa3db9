//! Spectra from other programs, in the folder that `WINDLIGHT_REFERENCE_DATA` names.

use std::path::{Path, PathBuf};

use windlight::prelude::*;

use crate::winds::*;

fn folder(name: &str) -> Option<PathBuf> {
    let root = std::env::var_os("WINDLIGHT_REFERENCE_DATA");
    if root.is_none() {
        eprintln!("skipped: WINDLIGHT_REFERENCE_DATA is not set");
    }
    Some(Path::new(&root?).join(name))
}

/// The rms and the greatest difference from a reference, in units of the continuum.
fn differences(spectrum: &Table, name: &str, reference: &[f64]) -> (f64, f64) {
    assert_eq!(spectrum.rows(), reference.len());
    let misses: Vec<f64> = normalised(spectrum, name)
        .iter()
        .zip(reference)
        .map(|(found, expected)| (found.0 - expected).abs())
        .collect();
    (
        (misses.iter().map(|miss| miss * miss).sum::<f64>() / misses.len() as f64).sqrt(),
        misses.into_iter().fold(0.0, f64::max),
    )
}

#[test]
fn the_profiles_of_an_independent_monte_carlo_are_matched_on_an_octree() {
    let Some(folder) = folder("profiles") else { return };
    for case in ["homologous", "beta-weak", "beta-strong", "doublet", "shells", "rotating"] {
        let simulation = Simulation::read(folder.join(format!("{case}.toml")))
            .unwrap()
            .with_grid(Grid::octree(32, 3))
            .unwrap();
        let spectrum = simulation.packets(1_000_000).quiet().run().unwrap().spectrum();
        for (ours, theirs) in [("luminosity", "flux"), ("direct", "direct")] {
            let (rms, worst) = differences(
                &spectrum,
                ours,
                &csv_column(&folder.join(format!("{case}.profile.csv")), theirs),
            );
            assert!(rms <= 0.015 && worst <= 0.05, "{case} {theirs}: {rms}, {worst}");
        }
    }
}

#[test]
fn the_c_iv_spectra_of_sirocco_are_matched() {
    let Some(folder) = folder("sirocco") else { return };
    for case in ["civ_weak", "civ_strong"] {
        let spectrum =
            Simulation::read(folder.join(format!("{case}.toml"))).unwrap().quiet().run().unwrap().spectrum();
        let (rms, worst) = differences(
            &spectrum,
            "luminosity",
            &csv_column(&folder.join(format!("{case}.csv")), "flux_ratio"),
        );
        println!("{case}: rms {rms:.4}, greatest {worst:.4}");
        assert!(rms <= 0.03);
    }
}

#[test]
fn the_rotating_snapshot_gives_one_p_cygni_profile_in_every_format() {
    let Some(folder) = folder("amrvac") else { return };
    let text = std::fs::read_to_string(folder.join("rotating.toml")).unwrap();
    let spectrum = |file: &str, seed: u64| {
        let text = text.replace("\"rotating.dat\"", &format!("'{}'", folder.join(file).display()));
        let text = if file.ends_with(".dat") { text } else { text.replace("stretch = 1.042", "") };
        Simulation::from_toml(&text).unwrap().packets(200_000).seed(seed).quiet().run().unwrap().spectrum()
    };
    let first = spectrum("rotating.dat", 1);
    let flux = normalised(&first, "luminosity");
    assert!(
        flux[25..38].iter().any(|bin| bin.0 < 0.7) && flux[38..45].iter().any(|bin| bin.0 > 1.1),
        "{flux:?}"
    );
    assert_same_spectrum(&first, &spectrum("rotating.blk", 2));
    assert_same_spectrum(&first, &spectrum("rotating.vtu", 3));
}

#[test]
fn the_wolf_rayet_box_gives_a_spectrum_through_its_thick_base() {
    let Some(folder) = folder("amrvac") else { return };
    let star = Star::new(6.9599e10.cm(), 200_000.0.kelvin()).on_impact(Impact::Reemit);
    let model = Model::read(star, folder.join("wolf_rayet_box.dat"))
        .units(6.9599e10.cm(), 5e-8.g_per_cm3(), 1000.0.km_per_s())
        .wedges(4);
    let simulation = model.grid(Grid::auto()).unwrap().line_interaction(LineInteraction::MacroAtom);
    let run = simulation
        .window(100.0.angstrom(), 1000.0.angstrom(), 10)
        .packets(1000)
        .log_packets(0)
        .quiet()
        .run()
        .unwrap();
    assert_ledger_closes(&run);
    assert!(
        only(&run.grid(), "covering") > 0.99 && only(&run.summary(), "packets_escaped") == 1000.0,
        "{run}"
    );
    assert!(only(&run.summary(), "interactions") > 1e5 && only(&run.spectrum(), "luminosity") > 0.0);
}
