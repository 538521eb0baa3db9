//! The tables of andyAntares, the program of Fišák et al.
//!
//! They name neither columns nor units. Each is known by the lone numbers above its rows (T_eff, R* and others),
//! and by what its values look like. Further columns are ignored. A warning says what was assumed.

use std::f64::consts::{PI, TAU};

use super::structure::push_depths;
use crate::error::Result;
use crate::formats::source::{Contents, Hints, RecordedStar, Source};
use crate::mesh::Coordinates;
use crate::tables::text::{NumberTable, name_and_unit, parse_number};
use crate::units::constants::SOLAR_RADIUS;
use crate::units::convert;

/// A radius of the star or a distance below this is not in cm or m, and a speed below it not in cm/s.
const SMALL: f64 = 1e5;
/// The number of a row is below this, and a radius in cm above it.
const MAX_INDEX: f64 = 1e8;

// What the program assumes, and its files do not say.

/// The units of length, density and speed in the paper's hydrodynamic model.
const CODE_UNITS: [&str; 3] = ["12.64759321736591 Rsun", "1.4131487889e-6 g/cm3", "1e8 cm/s"];
/// T_eff of the 2D models without a heading, K.
const DEFAULT_TEMPERATURE: f64 = 30_000.0;
/// The radius in cm and T_eff in K of the model from PoWR.
const POWR_STAR: (f64, f64) = (20.066 * SOLAR_RADIUS, 37_000.0);
/// Its mass for each particle, 1.33 m_p, in atomic mass units.
const POWR_PARTICLE_MASS: f64 = 1.33 * 1.007_276_467;
/// Gas of Kurfürst's model below this temperature, K, is left out.
const KURFURST_LEAST_TEMPERATURE: f64 = 50_000.0;

#[derive(Clone, Copy, PartialEq)]
enum AntaresLayout {
    Generic,
    Krticka,
    Powr,
    Araya,
    Dwap,
    Averaged,
    Basic,
    /// The columns of `Basic`, with axes and units that only the user knows.
    Plane,
    Disc,
    Kurfurst,
    /// As the program's README has it, without units.
    KurfurstCylindrical,
    Pseudo,
    Moens,
}

/// What stands above the rows.
#[derive(Default)]
struct Heading {
    /// The lone numbers. A line with the sides of a cube counts as their product.
    numbers: Vec<f64>,
    has_title: bool,
    lines: usize,
}

impl Heading {
    fn of(text: &str) -> Self {
        let mut heading = Self::default();
        for (at, line) in text.lines().enumerate().take(40) {
            let words = line.split(['!', '#']).next().unwrap_or_default().split_whitespace();
            match words.map(parse_number).collect::<Option<Vec<f64>>>().as_deref() {
                Some([]) => {}
                Some(&[number]) => heading.numbers.push(number),
                Some(&[x, y, z]) if heading.numbers.len() == 5 => heading.numbers.push(x * y * z),
                None if at == 0 => heading.has_title = true,
                None if line.starts_with('*') => {}
                _ => break,
            }
            heading.lines = at + 1;
        }
        heading
    }

    /// The length in cm at a place. They are in solar radii if R* is.
    fn length(&self, place: usize) -> Option<f64> {
        Some(self.numbers.get(place)? * if self.numbers[1] < SMALL { SOLAR_RADIUS } else { 1.0 })
    }
}

/// The least and the greatest number in a column. They are NaN if it has none, or is not there.
fn range(table: &NumberTable, column: usize) -> [f64; 2] {
    let values = table.columns.get(column).map_or(&[][..], Vec::as_slice);
    [f64::min, f64::max].map(|pick| values.iter().copied().fold(f64::NAN, pick))
}

