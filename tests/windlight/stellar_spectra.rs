//! The spectra of model atmospheres: their continuum, their wavelengths and their folders.

use std::f64::consts::PI;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use windlight::prelude::*;

use crate::formats::gzip;
use crate::reference::folder;
use crate::winds::*;

fn bare(star: Star, [min, max]: [f64; 2], bins: usize) -> Simulation {
    let empty = beta_wind(star, 300.0).mass_loss_rate(0.0.msun_per_yr()).resolution([10]);
    with_line(&empty, Grid::auto(), 300.0, 0.0).window(min.angstrom(), max.angstrom(), bins).packets(100)
}

/// The star's flux over its continuum in the bins of a window, and the warnings about it.
fn residual(simulation: Simulation) -> (Vec<f64>, String) {
    let run = simulation.run().unwrap();
    let warnings = run
        .warnings()
        .iter()
        .filter(|it| it.contains("photosphere") || it.contains("grids"))
        .cloned()
        .collect();
    (column(&run.spectrum().normalise().unwrap(), "photosphere"), warnings)
}

fn lines(path: &Path, window: [f64; 2], bins: usize) -> (Vec<f64>, String) {
    residual(bare(star(), window, bins).photosphere(path).log_g(4.0))
}

/// The flux in a narrow bin.
fn flux_at(path: &Path, at: f64) -> f64 {
    lines(path, [at - 0.02, at + 0.02], 1).0[0]
}

fn rows([min, max]: [f64; 2], step: f64, flux: impl Fn(f64) -> f64) -> String {
    let wavelengths = (0..=((max - min) / step).round() as u32).map(|row| min + step * f64::from(row));
    wavelengths.map(|at| format!("{at:.3} {:e}\n", flux(at))).collect()
}

fn saved(folder: &TempDir, text: String) -> PathBuf {
    fs::write(folder.path().join("star.txt"), text).unwrap();
    folder.path().join("star.txt")
}

fn line(at: f64, centre: f64, depth: f64, width: f64) -> f64 {
    1.0 - depth * (-((at - centre) / width).powi(2)).exp()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() < tolerance, "{found} is not {expected}");
}

#[test]
fn any_strong_line_tells_air_from_vacuum_and_a_doubt_gets_a_warning() {
    let folder = TempDir::new().unwrap();
    let file = |header: &str, centre: f64, width: f64| {
        let range = [centre - 60.0, centre + 60.0];
        saved(&folder, header.to_owned() + &rows(range, 0.05, |at| 2e8 * line(at, centre, 0.4, width)))
    };
    for (air, vacuum) in [(4685.70, 4687.01), (4861.33, 4862.69), (5875.62, 5877.25), (6562.80, 6564.61)] {
        for (centre, width) in [(air, 0.6), (vacuum, 0.6), (air, 4.0), (vacuum, 4.0)] {
            let (flux, warnings) = lines(&file("", centre, width), [vacuum - 0.5, vacuum + 0.5], 2);
            assert!(
                (flux[0] - flux[1]).abs() < 0.01 && flux[0] < 0.72 && warnings.is_empty(),
                "{centre}: {flux:?}"
            );
        }
    }
    // O III 5592.25 is at 5593.80 Å in vacuum.
    let (window, unknown) = ([5580.0, 5600.0], file("", 5592.25, 0.6));
    assert!(lines(&unknown, window, 2).1.contains("say which with photosphere.air"));
    assert_eq!(residual(bare(star(), window, 2).photosphere(&unknown).photosphere_in_air(false)).1, "");
    assert_near(flux_at(&file("wavelength_air flux\n", 5592.25, 0.6), 5593.8), 0.6, 0.005);

    let as_star = |header: &str| {
        let text = rows([4600.0, 4800.0], 0.1, |at| PI * planck(at, 3e4) * line(at, 4685.7, 0.4, 0.6));
        bare(star().spectrum(saved(&folder, header.to_owned() + &text)), [4686.9, 4687.1], 1).run().unwrap()
    };
    assert!(has_warning(&as_star("wavelength flux\n"), "name its column wavelength_air"));
    let converted = as_star("wavelength_air flux\n");
    assert!(!has_warning(&converted, "air"));
    assert_near(only(&converted.spectrum(), "photosphere") / star_luminosity(4687.0, 3e4), 0.6, 0.01);
}

#[test]
fn a_flux_that_is_scaled_to_one_is_rectified_and_a_normalised_one_is_not() {
    let folder = TempDir::new().unwrap();
    for (range, unity) in [([4000.0, 5000.0], 4190.0), ([4640.0, 4760.0], 4640.0), ([4640.0, 4760.0], 4760.0)]
    {
        let flux = |at: f64| planck(at, 35e3) / planck(unity, 35e3) * line(at, 4687.0, 0.3, 1.0);
        let path = saved(&folder, rows(range, 0.1, flux));
        assert_near(flux_at(&path, 4720.0), 1.0, 1e-3);
        assert_near(flux_at(&path, 4687.0), 0.7, 2e-3);
    }
    // This one ends in the wing of a line.
    let path = saved(&folder, rows([4800.0, 4860.0], 0.1, |at| line(at, 4862.7, 0.4, 12.0)));
    assert_near(flux_at(&path, 4850.7), 1.0 - 0.4 / 1f64.exp(), 1e-3);

    let forest = |at: f64| 0.85 + 0.05 * (3.1 * at).sin() + 0.05 * (7.3 * at).sin() + 0.04 * (1.7 * at).sin();
    let read = |header: &str, slope: f64| {
        let text = rows([1200.0, 1700.0], 0.05, |at| forest(at) * (at / 1450.0).powf(slope));
        lines(&saved(&folder, header.to_owned() + &text), [1600.0, 1650.0], 1)
    };
    assert_near(read("", 0.0).0[0], 0.85, 1e-3);
    let (sloping, warning) = read("", -2.0);
    assert!(sloping[0] > 0.9 && warning.contains("normalised_flux"), "{sloping:?} {warning}");
    assert_near(read("wavelength normalised_flux\n", -2.0).0[0], 0.85 * (1450.0f64 / 1625.0).powi(2), 2e-3);
}

