//! The log of what happened to each packet.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

use arrow::array::RecordBatch;
use polars::prelude::DataFrame;

use super::spectrum::band;
use crate::error::Result;
use crate::tables::{HEAD_ROWS, StreamedTable, Table};
use crate::units::Length;

/// The number of cells of a map from the axis to its edge. It has twice as many along the axis.
const MAP_CELLS: usize = 50;

/// Every event of the logged packets, ordered by packet and step.
///
/// A log can be larger than memory, so it stays on disk, and whatever reads its rows can fail.
#[derive(Clone)]
pub struct Interactions {
    log: StreamedTable,
}

impl Interactions {
    pub(crate) fn new(log: impl Into<StreamedTable>) -> Self {
        Self { log: log.into() }
    }

    /// The number of events.
    pub fn rows(&self) -> u64 {
        self.log.rows()
    }

    /// Reads all events, unless they would not fit in memory.
    pub fn table(&self) -> Result<Table> {
        self.log.read()
    }

    /// Reads all events into a Polars data frame.
    pub fn frame(&self) -> Result<DataFrame> {
        Ok(self.table()?.frame())
    }

    /// Reads all events as Arrow data.
    pub fn arrow(&self) -> Result<RecordBatch> {
        Ok(self.table()?.arrow())
    }

    /// Reads only the first `rows` events.
    pub fn head(&self, rows: usize) -> Result<Table> {
        if rows as u64 >= self.rows() { self.table() } else { self.log.head(rows) }
    }

