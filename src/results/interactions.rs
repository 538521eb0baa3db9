//! The log of what happened to each packet.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

use arrow::array::RecordBatch;
use polars::prelude::DataFrame;

use super::ring_map::{FEWEST_FOR_MAP, RingMap};
use super::spectrum::band;
use crate::error::Result;
use crate::output::RUN_FILE;
use crate::tables::{HEAD_ROWS, StreamedTable, Table};
use crate::units::Length;

/// A map of line light is halved in size while it holds this share of it, down to this many stellar radii.
const MAPPED: f64 = 0.99;
const SMALLEST_MAP: f64 = 2.0;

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
    /// Each such packet counts, with the energy that it escapes with, where a line last emitted it: at its
    /// birth, or after an absorption. The table draws itself as a map around the z axis. It has a row for
    /// each ring, with the columns `cylindrical_radius` and `z` (in stellar radii), `packets`, `energy`
    /// (that of the logged packets alone), `energy_error`, `mean_radius` (of that energy) and `volume` (of
    /// the wind in the ring, in stellar radii cubed). The rings reach far enough to hold 99% of the
    /// energy. The log is read in flat memory.
    pub fn line_map(&self, min: Length, max: Length) -> Result<Table> {
        let band = band(min, max)?;
        let (star, outer) = self.radii()?;
        let halved = |radius: &f64| Some(0.5 * radius).filter(|half| (SMALLEST_MAP..f64::MAX).contains(half));
        let mut maps: Vec<RingMap> =
            std::iter::successors(Some(outer), halved).map(|radius| RingMap::new(radius, outer)).collect();
        let mut last_line: Option<(f64, [f64; 3])> = None;
        self.log.for_each_part(&mut |part| {
            let (packets, energies, wavelengths) =
                (part.floats("packet")?, part.floats("energy")?, part.floats("wavelength_out")?);
            let position = [part.floats("x")?, part.floats("y")?, part.floats("z")?];
            let emitting = part.floats("line_out").ok();
            for (row, event) in part.texts("event")?.iter().enumerate() {
                match event.as_str() {
                    // Electrons only redirect line light.
                    "electron" => {}
                    "escape" => {
                        if let Some((packet, at)) = last_line.take()
                            && packet == packets[row]
                            && band.contains(&wavelengths[row])
                        {
                            maps.iter_mut().for_each(|map| map.add(at, energies[row]));
                        }
                    }
                    _ => {
                        let is_line =
                            emitting.as_ref().map_or(event == "line", |lines| lines[row].is_finite());
                        last_line =
                            is_line.then(|| (packets[row], position.each_ref().map(|axis| axis[row] / star)));
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        let (total, packets) = (maps[0].total(), maps[0].effective_packets());
        if packets == 0.0 {
            bail!("no logged packet escaped from a line between {min} and {max}; {}", self.advice());
        }
        let map = maps.swap_remove(maps.iter().rposition(|map| map.total() >= MAPPED * total).unwrap_or(0));
        let beyond = (total - map.total()).max(0.0);
        let mut table =
            map.into_table().with_metadata_of(self.log.header()).meta("windlight.energy_beyond", beyond);
        if packets < FEWEST_FOR_MAP {
            let warning = format!(
                "the logged line light between {min} and {max} amounts to {packets:.0} packets of equal energy, \
                 and a map takes {FEWEST_FOR_MAP}; {}",
                self.advice()
            );
            table = table.meta("windlight.warnings", warning);
        }
        Ok(table.meta("windlight.wavelength_min", band.start).meta("windlight.wavelength_max", band.end))
    }

    /// How to get more line light into the log.
    fn advice(&self) -> &'static str {
        match self.log.header().metadata(RUN_FILE) {
            Some(run_file) if run_file.contains("line_interaction = \"macro_atom\"") => {
                "with macro-atoms the log lacks the secondary packets that carry most of a line's light, so \
                 log many more packets, or run with source functions"
            }
            _ => "log more packets or widen the range",
        }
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
            (0, "line", [0.0, -3.15, -2.15], 1550.0),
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
        assert!((lit.floats("cylindrical_radius").unwrap()[0] - 3.15).abs() < 1e-12);
        assert!((lit.floats("z").unwrap()[0] + 2.15).abs() < 1e-12);
        assert!(log.line_map(900.0.angstrom(), 950.0.angstrom()).is_err());

        assert_eq!(
            log.packet(1).unwrap().table().unwrap().texts("event").unwrap(),
            ["line", "star", "escape"]
        );
        assert!(log.packet(3).is_err());
    }

    #[test]
    fn line_light_is_what_a_line_emitted_whatever_absorbed_it() {
        let firsts = [("emission", Some(7)), ("bound_free", Some(7)), ("line", None), ("emission", None)];
        let (mut events, mut lines) = (Vec::new(), Vec::new());
        for (packet, (event, line)) in (0..).zip(firsts) {
            events.push((packet, event, [1.5 + packet as f64, 0.0, 0.0], 6565.0));
            events.push((packet, "escape", [10.0, 0.0, 0.0], 6565.0));
            lines.extend([line; 2]);
        }
        let log = Interactions::new(log(&events).optional_count("line_out", lines));
        let map = log.line_map(6500.0.angstrom(), 6600.0.angstrom()).unwrap();
        let radii = map.floats("mean_radius").unwrap().into_iter().filter(|radius| radius.is_finite());
        assert_eq!(Vec::from_iter(radii.map(|radius| (10.0 * radius).round())), [15.0, 25.0]);
        assert!(map.metadata("windlight.warnings").unwrap().contains("amounts to 2 packets"));
    }
}
