//! Turns the named columns that every format gives into cells.

mod columns;
mod gas;
mod lattice;
mod mass_flux;
mod refined;
mod rows;

use std::f64::consts::{PI, TAU};

use super::spec::{ModelSpec, bad_key};
use super::star::Star;
use super::wind::{Draft, Flow, STATIC_SPEED};
use crate::error::Result;
use crate::formats::{self, Contents, Hints};
use crate::mesh::{CellLayout, Coordinates, Mesh, Points, Ticks};
use crate::tables::Table;
use crate::tables::text::NumberTable;
use crate::units::Units;
use rows::Rows;

const STARTS_IN_STAR: &str = "the table starts inside the star";
/// Gas within the star counts as its photosphere, and gets no warning, if it is slower than this, cm/s.
const PHOTOSPHERE_SPEED: f64 = 3.0 * STATIC_SPEED;
/// The wind above it must then be faster than this.
const WIND_SPEED: f64 = 10.0 * STATIC_SPEED;

/// The model in the file of `spec`, whatever its format.
pub(super) fn from_file(star: &Star, spec: &ModelSpec) -> Result<Draft> {
    let path =
        spec.path.as_ref().ok_or_else(|| bad_key("path is missing; give the file that holds the model"))?;
    let units = spec.units.clone().unwrap_or_default();
    let hints = Hints {
        coordinates: spec.coordinates,
        stretch: spec.stretch,
        is_wedge: spec.wedges.is_some(),
        maps_columns: spec.columns.is_some(),
        has_temperature: spec.temperature.is_some(),
        has_porosity: spec.interclump_density.is_some()
            || spec.velocity_filling_factor.is_some()
            || spec.porosity_length.is_some(),
        has_units: [units.length.is_some(), units.density.is_some(), units.velocity.is_some()],
    };
    let contents = formats::read(path, &hints)?;
    let spec = ModelSpec {
        adiabatic_index: spec.adiabatic_index.or(contents.adiabatic_index),
        mass_per_particle: spec.mass_per_particle.or(contents.mass_per_particle),
        outer_radius: spec.outer_radius.or(contents.outer_radius.map(Units::cm)),
        ..spec.clone()
    };
    let Contents { table, mut warnings, uses_stretch, time, star: own, .. } = contents;
    if spec.stretch.is_some() && !uses_stretch {
        warnings.push("stretch is not used, because this file records where its cells are".into());
    }
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let mut draft = draft(star, &spec, &table, &name, warnings).map_err(|error| error.at(path.display()))?;
    // An atmosphere may go on below its own photosphere, even if its wind is slow.
    if own.is_some_and(|own| own.luminosity.is_some() && (own.radius / star.radius.cgs() - 1.0).abs() < 1e-3)
    {
        draft.warnings.retain(|warning| !warning.starts_with(STARTS_IN_STAR));
    }
    // Whatever the user says of a file's cells can be wrong without any error.
    let stated = [
        (uses_stretch, "model.stretch"),
        (spec.coordinates.is_some(), "model.coordinates"),
        (spec.columns.is_some(), "[model.columns]"),
    ];
    let keys: Vec<&str> = stated.iter().filter(|key| key.0).map(|key| key.1).collect();
    if !keys.is_empty() {
        draft.warnings.extend(mass_flux::warning(&draft.layout, draft.shell, &keys));
    }
    Ok(Draft { time, ..draft })
}