impl AntaresLayout {
    fn of(heading: &Heading, table: &NumberTable, hints: &Hints) -> Option<Self> {
        let (least, most) = (|column| range(table, column)[0], |column| range(table, column)[1]);
        let has_index = most(0) < MAX_INDEX && table.columns[0].iter().all(|index| index.fract() == 0.0);
        let is_temperature = |column| most(column) > 1e3 && least(column) >= 0.0;
        let is_density = |column| most(column) < 1.0 && least(column) >= 0.0;
        let repeats = |column: usize| table.columns[column][1..].contains(&table.columns[column][0]);
        Some(match (heading.numbers.len(), table.names.len()) {
            (2, 6..) if most(0) > SMALL && most(1) <= TAU && is_temperature(5) => Self::Kurfurst,
            (2..=4, 5..) if has_index && is_density(3) => Self::Generic,
            // Araya's whole table has 17 columns. A narrower one may be an averaged model with some to spare.
            (2, width @ 7..) if most(0) < SMALL && is_density(5) && (width >= 17 || !is_temperature(4)) => {
                Self::Araya
            }
            (1, 7..) if has_index && is_density(2) => Self::Dwap,
            (1 | 2, 5..) if is_density(3) => Self::Averaged,
            (3, 8..) => Self::Moens,
            (5..=6, 8..) => Self::Pseudo,
            (0, 7..)
                if has_index && least(1) > SMALL && is_density(3) && is_temperature(4) && is_density(6) =>
            {
                Self::Krticka
            }
            (0, 7..)
                if repeats(0)
                    && is_density(2)
                    && is_temperature(3)
                    && (heading.has_title || least(5) < 1e3) =>
            {
                Self::KurfurstCylindrical
            }
            (0, 6..) if repeats(0) && repeats(1) && least(5) >= 1e3 => {
                let is_polar = least(1) >= 0.0 && most(1) <= 1.001 * PI;
                // With wedges and a unit of length, the user has a box of their own.
                let is_box = hints.is_wedge && hints.has_units[0];
                match (hints.coordinates, most(0) < SMALL) {
                    (Some(Coordinates::Spherical), true) if is_polar => Self::Basic,
                    (None, true) if is_polar && !is_box => Self::Basic,
                    (None | Some(Coordinates::Cylindrical), false) if !is_polar && !hints.is_wedge => {
                        Self::Disc
                    }
                    _ => Self::Plane,
                }
            }
            (0, 4..) if least(0) == 1.0 && most(1) < SMALL && most(2) > 1e7 && is_temperature(3) => {
                Self::Powr
            }
            _ => return None,
        })
    }

    /// The layout's name, and the titles of its columns. `-` is a column that is not used.
    fn describe(self, table: &NumberTable, hints: &Hints) -> (&'static str, String) {
        let is_small = |column: usize| range(table, column)[1] < SMALL;
        // Any table of six numbers passes for these layouts, so their units yield to the user's.
        let unless_given = |units: [&str; 3]| {
            [0, 1, 2].map(|at| if hints.has_units[at] { String::new() } else { format!("[{}]", units[at]) })
        };
        match self {
            Self::Generic => {
                let length = if is_small(1) { "Rstar" } else { "cm" };
                let speed = if is_small(2) { "km/s" } else { "cm/s" };
                ("generic 1D", format!("-, r[{length}], v_r[{speed}], rho[g/cm3], T[K]"))
            }
            Self::Krticka => ("Krtička", "-, r[cm], v_r[m/s], rho[g/cm3], T[K]".into()),
            Self::Powr => ("PoWR", "r[Rstar], v_r[km/s], n[cm-3], T[K]".into()),
            Self::Araya => ("Araya", "r[Rstar], -, v_r[km/s], -, -, rho[g/cm3]".into()),
            Self::Dwap => ("DWAP", "-, r[cm], rho[g/cm3], v_r[cm/s], -, T[K]".into()),
            Self::Averaged if is_small(0) => {
                let [length, density, speed] = unless_given(CODE_UNITS);
                ("averaged 2D", format!("r{length}, v_r{speed}, -, rho{density}, T[K]"))
            }
            Self::Averaged => ("averaged 2D", "r[cm], v_r[cm/s], -, rho[g/cm3], T[K]".into()),
            Self::Basic => {
                let [length, density, speed] = unless_given(CODE_UNITS);
                ("basic 2D", format!("r{length}, theta[rad], rho{density}, v_r{speed}, v_theta{speed}, T[K]"))
            }
            Self::Plane => ("basic 2D", "x, y, rho, v_x, v_y, T[K]".into()),
            Self::Disc => {
                let [length, density, speed] = unless_given(["m", "kg/m3", "m/s"]);
                ("disc", format!("R{length}, z{length}, rho{density}, v_R{speed}, v_phi{speed}, T[K]"))
            }
            Self::Kurfurst => {
                ("Kurfürst", "r[m], theta[rad], rho[kg/m3], v_r[m/s], v_theta[m/s], T[K]".into())
            }
            Self::KurfurstCylindrical => ("Kurfürst", "R, z, rho, T[K], -, v_R, v_z".into()),
            Self::Pseudo | Self::Moens => {
                let (name, length) =
                    if self == Self::Moens { ("Moens 3D", "Rsun") } else { ("pseudo-3D", "Rstar") };
                let gas = "v_x[cm/s], v_y[cm/s], v_z[cm/s], rho[g/cm3], T[K]";
                (name, format!("x[{length}], y[{length}], z[{length}], {gas}"))
            }
        }
    }

    /// The star that the program takes for a table with these `cells`.
    fn star(self, heading: &Heading, cells: &NumberTable) -> Option<RecordedStar> {
        let least_radius = || Some(range(cells, 0)[0] * convert(cells.units[0].as_deref()?, "cm")?);
        let (radius, temperature) = match self {
            Self::Powr => (POWR_STAR.0, Some(POWR_STAR.1)),
            Self::Basic | Self::Disc => (least_radius()?, Some(DEFAULT_TEMPERATURE)),
            _ => (heading.length(1).or_else(least_radius)?, heading.numbers.first().copied()),
        };
        (radius > 0.0).then_some(RecordedStar { radius, temperature, luminosity: None, gravity: None })
    }
}

