//! The cost of the force multiplier and of the force in every cell, in packets of case A.

use windlight::prelude::*;

use crate::Result;
use crate::measure::{apart, repeat, timed};

pub fn multiplier() -> Result<()> {
    let steps = || (0..20).map(|step| f64::from(step) / 19.0);
    let grid = MultiplierGrid::new(Composition::solar())
        .temperatures(steps().map(|step| (2e4 * 2.5f64.powf(step)).kelvin()))
        .densities(steps().map(|step| (1e-15 * 1e7f64.powf(step)).g_per_cm3()));
    repeat("M(t) at 20 temperatures by 20 densities, over 5e6 packets of A", |_| {
        Ok(timed(|| Ok(grid.run()?))?.1 * apart("A")?.rate / 5e6)
    })
}

pub fn cells() -> Result<()> {
    let Some(data) = std::env::var_os("WINDLIGHT_REFERENCE_DATA") else {
        println!("the force in a snapshot is not measured: it needs WINDLIGHT_REFERENCE_DATA");
        return Ok(());
    };
    let snapshot = Simulation::read(std::path::Path::new(&data).join("amrvac/rotating.toml"))?;
    let atoms = snapshot.atomic_data(AtomicData::detailed()).composition(Composition::solar());
    let simulation = atoms.force_table(true).emergent_continuum(false).log_packets(0).quiet();
    repeat("the radial force in a rotating 2D snapshot to 5% rms, over 3e7 packets of A", |seed| {
        let (force, seconds) = timed(|| Ok(simulation.packets(1_000_000).seed(seed).run()?.force()?))?;
        let pairs = force.floats("g_r_error")?.into_iter().zip(force.floats("g_r")?);
        let variance = pairs.map(|(error, g)| (error / g).powi(2)).sum::<f64>() / force.rows() as f64;
        Ok(seconds * variance / 0.05f64.powi(2) * apart("A")?.rate / 3e7)
    })
}
