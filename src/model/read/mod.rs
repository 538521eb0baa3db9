//! Readers of models. Every format becomes a table of named columns, and those become cells.

mod blk;
mod columns;
mod dat;
mod lattice;
mod refined;
mod rows;
mod sirocco;
mod vtk_arrays;
mod vtu;

use std::f64::consts::{PI, TAU};
use std::path::Path;

pub(super) use columns::column_unit;

use super::axis::Ticks;
use super::coordinates::Coordinates;
use super::export::{TEXT_FORMAT, TEXT_HEADING};
use super::mesh::Mesh;
use super::points::Points;
use super::spec::{ModelSpec, bad_key};
use super::star::Star;
use super::wind::{Draft, Flow, Layout};
use crate::error::{Error, Result};
use crate::tables::text::{NumberTable, decode, read_bytes};
use crate::tables::{Table, is_parquet};
use rows::Rows;

/// The numbers of a text or Parquet table. Errors name the file.
pub(super) fn load_numbers(path: &Path) -> Result<NumberTable> {
    if is_parquet(path) { numbers_of(&Table::load(path)?) } else { NumberTable::read(path) }
}

fn numbers_of(table: &Table) -> Result<NumberTable> {
    let mut numbers = NumberTable::default();
    for name in table.columns() {
        let unit = table.unit(&name)?;
        let title = if unit.is_empty() { name.clone() } else { format!("{name} [{unit}]") };
        if table.is_numeric(&name) {
            numbers.push(&title, table.floats(&name)?);
        } else {
            numbers.push_texts(&title, &table.texts(&name)?);
        }
    }
    Ok(numbers)
}

/// The model in the file of `spec`, whatever its format.
pub(super) fn from_file(star: &Star, spec: &ModelSpec) -> Result<Draft> {
    let path =
        spec.path.as_ref().ok_or_else(|| bad_key("path is missing; give the file that holds the model"))?;
    let in_file = |error: Error| error.at(path.display());
    let mut warnings = Vec::new();
    let (table, takes_stretch) = if is_parquet(path) {
        (load_numbers(path)?, false)
    } else {
        let bytes = read_bytes(path)?;
        (parse(&bytes, spec, &mut warnings).map_err(in_file)?, dat::recognises(&bytes))
    };
    if spec.stretch.is_some() && !takes_stretch {
        warnings.push("stretch is not used, because this file records where its cells are".into());
    }
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    draft(star, spec, &table, &name, warnings).map_err(in_file)
}

/// The model in a table in memory, which messages call `name`.
pub(super) fn from_table(star: &Star, spec: &ModelSpec, table: &Table, name: &str) -> Result<Draft> {
    draft(star, spec, &numbers_of(table)?, name, Vec::new()).map_err(|error| error.at(name))
}

fn parse(bytes: &[u8], spec: &ModelSpec, warnings: &mut Vec<String>) -> Result<NumberTable> {
    if dat::recognises(bytes) {
        return dat::read(bytes, spec);
    }
    if vtu::recognises(bytes) {
        return vtu::read(bytes, spec, warnings);
    }
    let text = decode(bytes).map_err(|error| {
        Error::input(format!(
            "{error}; a model is a text or Parquet table, or an MPI-AMRVAC .dat (format 3 to 5), .vtu or text .blk"
        ))
    })?;
    let format =
        text.lines().next().and_then(|line| line.strip_prefix(TEXT_HEADING)?.trim().parse::<u32>().ok());
    if let Some(format) = format.filter(|&format| format > TEXT_FORMAT) {
        return Err(Error::input(format!("the model is in format {format}, which needs a newer windlight")));
    }
    if let Some(table) = blk::read(&text)? {
        return Ok(table);
    }
    let table = NumberTable::parse(&text)?;
    if spec.columns.is_none() && sirocco::recognises(&table) { sirocco::read(&table) } else { Ok(table) }
}

fn draft(
    star: &Star,
    spec: &ModelSpec,
    table: &NumberTable,
    name: &str,
    mut warnings: Vec<String>,
) -> Result<Draft> {
    let radius = star.radius.cgs();
    let rows = Rows::read(table, star, spec, &mut warnings)?;
    let given = spec.outer_radius(radius)?.or(rows.outer_radius);
    let arranged = if rows.scattered {
        lattice::refuse_duplicates(&rows)?;
        None
    } else if rows.bounds.is_empty() {
        lattice::arrange(&rows, [radius, given.unwrap_or(f64::INFINITY)])?
    } else {
        refined::arrange(&rows)?
    };

    let (layout, natural) = if let Some((mut ticks, cells)) = arranged {
        if let Some(wedges) = rows.wedges.filter(|_| rows.is_box) {
            bend(&mut ticks, wedges);
        }
        // A mesh that starts on the star often misses it by the rounding of its units.
        if rows.coordinates == Coordinates::Spherical
            && ticks[0].span()[0] > radius
            && ticks[0].reaches(0, radius)
        {
            ticks[0].edges[0] = radius;
        }
        let mesh = Mesh::new(rows.coordinates, ticks, rows.wedges, cells, &mut warnings)?;
        let natural = mesh.natural_radius();
        (Layout::Mesh(Box::new(mesh)), natural)
    } else {
        if !rows.scattered && !rows.bounds.is_empty() {
            warnings
                .push("the finest mesh would be too large, so the cells are read as scattered points".into());
        }
        let (positions, cells) = rows.into_points();
        let points = Points::new(positions, cells)?;
        let natural = points.natural_radius();
        (Layout::Points(Box::new(points)), natural)
    };
    let shell = [radius, given.unwrap_or(natural)];
    check_extent(&layout, natural, shell, &mut warnings)?;
    Ok(Draft { layout, flow: Flow::Sampled, shell, origin: name.into(), warnings })
}

