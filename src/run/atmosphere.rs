//! A run whose photosphere is solved: its inputs, and what it refuses.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use xxhash_rust::xxh3::xxh3_64;

use super::known_atmospheres::SolvedAtmosphere;
use super::progress::Progress;
use super::simulation::Simulation;
use crate::atmosphere::{
    AtmosphereAtoms, AtmosphereSpectrum, Convergence, LineChoice, ModelAtmosphere, ModelKey,
    PHOTOSPHERIC_DEPTH, StellarParameters,
};
use crate::atomic::AtomicData;
use crate::error::Result;
use crate::mesh::Subgrid;
use crate::model::BetaWind;
use crate::photosphere::StellarLines;
use crate::plasma::{AtomicSource, Physics, Populations};
use crate::transport::Bins;
use crate::units::Speed;
use crate::units::constants::{SOLAR_MASS, THOMSON, YEAR};
use crate::warning::Warning;

/// The effective temperatures in K, and the wavelengths in Å, that the frequency grid covers.
const TEMPERATURES: [f64; 2] = [1e4, 1e5];
const WAVELENGTHS: [f64; 2] = [50.0, 1e10];
/// The thinnest wind in M☉/yr, and the fastest in cm/s.
const LEAST_RATE: f64 = 1e-15;
const GREATEST_SPEED: f64 = 1e9;
/// That of the spectrum, in cm/s. The model may have more.
const GREATEST_TURBULENCE: f64 = 3e7;
/// The range of β, and the least outer radius in stellar radii.
const BETAS: [f64; 2] = [0.4, 6.0];
const LEAST_OUTER_RADIUS: f64 = 2.0;
/// The iterations, unless the run gives another limit.
const MOST_ITERATIONS: usize = 200;
/// The changes of the last iteration must be below this fraction of the run's tolerance, since they are far smaller than
/// what is still to come.
const CHANGE_OVER_TOLERANCE: f64 = 0.5;

/// A finished run of that kind.
pub(crate) struct AtmosphereOutcome {
    pub solved: SolvedAtmosphere,
    pub window: Bins,
    pub spectrum: AtmosphereSpectrum,
    pub warnings: Vec<Warning>,
    pub iteration_seconds: f64,
    pub transport_seconds: f64,
}

