//! Peel-off against binning, and the cost of reading against the number of rows.

use std::fmt::Write;

use windlight::prelude::*;

use crate::measure::{apart, noise, timed};
use crate::{Result, cases};

/// The lowest of this many bands in cos i is a cone of 10° half-angle about −z.
const BANDS: usize = 132;

pub fn observer() -> Result<()> {
    let simulation = cases::named("A")?
        .reemission(Reemission::EscapeProbability)
        .log_packets(0)
        .quiet()
        .packets(2_000_000);
    let (peeled, peeled_seconds) =
        timed(|| Ok(simulation.observer(180.0.deg(), 0.0.deg()).run()?.observer(0)?))?;
    let (binned, binned_seconds) = timed(|| Ok(simulation.directions(BANDS, 1).run()?.directions()?))?;
    // The wind is spherical and the bands are equal, so all of them measure the cone's noise.
    let [peeled, binned] = [noise(&peeled)? * peeled_seconds.sqrt(), noise(&binned)? * binned_seconds.sqrt()];
    println!("errors for equal CPU time, a 10° cone over peel-off: {:.1}", binned / peeled);
    Ok(())
}

pub fn reading() -> Result<()> {
    let (folder, mut found) = (tempfile::Builder::new().prefix("rows").tempdir()?, Vec::new());
    for [radii, angles] in [[400, 250], [1265, 790]] {
        let mut text = String::from("r,theta,rho,T,v_r,v_theta\n");
        for (shell, band) in (0..radii).flat_map(|shell| (0..angles).map(move |band| (shell, band))) {
            let radius = 1.0 + 4.0 * (f64::from(shell) + 0.5) / f64::from(radii);
            let theta = std::f64::consts::PI * (f64::from(band) + 0.5) / f64::from(angles);
            let speed = 2e8 * (1.0 - 0.99 / radius) * (1.0 + 0.2 * theta.cos().powi(2));
            writeln!(
                text,
                "{:.8e},{theta:.8},{:.6e},3e4,{speed:.6e},0",
                1.32e12 * radius,
                1e-5 / (speed * radius * radius)
            )?;
        }
        let path = folder.path().join("wind.csv");
        std::fs::write(&path, text)?;
        let case = apart(&format!("read={}", path.display()))?;
        println!(
            "{} rows: {:.2} CPU s, {:.0} MB, covering {:.4}",
            radii * angles,
            case.setup,
            case.peak_mb,
            case.covering
        );
        found.push(case);
    }
    println!(
        "ten times the rows: {:.1}× the time, {:.1}× the memory",
        found[1].setup / found[0].setup,
        found[1].peak_mb / found[0].peak_mb
    );
    Ok(())
}
