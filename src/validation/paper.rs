//! The two models of the paper's Table 1, and the experiments on them.
//!
//! The paper gives neither their density nor their lines. R_τ and the velocity error depend on
//! those only through where the resonances fall. Here three prescribed lines are optically thin,
//! moderate and saturated.

use super::depths::{self, DepthSample, LAYER};
use super::{Case, velocities};
use crate::error::Result;
use crate::grid::{Grid, Outside, Scheme};
use crate::integral::Method;
use crate::model::{Model, Star};
use crate::plasma::Line;
use crate::run::Simulation;
use crate::tables::Table;
use crate::transport::Spacing;
use crate::units::Units;

const SPEED_KM_PER_S: f64 = 30_000.0;
/// Each model with its cells per axis and its published R_τ.
const MODELS: [(&str, u64, f64); 2] = [("homologous", 50, 0.959), ("beta", 200, 0.997)];
const RESOLUTIONS: [u64; 4] = [25, 50, 100, 200];
/// Wavelengths in Å, and absorbers per gram.
const LINES: [(f64, f64); 3] = [(1200.0, 1e17), (1550.0, 1e18), (2000.0, 1e19)];

fn model(name: &str) -> Model {
    let (star, speed) = (Star::new(8072.0.rsun(), 14_734.0.kelvin()), SPEED_KM_PER_S.km_per_s());
    let model = match name {
        "beta" => Model::beta_law(star, speed, 1.3).base_velocity(0.0.km_per_s()),
        _ => Model::homologous(star, speed),
    };
    model.outer_radius(5.0.rstar()).mass_loss_rate(4e-3.msun_per_yr())
}

fn cubes(cells: u64, scheme: Scheme) -> Grid {
    Grid::regular(cells).half_width(5.1.rstar()).scheme(scheme)
}

fn simulation(model: &Model, grid: Grid, seed: u64) -> Result<Simulation> {
    let lines = LINES.map(|(wavelength, absorbers)| Line::new(wavelength.angstrom(), 0.2, absorbers));
    let simulation = model.grid(grid)?.no_atomic_data().electron_scattering(false).lines(lines);
    Ok(simulation
        .window(1050.0.angstrom(), 2300.0.angstrom(), 200)
        .spacing(Spacing::Log)
        .method(Method::Packets)
        .seed(seed)
        .log_packets(0))
}

fn case(name: &'static str, grid: Grid, seed: u64) -> Result<Case> {
    Ok(Case { model: name, simulation: simulation(&model(name), grid, seed)? })
}

pub(super) fn tables(packets: u64, seed: u64) -> Result<Vec<Table>> {
    let mut parts: [Vec<Table>; 6] = Default::default();
    let [summaries, lists, speeds, spectra, convergence, candidates] = &mut parts;
    for (name, cells, published) in MODELS {
        // Each spectrum has a seed of its own, or χ² would not count independent noise.
        let exact =
            simulation(&model(name), Grid::auto().scheme(Scheme::Analytic), seed)?.packets(packets).run()?;
        let automatic = case(name, Grid::auto(), seed)?.samples()?;
        let [mean, _, rms] = depths::statistics(automatic.iter().map(DepthSample::ratio));
        for (offset, scheme) in [(1, Scheme::Paper), (2, Scheme::Default)] {
            let case = case(name, cubes(cells, scheme), seed)?;
            let samples = case.samples()?;
            let summary = depths::summary(&case, &samples, Some(published));
            let summary = summary.float("auto_grid_mean", "", vec![mean]);
            summaries.push(summary.float("auto_grid_rms", "", vec![rms]));
            lists.push(depths::list(&case, &samples));
            speeds.push(velocities::by_radius(&case));
            let run = case.simulation.seed(seed.wrapping_add(offset)).packets(packets).run()?;
            spectra.push(compared(&case, &exact.spectrum(), &run.spectrum())?);
            if name == "beta" {
                convergence.push(against_resolution(scheme, seed)?);
            }
        }
    }
    candidates.push(causes_of_the_published_ratio(seed)?);
    parts.iter().map(|tables| Table::concat(tables)).collect()
}

