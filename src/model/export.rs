//! A wind as a table that reads back to the same cells, and its average over directions.

use std::io::{BufWriter, Write};
use std::path::Path;

use glam::DVec3;

use super::wind::Wind;
use crate::error::{Error, Result};
use crate::formats::{TEXT_FORMAT, TEXT_HEADING};
use crate::mesh::{CellLayout, Cells, Coordinates, Ticks};
use crate::tables::{Table, fill_atomically};

/// Adds the centre and the edges along one axis. `indices` gives each row's cell on it.
fn with_axis(table: Table, name: &str, unit: &str, ticks: &Ticks, indices: &[usize]) -> Table {
    let column = |values: &[f64]| indices.iter().map(|&index| values[index]).collect();
    table
        .float(name, unit, column(&ticks.centres))
        .float(&format!("{name}_min"), unit, column(&ticks.edges))
        .float(&format!("{name}_max"), unit, column(&ticks.edges[1..]))
}

fn with_gas(table: Table, gas: &Cells, velocity: &[DVec3], components: &[&str], outer_radius: f64) -> Table {
    let mut table =
        table.float("rho", "g / cm3", gas.density.clone()).float("T", "K", gas.temperature.clone());
    for (axis, name) in components.iter().enumerate() {
        table = table.float(&format!("v_{name}"), "cm / s", velocity.iter().map(|v| v[axis]).collect());
    }
    for (subgrid, column) in gas.given_subgrid() {
        table = table.float(subgrid.name(), subgrid.unit(), column.clone());
    }
    // Settings are columns, which unlike metadata survive CSV and a DataFrame.
    table.float("outer_radius", "cm", vec![outer_radius; gas.len()])
}

impl Wind {
    /// One row per stored cell.
    pub(super) fn table(&self) -> Table {
        let (mut table, rows) = (Table::new("model"), self.cells());
        match &self.layout {
            CellLayout::Mesh(mesh) => {
                let names = mesh.coordinates.names();
                for (axis, ticks) in mesh.ticks.iter().enumerate() {
                    let unit = if mesh.coordinates.is_angle(axis) { "rad" } else { "cm" };
                    let indices: Vec<usize> = (0..rows).map(|cell| mesh.indices(cell)[axis]).collect();
                    table = with_axis(table, names[axis], unit, ticks, &indices);
                }
                let components = if mesh.ticks.len() == 1 { &names[..1] } else { &names };
                let table =
                    with_gas(table, &mesh.cells, self.given_velocity(), components, self.outer_radius());
                mesh.wedges
                    .into_iter()
                    .fold(table, |table, wedges| table.count("wedges", vec![wedges.into(); rows]))
            }
            CellLayout::Points(points) => {
                let names = Coordinates::Cartesian.names();
                for (axis, name) in names.iter().enumerate() {
                    table = table.float(name, "cm", points.positions.iter().map(|x| x[axis]).collect());
                }
                with_gas(table, &points.cells, self.given_velocity(), &names, self.outer_radius())
                    .count("scattered", vec![1; rows])
            }
        }
    }

    /// The table of a 1D wind with the same mass and radial mass flux in each shell.
    pub(super) fn averaged(&self) -> Table {
        let ((ticks, shells), mut gas) = (self.shell_means(), Cells::default());
        for shell in shells {
            gas.push(shell.density, shell.temperature, DVec3::X * shell.speed);
            for (subgrid, _) in self.gas().given_subgrid() {
                gas.subgrid_columns[subgrid as usize].push(shell.subgrid[subgrid as usize]);
            }
        }
        let table = with_axis(Table::new("model"), "r", "cm", &ticks, &Vec::from_iter(0..ticks.len()));
        with_gas(table, &gas, &gas.velocity, &["r"], self.outer_radius())
    }
}

/// Writes a table of numbers as CSV, with its units in the header and every digit that matters.
pub(super) fn save_text(table: &Table, path: &Path) -> Result<()> {
    let (mut titles, mut columns) = (Vec::new(), Vec::new());
    for name in table.columns() {
        let unit = table.unit(&name)?.replace(' ', "");
        columns.push(table.floats(&name)?);
        titles.push(if unit.is_empty() { name } else { format!("{name} [{unit}]") });
    }
    fill_atomically(path, &|file| {
        let mut text = BufWriter::new(file);
        let mut write = || {
            write!(text, "{TEXT_HEADING}{TEXT_FORMAT}\n{}", titles.join(","))?;
            for row in 0..table.rows() {
                for (index, column) in columns.iter().enumerate() {
                    write!(text, "{}{:e}", if index == 0 { '\n' } else { ',' }, column[row])?;
                }
            }
            writeln!(text)?;
            text.flush()
        };
        write().map_err(|cause| Error::io("write", path, cause))
    })
}
