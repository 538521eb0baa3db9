//! Turns the tallies of a finished run into its tables.

use super::correlations::{self, with_factors};
use crate::numerics::parallel;
use crate::run::{ObserverAtPhase, Outcome};
use crate::tables::Table;
use crate::transport::{Bins, EmergentSpectrum, EnergyBudget, Estimate, Fate, Origin, StarSpectrum, View};

pub(super) const SPECTRAL: &str = "erg / (s Angstrom)";
pub(super) const WAVELENGTH: &str = "Angstrom";
/// Rays are summed in single precision, and their opacities are interpolated.
const RAY_PRECISION: f64 = 2e-5;
/// The columns of the star's ionising photons, and their edges in Å.
pub(super) const IONISING: [(&str, f64); 3] =
    [("photons_h_i", 911.753), ("photons_he_i", 504.259), ("photons_he_ii", 227.838)];

/// For each bin: its L_λ, and the part of its error that is not noise, with the sign of the discretisation's.
type SeenSpectrum = Vec<(Estimate, f64)>;

impl Table {
    pub(super) fn estimates(
        self,
        column: &str,
        unit: &str,
        estimates: impl Iterator<Item = Estimate>,
    ) -> Self {
        let (values, errors) = estimates.map(|estimate| (estimate.value, estimate.error)).unzip();
        self.float(column, unit, values).float(&format!("{column}_error"), unit, errors)
    }

    fn with_continuum(self, values: Option<Vec<f64>>) -> Self {
        values.into_iter().fold(self, |table, values| table.float("continuum", SPECTRAL, values))
    }

    pub(super) fn bin_edges(self, bins: &Bins, rows: impl Iterator<Item = usize>) -> Self {
        let (low, high) = rows.map(|bin| <(f64, f64)>::from(bins.edges(bin))).unzip();
        self.float("wavelength_min", WAVELENGTH, low).float("wavelength_max", WAVELENGTH, high)
    }
}

/// Stokes Q and U on a sky in which their own north lies at a `position_angle`, from north through east.
pub(super) fn turned([q, u]: [Estimate; 2], position_angle: f64) -> [Estimate; 2] {
    let (sine, cosine) = (2.0 * position_angle).sin_cos();
    [[cosine, -sine], [sine, cosine]].map(|[of_q, of_u]| Estimate {
        value: of_q * q.value + of_u * u.value,
        error: (of_q * q.error).hypot(of_u * u.error),
    })
}

/// The rows of a table with one spectrum for each of `groups`: its group and its bin.
fn rows(groups: usize, bins: &Bins) -> impl Iterator<Item = (usize, usize)> + Clone + use<> {
    let count = bins.count;
    (0..groups * count).map(move |row| (row / count, row % count))
}

impl Outcome {
    pub(super) fn tables(&self) -> Vec<Table> {
        let (instruments, simulation) = (&self.instruments, &self.simulation);
        // The average over directions, and then each line of sight.
        let (views, continuum) = ((0..instruments.views.len()).map(Some), self.continuum());
        let spectra: Vec<_> =
            [None].into_iter().chain(views).map(|view| self.seen(&continuum, view)).collect();
        let optional = [
            (!instruments.views.is_empty()).then(|| self.observers(&spectra[1..])),
            (instruments.directions[0] > 0).then(|| self.directions()),
            self.correlations(&spectra),
            self.images(&continuum),
            instruments.cell_table.is_some().then(|| self.cells()),
            self.force.as_ref().map(|cells| self.force_table(cells)),
            simulation.settings.run.level_table.then(|| self.levels()),
            (!self.changes.is_empty()).then(|| self.convergence()),
            simulation.settings.run.chi_table.then(|| simulation.chi()),
            (simulation.settings.run.log_packets != Some(0)).then(|| self.lines()),
        ];
        let always =
            [self.spectrum(&spectra[0]), self.contributions(), self.summary(), simulation.grid_table()];
        always.into_iter().chain(optional.into_iter().flatten()).collect()
    }

    /// The L_λ of a score of 1 in a bin of the window.
    fn unit(&self, bin: usize) -> f64 {
        self.transport.launch.unit / self.instruments.window.width(bin) / self.instruments.gain(bin)
    }

    /// L_λ in a slot that counts the luminosity of a bin.
    fn luminosity(&self, slot: usize, bin: usize) -> Estimate {
        self.totals.estimate(slot).times(self.unit(bin))
    }

