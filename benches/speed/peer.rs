//! Times SIROCCO, given its executable, on the inputs that come with the reference data.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::Result;
use crate::measure::{Measured, cpu_seconds, peak_megabytes};

const PACKETS_PER_CYCLE: f64 = 50_000.0;

/// The difference between runs of one and of three spectral cycles leaves the set-up out.
pub fn sirocco(program: &Path, data: &Path, input: &str) -> Result<Measured> {
    let (short, long) = (run(program, data, input, 1)?, run(program, data, input, 3)?);
    let per_cycle = (long.0 - short.0) / 2.0;
    Ok(Measured {
        rate: PACKETS_PER_CYCLE / per_cycle,
        setup: short.0 - per_cycle,
        peak_mb: long.1,
        ..Measured::default()
    })
}

/// The CPU seconds and the peak megabytes of one run.
fn run(program: &Path, data: &Path, input: &str, cycles: u32) -> Result<(f64, f64)> {
    let folder = tempfile::tempdir()?;
    for (from, to) in [("runs", ""), ("atomic", "atomic")] {
        fs::create_dir_all(folder.path().join(to))?;
        for entry in fs::read_dir(data.join(from))?.flatten() {
            fs::write(folder.path().join(to).join(entry.file_name()), fs::read(entry.path())?)?;
        }
    }
    let setting = |line: &str| match line.split_whitespace().next() {
        Some(key @ "Spectrum_cycles") => format!("{key} {cycles}\n"),
        Some(key @ "Photons_per_cycle") => format!("{key} {PACKETS_PER_CYCLE}\n"),
        _ => format!("{line}\n"),
    };
    let parameters = fs::read_to_string(data.join(format!("runs/{input}.pf")))?;
    fs::write(folder.path().join("timed.pf"), parameters.lines().map(setting).collect::<String>())?;
    let (before, mut peak) = (cpu_seconds()?[1], 0.0);
    let mut command = Command::new(std::path::absolute(program)?);
    let mut child = command
        .arg("timed.pf")
        .current_dir(folder.path())
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .spawn()?;
    while child.try_wait()?.is_none() {
        peak = peak_megabytes(&child.id().to_string()).unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(50));
    }
    if !folder.path().join("timed.spec").exists() {
        return Err(format!("SIROCCO wrote no spectrum for {input}.pf").into());
    }
    Ok((cpu_seconds()?[1] - before, peak))
}
