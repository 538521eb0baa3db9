//! What rotational phases and sweeps save.

#[path = "../../tests/windlight/oblique_wind.rs"]
mod oblique_wind;

use windlight::prelude::*;

use crate::Result;
use crate::measure::{repeat, timed};

pub fn phases() -> Result<()> {
    repeat("24 phases of an oblique 2D table over those of the tilted 3D table, set-up included", |seed| {
        let seconds = |simulation: fn(u16) -> windlight::Result<Simulation>| {
            timed(|| Ok(simulation(24)?.packets(100_000).seed(seed).run()?)).map(|timed| timed.1)
        };
        Ok(seconds(oblique_wind::oblique)? / seconds(oblique_wind::tilted)?)
    })
}

pub fn sweep() -> Result<()> {
    repeat("a saved sweep of 100 C IV models over their transport", |seed| {
        let base = Simulation::example()?.packets(100_000).seed(seed).threads(1).quiet();
        let steps = || (1..=10).map(f64::from);
        let sweeper = base.vary("model.beta", steps().map(|step| 0.5 + step / 8.0));
        let sweeper = sweeper.vary("model.mass_loss_rate", steps().map(|step| (step * 1e-6).msun_per_yr()));
        // On one thread, elapsed times are CPU times and the waits for the disk.
        let (folder, started) = (tempfile::tempdir()?, std::time::Instant::now());
        let sweep = sweeper.run()?;
        sweep.save(folder.path())?;
        Ok(started.elapsed().as_secs_f64()
            / sweep.summary()?.floats("transport_seconds")?.iter().sum::<f64>())
    })
}

pub fn emergent_continuum() -> Result<()> {
    repeat("the example with its emergent continuum over without", |seed| {
        let base = Simulation::example()?.seed(seed).quiet();
        let seconds = |on| timed(|| Ok(base.emergent_continuum(on).run()?)).map(|timed| timed.1);
        Ok(seconds(true)? / seconds(false)?)
    })
}