/// The model in a table in memory, which messages call `name`.
pub(super) fn from_table(star: &Star, spec: &ModelSpec, table: &Table, name: &str) -> Result<Draft> {
    draft(star, spec, &NumberTable::of(table)?, name, Vec::new()).map_err(|error| error.at(name))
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
        refined::arrange(&rows, radius)?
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
        (CellLayout::Mesh(Box::new(mesh)), natural)
    } else {
        if !rows.scattered && !rows.bounds.is_empty() {
            warnings
                .push("the finest mesh would be too large, so the cells are read as scattered points".into());
        }
        let (positions, cells) = rows.into_points();
        let points = Points::new(positions, cells)?;
        let natural = points.natural_radius();
        (CellLayout::Points(Box::new(points)), natural)
    };
    let shell = [radius, given.unwrap_or(natural)];
    check_extent(&layout, natural, shell, &mut warnings)?;
    Ok(Draft { layout, flow: Flow::Sampled, shell, origin: name.into(), time: None, warnings })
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
fn check_extent(
    layout: &CellLayout,
    natural: f64,
    shell: [f64; 2],
    warnings: &mut Vec<String>,
) -> Result<()> {
    let in_radii = |r: f64| crate::tables::brief_number(r / shell[0]);
    let mesh = if let CellLayout::Mesh(mesh) = layout { Some(mesh) } else { None };
    if natural <= 0.0 && mesh.is_none_or(|mesh| mesh.coordinates == Coordinates::Cartesian) {
        bail!(
            "the table does not surround the star, which is at the origin; if it is a box in the wind with the \
             radius along x, set wedges, and if x, y and z stand for other axes, set coordinates"
        );
    }
    if natural <= shell[0] * (1.0 + 1e-6) || shell[1] <= shell[0] * (1.0 + 1e-6) {
        bail!(
            "the wind ends at {} Rstar, inside the star; lengths are in cm unless the header or \
             [model.units] gives their unit",
            in_radii(natural.min(shell[1]))
        );
    }
    if natural.max(shell[1]) > 1e12 * shell[0] {
        bail!("the wind reaches beyond 1e12 Rstar; check the unit of length");
    }
    if shell[1] > natural * 1.02 {
        let beyond =
            if mesh.is_some() { "what it leaves out is empty" } else { "its outermost points fill the rest" };
        warnings
            .push(format!("the table reaches {} Rstar, short of outer_radius; {beyond}", in_radii(natural)));
    }
    let Some(mesh) = mesh else { return Ok(()) };
    let (radial, [start, _]) = (&mesh.ticks[0], mesh.ticks[0].span());
    // A ghost cell just under the surface is no loss.
    let is_in_star = |cell: usize| mesh.cells.density[cell] > 0.0 && mesh.radius(cell) < 0.99 * shell[0];
    let speeds = |inside: bool| {
        let cells = (0..mesh.cells.len()).filter(move |&cell| (mesh.radius(cell) < shell[0]) == inside);
        cells.filter(|&cell| mesh.cells.density[cell] > 0.0).map(|cell| mesh.cells.velocity[cell].x.abs())
    };
    // The static layers under a wind are the star's own photosphere.
    let is_photosphere = || {
        speeds(true).reduce(f64::max).is_some_and(|fastest| fastest < PHOTOSPHERE_SPEED)
            && speeds(false).any(|speed| speed > WIND_SPEED)
    };
    let loses_gas = (radial.centres[radial.len() / 4] < shell[0] * (1.0 - 1e-6)
        || radial.centres[0] < 0.99 * shell[0] && (0..mesh.cells.len()).any(is_in_star))
        && !is_photosphere();
    match mesh.coordinates {
        Coordinates::Spherical if start >= shell[1] => {
            let start = in_radii(start);
            bail!("the table starts at {start} Rstar, beyond outer_radius; check the unit of length");
        }
        Coordinates::Spherical if start > shell[0] => warnings.push(format!(
            "the table starts at {} Rstar, and the space below is empty; check the star's radius and the unit of length",
            in_radii(start)
        )),
        Coordinates::Spherical if loses_gas => warnings.push(format!(
            "{STARTS_IN_STAR}, at {} Rstar, and that part is not used; check the star's radius",
            in_radii(radial.centres[0])
        )),
        Coordinates::Cylindrical if mesh.axes[1].span()[0] * mesh.axes[1].span()[1] > 0.0 => {
            warnings.push("the table stays on one side of the plane z = 0 without reaching it, and the other side is empty".into());
        }
        _ => {}
    }
    Ok(())
}
