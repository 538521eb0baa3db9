//! The columns that say where each observer is.

use crate::run::Observer;
use crate::tables::Table;
use crate::units::Angle;

/// Each of the `observers` at each of its phases.
pub(super) fn at_phases(observers: &[Observer]) -> impl Iterator<Item = (&Observer, Option<f64>)> {
    observers
        .iter()
        .flat_map(|observer| (0..observer.count()).map(move |step| (observer, observer.phase(step))))
}

impl Table {
    /// Adds them to a table that has so many `rows` for each phase of each of the `observers`.
    pub(super) fn with_viewing_angles(self, observers: &[Observer], rows: usize) -> Table {
        let entries = || at_phases(observers).flat_map(|entry| std::iter::repeat_n(entry, rows));
        let azimuths = entries().map(|(entry, phase)| match phase {
            Some(phase) => (entry.azimuth.degrees() - 360.0 * phase).rem_euclid(360.0),
            None => entry.azimuth.degrees(),
        });
        let table = self
            .float("inclination", "deg", entries().map(|entry| entry.0.inclination.degrees()).collect())
            .float("azimuth", "deg", azimuths.collect());
        if entries().all(|(entry, phase)| phase.is_none() && entry.obliquity.is_none()) {
            return table;
        }
        let obliquities = entries().map(|entry| entry.0.obliquity.map_or(0.0, Angle::degrees));
        let table = table.optional_float("phase", "", entries().map(|entry| entry.1).collect());
        table.float("obliquity", "deg", obliquities.collect())
    }
}
