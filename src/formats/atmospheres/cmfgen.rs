//! CMFGEN's structure (`RVTJ`) and spectra (`obs_fin`, `obs_cont`): blocks of numbers under titles.
//!
//! The density of `RVTJ` is that in the clumps, and its "Clumping Factor" is their volume filling factor.

use std::f64::consts::PI;

use super::structure::Structure;
use crate::error::Result;
use crate::formats::source::{Contents, Hints, RecordedStar, Source};
use crate::tables::text::{NumberTable, parse_number};
use crate::units::constants::{
    ANGSTROM, LIGHT_SPEED, PARSEC, SOLAR_LUMINOSITY, SOLAR_MASS, STEFAN_BOLTZMANN, YEAR,
};

/// How many lines the header of a file may have.
const HEADER: usize = 40;

/// The numbers under the first line that starts with `title`, times `unit`.
fn block(text: &str, title: &str, unit: f64) -> Option<Vec<f64>> {
    let mut lines = text.lines().skip_while(|line| !line.trim_start().starts_with(title));
    lines.next()?;
    Some(lines.flat_map(str::split_whitespace).map_while(parse_number).map(|value| value * unit).collect())
}

/// Whether the text ends within a number, which is then shorter than the one before it.
fn ends_within_number(text: &str) -> bool {
    let mut words = text.split_whitespace().rev().map(|word| word.trim_start_matches('-'));
    let is_short = |(last, before): (&str, &str)| last.len() < before.len() && parse_number(before).is_some();
    !text.ends_with('\n') && words.next().zip(words.next()).is_some_and(is_short)
}

/// The numbers that a text ends with, below its last title.
fn numbers_at_end(text: &str) -> usize {
    let is_row = |line: &&str| !line.trim_start().starts_with(char::is_alphabetic);
    text.lines().rev().take_while(is_row).flat_map(str::split_whitespace).count()
}

/// That block, which must be there with `count` numbers.
fn whole_block(text: &str, title: &str, unit: f64, count: usize) -> Result<Vec<f64>> {
    let values = block(text, title, unit).unwrap_or_default();
    let found = values.len();
    if found != count {
        bail!("the file is truncated or damaged: \"{title}\" has {found} numbers, and should have {count}");
    }
    Ok(values)
}

pub(in crate::formats) fn read(source: &mut Source, _: &Hints) -> Result<Option<Contents>> {
    let Ok(text) = source.text() else { return Ok(None) };
    let entry = |key: &str| text.lines().take(HEADER).find_map(|line| line.trim_start().strip_prefix(key));
    if entry("ND:").and(entry("NC:")).is_none() {
        return Ok(None);
    }
    let number = |key: &str| {
        let damaged = || input_error!("the file is truncated or damaged: its header has no number for {key}");
        entry(key).and_then(parse_number).filter(|&value| value > 0.0).ok_or_else(damaged)
    };
    let depths = (number("ND:")? as usize).max(2);
    let is_cut = ends_within_number(text);
    let text =
        if is_cut { text.trim_end().trim_end_matches(|sign: char| !sign.is_whitespace()) } else { text };
    let column = |title: &str, unit: f64| whole_block(text, title, unit, depths);
    let (radius, speed) = (column("Radius (10^10 cm)", 1e10)?, column("Velocity (km/s)", 1e5)?);
    let temperature = Some(column("Temperature (10^4K)", 1e4)?);
    let (in_clumps, filling_factor) = (column("Mass Density", 1.0)?, column("Clumping Factor", 1.0)?);
    let density = in_clumps.iter().zip(&filling_factor).map(|(density, share)| density * share).collect();
    let structure = Structure { radius, speed, density, temperature, filling_factor };
    let (radius, luminosity) = (structure.radius[depths - 1], number("L(Lsun):")? * SOLAR_LUMINOSITY);
    let temperature = (luminosity / (4.0 * PI * radius * radius * STEFAN_BOLTZMANN)).powf(0.25);
    // A model need not have either element.
    let atoms = |title: &str| block(text, title, 1.0).map(|_| Ok(column(title, 1.0)?[0])).transpose();
    let (hydrogen, helium) = (atoms("Hydrogen Density")?, atoms("Helium Density")?);
    let helium = helium.zip(hydrogen).map(|(helium, hydrogen)| helium / hydrogen);
    let table = structure.table(&[number("Mdot(Msun/yr):")? * SOLAR_MASS / YEAR])?;
    let star = Some(RecordedStar {
        radius,
        temperature: Some(temperature),
        luminosity: Some(luminosity),
        gravity: None,
    });
    let left = numbers_at_end(text);
    let cut = "the file is truncated, but only after the blocks that the wind is read from";
    let warnings = Vec::from_iter((is_cut || left == 0 || !left.is_multiple_of(depths)).then(|| cut.into()));
    Ok(Some(Contents { warnings, star, helium, ..table.into() }))
}

/// A spectrum has frequencies in 10¹⁵ Hz, and then the fluxes in Jy at 1 kpc.
pub(in crate::formats) fn spectrum(text: &str) -> Result<Option<NumberTable>> {
    const TITLE: &str = "Continuum Frequencies";
    let Some(title) = text.lines().take(HEADER).find(|line| line.trim_start().starts_with(TITLE)) else {
        return Ok(None);
    };
    let hertz = block(text, TITLE, 1e15).unwrap_or_default();
    let count =
        title.split(['(', ')']).nth(1).and_then(|count| count.trim().parse().ok()).unwrap_or(hertz.len());
    let hertz = whole_block(text, TITLE, 1e15, count)?;
    let per_hertz =
        whole_block(text, "Observed intensity", 1e-23 * 4.0 * PI * (1e3 * PARSEC).powi(2), count)?;
    let light = LIGHT_SPEED / ANGSTROM;
    let mut table = NumberTable::default();
    table.push("wavelength [A]", hertz.iter().map(|hertz| light / hertz).collect());
    let per_angstrom = per_hertz.iter().zip(&hertz).map(|(value, hertz)| value * hertz * hertz / light);
    table.push("luminosity [erg/s/A]", per_angstrom.collect());
    Ok(Some(table))
}