    /// The same for all the luminosity of a bin, in the `fraction` of the sky that the slot sees. If none came,
    /// the error is what one packet would have brought.
    fn whole_luminosity(&self, slot: usize, bin: usize, fraction: f64) -> Estimate {
        let Estimate { value, mut error } = self.luminosity(slot, bin).times(fraction.recip());
        if value == 0.0 {
            error =
                self.transport.one_packet(self.instruments.window.edges(bin), self.totals.packets) / fraction;
        }
        Estimate { value, error }
    }

    /// The spectrum of an observer, or the average over directions.
    fn seen(&self, continuum: &[f64], view: Option<usize>) -> SeenSpectrum {
        let (instruments, totals) = (&self.instruments, &self.totals);
        let rounding = totals.rounding(self.transport.batching.of_packet(totals.packets) + 1);
        let precision = if instruments.has_rays { RAY_PRECISION } else { 0.0 };
        let of_bin = |(bin, of_steps): (usize, f64)| {
            let Estimate { value, error } =
                self.whole_luminosity(self.estimators.luminosity_slot(view, bin), bin, 1.0);
            let systematic = (of_steps.hypot(rounding) * self.unit(bin)).hypot(precision * value);
            (Estimate { value, error: error.hypot(systematic) }, systematic.copysign(of_steps))
        };
        self.discretisation_errors(continuum, view).into_iter().enumerate().map(of_bin).collect()
    }

    fn photosphere(&self, star: &StarSpectrum) -> Vec<f64> {
        let window = &self.instruments.window;
        parallel::map_indices(window.count, |bin| star.between(window.edges(bin)) / window.width(bin))
    }

    /// The star without its lines, if it has any, for each of `count` spectra.
    fn continuum_in(&self, count: usize) -> Option<Vec<f64>> {
        Some(self.photosphere(self.transport.medium.surface.continuum.as_ref()?).repeat(count))
    }

    fn spectrum(&self, seen: &SeenSpectrum) -> Table {
        let (slots, window) = (&self.estimators.spectrum, &self.instruments.window);
        let bins = || 0..window.count;
        Table::new("spectrum")
            .float("wavelength", WAVELENGTH, bins().map(|bin| window.centre(bin)).collect())
            .estimates("luminosity", SPECTRAL, seen.iter().map(|bin| bin.0))
            .float("photosphere", SPECTRAL, self.photosphere(&self.transport.medium.surface.spectrum))
            .estimates("direct", SPECTRAL, bins().map(|bin| self.luminosity(slots.direct_slot(bin), bin)))
            .bin_edges(window, bins())
            .with_continuum(self.continuum_in(1))
    }

    /// There is one of `spectra` for each line of sight.
    fn observers(&self, spectra: &[SeenSpectrum]) -> Table {
        let (instruments, window) = (&self.instruments, &self.instruments.window);
        let rows =
            || rows(self.observers.len(), window).map(|(observer, bin)| (&self.observers[observer], bin));
        let fractions = |(at, bin): (&ObserverAtPhase, usize)| {
            let first = self.estimators.peel_off.stokes_slot(at.view, bin);
            let [intensity, q, u] = [0, 1, 2].map(|component| self.luminosity(first + component, bin));
            let scale = if intensity.value > 0.0 { intensity.value.recip() } else { 0.0 };
            turned([q.times(scale), u.times(scale)], at.position_angle)
        };
        let surface = &self.transport.medium.surface;
        let star = |view: &View| self.photosphere(&surface.seen_from(view.direction));
        let stars: Vec<Vec<f64>> = instruments.views.iter().map(star).collect();
        let numbers = (0..self.observers.len() * window.count).map(|row| (row / window.count) as u64);
        Table::new("observers")
            .count("observer", numbers.collect())
            .with_viewing_angles(&self.simulation.settings.observers, window.count)
            .float("wavelength", WAVELENGTH, rows().map(|row| window.centre(row.1)).collect())
            .estimates("luminosity", SPECTRAL, rows().map(|(at, bin)| spectra[at.view][bin].0))
            .float("photosphere", SPECTRAL, rows().map(|(at, bin)| stars[at.view][bin]).collect())
            .estimates("stokes_q", "", rows().map(|row| fractions(row)[0]))
            .estimates("stokes_u", "", rows().map(|row| fractions(row)[1]))
            .bin_edges(window, rows().map(|row| row.1))
            .with_continuum(self.continuum_in(self.observers.len()))
    }

