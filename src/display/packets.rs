//! How packet logs are drawn.

use super::{Card, Ink, Map, Panel, Plot, edges_around};
use crate::error::{Error, Result};
use crate::results::{Interactions, RingMap};
use crate::tables::{HEAD_ROWS, Table, brief_number};

/// The most events that a plot of a log reads.
const MOST_EVENTS: usize = 200_000;
/// The events, in the order of their colours.
const EVENTS: [&str; 8] =
    ["line", "electron", "emission", "escape", "star", "bound_free", "free_free", "stalled"];
/// The events that happen in the gas.
const IN_WIND: [&str; 4] = ["line", "electron", "bound_free", "free_free"];

impl Interactions {
    /// The path of the packet if the log holds only one, and otherwise maps of where packets
    /// interact, from the first 200,000 events.
    pub fn plot(&self) -> Plot {
        Plot::or_reason(self.draw())
    }

    fn draw(&self) -> Result<Plot> {
        let (events, (star, outer)) = (self.head(MOST_EVENTS)?, self.radii()?);
        let in_stellar_radii =
            |axis| Ok::<Vec<f64>, Error>(events.floats(axis)?.into_iter().map(|at| at / star).collect());
        let position = [in_stellar_radii("x")?, in_stellar_radii("y")?, in_stellar_radii("z")?];
        let (packets, kinds) = (events.floats("packet")?, events.texts("event")?);
        match packets[..] {
            [] => {
                return Err(Error::input(
                    "the log is empty; run with `.log_packets(1000)` or run.log_packets",
                ));
            }
            [first, ..] if packets.iter().all(|&packet| packet == first) => {
                return Ok(path(&position, &kinds, &events.floats("wavelength_out")?, outer)
                    .title(&format!("Path of packet {first}")));
            }
            _ => {}
        }
        let mut panels = Vec::new();
        for kind in IN_WIND.into_iter().filter(|kind| kinds.iter().any(|own| own == kind)) {
            let mut map = RingMap::new(outer);
            for row in (0..kinds.len()).filter(|&row| kinds[row] == kind) {
                map.add(position.each_ref().map(|axis| axis[row]), 0.0);
            }
            panels.push(rings(&map.into_table(), "packets", "Events per ring")?.title(kind));
        }
        if panels.is_empty() {
            return Err(Error::input("no logged packet interacted with the wind"));
        }
        let part = if self.rows() > MOST_EVENTS as u64 {
            format!(", from the first {MOST_EVENTS} events")
        } else {
            String::new()
        };
        let columns = if panels.len() == 4 { 2 } else { panels.len() };
        Ok(Plot::new(&format!("Where packets interact{part}"), panels).columns(columns).size(940, 320))
    }

    pub(crate) fn card(&self) -> Card {
        let card = Card::new(&format!("interactions: {} events", self.rows()));
        match self.head(3 * HEAD_ROWS) {
            Ok(head) if head.rows() == 0 => card.text("No packet was logged."),
            Ok(head) => card.plot(&self.plot()).rows(&head, self.rows()),
            Err(error) => card.error(&error),
        }
    }
}

shown_as_card!(Interactions);

/// The path seen from above and from the side, and the wavelength after each event.
fn path([x, y, z]: &[Vec<f64>; 3], kinds: &[String], wavelengths: &[f64], outer: f64) -> Plot {
    let marked = |mut panel: Panel, x: &[f64], y: &[f64], named: bool| {
        panel = panel.line("", x, y, Ink::GREY.thin());
        for (index, kind) in EVENTS.into_iter().enumerate() {
            let rows = (0..kinds.len()).filter(|&row| kinds[row] == kind);
            let (x, y): (Vec<_>, Vec<_>) = rows.map(|row| (x[row], y[row])).unzip();
            let ink = if kind == "stalled" { Ink::BLACK } else { Ink::nth(index) };
            panel = panel.markers(if named && !x.is_empty() { kind } else { "" }, &x, &y, ink);
        }
        panel
    };
    // The view closes in on the interactions, and lets the last flight run out of it.
    let radii =
        (0..kinds.len()).filter(|&row| kinds[row] != "escape").map(|row| x[row].hypot(y[row]).hypot(z[row]));
    let reach = (1.3 * radii.fold(1.5, f64::max)).min(1.05 * outer);
    let view = |title: &str, up: &[f64]| {
        let panel = Panel::new("x (R*)", title).equal_axes().x_range(-reach, reach).y_range(-reach, reach);
        marked(panel.circle(1.0, Ink::BLACK.thin()).circle(outer, Ink::GREY.thin().dashed()), x, up, false)
    };
    let steps: Vec<_> = (0..kinds.len()).map(|step| step as f64).collect();
    let history = marked(Panel::new("Step", "Wavelength (Å)").whole_x(), &steps, wavelengths, true);
    Plot::new("", vec![view("y (R*)", y), view("z (R*)", z), history]).columns(3)
}

/// One column of a [`RingMap`], with empty rings left blank.
fn rings(table: &Table, column: &str, bar: &str) -> Result<Panel> {
    let (radii, mut heights) = (table.floats("cylindrical_radius")?, table.floats("z")?);
    heights.dedup();
    let radii = &radii[..radii.len() / heights.len().max(1)];
    let values =
        table.floats(column)?.into_iter().map(|value| if value > 0.0 { value } else { f64::NAN }).collect();
    let map = Map::new(bar, edges_around(radii), edges_around(&heights), values).log();
    Ok(Panel::new("Distance from the z axis (R*)", "z (R*)")
        .equal_axes()
        .map(map)
        .circle(1.0, Ink::BLACK.thin()))
}

/// Where escaping line light last interacted, and how much of it formed inside each radius.
pub(super) fn line_map(table: &Table) -> Result<Plot> {
    let radii = table
        .floats("cylindrical_radius")?
        .into_iter()
        .zip(table.floats("z")?)
        .map(|(across, z)| across.hypot(z));
    let mut cells: Vec<_> = radii.zip(table.floats("energy")?).filter(|cell| cell.1 > 0.0).collect();
    cells.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (total, mut inside): (f64, f64) = (cells.iter().map(|cell| cell.1).sum(), 0.0);
    let (mut radii, mut shares) = (Vec::new(), Vec::new());
    for (radius, energy) in cells {
        inside += energy;
        radii.push(radius);
        shares.push(inside / total);
    }
    let growth = Panel::new("Radius (R*)", "Share formed inside")
        .line("", &radii, &shares, Ink::nth(0))
        .y_range(0.0, 1.02);
    let [min, max] = ["windlight.wavelength_min", "windlight.wavelength_max"]
        .map(|key| table.metadata(key).and_then(|text| text.parse().ok()).map_or("?".into(), brief_number));
    let title = format!("Where the line light from {min} to {max} Å forms");
    Ok(Plot::new(&title, vec![rings(table, "energy", "Energy per ring (erg/s)")?, growth])
        .columns(2)
        .size(760, 340))
}
