//! SIROCCO's import tables: spherical, polar and cylindrical.
//!
//! Columns go by position: `i r v rho [t_e [t_r]]`, or `i j inwind x z v_x v_y v_z rho [t_e [t_r]]`
//! with r and θ (in degrees) in place of x and z for a polar table. Coordinates and velocities
//! belong to a cell's inner corner, and velocities are Cartesian in the xz plane.

use glam::DVec3;

use super::source::{Contents, Hints, Source, push_axis};
use crate::error::{Error, Result};
use crate::tables::text::{NumberTable, plain_name};

pub(super) fn read(source: &mut Source, hints: &Hints) -> Result<Option<Contents>> {
    match source.table() {
        Ok(table) if !hints.maps_columns && recognises(table) => Ok(Some(cells(table)?.into())),
        _ => Ok(None),
    }
}

fn recognises(table: &NumberTable) -> bool {
    let names: Vec<String> = table.names.iter().map(|name| plain_name(name)).collect();
    let starts_at_zero = |column: usize| {
        table.columns[column].contains(&0.0) && table.columns[column].iter().all(|it| it.fract() == 0.0)
    };
    let headerless = names.first().is_some_and(|name| name == "1");
    match names.len() {
        _ if table.rows() == 0 => false,
        9..=11 => names[2] == "inwind" || headerless && starts_at_zero(0) && starts_at_zero(1),
        // A table of ours may number its rows too, but does not end in a guard cell.
        4..=6 => {
            let ends_in_guard = table.columns[3].last() == Some(&0.0) && !names.contains(&"t".into());
            // One that starts in a guard cell and ends in none has been cut short.
            let is_cut =
                table.columns[3][0] == 0.0 && table.columns[1][0] == 0.0 && !names.contains(&"t".into());
            (headerless || names[0] == "i" && names[2].starts_with('v'))
                && starts_at_zero(0)
                && (ends_in_guard || is_cut)
        }
        _ => false,
    }
}

/// The rows in the order of their indices (i, j), and the number of values of j.
fn corners(table: &NumberTable, dimensions: usize) -> Result<(Vec<usize>, usize)> {
    let indices = (0..dimensions).map(|column| table.values(column)).collect::<Result<Vec<_>>>()?;
    let index = |row: usize| (indices[0][row], indices.get(1).map_or(0.0, |j| j[row]));
    let mut rows: Vec<usize> = (0..table.rows()).collect();
    rows.sort_by(|&a, &b| index(a).0.total_cmp(&index(b).0).then(index(a).1.total_cmp(&index(b).1)));
    let width = rows.iter().take_while(|&&row| index(row).0 == index(rows[0]).0).count();
    for place in 0..rows.len().next_multiple_of(width) {
        let (i, j) = (place / width, place % width);
        if rows.get(place).is_none_or(|&row| index(row) != (i as f64, j as f64)) {
            let problem = format!(
                "the SIROCCO table should have the cell i = {i}, j = {j} next; a row is missing or duplicate"
            );
            return Err(Error::input(problem).at(table.place(rows[place.min(rows.len() - 1)])));
        }
    }
    Ok((rows, width))
}

/// One row per cell, with its edges, and the mean of the velocities at its corners.
fn cells(table: &NumberTable) -> Result<NumberTable> {
    let dimensions = if table.names.len() < 9 { 1 } else { 2 };
    let (rows, width) = corners(table, dimensions)?;
    let (first, density_column) = if dimensions == 1 { (1, 3) } else { (3, 8) };
    let (radius, density) =
        (table.values_in(first, &["cm"])?, table.values_in(density_column, &["g/cm3", "g/cm^3"])?);
    let second = if dimensions == 1 { radius } else { table.values_in(4, &["cm", "deg"])? };
    let polar = dimensions == 2 && second.iter().all(|&theta| theta <= 360.0);
    let speeds = (first + dimensions..density_column).map(|column| table.values_in(column, &["cm/s"]));
    let speeds = speeds.collect::<Result<Vec<_>>>()?;
    let velocity = |row: usize| match speeds[..] {
        [x, y, z] if polar => {
            let (sine, cosine) = second[row].to_radians().sin_cos();
            DVec3::new(x[row] * sine + z[row] * cosine, x[row] * cosine - z[row] * sine, y[row])
        }
        [x, y, z] => DVec3::new(x[row], z[row], y[row]),
        _ => DVec3::X * speeds[0][row],
    };
    let inwind = if dimensions == 2 { Some(table.values(2)?) } else { None };
    let holds_gas = |row: usize| density[row] != 0.0 && inwind.is_none_or(|inwind| inwind[row] == 0.0);

    // Guard cells around the gas are left out; those between the gas and an axis are empty cells.
    let filled = || {
        (0..rows.len()).filter(|&place| holds_gas(rows[place])).map(|place| (place / width, place % width))
    };
    let (Some(first_i), Some(last_i), Some(last_j)) =
        (filled().next(), filled().next_back(), filled().map(|it| it.1).max())
    else {
        bail!("the model is empty: every row of the SIROCCO table is a guard cell");
    };
    if let Some((i, j)) =
        filled().find(|&(i, j)| i + 1 == rows.len() / width || dimensions == 2 && j + 1 == width)
    {
        let problem = "this cell holds gas but has no outer edge; a SIROCCO table ends in guard cells";
        return Err(Error::input(problem).at(table.place(rows[i * width + j])));
    }
    let above_equator = rows[..width - 1].iter().take_while(|&&row| second[row] < 89.99).count();
    let (along, across) = (
        if dimensions == 1 || polar { first_i.0 } else { 0 }..=last_i.0,
        (last_j + 1).max(if polar { above_equator } else { 0 }),
    );
    let places: Vec<usize> = along.flat_map(|i| (0..across).map(move |j| i * width + j)).collect();
    let each = |value: &dyn Fn(usize) -> f64| places.iter().map(|&place| value(place)).collect::<Vec<f64>>();

    let mut cells = table.with_lines_of(places.iter().map(|&place| rows[place]));
    let names = if dimensions == 1 || polar { ["r", "theta", "phi"] } else { ["R", "z", "phi"] };
    push_axis(&mut cells, names[0], [0, width].map(|step| each(&|place| radius[rows[place + step]])));
    if dimensions == 2 {
        let scale = if polar { 1f64.to_radians() } else { 1.0 };
        push_axis(&mut cells, names[1], [0, 1].map(|step| each(&|place| scale * second[rows[place + step]])));
    }
    let steps = &[0, width, 1, width + 1][..2 * dimensions];
    for (axis, name) in names.iter().enumerate().take(speeds.len()) {
        let mean = |place: usize| {
            steps.iter().map(|step| velocity(rows[place + step])[axis]).sum::<f64>() / steps.len() as f64
        };
        cells.push(&format!("v_{name}"), each(&mean));
    }
    let in_gas =
        |values: &[f64]| each(&|place| if holds_gas(rows[place]) { values[rows[place]] } else { 0.0 });
    cells.push("rho", in_gas(density));
    if table.names.len() > density_column + 1 {
        cells.push("T", in_gas(table.values_in(density_column + 1, &["K"])?));
    }
    Ok(cells)
}
