//! The tables of a run whose photosphere is solved.

use std::f64::consts::PI;

use super::Run;
use super::correlations::{self, with_factors};
use super::tabulate::{IONISING, SPECTRAL, WAVELENGTH};
use crate::atmosphere::{LINE_ERROR, ModelAtmosphere, ULTRAVIOLET};
use crate::atomic::ANGSTROM_HERTZ;
use crate::error::Result;
use crate::run::{AtmosphereOutcome, Simulation};
use crate::tables::Table;
use crate::units::Units;

/// The error of the continuum, from the discretisation.
const CONTINUUM_ERROR: f64 = 0.005;

impl Simulation {
    /// Starts the iteration of a [hydrostatic](crate::Star::hydrostatic) photosphere from that of an earlier `run`.
    ///
    /// That is faster for a nearby model, and gives the same result within the tolerance. A run that was loaded from a
    /// folder, or that has other elements or very different parameters, is of no help and is not used.
    pub fn starting_from(&self, run: &Run) -> Self {
        let mut changed = self.clone();
        changed.atmospheres.guesses = run.atmosphere.iter().cloned().collect();
        changed
    }
}

fn structure(model: &ModelAtmosphere) -> Table {
    let (gas, layers) = (&model.state.structure, &model.state.layers);
    let ratios = &model.state.eddington_ratios;
    let ratio = |depth: usize| ratios[depth.saturating_sub(1)].midpoint(ratios[depth.min(ratios.len() - 1)]);
    let table = Table::new("atmosphere")
        .float("radius", "", gas.radius.iter().map(|radius| radius / model.star.radius).collect())
        .float("velocity", "cm / s", gas.speed.clone())
        .float("column_mass", "g / cm2", gas.integral(|depth| gas.density[depth]))
        .float("rosseland_depth", "", model.state.rosseland_depths.clone())
        .float("temperature", "K", layers.iter().map(|layer| layer.temperature()).collect())
        .float("density", "g / cm3", gas.density.clone())
        .float("electron_density", "1 / cm3", layers.iter().map(|layer| layer.solution.electrons).collect())
        .float("flux_error", "", model.flux_errors())
        .float("clumping_factor", "", gas.clumping.clone())
        .float("eddington_ratio", "", (0..layers.len()).map(ratio).collect());
    let fractions = |ion: usize| Vec::from_iter(layers.iter().map(|layer| layer.solution.fractions[ion]));
    let ions = model.atoms.species().ions.iter().enumerate().map(|(number, ion)| (ion, fractions(number)));
    let present =
        ions.filter(|(ion, fractions)| ion.element <= 2 || fractions.iter().any(|&fraction| fraction > 1e-4));
    present
        .fold(table, |table, (ion, fractions)| table.float(&ion.data.name.replace(' ', "_"), "", fractions))
}

fn levels(model: &ModelAtmosphere) -> Table {
    let (ions, layers) = (&model.atoms.species().ions, &model.state.layers);
    let bound = || ions.iter().enumerate().filter(|(_, ion)| ion.data.ionisation.is_finite());
    let levels = Vec::from_iter(
        bound().flat_map(|(number, ion)| (0..ion.edges.len()).map(move |level| (number, level))),
    );
    let rows =
        || (0..layers.len()).flat_map(|depth| levels.iter().map(move |&(ion, level)| (depth, ion, level)));
    let names = Vec::from_iter(ions.iter().map(|ion| ion.data.name.replace(' ', "_")));
    let (populations, departures) =
        rows().map(|(depth, ion, level)| layers[depth].level(&ions[ion], ion, level)).unzip();
    Table::new("levels")
        .count("cell", rows().map(|row| row.0 as u64).collect())
        .float(
            "radius",
            "",
            rows().map(|row| model.state.structure.radius[row.0] / model.star.radius).collect(),
        )
        .text("ion", rows().map(|row| &names[row.1]).collect())
        .count("level", rows().map(|row| row.2 as u64).collect())
        .text("label", rows().map(|row| &ions[row.1].data.levels[row.2].label).collect())
        .float("population", "1 / cm3", populations)
        .optional_float("departure", "", departures)
}

