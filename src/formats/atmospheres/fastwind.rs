//! FASTWIND's structure (`MODEL`, with `TEMP` and `CLUMPING_OUTPUT` beside it).
//!
//! `MODEL` is one Fortran record: T_eff, g, the innermost radius, Y_He, μ, v∞, Ṁ and β; then N each of
//! r, v, dv/dr, the mean ρ, n_e, n_H, the clumping factor, an index and the pressure; and 16 more bytes.

use std::f64::consts::PI;
use std::path::Path;

use super::structure::Structure;
use crate::error::Result;
use crate::formats::source::{Contents, Hints, RecordedStar, Source, reals};
use crate::tables::text::parse_number;
use crate::tables::unpacked_text;
use crate::units::constants::{SOLAR_MASS, STEFAN_BOLTZMANN, YEAR};

/// The bytes of the record without its depth points, and those of each.
const RECORD: (usize, usize) = (80, 68);

/// The numbers after the mark of the record's length, and that length, if they start like a model.
fn record(bytes: &[u8]) -> Option<(Vec<f64>, usize)> {
    let (&mark, rest) = bytes.split_first_chunk()?;
    [false, true].into_iter().find_map(|big| {
        let length = if big { u32::from_be_bytes(mark) } else { u32::from_le_bytes(mark) } as usize;
        let words = |bytes: usize| reals(&rest[..bytes.min(rest.len())], 8, big);
        let start = words(6 * 8);
        let within =
            |at: usize, range: std::ops::Range<f64>| start.get(at).is_some_and(|it| range.contains(it));
        let is_star = within(0, 1e3..1e7) && within(2, 1e7..1e16) && within(5, 1e4..3e10);
        is_star.then(|| (words(length), length))
    })
}

/// From `TEMP`: the temperatures at these radii, which it lists in reverse, and the radius of τ = 2/3.
fn temperatures(text: &str, radii: &[f64]) -> Result<(Vec<f64>, f64)> {
    let numbers: Vec<f64> = text.split_whitespace().map_while(parse_number).collect();
    let depths = radii.len();
    let agree = |(a, b): (&f64, &f64)| (a / b - 1.0).abs() < 1e-5;
    if numbers.len() <= 3 * depths || !numbers.iter().zip(radii.iter().rev()).all(agree) {
        bail!(
            "the TEMP beside it is truncated or from another model: it should hold the same {depths} radii, \
             their temperatures and electron densities, and the star's radius"
        );
    }
    Ok((numbers[depths..2 * depths].iter().rev().copied().collect(), numbers[3 * depths]))
}

/// The text of a file in the folder of the model, if it is there.
fn beside(model: &Path, name: &str) -> Result<Option<String>> {
    let paths = [model.with_file_name(name), model.with_file_name(format!("{name}.gz"))];
    paths.iter().find(|path| path.is_file()).map(|path| unpacked_text(path)).transpose()
}

/// The clumps at one depth point, in the formalism of Sundqvist & Puls (2018).
#[derive(Clone, Copy)]
struct ThickClumps {
    /// f_ic, the density between the clumps over the mean.
    interclump: f64,
    /// f_vel, the normalised velocity filling factor.
    velocity_filling: f64,
    /// The porosity length over the innermost radius.
    porosity: f64,
}

impl ThickClumps {
    /// f_vol = (1 − f_ic)²/(f_cl − 2 f_ic + f_ic²), for the clumping factor f_cl.
    fn filling_factor(&self, clumping: f64) -> f64 {
        let contrast = (1.0 - self.interclump).powi(2);
        if clumping > 1.0 { contrast / (contrast + (clumping - 1.0)) } else { 1.0 }
    }
}

