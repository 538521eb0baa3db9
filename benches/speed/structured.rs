//! What shocks, images, many lines and many shells cost. The run files are among the reference data.

use std::path::{Path, PathBuf};

use windlight::prelude::*;

use crate::measure::{repeat, timed};
use crate::{Result, cases};

fn run_file(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("WINDLIGHT_REFERENCE_DATA");
    if folder.is_none() {
        println!("skipped: WINDLIGHT_REFERENCE_DATA is not set");
    }
    Some(Path::new(&folder?).join(name))
}

fn bare(simulation: &Simulation) -> Simulation {
    simulation.threads(1).log_packets(0).quiet()
}

/// The CPU seconds of a whole run, the mean over as many runs as outlast the ticks of the clock.
fn seconds(simulation: &Simulation) -> Result<f64> {
    let (mut total, mut runs) = (0.0, 0.0);
    while total < 0.5 {
        (total, runs) = (total + timed(|| Ok(simulation.run()?))?.1, runs + 1.0);
    }
    Ok(total / runs)
}

/// CPU seconds per packet, without the set-up and the tables.
fn cost(simulation: &Simulation, packets: u64) -> Result<f64> {
    let simulation = bare(simulation).method(Method::Packets);
    simulation.packets(1).run()?;
    Ok((seconds(&simulation.packets(packets))? - seconds(&simulation.packets(1))?) / packets as f64)
}

/// Winds that the line-deshadowing instability has broken up, in 1D and 2D.
pub fn shocks() -> Result<()> {
    let smooth = cases::named("A")?;
    for (name, packets) in [("shells", 2_000_000), ("wedge", 500_000)] {
        let Some(path) = run_file(&format!("ldi/{name}.toml")) else { return Ok(()) };
        let shocked = Simulation::read(path)?;
        repeat(&format!("cost per packet, {name} over A"), |seed| {
            Ok(cost(&shocked.seed(seed), packets)? / cost(&smooth.seed(seed), 2_000_000)?)
        })?;
    }
    Ok(())
}

/// The time of one run over that of another. Both have their set-up behind them.
fn compare(what: &str, dear: &Simulation, cheap: &Simulation) -> Result<()> {
    let [dear, cheap] = [dear, cheap].map(bare);
    for simulation in [&dear, &cheap] {
        simulation.packets(1).run()?;
    }
    repeat(what, |seed| {
        let [dear, cheap] = [seconds(&dear.seed(seed))?, seconds(&cheap.seed(seed))?];
        println!("{dear:.2} and {cheap:.2} CPU s");
        Ok(dear / cheap)
    })
}

/// Hα of a rotating 2D wind for three observers, with and without their images of 64² pixels.
pub fn images() -> Result<()> {
    let Some(path) = run_file("faults/results/slow_images.toml") else { return Ok(()) };
    let text = std::fs::read_to_string(&path)?;
    let (spectra, _) = text.split_once("[images]").ok_or("the run file has no images")?;
    let spectra = spectra.replace("path = \"", &format!("path = \"{}/", path.with_file_name("").display()));
    compare(
        "time with images over spectra alone",
        &Simulation::read(&path)?,
        &Simulation::from_toml(&spectra)?,
    )
}

/// The formal integral in a β law with 1,000 weak lines, and with the first tenth of them.
pub fn weak_lines() -> Result<()> {
    let Some(path) = run_file("faults/results/slow_many_lines.toml") else { return Ok(()) };
    let text = std::fs::read_to_string(&path)?;
    let starts: Vec<usize> = text.match_indices("[[lines]]").map(|found| found.0).collect();
    let few = &text[..*starts.get(starts.len() / 10).ok_or("the run file has no lines")?];
    compare("time with ten times the lines", &Simulation::read(&path)?, &Simulation::from_toml(few)?)
}

/// The radiation field in every shell of a β law, set-up included.
pub fn cell_table() -> Result<()> {
    let whole_run = |shells: usize, seed: u64| {
        let model = Model::beta_law(Star::new(19.0.rsun(), 40_000.0.kelvin()), 2000.0.km_per_s(), 1.0)
            .mass_loss_rate(1e-6.msun_per_yr());
        timed(|| {
            let simulation = bare(&model.resolution([shells]).grid(Grid::auto())?).method(Method::Packets);
            let simulation = simulation.window(1520.0.angstrom(), 1575.0.angstrom(), 40).cell_table(true);
            Ok(simulation.packets(20_000).seed(seed).run()?.cells()?)
        })
    };
    repeat("time with a table of 40,000 shells over 4,000", |seed| {
        let [many, few] = [whole_run(40_000, seed)?.1, whole_run(4000, seed)?.1];
        println!("{many:.2} and {few:.2} CPU s");
        Ok(many / few)
    })
}
