//! The winds of the benchmarks.

use std::path::PathBuf;

use windlight::prelude::*;

use crate::Result;

/// A file or folder of the reference data, for a benchmark that cannot run without them.
pub fn reference(name: &str) -> Result<PathBuf> {
    let data = std::env::var_os("WINDLIGHT_REFERENCE_DATA").ok_or("WINDLIGHT_REFERENCE_DATA is not set")?;
    Ok(PathBuf::from(data).join(name))
}

pub fn sirocco_data() -> Option<PathBuf> {
    Some(PathBuf::from(std::env::var_os("WINDLIGHT_REFERENCE_DATA")?).join("sirocco"))
}

pub fn named(case: &str) -> Result<Simulation> {
    if let Some(path) = case.strip_prefix("read=") {
        return Ok(doublet(&Model::read(star(), path).grid(Grid::auto())?).packets(1000));
    }
    if let Some(fast) = case.strip_suffix("-plain") {
        return Ok(named(fast)?.walk(Walk::Plain).packets(50_000));
    }
    let (name, variant) = case.rsplit_once('-').unwrap_or((case, ""));
    Ok(match (name, variant) {
        ("A", "") => doublet(&o_star().grid(Grid::auto())?).threads(1).packets(4_000_000),
        ("A", "random") => named("A")?.sampling(Sampling::Random),
        ("A", "integral") => named("A")?.method(Method::Integral).packets(200_000),
        ("A", "doppler") => broad(&o_star(), Grid::auto(), 1.0)?.packets(500_000),
        ("A", "deep") => broad(&o_star(), Grid::auto(), 1e4)?.packets(200_000),
        ("broad", cells) => broad(&lopsided(), Grid::regular(cells.parse()?), 1.0)?.packets(100_000),
        ("B", "") => full_line_list()?.threads(1).packets(2_000_000),
        ("B", "observer") => named("B")?.observer(45.0.deg(), 0.0.deg()),
        ("C", "") => table_2(Grid::auto())?.packets(500_000),
        ("table2", cells) => table_2(Grid::regular(cells.parse()?))?.packets(15_000_000),
        ("D", cells) => doublet(&lopsided().grid(Grid::regular(cells.parse()?))?).threads(1).packets(500_000),
        ("E", lines) => forest(lines.parse()?)?.threads(1).packets(2_000_000),
        ("F", "") => h_alpha()?.threads(1).signal_to_noise(100.0),
        ("G", "") => continuum()?.threads(1).packets(60_000),
        ("beta", "strong") => beta_strong(1)?.packets(2_000_000),
        ("long", threads) => beta_strong(threads.parse()?)?.packets(16_000_000),
        _ => return Err(format!("there is no case {case}").into()),
    })
}

pub fn star() -> Star {
    Star::new(1.32e12.cm(), 40_000.0.kelvin()).limb_darkening(0.6)
}

fn o_star() -> Model {
    Model::beta_law(star(), 2250.0.km_per_s(), 1.0)
        .base_velocity(20.0.km_per_s())
        .mass_loss_rate(5e-6.msun_per_yr())
}

fn scattering(simulation: &Simulation) -> Simulation {
    simulation
        .method(Method::Packets)
        .no_atomic_data()
        .electrons_per_gram(5.139e23)
        .reemission(Reemission::Isotropic)
}

/// The C IV doublet at an ion fraction of 1%.
fn doublet(simulation: &Simulation) -> Simulation {
    deepened_doublet(simulation, 1.0)
}

fn deepened_doublet(simulation: &Simulation, factor: f64) -> Simulation {
    let lines = [(1548.195, 0.19), (1550.770, 0.0952)]
        .map(|(wavelength, strength)| Line::new(wavelength.angstrom(), strength, factor * 1.559e18));
    scattering(simulation).lines(lines).window(1520.0.angstrom(), 1575.0.angstrom(), 110)
}

/// The doublet with b = 100 km/s, and this factor in its depth.
fn broad(model: &Model, grid: Grid, factor: f64) -> Result<Simulation> {
    let simulation = model.turbulence(100.0.km_per_s()).grid(grid)?.line_profile(LineProfile::Doppler);
    Ok(deepened_doublet(&simulation, factor).threads(1))
}

/// Hα from macro-atoms.
fn h_alpha() -> Result<Simulation> {
    let model = Model::beta_law(Star::new(19.0.rsun(), 40_000.0.kelvin()), 2250.0.km_per_s(), 1.0)
        .mass_loss_rate(5e-6.msun_per_yr())
        .temperature(30_000.0.kelvin());
    let simulation = model.grid(Grid::auto())?.populations(Populations::Nebular);
    Ok(simulation.line_interaction(LineInteraction::MacroAtom).window(
        6500.0.angstrom(),
        6630.0.angstrom(),
        130,
    ))
}