    fn directions(&self) -> Table {
        let (instruments, window) = (&self.instruments, &self.instruments.window);
        let [bands, sectors] = instruments.directions;
        let rows = || rows(bands * sectors, window);
        let cosine = |side: usize| {
            rows().map(|row| 2.0 * (row.0 / sectors + side) as f64 / bands as f64 - 1.0).collect()
        };
        let azimuth = |side: usize| {
            rows().map(|row| 360.0 * (row.0 % sectors + side) as f64 / sectors as f64).collect()
        };
        let (slots, sky) = (&self.estimators.directions, ((bands * sectors) as f64).recip());
        let luminosity = |(patch, bin)| self.whole_luminosity(slots.slot(patch, bin), bin, sky);
        let star = self.photosphere(&self.transport.medium.surface.spectrum);
        Table::new("directions")
            .float("cos_inclination_min", "", cosine(0))
            .float("cos_inclination_max", "", cosine(1))
            .float("azimuth_min", "deg", azimuth(0))
            .float("azimuth_max", "deg", azimuth(1))
            .float("wavelength", WAVELENGTH, rows().map(|row| window.centre(row.1)).collect())
            .estimates("luminosity", SPECTRAL, rows().map(luminosity))
            .float("photosphere", SPECTRAL, star.repeat(bands * sectors))
    }

    /// The factors of a bin in a slot: one for the error that is not noise, and one for each replicate.
    fn factors(&self, slot: usize, error: f64, systematic: f64) -> Vec<f64> {
        let scatter = self.estimators.replicates.scatter(&self.totals, slot);
        let deviations = scatter.map_or(Vec::new(), |scatter| scatter.deviations);
        let length = deviations.iter().map(|deviation| deviation * deviation).sum::<f64>().sqrt();
        let fraction = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let noise = fraction(self.totals.estimate(slot).error, error);
        let of_noise = deviations.into_iter().map(|deviation| noise * fraction(deviation, length));
        [fraction(systematic, error)].into_iter().chain(of_noise).collect()
    }

    fn correlations(&self, spectra: &[SeenSpectrum]) -> Option<Table> {
        let (estimators, window) = (&self.estimators, &self.instruments.window);
        estimators.replicates.scatter(&self.totals, estimators.spectrum.slot(0))?;
        let of_bin = |(row, bin): (usize, usize)| {
            let spectrum = row.checked_sub(1).map_or(0, |observer| 1 + self.observers[observer].view);
            let (luminosity, systematic) = spectra[spectrum][bin];
            let [error, systematic] = [luminosity.error, systematic].map(|it| it / self.unit(bin));
            self.factors(estimators.luminosity_slot(spectrum.checked_sub(1), bin), error, systematic)
        };
        let mut factors: Vec<_> = rows(1 + self.observers.len(), window).map(of_bin).collect();
        let direct = (0..window.count).map(|bin| estimators.spectrum.direct_slot(bin));
        let direct = direct.map(|slot| self.factors(slot, self.totals.estimate(slot).error, 0.0));
        factors.splice(window.count..window.count, direct);
        let rows = || rows(2 + self.observers.len(), window);
        let table = Table::new(correlations::TABLE)
            .optional_count("observer", rows().map(|row| (row.0 as u64).checked_sub(2)).collect())
            .text("quantity", rows().map(|row| if row.0 == 1 { "direct" } else { "luminosity" }).collect())
            .float("wavelength", WAVELENGTH, rows().map(|row| window.centre(row.1)).collect());
        Some(with_factors(table, &factors))
    }

