//! Tables with known contents, for tests.

use super::{Observers, Run, Spectrum};
use crate::tables::{Table, TableWriter};

const PER_ANGSTROM: &str = "erg/(s Angstrom)";
const STAR_RADIUS: f64 = 1e12;

/// `profile` times a sloping photosphere from 1520 to 1580 Å, with errors of 2% of the photosphere.
pub(crate) fn spectrum(bins: usize, profile: impl Fn(f64) -> f64) -> Spectrum {
    let width = 60.0 / bins as f64;
    let column = |value: &dyn Fn(f64) -> f64| {
        (0..bins).map(|bin| value(1520.0 + (bin as f64 + 0.5) * width)).collect()
    };
    let star = |at: f64| 6e35 * (1550.0 / at).powi(3);
    let table = Table::new("spectrum")
        .float("wavelength", "Angstrom", column(&|at| at))
        .float("luminosity", PER_ANGSTROM, column(&|at| star(at) * profile(at)))
        .float("luminosity_error", PER_ANGSTROM, column(&|at| 0.02 * star(at)))
        .float("photosphere", PER_ANGSTROM, column(&star))
        .float("direct", PER_ANGSTROM, column(&|at| 0.9 * star(at) * profile(at).min(1.0)))
        .float("wavelength_min", "Angstrom", column(&|at| at - 0.5 * width))
        .float("wavelength_max", "Angstrom", column(&|at| at + 0.5 * width));
    Spectrum::from_table(table)
}

/// A ring at 60° that sees `profile(azimuth, wavelength)`.
pub(crate) fn observers(count: u64, bins: usize, profile: impl Fn(f64, f64) -> f64) -> Observers {
    let observer = |index: u64| {
        let azimuth = 360.0 * index as f64 / count as f64;
        Table::clone(&spectrum(bins, |at| profile(azimuth, at)))
            .renamed("observers")
            .count("observer", vec![index; bins])
            .float("inclination", "deg", vec![60.0; bins])
            .float("azimuth", "deg", vec![azimuth; bins])
    };
    Observers::from_table(Table::concat(&(0..count).map(observer).collect::<Vec<_>>()).unwrap())
}

/// `light(x, y, wavelength)` with errors of 1, as observer 1 sees it on a square of 8 stellar radii.
pub(crate) fn images(side: usize, edges: &[f64], light: impl Fn(f64, f64, f64) -> f64) -> Table {
    let rows = side * side * (edges.len() - 1);
    let column = |value: &dyn Fn(usize) -> f64| (0..rows).map(value).collect();
    let centre = |index: usize| 8.0 * ((index % side) as f64 + 0.5) / side as f64 - 4.0;
    let (low, high) = (|row| edges[row / (side * side)], |row| edges[row / (side * side) + 1]);
    let middle = |row: usize| 0.5 * (low(row) + high(row));
    Table::new("images")
        .count("observer", vec![1; rows])
        .float("wavelength", "Angstrom", column(&middle))
        .float("wavelength_min", "Angstrom", column(&low))
        .float("wavelength_max", "Angstrom", column(&high))
        .float("x", "", column(&centre))
        .float("y", "", column(&|row| centre(row / side)))
        .float("luminosity", PER_ANGSTROM, column(&|row| light(centre(row), centre(row / side), middle(row))))
        .float("luminosity_error", PER_ANGSTROM, vec![1.0; rows])
        .meta("windlight.star_radius", STAR_RADIUS)
}

/// A log of (packet, event, position in stellar radii, wavelength) in a wind of 10 stellar radii.
pub(crate) fn log(events: &[(u64, &str, [f64; 3], f64)]) -> Table {
    let axis = |axis: usize| events.iter().map(|event| STAR_RADIUS * event.2[axis]).collect();
    Table::new("interactions")
        .count("packet", events.iter().map(|event| event.0).collect())
        .text("event", events.iter().map(|event| event.1).collect())
        .float("x", "cm", axis(0))
        .float("y", "cm", axis(1))
        .float("z", "cm", axis(2))
        .float("wavelength_out", "Angstrom", events.iter().map(|event| event.3).collect())
        .float("energy", "erg/s", vec![1e30; events.len()])
        .meta("windlight.star_radius", STAR_RADIUS)
        .meta("windlight.outer_radius", 10.0 * STAR_RADIUS)
}

pub(crate) fn run(run_file: &str, with_observers: bool) -> Run {
    let summary = Table::new("summary").count("seed", vec![u64::MAX]).float("emitted", "erg/s", vec![1e38]);
    let mut tables = vec![Table::clone(&spectrum(10, |_| 1.0)), summary];
    if with_observers {
        tables.push(Table::clone(&observers(2, 10, |_, _| 1.0)));
        tables.push(images(2, &[1520.0, 1550.0, 1580.0], |_, _, _| 1.0));
    }
    let mut writer = TableWriter::create(None, &log(&[])).unwrap();
    writer
        .append(&log(&[(0, "line", [2.0, 0.0, 0.0], 1550.0), (0, "escape", [10.0, 0.0, 0.0], 1550.0)]))
        .unwrap();
    let warnings = vec!["a \"quoted\"\nwarning about <script>alert(1)</script>".to_string().into()];
    Run::new(run_file.into(), tables, writer.finish().unwrap(), warnings)
}
