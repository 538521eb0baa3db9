//! The winds, constants and comparisons that the tests share.

use std::f64::consts::PI;
use std::fs;
use std::path::{Path, PathBuf};

use windlight::prelude::*;

/// Values with their errors.
type Bins = [(f64, f64)];

pub const RADIUS: f64 = 1e12;
pub const LIGHT_KM_PER_S: f64 = 299_792.458;
pub const THOMSON: f64 = 6.652_458_7e-25;
pub const LINE: f64 = 1500.0;

pub fn star() -> Star {
    Star::new(RADIUS.cm(), 30_000.0.kelvin())
}

/// B_λ in erg/s/cm²/Å/sr.
pub fn planck(wavelength: f64, temperature: f64) -> f64 {
    1.191_042_972e27 / wavelength.powi(5) / (1.438_776_877e8 / (wavelength * temperature)).exp_m1()
}

pub fn star_luminosity(wavelength: f64, temperature: f64) -> f64 {
    4.0 * PI * PI * RADIUS * RADIUS * planck(wavelength, temperature)
}

pub fn beta_wind(star: Star, km_per_s: f64) -> Model {
    let model = Model::beta_law(star, km_per_s.km_per_s(), 1.0).base_velocity((0.1 * km_per_s).km_per_s());
    model.outer_radius(5.0.rstar()).mass_loss_rate((1e-9 * km_per_s).msun_per_yr())
}

/// A spherical wind from its density and its radial speed in km/s at each radius.
pub fn radial(
    outer: f64,
    temperature: f64,
    gas: impl Fn(f64) -> (f64, f64) + Send + Sync + 'static,
) -> Model {
    let gas = move |x: [f64; 3]| {
        let radius = x.iter().map(|x| x * x).sum::<f64>().sqrt();
        let (density, speed) = gas(radius);
        Gas::new(density.g_per_cm3(), temperature.kelvin(), x.map(|x| (speed * x / radius).km_per_s()))
    };
    Model::from_fn(star(), outer.rstar(), gas).symmetry(Symmetry::Spherical)
}

/// One prescribed line and nothing else, in a window of ±1.5 times the speed, by packets.
pub fn with_line(model: &Model, grid: Grid, km_per_s: f64, absorbers: f64) -> Simulation {
    let [min, max] = [-1.5, 1.5].map(|side| (LINE * (1.0 + side * km_per_s / LIGHT_KM_PER_S)).angstrom());
    let bare = model.grid(grid).unwrap().no_atomic_data().electron_scattering(false).quiet();
    let bare = bare.method(Method::Packets);
    bare.line(Line::new(LINE.angstrom(), 0.2, absorbers)).window(min, max, 40).packets(200_000).log_packets(0)
}

/// A path among the synthetic inputs.
pub fn input(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/inputs").join(name)
}

/// C IV with two levels and a line at [`LINE`], and a table that puts all carbon in it.
pub fn two_level_atom(folder: &Path) -> (AtomicData, PathBuf) {
    let (atom, ions) = (folder.join("atom.dat"), folder.join("ions.csv"));
    let records = format!(
        "Element 6 C 8.56 12.011\nIonV C 6 4 2 64.494 1000 10 2s\nIonV C 6 5 1 392.09 1000 10 1s2\n\
         Level 6 4 0 2 0.0\nLevel 6 4 1 4 8.265613\nLevel 6 5 0 1 0.0\nLine 6 4 {LINE} 0.2 2 4 0.0 8.265613 0 1\n"
    );
    fs::write(&atom, records).unwrap();
    fs::write(&ions, "r,C_IV\n1e12,1\n5e12,1\n").unwrap();
    (AtomicData::read(&atom).unwrap(), ions)
}

pub fn column(table: &Table, name: &str) -> Vec<f64> {
    table.floats(name).unwrap()
}

pub fn only(table: &Table, name: &str) -> f64 {
    column(table, name)[0]
}

/// A column of a spectrum and its errors, in units of the photosphere.
pub fn normalised(table: &Table, name: &str) -> Vec<(f64, f64)> {
    let (values, errors) = (column(table, name), column(table, &format!("{name}_error")));
    column(table, "photosphere")
        .iter()
        .enumerate()
        .map(|(bin, star)| (values[bin] / star, errors[bin] / star))
        .collect()
}

