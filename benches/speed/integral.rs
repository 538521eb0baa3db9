//! The formal integral against packets, and its vector path against the scalar one.

use windlight::prelude::*;

use crate::measure::{apart_with, repeat, timed};
use crate::{Result, cases};

/// The runs whose scatter gives the noise of one.
const SEEDS: u64 = 6;

fn case(name: &str, seed: u64) -> Result<Simulation> {
    Ok(cases::named(name)?.seed(seed).log_packets(0).quiet())
}

/// The CPU seconds of transport in a run, times the variance of a bin between seeds in units of the
/// photosphere. It is proportional to the time to any error.
fn cost(simulation: &Simulation, set: u64) -> Result<f64> {
    let simulation = simulation.threads(1);
    simulation.packets(1).run()?;
    let set_up = timed(|| Ok(simulation.packets(1).run()?))?.1;
    let spectrum = |seed: u64| {
        let run = simulation.seed(set * SEEDS + seed).run()?;
        Ok(run.observer(0).unwrap_or_else(|_| run.spectrum()).normalise()?.floats("luminosity")?)
    };
    let (spectra, seconds) = timed(|| (0..SEEDS).map(spectrum).collect::<Result<Vec<_>>>())?;
    let variance = |bin: usize| {
        let mean = spectra.iter().map(|spectrum| spectrum[bin]).sum::<f64>() / SEEDS as f64;
        spectra.iter().map(|spectrum| (spectrum[bin] - mean).powi(2)).sum::<f64>() / (SEEDS - 1) as f64
    };
    let bins = spectra[0].len();
    Ok((seconds / SEEDS as f64 - set_up) * (0..bins).map(variance).sum::<f64>() / bins as f64)
}

/// Prints how many times sooner than packets the integral reaches an error, from runs of these lengths.
fn lead(what: &str, simulation: &Simulation, [packets, with_rays]: [u64; 2]) -> Result<()> {
    repeat(&format!("time to an equal scatter in {what}, packets over integral"), |set| {
        let own = cost(&simulation.method(Method::Integral).packets(with_rays), set)?;
        Ok(cost(&simulation.method(Method::Packets).packets(packets), set)? / own)
    })
}

pub fn doublet() -> Result<()> {
    lead("A", &case("A", 1)?, [1_000_000, 60_000])
}

/// Winds on both sides of the rule for the default method.
pub fn default_method() -> Result<()> {
    let seen = case("D-100", 1)?.observer(60.0.deg(), 30.0.deg());
    lead("an observer of D", &seen, [50_000, 30_000])?;
    let shining = seen.model().grid(Grid::auto())?.quiet().log_packets(0);
    let shining = shining.line_interaction(LineInteraction::SourceFunction).observer(60.0.deg(), 30.0.deg());
    lead(
        "Hα for that observer",
        &shining.window(6500.0.angstrom(), 6630.0.angstrom(), 100),
        [50_000, 20_000],
    )?;
    lead("E with 30 lines", &case("E-30", 1)?, [100_000, 10_000])
}

pub fn h_alpha() -> Result<()> {
    repeat("time to 1% in every bin of Hα, over that of 3×10⁶ packets of A", |seed| {
        let (line, doublet) = (case("F", seed)?, case("A", seed)?.packets(3_000_000));
        Ok(timed(|| Ok(line.run()?))?.1 / timed(|| Ok(doublet.run()?))?.1)
    })
}

/// These are whole runs, so they include the packets and the search for lines, which have no vector path.
pub fn vector() -> Result<()> {
    for name in ["A-integral", "G"] {
        repeat(&format!("speed of {name}, vector over scalar"), |_| {
            Ok(apart_with(name, &[])?.rate / apart_with(name, &["WINDLIGHT_SCALAR"])?.rate)
        })?;
    }
    Ok(())
}