impl Simulation {
    /// The first setting that a solved photosphere cannot honour.
    fn setting_of_packets(&self, wind: &BetaWind) -> Option<&'static str> {
        let (settings, star) = (&self.settings, self.model.star());
        let (physics, run, lines) = (&settings.physics, &settings.run, settings.photosphere.as_ref());
        let given = [
            ("star.spectrum", star.spectrum.is_some()),
            ("star.luminosity", star.luminosity.is_some()),
            ("star.limb_darkening", star.limb_darkening != 0.0),
            ("star.rotation_speed", star.rotation_speed.is_some()),
            ("photosphere.spectrum", lines.is_some_and(|lines| lines.spectrum.is_some())),
            ("a Gaussian photospheric line", lines.is_some_and(|lines| !lines.lines.is_empty())),
            ("model.temperature", self.model.has_given_temperature()),
            ("model.velocity_filling_factor", wind.has_law(Subgrid::VelocityFilling)),
            ("model.porosity_length", wind.has_law(Subgrid::PorosityLength)),
            ("physics.xrays", physics.xrays.is_some()),
            ("physics.electrons_per_gram", physics.electrons_per_gram.is_some()),
            ("physics.population_table", physics.population_table.is_some()),
            ("a law for an ion", !settings.ions.is_empty()),
            ("a gas without atoms", physics.atomic_data == AtomicSource::None),
            (
                "a continuum that is turned off",
                !(physics.electron_scattering && physics.bound_free && physics.free_free),
            ),
            ("[[lines]]", !settings.lines.is_empty()),
            ("an observer", !settings.observers.is_empty()),
            ("spectrum.directions", settings.spectrum.directions.is_some()),
            ("run.cell_table", run.cell_table),
            ("run.force_table", run.force_table),
            ("run.chi_table", run.chi_table),
        ];
        given.into_iter().find(|setting| setting.1).map(|setting| setting.0)
    }

    /// The wind of a run with a solved photosphere, unless some setting does not suit that.
    pub(crate) fn checked_beta_wind(&self) -> Result<BetaWind> {
        let (star, physics) = (self.model.star(), self.settings.physics_of_atmosphere());
        let Some(wind) = self.model.beta_wind()? else {
            bail!(
                "a hydrostatic photosphere is solved only under a smooth or clumped β law; give model.beta"
            );
        };
        if let Some(setting) = self.setting_of_packets(&wind) {
            bail!(
                "a hydrostatic photosphere is solved as a sphere and without packets, and cannot take {setting}; leave it out"
            );
        }
        self.settings.composition.check_total()?;
        let of_lines = self.settings.photosphere.as_ref().and_then(|lines| lines.log_g);
        ensure!(star.log_g.is_some(), "a hydrostatic photosphere needs star.log_g; give one such as 4.0");
        ensure!(
            of_lines.is_none() || of_lines == star.log_g,
            "the gravity of a hydrostatic photosphere is star.log_g, and the photosphere's own log_g differs; leave that out"
        );
        ensure!(
            matches!(physics.populations, Populations::Lte | Populations::Nlte),
            "a hydrostatic photosphere is in LTE or in NLTE; leave physics.populations out"
        );
        let ([coolest, hottest], [least_beta, most_beta]) = (TEMPERATURES, BETAS);
        ensure!(
            (coolest..=hottest).contains(&star.temperature.cgs()),
            "[star] temperature is {}; a hydrostatic photosphere takes {coolest} K to {hottest} K",
            star.temperature
        );
        ensure!(
            wind.rate >= LEAST_RATE * SOLAR_MASS / YEAR,
            "a hydrostatic photosphere needs a wind; for a static star, set model.mass_loss_rate to 1e-11 Msun/yr"
        );
        ensure!(
            (least_beta..=most_beta).contains(&wind.beta),
            "[model] beta is {}; a hydrostatic photosphere takes {least_beta} to {most_beta}",
            wind.beta
        );
        ensure!(
            wind.terminal <= GREATEST_SPEED,
            "[model] terminal_velocity is above {} km/s, which a hydrostatic photosphere does not take; lower it",
            GREATEST_SPEED / 1e5
        );
        ensure!(
            wind.outer_radius.is_none_or(|outer| outer >= LEAST_OUTER_RADIUS * star.radius.cgs()),
            "[model] outer_radius is too small for a hydrostatic photosphere; give {LEAST_OUTER_RADIUS} Rstar or more"
        );
        if let Some(speed) =
            self.settings.spectrum.turbulence.filter(|it| !(0.0..=GREATEST_TURBULENCE).contains(&it.cgs()))
        {
            bail!("spectrum.turbulence is {speed}; give 0 to {} km/s", GREATEST_TURBULENCE / 1e5);
        }
        let window = self.settings.window(0.0)?;
        ensure!(
            window.min >= WAVELENGTHS[0],
            "spectrum.min is {} A, and a hydrostatic photosphere has no X-rays; give {} A or more",
            window.min,
            WAVELENGTHS[0]
        );
        Ok(wind)
    }

    /// The atomic numbers of the elements whose lines show.
    fn shown_elements(&self, atoms: &AtmosphereAtoms) -> Result<Vec<usize>> {
        let ions = atoms.species().elements.iter().map(|ions| &atoms.species().ions[ions.start]);
        let present = Vec::from_iter(ions.map(|ion| (ion.data.name.trim_end_matches(" I"), ion.element)));
        let Some(symbols) = &self.settings.spectrum.elements else {
            return Ok(present.iter().map(|element| element.1).collect());
        };
        let number = |symbol: &String| {
            let found = present.iter().find(|element| element.0.eq_ignore_ascii_case(symbol.trim()));
            found.map(|element| element.1).ok_or_else(|| {
                let known = Vec::from_iter(present.iter().map(|element| element.0)).join(", ");
                input_error!("spectrum.elements has `{symbol}`, which the gas lacks; choose among {known}")
            })
        };
        symbols.iter().map(number).collect()
    }

    fn parameters(
        &self,
        wind: BetaWind,
        atoms: &AtmosphereAtoms,
        physics: &Physics,
    ) -> Result<StellarParameters> {
        let (star, [nuclei, electrons]) = (self.model.star(), atoms.particles());
        let log_g = star.log_g.unwrap_or_default();
        let parameters = StellarParameters {
            radius: star.radius.cgs(),
            temperature: star.temperature.cgs(),
            gravity: 10f64.powf(log_g),
            depth: star.rosseland_depth.unwrap_or(PHOTOSPHERIC_DEPTH),
            wind,
            nuclei,
            electrons,
            is_lte: physics.populations == Populations::Lte,
            refinement: self.settings.physics.depth_refinement.unwrap_or(1.0),
        };
        let ratio = parameters.eddington_ratio(THOMSON * electrons);
        ensure!(
            ratio < 1.0,
            "this star is beyond the Eddington limit: its electrons alone are pushed with {ratio:.2} times its gravity; \
             raise star.log_g well above {:.2}, or lower the temperature",
            log_g + ratio.log10()
        );
        let (base, sound) = (parameters.base_speed(), parameters.sound_speed());
        ensure!(
            (1e-3 * sound..=sound).contains(&base),
            "[model] base_velocity must be subsonic to join a hydrostatic photosphere; give {:.2} to {:.0} km/s, or leave it out",
            1e-8 * sound,
            (1e-5 * sound).floor()
        );
        ensure!(
            parameters.wind.terminal > 3.0 * sound,
            "[model] terminal_velocity is hardly supersonic; give more than {:.0} km/s",
            3e-5 * sound
        );
        Ok(parameters)
    }

    /// What tells apart solved photospheres with the same run file: their atoms and their bulk lines.
    pub(crate) fn atmosphere_contents(&self) -> Result<String> {
        self.checked_beta_wind()?;
        let physics = self.settings.physics_of_atmosphere();
        let atoms = AtmosphereAtoms::given_data(&physics, &self.grid.wind)?;
        let hash = |path: &PathBuf| std::fs::read(path).ok().map(|bytes| xxh3_64(&bytes));
        let lists = Vec::from_iter(physics.bulk_lines.iter().map(hash));
        Ok(format!("{:?}", (env!("CARGO_PKG_VERSION"), atoms.as_ref().map(AtomicData::elements), lists)))
    }

    /// Solves the atmosphere, unless it is known.
    pub(crate) fn solved_atmosphere(&self) -> Result<SolvedAtmosphere> {
        self.settings.check()?;
        let (wind, physics) = (self.checked_beta_wind()?, self.settings.physics_of_atmosphere());
        physics.validate()?;
        let turbulence = wind.subgrid(Subgrid::Turbulence, self.model.star().radius.cgs(), 0.0);
        let of_atoms = Physics { tolerance: 0.0, iterations: None, ..physics.clone() };
        let (inputs, known) =
            ((self.settings.composition.up_to_nickel(), of_atoms, turbulence), &self.atmospheres);
        let earlier = known.last.lock().ok().and_then(|last| last.clone());
        let alike = || known.guesses.iter().chain(&earlier).filter(|known| known.inputs == inputs);
        let atoms = match alike().next() {
            Some(known) => known.model.atoms.clone(),
            None => Arc::new(AtmosphereAtoms::new(
                &self.grid.wind,
                &self.settings.composition,
                &physics,
                turbulence,
            )?),
        };
        self.shown_elements(&atoms)?;
        let star = self.parameters(wind, &atoms, &physics)?;
        let goal = Convergence {
            most_iterations: physics.iterations.unwrap_or(MOST_ITERATIONS),
            tolerance: CHANGE_OVER_TOLERANCE * physics.tolerance,
        };
        if let Some(same) = alike().find(|known| known.model.star == star && known.model.goal == goal) {
            return Ok(same.clone());
        }
        let start = known.start(&ModelKey::new(&star, &atoms));
        let model = Progress::new(self.quiet)
            .during("atmosphere", || ModelAtmosphere::solve(star, atoms, goal, start))?;
        Ok(SolvedAtmosphere { model: Arc::new(model), inputs })
    }

    /// The spectrum of a `solved` atmosphere in this simulation's window, with its warnings.
    pub(crate) fn spectrum_of(&self, solved: SolvedAtmosphere) -> Result<AtmosphereOutcome> {
        let (progress, window, model) =
            (Progress::new(self.quiet), self.settings.window(0.0)?, &solved.model);
        let turbulence = self.settings.spectrum.turbulence.map(Speed::cgs);
        let chosen = LineChoice { elements: self.shown_elements(&model.atoms)?, turbulence };
        let broadening = self.settings.photosphere.as_ref().map(StellarLines::broadening).unwrap_or_default();
        let spectrum = progress.during("spectrum", || model.spectrum(&window, &chosen, broadening));
        let warnings = super::diagnostics::of_atmosphere(&self.settings, model, &window, &spectrum);
        let transport_seconds = progress.seconds();
        Ok(AtmosphereOutcome {
            solved,
            window,
            spectrum,
            warnings,
            iteration_seconds: 0.0,
            transport_seconds,
        })
    }

    /// Solves the atmosphere and its spectrum, on the threads of the current pool.
    pub(crate) fn atmosphere(&self) -> Result<AtmosphereOutcome> {
        let started = Instant::now();
        let (solved, iteration_seconds) = (self.solved_atmosphere()?, started.elapsed().as_secs_f64());
        if let (true, Ok(mut last)) = (self.atmospheres.guesses.is_empty(), self.atmospheres.last.lock()) {
            *last = Some(solved.clone());
        }
        Ok(AtmosphereOutcome { iteration_seconds, ..self.spectrum_of(solved)? })
    }
}