#[test]
fn an_ionisation_edge_is_no_line() {
    let folder = TempDir::new().unwrap();
    // Sharp in air and in vacuum, in emission, and spread out as by the merging lines of a series.
    for (edge, jump, spread) in [
        (3646.0, 0.5, 0.01),
        (3647.0, -0.2, 0.01),
        (3740.0, 0.8, 20.0),
        (8205.9, 0.1, 0.01),
        (2050.6, 0.05, 0.01),
    ] {
        let step = |at: f64| (0.5 * jump * f64::tanh((at - edge - 0.2) / spread)).exp();
        let flux = |at: f64| planck(at, 2e4) * step(at) * line(at, 0.93 * edge, 0.3, 2.0);
        let path = saved(&folder, rows([0.8 * edge, 1.3 * edge], 0.5, flux));
        for flux in lines(&path, [0.95 * edge, 1.08 * edge], 60).0 {
            assert_near(flux, 1.0, 0.005);
        }
        assert_near(flux_at(&path, 0.93 * edge), 0.7, 0.01);
    }
    // A line keeps its depth just beyond the edge.
    let flux = |at: f64| planck(at, 2e4) * if at < 3647.0 { 0.6 } else { line(at, 3660.0, 0.3, 2.0) };
    assert_near(flux_at(&saved(&folder, rows([3540.0, 3780.0], 0.1, flux)), 3660.0), 0.7, 0.005);
}

#[test]
fn a_grid_of_tlusty_is_read_as_it_is_distributed() {
    let folder = TempDir::new().unwrap();
    let write = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
    for (star, depth) in [("G27500g400v10", 0.2), ("G32500g400v10", 0.6)] {
        for (part, range, centre) in [("uv", [1500.0, 1600.0], 1548.2), ("vis", [4650.0, 4750.0], 4685.7)] {
            let spectrum = rows(range, 0.05, |at| 4e9 * line(at, centre, depth, 0.6));
            write(&format!("{star}.{part}.7.gz"), &gzip(spectrum.as_bytes()));
            write(&format!("{star}.{part}.17.gz"), &gzip(rows(range, 50.0, |_| 4e9).as_bytes()));
            if depth < 0.5 {
                write(&format!("{star}.{part}.7"), spectrum.as_bytes());
            }
        }
        ["7", "flux", "hhe.7"].iter().for_each(|ending| write(&format!("{star}.{ending}"), b"no spectrum"));
    }
    for centre in [1548.2, 4687.01] {
        let (flux, warnings) = lines(folder.path(), [centre - 0.02, centre + 0.02], 1);
        assert_near(flux[0], 0.6, 0.003);
        assert_eq!(warnings, "");
    }
    let (flux, warnings) = lines(folder.path(), [3000.0, 3100.0], 1);
    assert_near(flux[0], 1.0, 1e-4);
    assert!(warnings.contains("from 1500 to 1600 A and from 4651 to 4751 A"), "{warnings}");
}

#[test]
fn the_continuum_of_fastwind_is_scaled_from_its_outer_boundary_to_the_star() {
    let row = |index: i32| {
        let at = 2000.0 - 10.0 * f64::from(index);
        let per_hertz = PI * planck(at, 3e4) * at * at / (1e13 * LIGHT_KM_PER_S) * (1.1f64 / 132.0).powi(2);
        format!("{index} {at} {:.5} 30000. ******* 1.1 40\n", per_hertz.log10())
    };
    let text =
        " NO LAMBDA LOG F-NUE TRAD TRAD1 RTHIN LTHIN\n".to_owned() + &(1..99).map(row).collect::<String>();
    let folder = TempDir::new().unwrap();
    let run = |text: String| bare(star().spectrum(saved(&folder, text)), [1499.0, 1501.0], 1).run();
    let whole =
        run(text.clone() + " 1.1\n \n L R TAUR FLUX-ERROR\n 1 132.0 0.0 0.0\n 2 1.0 1.8 0.0\n").unwrap();
    assert_near(only(&whole.spectrum(), "photosphere") / star_luminosity(1500.0, 3e4), 1.0, 1e-4);
    assert!(run(text).unwrap_err().to_string().contains("truncated"));
}

#[test]
#[ignore = "needs WINDLIGHT_REFERENCE_DATA"]
fn a_real_continuum_of_fastwind_has_its_radiation_temperature_and_no_lines() {
    let path = folder("atmospheres").join("fastwind_A3030/FLUXCONT");
    let run = bare(star().spectrum(&path), [1150.19, 1150.21], 1).run().unwrap();
    assert_near(only(&run.spectrum(), "photosphere") / star_luminosity(1150.2, 31_442.0), 1.0, 2e-3);
    for path in [path, folder("atmospheres").join("cmfgen_b_supergiant/obs_cont")] {
        lines(&path, [3000.0, 9000.0], 300).0.into_iter().for_each(|flux| assert_near(flux, 1.0, 0.02));
    }
}