/// Two spectra in units of the photosphere, and their difference.
fn compared(case: &Case, analytic: &Table, interpolated: &Table) -> Result<Table> {
    let star = analytic.floats("photosphere")?;
    let normalised = |table: &Table, column: &str| -> Result<Vec<f64>> {
        Ok(table.floats(column)?.iter().zip(&star).map(|(value, star)| value / star).collect())
    };
    let (first, first_error) =
        (normalised(analytic, "luminosity")?, normalised(analytic, "luminosity_error")?);
    let (second, second_error) =
        (normalised(interpolated, "luminosity")?, normalised(interpolated, "luminosity_error")?);
    let difference: Vec<f64> = second.iter().zip(&first).map(|(second, first)| second - first).collect();
    let error: Vec<f64> = first_error.iter().zip(&second_error).map(|(a, b)| a.hypot(*b)).collect();
    let chi_squared = difference
        .iter()
        .zip(&error)
        .map(|(miss, error)| if *miss == 0.0 { 0.0 } else { (miss / error).powi(2) });
    Ok(case
        .table("spectra", star.len())
        .float("wavelength", "Angstrom", analytic.floats("wavelength")?)
        .float("analytic", "", first)
        .float("analytic_error", "", first_error)
        .float("interpolated", "", second)
        .float("interpolated_error", "", second_error)
        .float("difference", "", difference.clone())
        .float("difference_error", "", error.clone())
        .float("chi_squared", "", chi_squared.collect()))
}

/// The p of errors ∝ cells^−p, by least squares in the logarithms.
fn order(errors: [f64; RESOLUTIONS.len()]) -> f64 {
    let x = RESOLUTIONS.map(|cells| (cells as f64).ln());
    let middle = x.iter().sum::<f64>() / x.len() as f64;
    -x.iter().zip(errors).map(|(x, error)| (x - middle) * error.ln()).sum::<f64>()
        / x.iter().map(|x| (x - middle).powi(2)).sum::<f64>()
}

/// Both errors of the β law beyond the layer next to the star, where the law has no second derivative.
fn against_resolution(scheme: Scheme, seed: u64) -> Result<Table> {
    let (mut rows, mut errors) = (Vec::new(), [[0.0; RESOLUTIONS.len()]; 2]);
    for (index, cells) in RESOLUTIONS.into_iter().enumerate() {
        let case = case("beta", cubes(cells, scheme), seed)?;
        let mut bins = velocities::errors(&case.simulation.grid);
        bins.retain(|bin| bin[0] > LAYER);
        errors[0][index] = bins.iter().map(|bin| bin[1]).sum::<f64>() / bins.len() as f64;
        errors[1][index] = depths::of_zone(&case.samples()?, true)[2];
        rows.push(case.table("grid_convergence", 1));
    }
    let columns = ["velocity", "tau"].into_iter().zip(errors);
    Ok(columns.fold(Table::concat(&rows)?, |table, (name, errors)| {
        let orders = vec![order(errors); errors.len()];
        table.float(&format!("{name}_error"), "", errors.into()).float(&format!("{name}_order"), "", orders)
    }))
}

/// R_τ of homologous flow in the paper's scheme, with each suspected fault put in.
fn causes_of_the_published_ratio(seed: u64) -> Result<Table> {
    let ((name, cells, published), mut rows) = (MODELS[0], Vec::new());
    let reference = model(name).wind()?;
    let samples = |model: &Model, outside: Outside| {
        let grid = Grid { outside, ..cubes(cells, Scheme::Paper) };
        depths::samples(&simulation(model, grid, seed)?, &reference)
    };
    let mut add = |label: &'static str, samples: &[DepthSample], dopplers: i32| {
        let ratios = samples.iter().map(|sample| sample.ratio() * sample.doppler.powi(dopplers));
        rows.push((label, depths::statistics(ratios)));
    };
    let sound = samples(&model(name), Outside::Extrapolated)?;
    add("no fault", &sound, 0);
    add("one Doppler factor missing", &sound, 1);
    add("both Doppler factors missing", &sound, 2);
    add("zero velocity outside the wind", &samples(&model(name), Outside::Zero)?, 0);
    add("constant velocity outside the wind", &samples(&model(name), Outside::Constant)?, 0);
    // Nodes that sit at 51/49 of where their velocities were taken describe a slower flow.
    let stretched = model(name).terminal_velocity((SPEED_KM_PER_S * 49.0 / 51.0).km_per_s());
    add("grid stretched by 51/49", &samples(&stretched, Outside::Extrapolated)?, 0);
    let table = Table::new("candidates").text("candidate", rows.iter().map(|row| row.0).collect());
    let columns = ["mean", "median", "rms"].into_iter().enumerate();
    let table = columns.fold(table, |table, (index, name)| {
        table.float(name, "", rows.iter().map(|row| row.1[index]).collect())
    });
    Ok(table.float("published", "", vec![published; rows.len()]))
}