    /// Writes the log as Parquet, in flat memory.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.log.save(path.as_ref())
    }

    /// The events of one packet, which draw themselves as its path.
    pub fn packet(&self, packet: u64) -> Result<Interactions> {
        let mut parts = Vec::new();
        self.log.for_each_part(&mut |part| {
            let own =
                part.filter(part.floats("packet")?.into_iter().map(|id| id == packet as f64).collect())?;
            if own.rows() > 0 {
                parts.push(own);
            } else if !parts.is_empty() {
                return Ok(ControlFlow::Break(()));
            }
            Ok(ControlFlow::Continue(()))
        })?;
        ensure!(!parts.is_empty(), "packet {packet} is not in the log; log more packets, or replay it");
        Ok(Self::new(Table::concat(&parts)?))
    }

    /// Where the line light that escapes between the wavelengths `min` and `max` was formed.
    ///
    /// Each such packet counts, with the energy that it escapes with, at its last line interaction.
    /// The table draws itself as a map around the z axis. It has a row for each ring, with the columns
    /// `cylindrical_radius` and `z` (in stellar radii), `packets`, and `energy` (that of the logged
    /// packets alone). The log is read in flat memory.
    pub fn line_map(&self, min: Length, max: Length) -> Result<Table> {
        let band = band(min, max)?;
        let (star, outer) = self.radii()?;
        let mut map = RingMap::new(outer);
        let mut last_line: Option<(f64, [f64; 3])> = None;
        self.log.for_each_part(&mut |part| {
            let (packets, energies, wavelengths) =
                (part.floats("packet")?, part.floats("energy")?, part.floats("wavelength_out")?);
            let position = [part.floats("x")?, part.floats("y")?, part.floats("z")?];
            for (row, event) in part.texts("event")?.iter().enumerate() {
                if event == "line" {
                    last_line = Some((packets[row], position.each_ref().map(|axis| axis[row] / star)));
                } else if event != "electron" {
                    // Electrons only redirect line light; every other event ends it.
                    if let Some((packet, at)) = last_line.take()
                        && event == "escape"
                        && packet == packets[row]
                        && band.contains(&wavelengths[row])
                    {
                        map.add(at, energies[row]);
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if map.packets.iter().all(|&count| count == 0) {
            bail!(
                "no logged packet escaped between {min} and {max} after a line interaction; log more packets or widen the range"
            );
        }
        let table = map.into_table().with_metadata_of(self.log.header());
        Ok(table.meta("windlight.wavelength_min", band.start).meta("windlight.wavelength_max", band.end))
    }

    /// The radius of the star in cm, and that of the wind in stellar radii.
    pub(crate) fn radii(&self) -> Result<(f64, f64)> {
        let radius = |key: &str| {
            let radius = self.log.header().metadata_number(key);
            radius.ok_or_else(|| input_error!("the interactions table has lost its key {key}"))
        };
        let star = radius("windlight.star_radius")?;
        Ok((star, radius("windlight.outer_radius")? / star))
    }
}

/// Sums over rings around the z axis.
pub(crate) struct RingMap {
    cell: f64,
    packets: Vec<u64>,
    energy: Vec<f64>,
}

impl RingMap {
    pub(crate) fn new(radius: f64) -> Self {
        let cells = 2 * MAP_CELLS * MAP_CELLS;
        Self { cell: radius / MAP_CELLS as f64, packets: vec![0; cells], energy: vec![0.0; cells] }
    }

    pub(crate) fn add(&mut self, [x, y, z]: [f64; 3], energy: f64) {
        let column = ((x.hypot(y) / self.cell) as usize).min(MAP_CELLS - 1);
        let row = ((z / self.cell + MAP_CELLS as f64) as usize).min(2 * MAP_CELLS - 1);
        self.packets[row * MAP_CELLS + column] += 1;
        self.energy[row * MAP_CELLS + column] += energy;
    }

    pub(crate) fn into_table(self) -> Table {
        let cells = 0..self.energy.len();
        let centre = |index: usize| (index as f64 + 0.5) * self.cell;
        let bottom = MAP_CELLS as f64 * self.cell;
        Table::new("line_map")
            .float("cylindrical_radius", "", cells.clone().map(|cell| centre(cell % MAP_CELLS)).collect())
            .float("z", "", cells.map(|cell| centre(cell / MAP_CELLS) - bottom).collect())
            .count("packets", self.packets)
            .float("energy", "erg/s", self.energy)
    }
}

impl fmt::Display for Interactions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.head(HEAD_ROWS) {
            Ok(head) if head.rows() as u64 == self.rows() => write!(f, "{head}"),
            Ok(head) => write!(f, "{}", head.renamed(&format!("start of a log of {} events", self.rows()))),
            Err(error) => write!(f, "{error}"),
        }
    }
}

debug_as_display!(Interactions);

#[cfg(test)]
mod tests {
    use super::super::synthetic::log;
    use super::*;
    use crate::Units;

    #[test]
    fn escaping_line_light_is_mapped_to_its_last_line_interaction() {
        let far = [0.0, 0.0, 10.0];
        let log = Interactions::new(log(&[
            (0, "line", [1.1, 0.0, 0.0], 1550.0),
            (0, "line", [0.0, -3.1, -2.1], 1550.0),
            (0, "electron", [5.0, 0.0, 0.0], 1550.0),
            (0, "escape", far, 1550.0),
            (1, "line", [2.0, 0.0, 0.0], 1550.0),
            (1, "star", [1.0, 0.0, 0.0], 1550.0),
            (1, "escape", far, 1550.0),
            (2, "line", [2.0, 0.0, 0.0], 1640.0),
            (2, "escape", far, 1640.0),
        ]));
        let map = log.line_map(1540.0.angstrom(), 1560.0.angstrom()).unwrap();
        let lit =
            map.filter(map.floats("packets").unwrap().iter().map(|&count| count > 0.0).collect()).unwrap();
        assert_eq!(lit.rows(), 1);
        assert!((lit.floats("cylindrical_radius").unwrap()[0] - 3.1).abs() < 1e-12);
        assert!((lit.floats("z").unwrap()[0] + 2.1).abs() < 1e-12);
        assert!(log.line_map(900.0.angstrom(), 950.0.angstrom()).is_err());

        assert_eq!(
            log.packet(1).unwrap().table().unwrap().texts("event").unwrap(),
            ["line", "star", "escape"]
        );
        assert!(log.packet(3).is_err());
    }
}
