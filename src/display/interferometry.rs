//! How visibilities and photocentres are drawn.

use super::axes::SpectralAxis;
use super::{Ink, Panel, Plot};
use crate::error::Result;
use crate::tables::{Table, brief_number};

/// Adds a column of `rows` with its errors, against `x`.
fn with_points(panel: Panel, name: &str, rows: &Table, column: &str, x: &[f64], ink: Ink) -> Result<Panel> {
    let (values, errors) = (rows.floats(column)?, rows.floats(&format!("{column}_error"))?);
    Ok(panel.error_bars(x, &values, [&[], &errors], ink).markers(name, x, &values, ink))
}

/// Against wavelength for each baseline, or against the baseline if there is one channel.
pub(super) fn visibilities(table: &Table) -> Result<Plot> {
    let (axis, wavelengths) = (SpectralAxis::of(table), table.floats("wavelength")?);
    let channels = wavelengths.chunk_by(|a, b| a < b).next().map_or(1, <[f64]>::len);
    let title = if channels > 1 { axis.title() } else { "Baseline (m)".into() };
    let (mut modulus, mut phase) = (Panel::new("", "Visibility"), Panel::new(&title, "Phase (deg)").short());
    let count = if channels > 1 { table.rows() / channels } else { 1 };
    for index in 0..count {
        let (rows, ink) =
            (table.slice(index * table.rows() / count, table.rows() / count), Ink::among(index, count));
        let (name, x) = if channels > 1 {
            let [length, angle] =
                [rows.floats("baseline")?[0], rows.floats("position_angle")?[0]].map(brief_number);
            (format!("{length} m at {angle}°"), axis.positions(&rows.floats("wavelength")?))
        } else {
            (String::new(), rows.floats("baseline")?)
        };
        modulus = with_points(modulus, &name, &rows, "visibility", &x, ink)?;
        phase = with_points(phase, "", &rows, "phase", &x, ink)?;
    }
    Ok(Plot::new("Visibilities", vec![modulus, phase]))
}

pub(super) fn photocentre(table: &Table) -> Result<Plot> {
    let (axis, (ending, unit)) =
        (SpectralAxis::of(table), if table.has("x_mas") { ("_mas", "mas") } else { ("", "R*") });
    let (panel, x) = (
        Panel::new(&axis.title(), &format!("Offset ({unit})")),
        axis.positions(&table.floats("wavelength")?),
    );
    let panel = with_points(panel.rule(0.0), "to the west", table, &format!("x{ending}"), &x, Ink::nth(0))?;
    let panel = with_points(panel, "to the north", table, &format!("y{ending}"), &x, Ink::nth(1))?;
    Ok(Plot::new("Photocentre", vec![panel]))
}