/// From `CLUMPING_OUTPUT`: the clumps at points with these `speeds` in v∞ and `clumping` factors, unless all are thin.
///
/// Below a title, each point has a count, r, v/v∞, dv/dr, f_cl, f_ic, f_vel, h, f_vol and two more factors. The
/// porosity length is h v/v∞. Thin clumps with nothing between them have f_ic = f_vel = 1 and h = 0.
fn thick_clumps(text: &str, speeds: &[f64], clumping: &[f64]) -> Result<Option<Vec<ThickClumps>>> {
    // Some compilers wrap the rows.
    let is_title = |line: &&str| line.split_whitespace().next().and_then(parse_number).is_none();
    let words = text.lines().skip_while(is_title).flat_map(str::split_whitespace);
    let numbers: Vec<f64> = words.map(|word| parse_number(word).unwrap_or(f64::NAN)).collect();
    let (depths, width) = (speeds.len(), numbers.len() / speeds.len());
    let foreign = || {
        input_error!(
            "the CLUMPING_OUTPUT beside it is truncated or from another model: it should have a row for each of the \
             {depths} depths, with the same velocity and clumping factor"
        )
    };
    if width < 8 || numbers.len() != width * depths {
        return Err(foreign());
    }
    if numbers.chunks(width).all(|row| row[5..8] == [1.0, 1.0, 0.0]) {
        return Ok(None);
    }
    let at_depth = |(depth, row): (usize, &[f64])| {
        let agrees = (row[2] - speeds[depth]).abs() < 0.01 && (row[4] / clumping[depth] - 1.0).abs() < 0.01;
        // Gas that is clumped cannot have the mean density between its clumps.
        let interclump = if row[5] == 1.0 && clumping[depth] > 1.0 { 0.0 } else { row[5] };
        let clumps = ThickClumps { interclump, velocity_filling: row[6], porosity: row[7] * speeds[depth] };
        agrees.then_some(clumps).ok_or_else(foreign)
    };
    numbers.chunks(width).enumerate().map(at_depth).collect::<Result<_>>().map(Some)
}

pub(in crate::formats) fn read(source: &mut Source, hints: &Hints) -> Result<Option<Contents>> {
    let Some((numbers, length)) = record(source.bytes) else { return Ok(None) };
    let (bytes, depths) = (source.bytes, length.saturating_sub(RECORD.0) / RECORD.1);
    if bytes.get(4 + length..).and_then(|end| end.get(..4)) != Some(&bytes[..4]) {
        let size = bytes.len();
        bail!(
            "the FASTWIND model is truncated or damaged: it has {size} bytes, and claims a record of {length}"
        );
    }
    if depths < 2 || length != RECORD.0 + RECORD.1 * depths {
        bail!(
            "the FASTWIND model is of an unknown version: its record has {length} bytes, not 80 + 68 for each depth"
        );
    }
    let [temperature, innermost, helium, terminal, rate] = [0, 2, 3, 5, 6].map(|at| numbers[at]);
    let column = |index: usize| &numbers[8 + index * depths..][..depths];
    let scaled = |index: usize, unit: f64| column(index).iter().map(|value| value * unit).collect();
    let mut warnings = Vec::new();
    let (temperatures, photosphere) = if let Some(text) = beside(source.path, "TEMP")? {
        temperatures(&text, column(0)).map(|(values, radius)| (Some(values), radius))?
    } else if hints.has_temperature {
        (None, 1.0)
    } else {
        warnings
            .push(format!("there is no TEMP beside the model, so all its gas is at T_eff, {temperature} K"));
        (Some(vec![temperature; depths]), 1.0)
    };
    let (clumping, listed) = (column(6), beside(source.path, "CLUMPING_OUTPUT")?);
    if listed.is_none() && !hints.has_porosity && clumping.iter().any(|&factor| factor > 1.0 + 1e-6) {
        warnings.push(
            "there is no CLUMPING_OUTPUT beside the model, so its clumps are taken to be optically thin, with nothing \
             between them; copy that file too, or set model.interclump_density to 0"
                .into(),
        );
    }
    let thick = listed.map_or(Ok(None), |text| thick_clumps(&text, column(1), clumping))?;
    let filling_factor = |depth: usize| match &thick {
        Some(clumps) => clumps[depth].filling_factor(clumping[depth]),
        None => clumping[depth].recip(),
    };
    let structure = Structure {
        radius: scaled(0, innermost),
        speed: scaled(1, terminal),
        density: scaled(3, 1.0),
        temperature: temperatures,
        filling_factor: (0..depths).map(filling_factor).collect(),
    };
    // Versions differ in the unit of Ṁ.
    let mut table = structure.table(&[rate, rate * SOLAR_MASS / YEAR])?;
    if let Some(clumps) = thick {
        table.push("interclump_density", clumps.iter().map(|it| it.interclump).collect());
        table.push("velocity_filling_factor", clumps.iter().map(|it| it.velocity_filling).collect());
        table.push("porosity_length [cm]", clumps.iter().map(|it| it.porosity * innermost).collect());
    }
    let radius = innermost * photosphere;
    let luminosity = Some(4.0 * PI * radius * radius * STEFAN_BOLTZMANN * temperature.powi(4));
    let star = Some(RecordedStar {
        radius,
        temperature: Some(temperature),
        luminosity,
        gravity: Some(numbers[1]).filter(|&g| g > 0.0),
    });
    Ok(Some(Contents { warnings, star, helium: Some(helium), ..table.into() }))
}
