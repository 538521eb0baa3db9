//! Spectra from other programs, in the folder that `WINDLIGHT_REFERENCE_DATA` names.

use std::path::{Path, PathBuf};

use windlight::prelude::*;

use crate::winds::*;

/// A path in the folder of reference data. A test that calls this is marked `#[ignore]`.
#[track_caller]
pub fn folder(name: &str) -> PathBuf {
    let root = std::env::var_os("WINDLIGHT_REFERENCE_DATA")
        .expect("this test needs WINDLIGHT_REFERENCE_DATA to name the folder of reference data");
    let path = Path::new(&root).join(name);
    assert!(path.exists(), "{} is missing; check WINDLIGHT_REFERENCE_DATA", path.display());
    path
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
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_profiles_of_an_independent_monte_carlo_are_matched_on_an_octree() {
    let folder = folder("profiles");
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
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_integral_matches_those_profiles_by_viewing_angle_too() {
    assert_integral_matches(
        "profiles",
        &["homologous", "beta-weak", "beta-strong", "doublet", "shells", "rotating"],
    );
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_integral_matches_the_profiles_of_broad_lines() {
    assert_integral_matches("broad_lines", &["turbulent", "static", "shells", "narrow", "keplerian"]);
}

/// The last of the `cases` is also known by viewing angle.
fn assert_integral_matches(name: &str, cases: &[&str]) {
    let folder = folder(name);
    for case in cases {
        let reference = folder.join(format!("{case}.profile.csv"));
        let header = std::fs::read_to_string(&reference).unwrap().lines().next().unwrap().to_owned();
        let cosines: Vec<&str> =
            header.split(',').filter_map(|name| name.strip_prefix("flux_cos_i_")).collect();
        assert_eq!(cosines.is_empty(), Some(case) != cases.last());
        let path = folder.join(format!("{case}.toml"));
        let given = Simulation::read(&path).unwrap();
        // A run file without a grid has the automatic one already.
        let has_grid = std::fs::read_to_string(&path).unwrap().contains("[grid]");
        let automatic = has_grid.then(|| given.with_grid(Grid::auto()).unwrap());
        for simulation in automatic.into_iter().chain([given]) {
            let watched = cosines.iter().fold(simulation, |simulation, cosine| {
                simulation.observer(cosine.parse::<f64>().unwrap().acos().to_degrees().deg(), 0.0.deg())
            });
            let packets = if cosines.is_empty() { 100_000 } else { 250_000 };
            let run = watched.method(Method::Integral).packets(packets).quiet().run().unwrap();
            for (ours, theirs) in [("luminosity", "flux"), ("direct", "direct")] {
                let (rms, worst) = differences(&run.spectrum(), ours, &csv_column(&reference, theirs));
                println!("{case} {theirs}: {rms:.4} rms");
                assert!(rms <= 0.015 && worst <= 0.05, "{case} {theirs}: {rms}, {worst}");
            }
            for (number, cosine) in cosines.iter().enumerate() {
                let expected = csv_column(&reference, &format!("flux_cos_i_{cosine}"));
                let (rms, worst) = differences(&run.observer(number).unwrap(), "luminosity", &expected);
                println!("{case} at cos i = {cosine}: {rms:.4} rms");
                assert!(rms <= 0.025 && worst <= 0.08, "{case} {cosine}: {rms}, {worst}");
            }
        }
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn h_alpha_in_lte_has_the_profile_of_a_separate_formal_solution() {
    let folder = folder("hydrogen");
    let (simulation, expected) = (
        Simulation::read(folder.join("lte.toml")).unwrap().quiet(),
        csv_column(&folder.join("lte.profile.csv"), "flux"),
    );
    for (method, packets) in [(Method::Integral, 50_000), (Method::Packets, 2_000_000)] {
        let found =
            normalised(&simulation.method(method).packets(packets).run().unwrap().spectrum(), "luminosity");
        let continuum =
            found[..3].iter().chain(&found[found.len() - 3..]).map(|bin| bin.0).sum::<f64>() / 6.0;
        let squares = found.iter().zip(&expected).map(|(bin, flux)| (bin.0 / continuum - flux).powi(2));
        let rms = (squares.sum::<f64>() / expected.len() as f64).sqrt();
        println!("{method:?}: {rms:.4} rms");
        assert!(rms < 0.005, "{method:?}: {rms}");
    }
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_wolf_rayet_box_shines_in_he_ii_with_the_luminosity_that_it_is_given() {
    let folder = folder("faults/wolf_rayet_box");
    let simulation = Simulation::read(folder.join("run.toml")).unwrap().quiet().log_packets(0);
    let simulation = simulation.window(4600.0.angstrom(), 4780.0.angstrom(), 9);
    assert!(has_warning(&simulation.packets(100).run().unwrap(), "far too bright"));
    let text = simulation.to_toml().unwrap().replace("[star]", "[star]\nluminosity = \"2.6e5 Lsun\"");
    let run = Simulation::from_toml(&text).unwrap().quiet().packets(70_000).run().unwrap();
    assert!(!has_warning(&run, "far too bright"));
    assert_energy_budget_closes(&run);
    let [escaped, error, work] =
        ["escaped", "escaped_error", "work_on_wind"].map(|name| only(&run.summary(), name) / 3.828e33);
    assert!((escaped + work - 2.6e5).abs() < 4.0 * error && error < 2.6e3 && work < 2.6e3, "{run}");
    let bins = normalised(&run.spectrum(), "luminosity");
    assert!(
        bins[0].0 > 10.0 * bins[0].1 && bins[4].0 - bins[0].0 > 10.0 * bins[4].1.hypot(bins[0].1),
        "{bins:?}"
    );
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_c_iv_spectra_of_sirocco_are_matched() {
    let folder = folder("sirocco");
    for case in ["civ_weak", "civ_strong"] {
        let simulation =
            Simulation::read(folder.join(format!("{case}.toml"))).unwrap().method(Method::Packets);
        let spectrum = simulation.quiet().run().unwrap().spectrum();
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
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_rotating_snapshot_gives_one_p_cygni_profile_in_every_format() {
    let folder = folder("amrvac");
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
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_wolf_rayet_box_gives_a_spectrum_through_its_thick_base() {
    let folder = folder("amrvac");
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
    assert_energy_budget_closes(&run);
    assert!(
        only(&run.grid(), "covering") > 0.99 && only(&run.summary(), "packets_escaped") == 1000.0,
        "{run}"
    );
    assert!(only(&run.summary(), "interactions") > 1e5 && only(&run.spectrum(), "luminosity") > 0.0);
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn the_lte_spectrum_of_sirocco_is_matched_on_its_own_shells() {
    let folder = folder("sirocco");
    // It holds density constant and velocity linear in each of 100 shells, and solves Saha's
    // equation at the star's temperature.
    let (radius, densities) = (1.32e12, csv_column(&folder.join("lte_hhec_ions.csv"), "rho"));
    let gas = move |x: [f64; 3]| {
        let r = x.iter().map(|x| x * x).sum::<f64>().sqrt();
        let shell = (100.0 * r.log10()).floor().clamp(0.0, 99.0);
        let [inner, outer] = [shell, shell + 1.0].map(|edge| 10f64.powf(edge / 100.0));
        let speed =
            2250.0 - 2230.0 * (1.0 / inner + (r - inner) / (outer - inner) * (1.0 / outer - 1.0 / inner));
        Gas::new(
            densities[shell as usize].g_per_cm3(),
            40_000.0.kelvin(),
            x.map(|x| (speed * x / r).km_per_s()),
        )
    };
    let star = Star::new(radius.cm(), 40_000.0.kelvin()).limb_darkening(0.6);
    let model = Model::from_fn(star, 10.0.rstar(), gas).symmetry(Symmetry::Spherical).resolution([3000]);
    let masses = [("H", 1.007_94), ("He", 10f64.powf(-1.01) * 4.002_602), ("C", 10f64.powf(-3.44) * 12.011)];
    let total: f64 = masses.iter().map(|pair| pair.1).sum();
    let simulation = model
        .grid(Grid::auto())
        .unwrap()
        .atomic_data(AtomicData::read(folder.join("atomic/hhec.dat")).unwrap());
    let simulation =
        simulation.composition(Composition::new(masses.map(|(symbol, mass)| (symbol, mass / total))));
    let run = simulation
        .reemission(Reemission::Isotropic)
        .window(850.0.angstrom(), 1850.0.angstrom(), 500)
        .method(Method::Packets)
        .packets(3_000_000)
        .quiet()
        .run();
    let [flux, errors] =
        ["flux_ratio", "flux_ratio_error"].map(|name| csv_column(&folder.join("lte_hhec.csv"), name));
    assert_consistent(
        &normalised(&run.unwrap().spectrum(), "luminosity"),
        &flux.into_iter().zip(errors).collect::<Vec<_>>(),
    );
}
