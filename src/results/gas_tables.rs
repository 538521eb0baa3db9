//! The tables of a run that describe its gas: cells, levels and lines.

use super::tabulate::WAVELENGTH;
use crate::plasma::populations::field::temperature_and_dilution;
use crate::run::Outcome;
use crate::tables::Table;
use crate::transport::Estimate;

impl Outcome {
    pub(super) fn cells(&self) -> Table {
        let (wind, plasma) = (&self.simulation.grid.wind, &self.transport.medium.plasma);
        let estimator = &self.estimators.mean_intensity;
        let (field, errors) = estimator.field(wind, &self.totals, self.transport.launch.unit);
        let colour_errors = estimator.colour_errors(wind, &self.totals);
        let cells: Vec<usize> = (0..wind.cells()).filter(|&cell| wind.volumes()[cell] > 0.0).collect();
        let column = |of: &dyn Fn(usize) -> f64| cells.iter().map(|&cell| of(cell)).collect::<Vec<f64>>();
        let centre = |cell: usize| wind.centre(cell) / wind.star_radius();
        let colour = |cell: usize| {
            <[f64; 2]>::from(temperature_and_dilution(field.mean_intensity[cell], field.mean_frequency[cell]))
        };
        let colour_error = |part: usize| {
            let error = |&cell: &usize| Some(colour(cell)[part] * colour_errors[cell][part]);
            cells.iter().map(|cell| error(cell).filter(|error| error.is_finite())).collect()
        };
        let intensity = |&cell: &usize| Estimate { value: field.mean_intensity[cell], error: errors[cell] };
        let mut table = Table::new("cells")
            .count("cell", cells.iter().map(|&cell| cell as u64).collect())
            .float("x", "", column(&|cell| centre(cell).x))
            .float("y", "", column(&|cell| centre(cell).y))
            .float("z", "", column(&|cell| centre(cell).z))
            .float("radius", "", column(&|cell| centre(cell).length()))
            .float("density", "g / cm3", column(&|cell| wind.density(cell)))
            .float("temperature", "K", column(&|cell| plasma.temperature(cell)))
            .float("electron_density", "1 / cm3", column(&|cell| plasma.electron_density(cell)))
            .estimates("mean_intensity", "erg / (s cm2 sr)", cells.iter().map(intensity))
            .float("radiation_temperature", "K", column(&|cell| colour(cell)[0]))
            .float("dilution", "", column(&|cell| colour(cell)[1]));
        for (ion, name) in plasma.ion_names().iter().enumerate() {
            table = table.float(&name.replace(' ', "_"), "", column(&|cell| plasma.ion_fraction(cell, ion)));
        }
        let velocities = wind.velocities(&Vec::from_iter(cells.iter().map(|&cell| wind.centre(cell))));
        for (axis, name) in ["v_x", "v_y", "v_z"].into_iter().enumerate() {
            table = table.float(name, "cm / s", velocities.iter().map(|velocity| velocity[axis]).collect());
        }
        table
            .float("volume", "cm3", column(&|cell| wind.volumes()[cell]))
            .float("mass", "g", column(&|cell| wind.volumes()[cell] * wind.density(cell)))
            .optional_count("source_row", cells.iter().map(|&cell| wind.source_row(cell)).collect())
            .optional_float("radiation_temperature_error", "K", colour_error(0))
            .optional_float("dilution_error", "", colour_error(1))
    }

    pub(super) fn levels(&self) -> Table {
        let (wind, plasma) = (&self.simulation.grid.wind, &self.transport.medium.plasma);
        let names: Vec<String> = plasma.ion_names().iter().map(|name| name.replace(' ', "_")).collect();
        let ions = plasma.level_counts().enumerate();
        let levels: Vec<_> =
            ions.flat_map(|(ion, count)| (0..count).map(move |level| (ion, level))).collect();
        let cells = (0..wind.cells()).filter(|&cell| wind.volumes()[cell] > 0.0);
        let rows: Vec<_> =
            cells.flat_map(|cell| levels.iter().map(move |&(ion, level)| (cell, ion, level))).collect();
        let solved = rows.iter().map(|&(cell, ion, level)| plasma.level(cell, ion, level));
        let (populations, departures) =
            solved.map(|(atoms, departure)| (atoms, departure.is_finite().then_some(departure))).unzip();
        let radii = rows.iter().map(|row| wind.centre(row.0).length() / wind.star_radius()).collect();
        Table::new("levels")
            .count("cell", rows.iter().map(|row| row.0 as u64).collect())
            .float("radius", "", radii)
            .text("ion", rows.iter().map(|row| &names[row.1]).collect())
            .count("level", rows.iter().map(|row| row.2 as u64).collect())
            .text("label", rows.iter().map(|row| plasma.level_label(row.1, row.2)).collect())
            .float("population", "1 / cm3", populations)
            .optional_float("departure", "", departures)
    }

    /// What the index of a line means, in the packet log and in the contributions.
    ///
    /// Of the bulk lines, it has only those that packets can meet, and not their levels.
    pub(super) fn lines(&self) -> Table {
        let (medium, plasma) = (&self.transport.medium, &self.transport.medium.plasma);
        let (names, records) = (plasma.ion_names(), &plasma.setup.lines);
        let met = medium.lines_bearing_on(self.transport.launch.band());
        let is_listed = |line: &usize| records[*line].bulk_ion.is_none() || met.contains(line);
        let listed = Vec::from_iter((0..records.len()).filter(is_listed));
        let lines = || listed.iter().copied();
        let mut table = Table::new("lines")
            .count("line", lines().map(|line| line as u64).collect())
            .text(
                "ion",
                lines().map(|line| plasma.absorbing_ion(line).map_or("", |ion| &names[ion])).collect(),
            )
            .float("wavelength", WAVELENGTH, lines().map(|line| plasma.line_wavelengths()[line]).collect())
            .float(
                "oscillator_strength",
                "",
                lines().map(|line| records[line].oscillator_strength.into()).collect(),
            );
        for (end, name) in ["lower", "upper"].into_iter().enumerate() {
            let levels = || {
                let level = move |line: usize| [records[line].lower, records[line].upper][end] as usize;
                lines().map(move |line| Some((plasma.line_ion(line)?, level(line))))
            };
            let labels = levels().map(|it| it.map_or("", |(ion, level)| plasma.level_label(ion, level)));
            table = table
                .optional_count(&format!("{name}_level"), levels().map(|it| Some(it?.1 as u64)).collect())
                .text(&format!("{name}_label"), labels.collect());
        }
        table
    }
}
