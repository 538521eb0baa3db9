//! The packet log. It is made by replaying packets, so it costs a run nothing and survives a resume.

use std::path::Path;

use glam::DVec3;

use crate::error::Result;
use crate::tables::{StreamedTable, Table, TableWriter};
use crate::transport::{Emitter, Event, Fate, Interaction, Packet, Resonance, Tracker, Transport};

/// Unless a number of packets is given, the log ends after this many packets or rows.
const DEFAULT_EXTENT: [u64; 2] = [1000, 100_000];
const ROWS_IN_MEMORY: usize = 1 << 15;

struct LogRow {
    packet: u64,
    /// What the packet met, and how it arrived. `None` at the launch.
    arrival: Option<(Interaction, Packet)>,
    after: Packet,
    fate: Option<Fate>,
}

impl LogRow {
    /// The name of the event, its cell, and its resonance.
    fn event(&self) -> (&'static str, Option<usize>, Option<Resonance>) {
        let (name, cell, resonance) = match self.arrival.map(|arrival| arrival.0) {
            None => ("emission", None, None),
            Some(Interaction::Line(found)) => ("line", Some(found.cell), Some(found)),
            Some(Interaction::Electron { cell }) => ("electron", Some(cell), None),
            Some(Interaction::BoundFree { cell }) => ("bound_free", Some(cell), None),
            Some(Interaction::FreeFree { cell }) => ("free_free", Some(cell), None),
            Some(Interaction::Star) => ("star", None, None),
            Some(Interaction::Diffusion) => ("diffusion", None, None),
            Some(Interaction::Edge) => ("escape", None, None),
        };
        (if self.fate == Some(Fate::Stalled) { "stalled" } else { name }, cell, resonance)
    }

    /// The packet as it goes on, unless it is absorbed.
    fn leaving(&self) -> Option<Packet> {
        self.fate.is_none_or(|fate| fate == Fate::Escaped).then_some(self.after)
    }
}

struct Log<'a> {
    transport: &'a Transport,
    /// The packets of the whole run, which share its luminosity.
    packets: u64,
    packet: u64,
    rows: Vec<LogRow>,
    count: u64,
    /// Where full buffers go, or why they cannot. Without a writer the rows stay in memory.
    writer: Option<Result<TableWriter>>,
}

impl<'a> Log<'a> {
    fn new(transport: &'a Transport, packets: u64) -> Self {
        Self { transport, packets, packet: 0, rows: Vec::new(), count: 0, writer: None }
    }

    fn push(&mut self, row: LogRow) {
        self.rows.push(row);
        self.count += 1;
        if self.rows.len() >= ROWS_IN_MEMORY && self.writer.is_some() {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let table = self.table();
        self.rows.clear();
        self.writer = self
            .writer
            .take()
            .map(|writer| writer.and_then(|mut writer| writer.append(&table).map(|()| writer)));
    }

    fn table(&self) -> Table {
        let (rows, wind) = (|| self.rows.iter(), &self.transport.medium.grid.wind);
        let floats = |of: &dyn Fn(&LogRow) -> Option<f64>| rows().map(of).collect();
        let vector = |table: Table, prefix: &str, unit: &str, of: &dyn Fn(&LogRow) -> Option<DVec3>| {
            ["x", "y", "z"].iter().enumerate().fold(table, |table, (axis, name)| {
                table.optional_float(&format!("{prefix}{name}"), unit, floats(&|row| Some(of(row)?[axis])))
            })
        };
        let index =
            |of: fn(&LogRow) -> Option<usize>| rows().map(|row| of(row).map(|index| index as u64)).collect();
        let table = Table::new("interactions")
            .count("packet", rows().map(|row| row.packet).collect())
            .count("step", rows().map(|row| row.after.steps).collect())
            .text("event", rows().map(|row| row.event().0).collect());
        let table = vector(table, "", "cm", &|row| Some(row.after.ray.origin * wind.star_radius()));
        let table = vector(table, "direction_in_", "", &|row| Some(row.arrival?.1.ray.direction));
        let table = vector(table, "direction_out_", "", &|row| Some(row.leaving()?.ray.direction));
        let wavelengths = self.transport.medium.plasma.line_wavelengths();
        let unit = self.transport.launch.unit / self.packets as f64;
        let wavelength = |packet: Packet| packet.frequency.angstroms();
        table
            .optional_float("wavelength_in", "Angstrom", floats(&|row| Some(wavelength(row.arrival?.1))))
            .optional_float("wavelength_out", "Angstrom", floats(&|row| row.leaving().map(wavelength)))
            .float("energy", "erg / s", rows().map(|row| row.after.energy * unit).collect())
            .optional_count("cell", index(|row| row.event().1))
            .optional_count("line", index(|row| Some(row.event().2?.line)))
            .optional_float(
                "line_wavelength",
                "Angstrom",
                floats(&|row| Some(wavelengths[row.event().2?.line])),
            )
            .optional_count("line_out", index(|row| row.leaving()?.departed()))
            .optional_float("tau", "", floats(&|row| Some(row.event().2?.tau)))
            .meta("windlight.star_radius", wind.star_radius())
            .meta("windlight.outer_radius", wind.outer_radius())
    }
}

impl Tracker for Log<'_> {
    fn launch(&mut self, packet: &Packet, _: Option<&Emitter>) {
        self.push(LogRow { packet: self.packet, arrival: None, after: *packet, fate: None });
    }

    fn event(&mut self, event: &Event) {
        let (arrival, fate) = (Some((event.interaction, *event.before)), event.outcome.err());
        self.push(LogRow { packet: self.packet, arrival, after: *event.after, fate });
    }
}

/// The events of one packet in a run of `packets`.
pub(crate) fn log_of_packet(transport: &Transport, packets: u64, id: u64) -> Table {
    let mut log = Log { packet: id, ..Log::new(transport, packets) };
    transport.replay(id, &mut transport.medium.plasma.workspace(), &mut log);
    log.table()
}

/// Streams the events of the first `logged` packets to a file in `folder`, in flat memory.
pub(crate) fn stream_log(
    transport: &Transport,
    packets: u64,
    logged: Option<u64>,
    folder: Option<&Path>,
) -> Result<StreamedTable> {
    let (mut log, mut atoms) = (Log::new(transport, packets), transport.medium.plasma.workspace());
    let create = |log: &Log| TableWriter::create(folder, &log.table());
    log.writer = Some(create(&log));
    let [most_packets, most_rows] = logged.map_or(DEFAULT_EXTENT, |logged| [logged, u64::MAX]);
    while log.packet < most_packets.min(packets) && log.count < most_rows && matches!(log.writer, Some(Ok(_)))
    {
        transport.replay(log.packet, &mut atoms, &mut log);
        log.packet += 1;
    }
    log.flush();
    log.writer.take().unwrap_or_else(|| create(&log))?.finish()
}