/// The continuum from 1 mm to 10 cm, which has no lines: rays spend their time in the inner loop.
fn continuum() -> Result<Simulation> {
    let simulation = o_star().outer_radius(1e4.rstar()).resolution([60]).grid(Grid::auto())?;
    let simulation = simulation.line_interaction(LineInteraction::SourceFunction).spacing(Spacing::Log);
    Ok(simulation.window(1e7.angstrom(), 1e9.angstrom(), 100))
}

/// SIROCCO's 14 elements, at its abundances.
fn full_line_list() -> Result<Simulation> {
    let folder = sirocco_data().ok_or("WINDLIGHT_REFERENCE_DATA is not set")?.join("atomic");
    let (records, mut masses) = (std::fs::read_to_string(folder.join("elem_ions_ver_80.dat"))?, Vec::new());
    for record in records.lines() {
        if let ["Element", _, symbol, abundance, weight] = record.split_whitespace().collect::<Vec<_>>()[..] {
            masses.push((symbol, 10f64.powf(abundance.parse()?) * weight.parse::<f64>()?));
        }
    }
    let total: f64 = masses.iter().map(|pair| pair.1).sum();
    let composition = Composition::new(masses.into_iter().map(|(symbol, mass)| (symbol, mass / total)));
    let simulation = o_star()
        .grid(Grid::auto())?
        .atomic_data(AtomicData::read(folder.join("all.dat"))?)
        .composition(composition)
        .method(Method::Packets);
    Ok(simulation.reemission(Reemission::Isotropic).window(830.0.angstrom(), 1890.0.angstrom(), 530))
}

/// The synthetic stand-in for the model of the paper's Table 2, with LTE H, He and C.
fn table_2(grid: Grid) -> Result<Simulation> {
    Ok(Model::clumpy(Star::new(160.0.rsun(), 30_000.0.kelvin()), 1).grid(grid)?.method(Method::Packets))
}

/// The O star's wind with rotation, and with waves in density and speed that have no symmetry.
fn lopsided() -> Model {
    Model::from_fn(star(), 10.0.rstar(), |[x, y, z]| {
        let radius = (x * x + y * y + z * z).sqrt();
        let wave = (1.3 * x + 0.4).sin() * (0.9 * y + 1.0).sin() + (1.1 * z + 0.7 * x).sin();
        let smooth = 20.0 + 2230.0 * (1.0 - 1.0 / radius).max(0.0);
        let (rate, spin) = (smooth * (1.0 + 0.1 * wave) / radius, 200.0 / (radius * radius));
        let density = 1.44e-10 / (radius * radius * smooth) * (-wave).exp();
        Gas::new(
            density.g_per_cm3(),
            36_000.0.kelvin(),
            [rate * x - spin * y, rate * y + spin * x, rate * z].map(Units::km_per_s),
        )
    })
}

/// The k-th strongest line has 1/k² of the strongest's depth, so a longer list adds weak lines.
fn forest(lines: u32) -> Result<Simulation> {
    let line = |rank: f64| {
        Line::new(
            (1000.0 + 1000.0 * (rank * 0.618_033_988_749_895).fract()).angstrom(),
            0.2,
            3e19 / (rank * rank),
        )
    };
    let simulation = scattering(&o_star().grid(Grid::auto())?).lines((1..=lines).map(f64::from).map(line));
    Ok(simulation.window(1050.0.angstrom(), 1950.0.angstrom(), 450))
}

/// A saturated line in a slow β law, at 200³. A run file lets the threads count for the grid too.
fn beta_strong(threads: usize) -> Result<Simulation> {
    let text = format!(
        "[star]\nradius = 1e12 cm\ntemperature = 30000 K\n[model]\nkind = beta\nouter_radius = 5 Rstar\n\
         terminal_velocity = 300 km/s\nbase_velocity = 30 km/s\nmass_loss_rate = 3.7699e18 g/s\n\
         [grid]\ncells = 200\n[run]\nthreads = {threads}"
    );
    let bare =
        Simulation::from_toml(&text)?.no_atomic_data().electron_scattering(false).method(Method::Packets);
    Ok(bare.line(Line::new(1500.0.angstrom(), 0.2, 1.883_942e18)).window(
        1497.748.angstrom(),
        1502.252.angstrom(),
        60,
    ))
}
