//! How a model atmosphere is drawn.

use super::{Ink, Panel, Plot};
use crate::error::Result;
use crate::tables::Table;

/// The least fraction of an ion that is drawn.
const RAREST_ION: f64 = 1e-10;

/// Its structure against the Rosseland optical depth, which is 0 in the first row.
pub(super) fn atmosphere(table: &Table) -> Result<Plot> {
    let column = |name: &str, factor: f64| {
        Result::<_>::Ok(Vec::from_iter(table.floats(name)?.into_iter().skip(1).map(|value| factor * value)))
    };
    let taus = column("rosseland_depth", 1.0)?;
    let axes = |title: &str| Panel::new("Rosseland optical depth", title).log_x();
    let panel = |title: &str, name: &str, factor: f64| {
        Result::<_>::Ok(axes(title).line("", &taus, &column(name, factor)?, Ink::nth(0)))
    };
    let mut ions = axes("Ion fraction").log_y().y_floor(RAREST_ION);
    for (index, ion) in
        ["H_I", "He_I", "He_II", "He_III"].into_iter().enumerate().filter(|(_, ion)| table.has(ion))
    {
        ions = ions.line(&ion.replace('_', " "), &taus, &column(ion, 1.0)?, Ink::nth(index));
    }
    let panels = vec![
        panel("Temperature (kK)", "temperature", 1e-3)?,
        panel("Electrons (1/cm³)", "electron_density", 1.0)?.log_y(),
        panel("Velocity (km/s)", "velocity", 1e-5)?.log_y(),
        ions,
        panel("Radiation / gravity", "eddington_ratio", 1.0)?.log_y().rule(1.0),
        panel("Flux error (%)", "flux_error", 100.0)?.y_holds(&[-1.0, 1.0]),
    ];
    Ok(Plot::new("The model atmosphere", panels))
}
