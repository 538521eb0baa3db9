//! What matters in windlight's own small tables, in words and with units.

use super::axes::WavelengthUnit;
use super::notation::{amount, count, counted, duration, figure, per_cent};
use super::{Card, ShownRows};
use crate::machine::describe_bytes;
use crate::tables::Table;

/// A relative error below this is mostly rounding, and is not drawn.
pub(crate) const ROUNDING: f64 = 1e-5;

/// The columns of the summary that say what became of the star's light.
const BUDGET: [(&str, &str); 4] = [
    ("escaped", "escapes"),
    ("absorbed_by_star", "falls back on the star"),
    ("absorbed_in_wind", "is absorbed in the wind"),
    ("work_on_wind", "does work on the wind"),
];

/// The first value of a column, if the table has it and it is above zero.
fn positive(table: &Table, column: &str) -> Option<f64> {
    table.floats(column).ok()?.first().copied().filter(|value| *value > 0.0)
}

impl Card {
    /// A table of windlight's as its digest if it has one, and any other as its first rows.
    pub(crate) fn table(self, table: &Table) -> Self {
        let card = match table.name() {
            "summary" if table.rows() == 1 && table.has("escaped") => self.summary(table),
            "grid" if table.rows() == 1 && table.has("covering") => self.grid(table),
            "r_tau" if table.has("inner_rms") => return self.rows(&depth_ratios(table)),
            _ => return self.rows(&ShownRows::of(table)),
        };
        card.columns_of(table)
    }

    /// The names that a digest does not show.
    pub(super) fn columns_of(self, table: &Table) -> Self {
        self.footnote(&format!("Columns: {}", table.columns().join(", ")))
    }

    /// The effort of a run, and its energy budget. What the run did not do is left out.
    pub(super) fn summary(self, summary: &Table) -> Self {
        let number = |column: &str| positive(summary, column);
        let mut effort = Vec::new();
        if let Some(packets) = number("packets") {
            let seed = summary.texts("seed").unwrap_or_default().concat();
            effort.push(("packets", format!("{}, from seed {seed}", count(packets as u64))));
            effort.extend(
                number("interactions").map(|all| ("interactions", amount(all / packets, "per packet"))),
            );
        }
        effort.extend(number("rays").map(|rays| ("rays", count(rays as u64))));
        if let Some(iterations) = number("iterations") {
            let state = if number("converged").is_some() { "converged" } else { "not converged" };
            effort
                .push(("populations", format!("{state} after {}", counted(iterations as u64, "iteration"))));
            effort.extend(number("population_noise").map(|noise| {
                ("their noise", format!("{}, which the error bars leave out", per_cent(noise)))
            }));
        }
        effort.extend(number("flux_error").map(|error| ("flux conserved within", per_cent(error))));
        let stages = summary.columns().into_iter().filter(|column| column.ends_with("_seconds"));
        let mut time = duration(stages.filter_map(|column| number(&column)).sum());
        if let Some(threads) = number("threads") {
            time += &format!(" on {}", counted(threads as u64, "thread"));
        }
        if let Some(ranks) = number("ranks").filter(|ranks| *ranks > 1.0) {
            time += &format!(" in each of {ranks} ranks");
        }
        effort.push(("time", time));

        let card = self.facts("Effort", &effort);
        let Some(emitted) = number("emitted") else {
            let edges = [("H I", "photons_h_i"), ("He I", "photons_he_i"), ("He II", "photons_he_ii")];
            let rates =
                edges.into_iter().filter_map(|(ion, column)| Some((ion, amount(number(column)?, "per s"))));
            return if summary.has("flux_error") {
                card.facts("Ionising photons", &Vec::from_iter(rates))
            } else {
                card
            };
        };
        let mut budget = vec![("leaves the star", amount(emitted, "erg/s"))];
        for (column, fate) in BUDGET {
            let value = summary.floats(column).unwrap_or_default().pop();
            budget.extend(
                value.filter(|value| value.abs() > 0.0).map(|value| (fate, per_cent(value / emitted))),
            );
        }
        // Packets start only where they can reach the window, so this is not the star's luminosity.
        let caption = match (number("launch_min"), number("launch_max")) {
            (Some(min), Some(max)) => {
                let unit = WavelengthUnit::of(summary);
                let [min, max] = [min, max].map(|end| figure(unit.value(end), 4));
                format!("Light from {min} to {max} {}", unit.symbol)
            }
            _ => "Light".into(),
        };
        card.facts(&caption, &budget)
    }

    /// The size of a propagation grid, and how well it holds the model.
    pub(super) fn grid(self, grid: &Table) -> Self {
        let number = |column: &str| positive(grid, column).unwrap_or(0.0);
        let kind = match grid.texts("kind").unwrap_or_default().concat().as_str() {
            "shells" => "spherical shells".into(),
            "rings" => "adaptive rings".into(),
            "regular" => "equal cubes".into(),
            "octree" => "adaptive cubes".into(),
            other => other.to_string(),
        };
        let facts = [
            ("cells", format!("{} {kind}", count(number("cells") as u64))),
            ("finest cell", amount(number("finest_cell"), "R*")),
            ("memory", describe_bytes(number("bytes"))),
            ("model cells reached", per_cent(number("covering"))),
            ("mass on the grid", format!("{} of the model's", per_cent(number("mass_ratio")))),
        ];
        self.facts("Grid", &facts)
    }
}

type Writer = fn(f64) -> String;

/// The validation's table of R_τ, with its scatter in per cent.
fn depth_ratios(table: &Table) -> ShownRows {
    let mut rows = ShownRows::new(table.rows() as u64);
    let texts = |column: &str, write: Writer| -> Vec<String> {
        let values = table.floats(column).unwrap_or_default().into_iter();
        values.map(|value| if value.is_nan() { String::new() } else { write(value) }).collect()
    };
    if table.rows() > 1 {
        rows = rows.column("model", table, "model");
    }
    let cells = |cells: f64| format!("{cells}³");
    let scatter =
        |rms: f64| if rms < ROUNDING { "< 0.001%".into() } else { format!("{}%", figure(100.0 * rms, 2)) };
    let columns: [(&str, &str, Writer); 7] = [
        ("grid", "cells", cells),
        ("mean", "mean", |mean| format!("{mean:.3}")),
        ("published", "published", |mean| format!("{mean:.3}")),
        ("rms error", "rms", scatter),
        ("inside 1.5 R*", "inner_rms", scatter),
        ("beyond", "outer_rms", scatter),
        ("on Grid::auto()", "auto_grid_rms", scatter),
    ];
    rows = rows.column("scheme", table, "scheme");
    for (heading, column, write) in columns {
        let cells = texts(column, write);
        if cells.iter().any(|cell| !cell.is_empty()) {
            rows = rows.texts(heading, "", cells);
        }
    }
    rows
}