/// The columns of a table under their `titles`. Lengths in the file's `star_radius` stay so for any other star.
fn titled(table: &NumberTable, titles: &str, star_radius: Option<f64>) -> Result<NumberTable> {
    let mut cells = table.with_lines_of(0..table.rows());
    for (column, title) in titles.split(", ").enumerate().filter(|it| it.1 != "-") {
        let size = star_radius.filter(|_| title.ends_with("[Rstar]"));
        let values: Vec<f64> = table.values(column)?.iter().map(|it| it * size.unwrap_or(1.0)).collect();
        let title = if size.is_some() { title.replace("Rstar", "cm") } else { title.into() };
        let is_ordered = values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b);
        match name_and_unit(&title) {
            (name, unit) if name == "r" && !titles.contains("theta") && is_ordered => {
                push_depths(&mut cells, &unit.unwrap_or_default(), &values)
            }
            _ => cells.push(&title, values),
        }
    }
    Ok(cells)
}

/// Empties the cool cells of Kurfürst's model, and says so.
fn leave_out_cool_gas(cells: &mut NumberTable) -> Option<String> {
    let [.., densities, _, _, temperatures] = &mut cells.columns[..] else { return None };
    let is_cool = |row: &usize| temperatures[*row] < KURFURST_LEAST_TEMPERATURE;
    let cool: Vec<usize> = (0..temperatures.len()).filter(is_cool).collect();
    let limit = format!("below {KURFURST_LEAST_TEMPERATURE} K");
    if cool.len() == temperatures.len() {
        return Some(format!("all rows are {limit}; andyAntares would leave them out, but they are kept"));
    }
    cool.iter().for_each(|&row| densities[row] = 0.0);
    (!cool.is_empty()).then(|| {
        let count = cool.len();
        format!(
            "the {count} rows {limit} are empty, as in andyAntares; to keep their gas, give [model.columns]"
        )
    })
}

pub(in crate::formats) fn read(source: &mut Source, hints: &Hints) -> Result<Option<Contents>> {
    let Some(text) = source.text().ok().filter(|_| !hints.maps_columns) else { return Ok(None) };
    let heading = Heading::of(text);
    let below;
    let table = if heading.numbers.is_empty() {
        source.table().ok()
    } else {
        // The heading is left blank, so that messages give true line numbers.
        let rows = text
            .lines()
            .enumerate()
            .map(|(at, line)| if at < heading.lines || line.starts_with('*') { "" } else { line });
        below = NumberTable::parse(&rows.collect::<Vec<_>>().join("\n")).ok();
        below.as_ref().filter(|_| heading.numbers[0] >= 1e3)
    };
    // A table that states its units is not one of these.
    let is_bare = |table: &&NumberTable| {
        table.rows() > 0 && table.is_headerless() && table.units.iter().all(Option::is_none)
    };
    let Some(table) = table.filter(is_bare) else { return Ok(None) };
    let Some(layout) = AntaresLayout::of(&heading, table, hints) else { return Ok(None) };

    let (name, titles) = layout.describe(table, hints);
    let mut contents = Contents::from(titled(table, &titles, heading.length(1))?);
    let Contents { table: cells, warnings, .. } = &mut contents;
    warnings.push(format!(
        "the file has no header, and is read as andyAntares' {name} table, with the columns {titles}; if it is \
         not, name them in [model.columns]"
    ));
    match (layout, &heading.numbers[..]) {
        (AntaresLayout::Araya, _) if !hints.has_temperature => {
            cells.push("T [K]", vec![heading.numbers[0]; table.rows()]);
        }
        (AntaresLayout::Disc, _) => cells.push("v_z [m/s]", vec![0.0; table.rows()]),
        (AntaresLayout::Kurfurst, _) => warnings.extend(leave_out_cool_gas(cells)),
        (AntaresLayout::Powr, _) => contents.mass_per_particle = Some(POWR_PARTICLE_MASS),
        (AntaresLayout::Moens, &[_, inner, outer]) if outer > inner => {
            contents.outer_radius = heading.length(2)
        }
        (AntaresLayout::Moens, _) => {
            warnings.push("R_inf is not beyond R* in the heading, and is not used".into())
        }
        (AntaresLayout::Generic, &[_, ..SMALL, rows]) | (AntaresLayout::Pseudo, &[_, _, _, _, _, rows])
            if rows > table.rows() as f64 =>
        {
            warnings.push(format!(
                "the file may be truncated: it announces {rows} rows, and has {}",
                table.rows()
            ));
        }
        _ => {}
    }
    contents.star = layout.star(&heading, &contents.table);
    Ok(Some(contents))
}