/// Asserts that χ² per bin is within four standard deviations of 1 or below it.
#[track_caller]
pub fn assert_consistent(found: &[(f64, f64)], expected: &[(f64, f64)]) {
    assert_eq!(found.len(), expected.len());
    let term = |(a, b): (&(f64, f64), &(f64, f64))| {
        if a.0 == b.0 { 0.0 } else { ((a.0 - b.0) / a.1.hypot(b.1)).powi(2) }
    };
    let (bins, sum) = (found.len() as f64, found.iter().zip(expected).map(term).sum::<f64>());
    println!("χ² per bin: {:.2}", sum / bins);
    assert!(
        sum / bins < 1.0 + 4.0 * (2.0 / bins).sqrt(),
        "χ² per bin is {:.2}\n{found:.4?}\n{expected:.4?}",
        sum / bins
    );
}

#[track_caller]
pub fn assert_same_spectrum(first: &Table, second: &Table) {
    assert_consistent(&normalised(first, "luminosity"), &normalised(second, "luminosity"));
}

#[track_caller]
pub fn assert_energy_budget_closes(run: &Run) {
    let sum = |names: &[&str]| names.iter().map(|name| only(&run.summary(), name)).sum::<f64>();
    let spent = sum(&["escaped", "absorbed_by_star", "absorbed_in_wind", "work_on_wind"]);
    assert!((spent / sum(&["emitted"]) - 1.0).abs() < 1e-12, "{run}");
    let fates =
        sum(&["packets_escaped", "packets_absorbed_by_star", "packets_absorbed_in_wind", "packets_stalled"]);
    assert_eq!(fates, sum(&["packets"]));
}

/// Asserts that every table of `first` is in `second` to the bit, but for times and threads.
#[track_caller]
pub fn assert_identical(first: &Run, second: &Run) {
    let names = [
        "spectrum",
        "contributions",
        "grid",
        "observers",
        "directions",
        "images",
        "cells",
        "levels",
        "convergence",
    ];
    for (name, table) in names.into_iter().filter_map(|name| Some((name, first.table(name).ok()?))) {
        assert!(table.arrow().columns() == second.table(name).unwrap().arrow().columns(), "{name} differs");
    }
    assert!(
        first.interactions().arrow().unwrap().columns() == second.interactions().arrow().unwrap().columns()
    );
    for name in first
        .summary()
        .columns()
        .iter()
        .filter(|name| !name.ends_with("seconds") && !["threads", "ranks"].contains(&name.as_str()))
    {
        assert_eq!(first.summary().texts(name).unwrap(), second.summary().texts(name).unwrap(), "{name}");
    }
}

/// The first row of a CSV file as names, and the others as columns of numbers.
pub fn csv_column(path: &std::path::Path, name: &str) -> Vec<f64> {
    let text = std::fs::read_to_string(path).unwrap();
    let index = text.lines().next().unwrap().split(',').position(|header| header == name).unwrap();
    text.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().parse().unwrap()).collect()
}

pub fn has_warning(run: &Run, words: &str) -> bool {
    run.warnings().iter().any(|warning| warning.contains(words))
}

/// Asserts that the spectra of some seeds scatter as their error bars say, and returns their mean.
#[track_caller]
pub fn assert_true_errors(simulation: &Simulation, seeds: u32) -> Vec<(f64, f64)> {
    let spectrum =
        |seed: u32| normalised(&simulation.seed(seed.into()).run().unwrap().spectrum(), "luminosity");
    let (spectra, count): (Vec<_>, f64) = ((1..=seeds).map(spectrum).collect(), seeds.into());
    let sum = |term: &dyn Fn(&Bins) -> f64| spectra.iter().map(|spectrum| term(spectrum)).sum::<f64>();
    let mean = |bin: usize| (sum(&|one| one[bin].0) / count, sum(&|one| one[bin].1.powi(2)).sqrt() / count);
    let means: Vec<(f64, f64)> = (0..spectra[0].len()).map(mean).collect();
    let variance = |(bin, mean): (usize, &(f64, f64))| {
        sum(&|one| (one[bin].0 - mean.0).powi(2)) / (count - 1.0) / (count * mean.1 * mean.1)
    };
    let ratio = (means.iter().enumerate().map(variance).sum::<f64>() / means.len() as f64).sqrt();
    println!("scatter over error: {ratio:.2}");
    // Bins share their rays and their forced packets, so they count as only four independent ones.
    assert!(ratio.ln().abs() < 4.0 / (2.0 * 4.0 * (count - 1.0)).sqrt(), "{ratio}");
    means
}
