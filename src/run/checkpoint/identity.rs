//! What a checkpoint must have in common with the run that resumes it.

use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::plasma::{LineInteraction, LineProfile, Reemission};
use crate::run::settings::Settings;
use crate::run::simulation::Simulation;
use crate::transport::{Instruments, Medium, Sampling, Spacing, Walk};

const PARTS: [&str; 6] =
    ["model", "star", "grid", "physics", "seed, sampling or walk", "spectrum, observers, images or tables"];
/// The part that holds the physics: a hash of the transport's keys, XOR that of the plasma's settings.
pub(super) const PHYSICS: usize = 3;

/// A run that is set up, before its iterations.
#[derive(Clone, Copy)]
pub(crate) struct RunInputs<'a> {
    pub simulation: &'a Simulation,
    pub medium: &'a Medium,
    /// The same, with a star that has no lines.
    pub unlined: &'a Medium,
    pub instruments: &'a Instruments,
}

fn hash(numbers: impl IntoIterator<Item = f64>) -> u64 {
    xxh3_64(&numbers.into_iter().flat_map(f64::to_le_bytes).collect::<Vec<u8>>())
}

pub(super) fn refusal(cause: &str) -> Error {
    input_error!("{cause}; move or remove it to start the run afresh")
}

/// The refusal of a checkpoint that differs in one of [`PARTS`].
pub(super) fn other_run(part: usize) -> Error {
    refusal(&format!("the checkpoint is from another run, with a different {}", PARTS[part]))
}

pub(super) fn check_same_run(stored: [u64; 6], own: [u64; 6]) -> Result<()> {
    (0..PARTS.len()).find(|&part| stored[part] != own[part]).map_or(Ok(()), |part| Err(other_run(part)))
}

impl RunInputs<'_> {
    /// One for each of [`PARTS`]. They hash values, so a model may move to another folder. Built-in
    /// atomic data are left out, since changes to them are corrections.
    pub fn hashes(&self) -> Result<[u64; 6]> {
        let Self { simulation, medium, instruments, .. } = *self;
        let Settings { physics, run, observers, .. } = &simulation.settings;
        let (star, grid, window) = (simulation.model.star(), &simulation.grid, &instruments.window);
        let rows = star.tabulated_spectrum()?.into_iter().flatten().flat_map(<[f64; 2]>::from);
        let with_lines = (0..window.count).filter(|_| medium.surface.continuum.is_some());
        let rows = rows.chain(with_lines.map(|bin| medium.surface.spectrum.between(window.edges(bin))));
        let surface = [
            star.temperature.cgs(),
            star.limb_darkening,
            (star.on_impact as u8).into(),
            (star.photosphere as u8).into(),
        ];
        let cells = [grid.count as f64, grid.finest_cell, (simulation.grid_settings.scheme as u8).into()];
        let transport = [
            (physics.line_interaction == LineInteraction::MacroAtom).into(),
            (physics.reemission == Reemission::Isotropic).into(),
            physics.iterations.unwrap_or(20) as f64,
            physics.iteration_packets.unwrap_or(0) as f64,
            physics.tolerance,
        ];
        // Later keys count only where they are used, so that older checkpoints still match.
        let transport = transport
            .into_iter()
            .chain((physics.line_interaction == LineInteraction::SourceFunction).then_some(-1.0))
            .chain((physics.line_profile == LineProfile::Doppler).then_some(-2.0))
            .chain(physics.has_thermal_electrons().then_some(-3.0));
        let camera = instruments
            .camera
            .iter()
            .flat_map(|camera| [camera.pixels as f64, camera.half_width, camera.channels.count as f64]);
        let measured = [
            window.min,
            window.max,
            window.count as f64,
            (window.spacing == Spacing::Log).into(),
            run.cell_table.into(),
        ];
        let measured =
            measured.into_iter().chain(instruments.directions.map(|count| count as f64)).chain(camera);
        let measured = measured.chain(run.force_table.then_some(-0.5));
        Ok([
            grid.wind.fingerprint(),
            hash(surface.into_iter().chain(rows).chain(star.required_luminosity())),
            hash(cells),
            hash(transport) ^ medium.plasma.setup.settings_hash,
            hash([(run.sampling == Sampling::Random).into(), (run.walk == Walk::Plain).into()]) ^ run.seed,
            hash(measured.chain(observers.iter().flat_map(|observer| {
                let rotation =
                    [observer.phases.map(|it| -f64::from(it)), observer.obliquity.map(|it| it.cgs())];
                [observer.inclination.cgs(), observer.azimuth.cgs()]
                    .into_iter()
                    .chain(rotation.into_iter().flatten())
            }))),
        ])
    }
}