impl AtmosphereOutcome {
    /// The error is systematic, and all bins share it.
    fn spectrum(&self) -> [Table; 2] {
        let (model, spectrum, bins) = (&self.solved.model, &self.spectrum, || 0..self.window.count);
        let unsettled =
            model.changes.last().filter(|_| !model.is_converged()).map_or(0.0, |change| change.max);
        let relative = CONTINUUM_ERROR.hypot(model.flux_error());
        let error = |bin: usize| {
            let (own, continuum) = (spectrum.luminosity[bin], spectrum.continuum[bin]);
            let excess = spectrum.ultraviolet_excess.filter(|_| self.window.centre(bin) < ULTRAVIOLET);
            let of_level = relative.hypot(excess.map_or(0.0, |excess| excess / (1.0 + excess)));
            (LINE_ERROR.hypot(unsettled) * (own - continuum)).hypot(of_level * own)
        };
        let wavelengths = Vec::from_iter(bins().map(|bin| self.window.centre(bin)));
        let table = Table::new("spectrum")
            .float("wavelength", WAVELENGTH, wavelengths.clone())
            .float("luminosity", SPECTRAL, spectrum.luminosity.clone())
            .float("luminosity_error", SPECTRAL, bins().map(error).collect())
            .float("photosphere", SPECTRAL, spectrum.continuum.clone())
            .bin_edges(&self.window, bins())
            .float("emergent_continuum", SPECTRAL, spectrum.continuum.clone())
            .float("emergent_continuum_error", SPECTRAL, vec![0.0; self.window.count]);
        let correlations = Table::new(correlations::TABLE)
            .optional_count("observer", vec![None; self.window.count])
            .text("quantity", vec!["luminosity"; self.window.count])
            .float("wavelength", WAVELENGTH, wavelengths);
        [table, with_factors(correlations, &vec![vec![1.0]; self.window.count])]
    }

    fn convergence(&self) -> Table {
        let model = &self.solved.model;
        let count = model.changes.len();
        Table::new("convergence")
            .count("iteration", (1..=count as u64).collect())
            .float("mean_change", "", model.changes.iter().map(|change| change.mean).collect())
            .float("max_change", "", model.changes.iter().map(|change| change.max).collect())
            .float("tolerance", "", vec![model.goal.tolerance; count])
            .flag(
                "converged",
                (1..=count).map(|iteration| iteration == count && model.is_converged()).collect(),
            )
    }

    fn summary(&self) -> Table {
        let model = &self.solved.model;
        let table = Table::new("summary")
            .text("method", vec!["atmosphere"])
            .count("threads", vec![rayon::current_num_threads() as u64])
            .float("iteration_seconds", "s", vec![self.iteration_seconds])
            .float("transport_seconds", "s", vec![self.transport_seconds])
            .count("iterations", vec![model.changes.len() as u64])
            .flag("converged", vec![model.is_converged()])
            .float("flux_error", "", vec![model.flux_error()])
            .float("escaped", "erg / s", vec![16.0 * PI * PI * model.emergent_flux()]);
        IONISING.into_iter().fold(table, |table, (name, edge)| {
            table.float(name, "1 / s", vec![model.photons_above(ANGSTROM_HERTZ / edge)])
        })
    }
}

impl Run {
    /// The structure of a [hydrostatic](crate::Star::hydrostatic) photosphere and its wind, from the outside in.
    pub fn atmosphere(&self) -> Result<Table> {
        self.requested("atmosphere", "only a star with a hydrostatic photosphere has one")
    }

    /// Whether its atmosphere has converged, and how well it conserves the flux.
    pub(crate) fn convergence_in_words(&self) -> Result<String> {
        let number = |column: &str| Result::<f64>::Ok(self.summary().floats(column)?.iter().sum());
        let state = if number("converged")? > 0.0 { "converged" } else { "not converged" };
        let (iterations, error) = (number("iterations")?, 100.0 * number("flux_error")?);
        Ok(format!("{state} after {iterations} iterations, with the flux conserved within {error:.2}%"))
    }

    pub(crate) fn of_atmosphere(simulation: &Simulation) -> Result<Run> {
        let outcome = simulation.atmosphere()?;
        let ([mut spectrum, correlations], model) = (outcome.spectrum(), &outcome.solved.model);
        if let Some(distance) = simulation.settings.spectrum.distance {
            spectrum = spectrum.with_fluxes(distance / 1.0.pc())?;
        }
        let mut tables =
            vec![spectrum, outcome.summary(), structure(model), outcome.convergence(), correlations];
        tables.extend(simulation.settings.run.level_table.then(|| levels(model)));
        let run = Run::new(
            simulation.to_toml()?,
            tables,
            Table::new("interactions").count("packet", Vec::new()).into(),
            outcome.warnings,
        );
        Ok(Run { atmosphere: Some(outcome.solved), ..run })
    }
}
