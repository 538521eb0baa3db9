//! What a run with a solved photosphere refuses.

use super::simulation::Simulation;
use crate::error::Result;
use crate::machine::check_memory;
use crate::mesh::Subgrid;
use crate::model::BetaWind;
use crate::plasma::{AtomicSource, Populations};
use crate::units::constants::{SOLAR_MASS, YEAR};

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
/// The memory of one bin of one observer: in all sets of rays, and in the tables.
const BIN_BYTES: f64 = 600.0;
/// The least and the most rays of a spectrum.
const RAYS: [usize; 2] = [256, 1 << 24];

fn check_law(wind: &BetaWind, star_radius: f64) -> Result<()> {
    let [least_beta, most_beta] = BETAS;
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
        wind.outer_radius.is_none_or(|outer| outer >= LEAST_OUTER_RADIUS * star_radius),
        "[model] outer_radius is too small for a hydrostatic photosphere; give {LEAST_OUTER_RADIUS} Rstar or more"
    );
    Ok(())
}

impl Simulation {
    /// The first setting that a solved photosphere cannot honour.
    fn setting_of_packets(&self, is_law: bool) -> Option<&'static str> {
        let (settings, star) = (&self.settings, self.model.star());
        let (physics, run, lines) = (&settings.physics, &settings.run, settings.photosphere.as_ref());
        let given = [
            ("star.spectrum", star.spectrum.is_some()),
            ("star.luminosity", star.luminosity.is_some()),
            ("star.limb_darkening", star.limb_darkening != 0.0),
            ("star.rotation_speed", star.rotation_speed.is_some()),
            ("photosphere.spectrum", lines.is_some_and(|lines| lines.spectrum.is_some())),
            ("a Gaussian photospheric line", lines.is_some_and(|lines| !lines.lines.is_empty())),
            ("model.temperature", is_law && self.model.has_given_temperature()),
            ("model.velocity_filling_factor", self.grid.wind.has_subgrid(Subgrid::VelocityFilling)),
            ("model.porosity_length", self.grid.wind.has_subgrid(Subgrid::PorosityLength)),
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
            ("[images]", settings.images.is_some()),
            ("spectrum.directions", settings.spectrum.directions.is_some()),
            ("run.level_table for any wind but a β law", run.level_table && !is_law),
            ("run.cell_table", run.cell_table),
            ("run.force_table", run.force_table),
            ("run.chi_table", run.chi_table),
        ];
        given.into_iter().find(|setting| setting.1).map(|setting| setting.0)
    }

    /// Refuses what does not suit a solved photosphere, and gives the wind if it is a β law.
    pub(crate) fn checked_for_atmosphere(&self) -> Result<Option<BetaWind>> {
        let (star, physics, law) =
            (self.model.star(), self.settings.physics_of_atmosphere(), self.model.beta_wind()?);
        if let Some(setting) = self.setting_of_packets(law.is_some()) {
            bail!(
                "a hydrostatic photosphere is solved without packets, and cannot take {setting}; leave it out"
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
        let [coolest, hottest] = TEMPERATURES;
        ensure!(
            (coolest..=hottest).contains(&star.temperature.cgs()),
            "[star] temperature is {}; a hydrostatic photosphere takes {coolest} K to {hottest} K",
            star.temperature
        );
        if let Some(wind) = &law {
            check_law(wind, star.radius.cgs())?;
        }
        ensure!(
            self.grid.wind.max_speed() <= GREATEST_SPEED,
            "the wind is faster than {} km/s, which a hydrostatic photosphere does not take; check the unit of its velocity",
            GREATEST_SPEED / 1e5
        );
        if let Some(rays) = self.settings.spectrum.rays.filter(|rays| !(RAYS[0]..=RAYS[1]).contains(rays)) {
            bail!("spectrum.rays is {rays}; give {} to {}", RAYS[0], RAYS[1]);
        }
        self.settings.check_rows_of_observers()?;
        let bins = (1 + self.settings.observer_count()) as f64 * self.settings.window(0.0)?.count as f64;
        check_memory(BIN_BYTES * bins, "the spectra", "ask for fewer bins, observers or phases")?;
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
        Ok(law)
    }
}