    fn contributions(&self) -> Table {
        let (window, plasma) = (&self.instruments.window, &self.transport.medium.plasma);
        let direct =
            |bin| ((Origin::Direct, bin), self.totals.estimate(self.estimators.spectrum.direct_slot(bin)));
        let part = |(key, estimate)| (EmergentSpectrum::origin_of(key), estimate);
        let (direct, scattered) = ((0..window.count).map(direct), self.totals.keyed().into_iter().map(part));
        let (keys, estimates): (Vec<(Origin, usize)>, Vec<Estimate>) = direct.chain(scattered).unzip();
        let names = plasma.ion_names();
        let describe = |origin: Origin| match origin {
            Origin::Direct => ("direct", None, None),
            Origin::Star => ("star", None, None),
            Origin::Electron => ("electron", None, None),
            Origin::FreeFree => ("free_free", None, None),
            Origin::BoundFree { ion } => ("bound_free", (ion != Origin::ANY_ION).then_some(ion), None),
            Origin::Line(line) => ("line", plasma.absorbing_ion(line), Some(line)),
        };
        let rows = || keys.iter().map(|key| describe(key.0));
        let per_angstrom = |(key, estimate): (&(Origin, usize), Estimate)| estimate.times(self.unit(key.1));
        let wavelengths = rows().map(|row| Some(plasma.line_wavelengths()[row.2?])).collect();
        Table::new("contributions")
            .float("wavelength", WAVELENGTH, keys.iter().map(|key| window.centre(key.1)).collect())
            .text("interaction", rows().map(|row| row.0).collect())
            .text("ion", rows().map(|row| row.1.map_or("", |ion| names[ion].as_str())).collect())
            .optional_count("line", rows().map(|row| row.2.map(|line| line as u64)).collect())
            .optional_float("line_wavelength", WAVELENGTH, wavelengths)
            .estimates("luminosity", SPECTRAL, keys.iter().zip(estimates).map(per_angstrom))
    }

    fn convergence(&self) -> Table {
        let (changes, tolerance) = (|| self.changes.iter(), self.simulation.settings.physics.tolerance);
        Table::new("convergence")
            .count("iteration", (1..=self.changes.len() as u64).collect())
            .float("mean_change", "", changes().map(|change| change.mean).collect())
            .float("max_change", "", changes().map(|change| change.max).collect())
            .float("tolerance", "", vec![tolerance; self.changes.len()])
            .flag("converged", changes().map(|change| change.converged).collect())
            .optional_float("noise", "", changes().map(|change| change.noise).collect())
            .optional_float("packets", "", changes().map(|change| Some(change.packets? as f64)).collect())
    }

    fn summary(&self) -> Table {
        let table = Table::new("summary")
            .count("packets", vec![self.totals.packets])
            .count("seed", vec![self.simulation.settings.run.seed])
            .count("threads", vec![self.threads as u64])
            .float("setup_seconds", "s", vec![self.setup_seconds])
            .float("transport_seconds", "s", vec![self.transport_seconds()]);
        let budget = [
            ("emitted", EnergyBudget::Emitted),
            ("escaped", EnergyBudget::Escaped),
            ("absorbed_by_star", EnergyBudget::AbsorbedByStar),
            ("absorbed_in_wind", EnergyBudget::AbsorbedInWind),
            ("work_on_wind", EnergyBudget::Work),
        ];
        let (slots, unit) = (&self.estimators.energy_budget, self.transport.launch.unit);
        let table = budget.into_iter().fold(table, |table, (name, term)| {
            table.estimates(name, "erg / s", [self.totals.estimate(slots.slot(term)).times(unit)].into_iter())
        });
        let rays =
            if self.instruments.has_rays { self.count(self.estimators.integral.rays_slot()) } else { 0 };
        let counts = [
            ("packets_escaped", slots.fate_slot(Fate::Escaped)),
            ("packets_absorbed_by_star", slots.fate_slot(Fate::AbsorbedByStar)),
            ("packets_absorbed_in_wind", slots.fate_slot(Fate::AbsorbedInWind)),
            ("packets_stalled", slots.fate_slot(Fate::Stalled)),
            ("interactions", slots.interactions_slot()),
        ];
        let [low, high] = self.transport.launch.band();
        let table =
            counts.into_iter().fold(table, |table, (name, slot)| table.count(name, vec![self.count(slot)]));
        let table = table
            .float("launch_min", WAVELENGTH, vec![low])
            .float("launch_max", WAVELENGTH, vec![high])
            .count("iterations", vec![self.changes.len() as u64])
            .float("iteration_seconds", "s", vec![self.iteration_seconds])
            .flag("converged", vec![self.converged()])
            .count("ranks", vec![self.ranks as u64])
            .text("method", vec![if self.instruments.has_rays { "integral" } else { "packets" }])
            .count("rays", vec![rays])
            .float(
                "population_noise",
                "",
                vec![self.changes.last().and_then(|change| change.noise).unwrap_or(0.0)],
            )
            .float("escaped_xrays", "erg / s", vec![self.escaping_xrays]);
        let star = &self.transport.medium.surface.spectrum;
        IONISING
            .into_iter()
            .fold(table, |table, (name, edge)| table.float(name, "1 / s", vec![star.photons_below(edge)]))
    }
}