/// The box-in-wind transform: the width of the box becomes π/`wedges` in θ.
///
/// The depth of a 3D box becomes the whole fraction of a turn in φ that best keeps its shape at the
/// equator.
fn bend(ticks: &mut [Ticks], wedges: u32) {
    let width = |ticks: &Ticks| ticks.span()[1] - ticks.span()[0];
    let wedge = PI / f64::from(wedges);
    let turn = ticks
        .get(2)
        .map_or(TAU, |depth| TAU / (TAU / wedge * width(&ticks[1]) / width(depth)).round().max(1.0));
    for (ticks, angle) in ticks[1..].iter_mut().zip([wedge, turn]) {
        let (start, width) = (ticks.span()[0], width(ticks));
        ticks.centres.iter_mut().chain(&mut ticks.edges).for_each(|x| *x = (*x - start) / width * angle);
    }
}

/// Refuses a table that misses the wind, and warns of one that leaves a part of it empty.
fn check_extent(layout: &Layout, natural: f64, shell: [f64; 2], warnings: &mut Vec<String>) -> Result<()> {
    let in_radii = |r: f64| crate::tables::brief_number(r / shell[0]);
    let mesh = if let Layout::Mesh(mesh) = layout { Some(mesh) } else { None };
    if natural <= 0.0 && mesh.is_none_or(|mesh| mesh.coordinates == Coordinates::Cartesian) {
        return Err(Error::input(
            "the table does not surround the star, which is at the origin; if it is a box in the wind with the \
             radius along x, set wedges",
        ));
    }
    if natural <= shell[0] * (1.0 + 1e-6) || shell[1] <= shell[0] * (1.0 + 1e-6) {
        return Err(Error::input(format!(
            "the wind ends at {} Rstar, inside the star; lengths are in cm unless the header or \
             [model.units] gives their unit",
            in_radii(natural.min(shell[1]))
        )));
    }
    if natural.max(shell[1]) > 1e12 * shell[0] {
        return Err(Error::input("the wind reaches beyond 1e12 Rstar; check the unit of length"));
    }
    if shell[1] > natural * 1.02 {
        let beyond =
            if mesh.is_some() { "what it leaves out is empty" } else { "its outermost points fill the rest" };
        warnings
            .push(format!("the table reaches {} Rstar, short of outer_radius; {beyond}", in_radii(natural)));
    }
    let Some(mesh) = mesh else { return Ok(()) };
    let (radial, [start, _]) = (&mesh.ticks[0], mesh.ticks[0].span());
    match mesh.coordinates {
        Coordinates::Spherical if start >= shell[1] => {
            let start = in_radii(start);
            return Err(Error::input(format!("the table starts at {start} Rstar, beyond outer_radius; check the unit of length")));
        }
        Coordinates::Spherical if start > shell[0] => warnings.push(format!(
            "the table starts at {} Rstar, and the space below is empty; check the star's radius and the unit of length",
            in_radii(start)
        )),
        Coordinates::Spherical if radial.centres[radial.len() / 4] < shell[0] * (1.0 - 1e-6) => warnings.push(format!(
            "the table starts inside the star, at {} Rstar, and that part is not used; check the star's radius",
            in_radii(radial.centres[0])
        )),
        Coordinates::Cylindrical if mesh.axes[1].span()[0] * mesh.axes[1].span()[1] > 0.0 => {
            warnings.push("the table stays on one side of the plane z = 0 without reaching it, and the other side is empty".into());
        }
        _ => {}
    }
    Ok(())
}

/// Adds the edges of cells along an axis to a table, with centres midway between them.
fn push_axis(table: &mut NumberTable, name: &str, [lower, upper]: [Vec<f64>; 2]) {
    table.push(name, lower.iter().zip(&upper).map(|(lower, upper)| lower.midpoint(*upper)).collect());
    table.push(&format!("{name}_min"), lower);
    table.push(&format!("{name}_max"), upper);
}
