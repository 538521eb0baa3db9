//! How packet logs are drawn.

use super::notation::{count, counted};
use super::rings::per_volume;
use super::{Card, Ink, Panel, Plot, ShownRows};
use crate::error::{Error, Result};
use crate::results::{Interactions, RingMap};

/// The most events that a plot of a log reads.
const MOST_EVENTS: usize = 200_000;
/// The events, in the order of their colours.
const EVENTS: [&str; 9] =
    ["line", "electron", "emission", "escape", "star", "bound_free", "free_free", "diffusion", "stalled"];
/// The events that happen in the gas.
const IN_WIND: [&str; 5] = ["line", "electron", "bound_free", "free_free", "diffusion"];
const RADIAL_BINS: usize = 50;
/// A kind of event that is rarer than this, beside the commonest, is only counted.
const RARE: f64 = 0.02;

impl Interactions {
    /// The path of the packet if the log holds only one, and otherwise the radii at which packets
    /// interact, from the first 200,000 events. A map is added if they depend on latitude.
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
                bail!("the log is empty; run with `.log_packets(1000)` or run.log_packets");
            }
            [first, ..] if packets.iter().all(|&packet| packet == first) => {
                return Ok(path(&position, &kinds, &events.floats("wavelength_out")?, outer)
                    .title(&format!("Path of packet {first}")));
            }
            _ => {}
        }
        let radii: Vec<f64> = (0..kinds.len()).map(|row| radius(&position, row)).collect();
        let part = if self.rows() > MOST_EVENTS as u64 {
            format!(", from the first {} events", count(MOST_EVENTS as u64))
        } else {
            String::new()
        };
        let (title, histogram) = (format!("Where packets interact{part}"), by_radius(&radii, &kinds, outer)?);
        let in_wind = || (0..kinds.len()).filter(|&row| IN_WIND.contains(&kinds[row].as_str()));
        if !depends_on_latitude(&in_wind().map(|row| position[2][row] / radii[row]).collect::<Vec<_>>()) {
            return Ok(Plot::new(&title, vec![histogram]));
        }
        let mut map = RingMap::new(outer, outer);
        in_wind().for_each(|row| map.add(position.each_ref().map(|axis| axis[row]), 1.0));
        Ok(Plot::new(&title, vec![histogram, per_volume(&map.into_table(), "Events per R*³")?.apart()])
            .columns(2))
    }

    pub(crate) fn card(&self) -> Card {
        let card = || Card::new(&format!("Packet log: {}", counted(self.rows(), "event")));
        let shown = || {
            let rows = ShownRows::new(self.rows());
            let (head, (star, _)) = (self.head(rows.shown())?, self.radii()?);
            let position = [head.floats("x")?, head.floats("y")?, head.floats("z")?];
            let radii = (0..head.rows()).map(|row| Some(radius(&position, row) / star)).collect();
            let add = |rows: ShownRows, column: &str| rows.column(column, &head, column);
            let rows = ["packet", "step", "event"].into_iter().fold(rows, add).numbers("r", "Rstar", radii);
            let rows =
                ["wavelength_in", "wavelength_out", "line_wavelength", "tau"].into_iter().fold(rows, add);
            // A log whose packets all flew straight out has rows, but nothing to draw.
            let card = self.draw().map_or(card(), |plot| card().plot(&plot));
            Ok(card.rows(&rows).columns_of(&head))
        };
        match self.rows() {
            0 => card().text("No packet was logged."),
            _ => shown().unwrap_or_else(|error: Error| card().error(&error)),
        }
    }
}

fn radius([x, y, z]: &[Vec<f64>; 3], row: usize) -> f64 {
    x[row].hypot(y[row]).hypot(z[row])
}

/// Whether the mean of cos θ or of cos² θ is not that of a sphere: by 0.02, and by five times its noise.
fn depends_on_latitude(cosines: &[f64]) -> bool {
    let events = cosines.len() as f64;
    [(1, 0.0, 1.0 / 3.0), (2, 1.0 / 3.0, 4.0 / 45.0)].into_iter().any(|(power, even, variance)| {
        let mean = cosines.iter().map(|cosine| cosine.powi(power)).sum::<f64>() / events;
        (mean - even).abs() > (5.0 * f64::sqrt(variance / events)).max(0.02)
    })
}

/// A histogram of each kind of event in the gas.
fn by_radius(radii: &[f64], kinds: &[String], outer: f64) -> Result<Panel> {
    let edges: Vec<f64> =
        (0..=RADIAL_BINS).map(|edge| outer.powf(edge as f64 / RADIAL_BINS as f64)).collect();
    let histograms = IN_WIND.map(|kind| {
        let mut events = vec![0.0; RADIAL_BINS];
        for (radius, _) in radii.iter().zip(kinds).filter(|(_, own)| *own == kind) {
            events[edges.partition_point(|edge| edge <= radius).clamp(1, RADIAL_BINS) - 1] += 1.0;
        }
        (events.iter().sum::<f64>(), events)
    });
    let most = histograms.iter().map(|histogram| histogram.0).fold(0.0, f64::max);
    ensure!(most != 0.0, "no logged packet interacted with the wind");
    let (mut panel, mut rare) = (Panel::new("Radius (R*)", "Events per bin").log_x().log_y(), Vec::new());
    for (index, (kind, (total, events))) in IN_WIND.into_iter().zip(histograms).enumerate() {
        let name = format!("{} {}", count(total as u64), kind.replace('_', "-"));
        if total >= RARE * most {
            panel = panel.steps(&name, &edges, &events, Ink::nth(index));
        } else if total > 0.0 {
            rare.push(name);
        }
    }
    Ok(if rare.is_empty() { panel } else { panel.title(&format!("Too few to draw: {}", rare.join(", "))) })
}

shown_as_card!(Interactions);

/// The path seen from above and from the side, and the wavelength after each event.
fn path(position @ [x, y, z]: &[Vec<f64>; 3], kinds: &[String], wavelengths: &[f64], outer: f64) -> Plot {
    let marked = |mut panel: Panel, x: &[f64], y: &[f64], named: bool| {
        panel = panel.line("", x, y, Ink::GREY.thin());
        for (index, kind) in EVENTS.into_iter().enumerate() {
            let rows = (0..kinds.len()).filter(|&row| kinds[row] == kind);
            let (x, y): (Vec<_>, Vec<_>) = rows.map(|row| (x[row], y[row])).unzip();
            let ink = match kind {
                "stalled" => Ink::BLACK,
                "diffusion" => Ink::GREY,
                _ => Ink::nth(index),
            };
            panel = panel.markers(if named && !x.is_empty() { kind } else { "" }, &x, &y, ink);
        }
        panel
    };
    // The view closes in on the interactions, and lets the last flight run out of it.
    let radii = (0..kinds.len()).filter(|&row| kinds[row] != "escape").map(|row| radius(position, row));
    let reach = (1.3 * radii.fold(1.5, f64::max)).min(1.05 * outer);
    let view = |title: &str, up: &[f64]| {
        let panel = Panel::new("x (R*)", title).equal_axes().x_range(-reach, reach).y_range(-reach, reach);
        marked(panel.circle(1.0, Ink::BLACK.thin()).circle(outer, Ink::GREY.thin().dashed()), x, up, false)
    };
    let steps: Vec<_> = (0..kinds.len()).map(|step| step as f64).collect();
    let history = marked(Panel::new("Step", "Wavelength (Å)").whole_x().apart(), &steps, wavelengths, true);
    Plot::new("", vec![view("y (R*)", y), view("z (R*)", z), history]).columns(3)
}
