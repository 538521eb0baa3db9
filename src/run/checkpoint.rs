//! The progress of a run as a file.
//!
//! Format 1, in little-endian 64-bit words after the signature: the version; one hash for each of
//! [`PARTS`]; the energy unit; the seconds spent; 1 if the last stage has begun; the number of
//! radiation fields, then each as three counted arrays; the tallies; an XXH3 of all before it.

use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::settings::Settings;
use super::simulation::Simulation;
use crate::error::{Error, Result};
use crate::integral::Method;
use crate::model::Impact;
use crate::plasma::{AtomicSource, LineInteraction, LineProfile, Physics, Populations, Reemission};
use crate::transport::{Instruments, Medium, Sampling, Spacing, Totals, Walk};

const SIGNATURE: &[u8] = b"windlight checkpoint\n";
const FORMAT_VERSION: u64 = 1;
/// What a checkpoint must have in common with the run that resumes it.
const PARTS: [&str; 6] =
    ["model", "star", "grid", "physics", "seed, sampling or walk", "spectrum, observers, images or tables"];

const NEW_IONISATION: &str =
    "ions now follow from the light that reaches them, with dielectronic recombination";

/// Above this temperature in K, shocks emit beyond the last band of the rate equations.
const HARD_SHOCKS: f64 = 1.934e7;

/// The part that holds the physics.
const PHYSICS: usize = 3;

#[derive(Clone, Default)]
pub(super) struct Identity {
    /// One for each of [`PARTS`]. They hash values, so a model may move to another folder.
    hashes: [u64; 6],
    /// The corrections that bear on this run, oldest first. Each changes the hash of the physics.
    corrections: Vec<&'static str>,
    /// How many of them came before the formal integral and the tallies of light from other wavelengths.
    early: usize,
    /// It counts only with all the early corrections: before them, every run used packets.
    is_integral: bool,
}

impl Identity {
    /// For a run that keeps no checkpoint.
    pub(super) fn of_method(method: Method) -> Self {
        Self { is_integral: method == Method::Integral, ..Self::default() }
    }

    /// The hashes in a release that had only the first `known` corrections.
    fn stored(&self, known: usize) -> [u64; 6] {
        let mut hashes = self.hashes;
        hashes[PHYSICS] ^=
            self.corrections[..known].iter().fold(0, |all, text| all ^ xxh3_64(text.as_bytes()));
        hashes[PHYSICS] ^= u64::from(self.is_integral && known >= self.early);
        hashes
    }
}

/// What was corrected after the first release, if it bears on this run. The texts are part of the format.
fn early_corrections(
    simulation: &Simulation,
    medium: &Medium,
    instruments: &Instruments,
) -> Vec<&'static str> {
    let physics = &simulation.settings.physics;
    let is_aimed = physics.line_interaction == LineInteraction::MacroAtom
        || medium.surface.on_impact == Impact::Thermalise;
    let is_faint =
        Instruments::needs_gains(&instruments.window, &medium.surface, simulation.settings.run.cell_table);
    // A scattering shifts light by up to twice the reach of a line.
    let (window, reach) = (&instruments.window, 1.0 + 2.0 * medium.line_reach());
    let all = [
        (
            physics.free_free && physics.atomic_data != AtomicSource::None,
            "free-free opacity now has its Gaunt factor",
        ),
        (is_aimed, "light from other wavelengths is now aimed at the window"),
        (medium.floor > 1.0, "the thick base of the wind is now in the diffusion limit"),
        (is_faint, "faint bins at long wavelengths now get their packets"),
        (
            medium.grid.wind.has_voids(),
            "the velocity of empty cells and in the star no longer reaches the gas",
        ),
        (medium.surface.starlight.is_some(), "the star's spectrum now goes on beyond its table"),
        (physics.populations == Populations::Photoionised, NEW_IONISATION),
        (
            medium.plasma.has_corrected_line([window.min / reach, window.max * reach]),
            "C II 858 and 1384 now have their oscillator strengths",
        ),
    ];
    all.into_iter().filter(|correction| correction.0).map(|correction| correction.1).collect()
}

/// The same for what has been corrected since the second release.
fn later_corrections(
    physics: &Physics,
    medium: &Medium,
    method: Method,
) -> impl Iterator<Item = &'static str> {
    let all = [
        (
            physics.xrays.as_ref().is_some_and(|xrays| xrays.temperature.cgs() > HARD_SHOCKS),
            "the X-rays of shocks beyond 20 keV are now counted",
        ),
        (
            medium.interaction != LineInteraction::Scatter,
            "thermal packets now sample all gas that can be seen",
        ),
        (method == Method::Integral, "the formal integral now resolves clumps, discs and opaque bodies"),
    ];
    all.into_iter().filter(|correction| correction.0).map(|correction| correction.1)
}

#[derive(Clone)]
pub(crate) struct Checkpoint {
    pub(super) identity: Identity,
    /// The luminosity that the tallies count as 1.
    pub(super) unit: f64,
    pub(super) seconds: f64,
    /// Whether the tallies are those of the spectrum, and not of the next iteration.
    pub(super) in_last_stage: bool,
    /// The radiation field of every finished iteration, from which the populations follow.
    pub(super) fields: Vec<std::sync::Arc<[Vec<f64>; 3]>>,
    /// Whole batches only.
    pub(super) totals: Totals,
    /// The corrections that were made after it was written. With any, it cannot be extended.
    pub(super) outdated_by: Vec<&'static str>,
}

fn hash(numbers: impl IntoIterator<Item = f64>) -> u64 {
    xxh3_64(&numbers.into_iter().flat_map(f64::to_le_bytes).collect::<Vec<u8>>())
}

pub(super) fn identity(
    simulation: &Simulation,
    medium: &Medium,
    instruments: &Instruments,
    method: Method,
) -> Result<Identity> {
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
    // Keys that format 1 lacked count only where they are used, so that older checkpoints still match.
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
    let measured = measured.into_iter().chain(instruments.directions.map(|count| count as f64)).chain(camera);
    let hashes = [
        grid.wind.fingerprint(),
        hash(surface.into_iter().chain(rows).chain(star.required_luminosity())),
        hash(cells),
        hash(transport) ^ medium.plasma.fingerprint(),
        hash([(run.sampling == Sampling::Random).into(), (run.walk == Walk::Plain).into()]) ^ run.seed,
        hash(measured.chain(observers.iter().flat_map(|seat| [seat.inclination.cgs(), seat.azimuth.cgs()]))),
    ];
    let mut corrections = early_corrections(simulation, medium, instruments);
    let early = corrections.len();
    corrections.extend(later_corrections(physics, medium, method));
    Ok(Identity { hashes, corrections, early, is_integral: method == Method::Integral })
}

impl Checkpoint {
    pub(super) fn new(identity: Identity) -> Self {
        Self {
            identity,
            unit: 0.0,
            seconds: 0.0,
            in_last_stage: false,
            fields: Vec::new(),
            totals: Totals::default(),
            outdated_by: Vec::new(),
        }
    }

    /// Whether its fields are the estimators of the first release.
    pub(super) fn has_old_ionisation(&self) -> bool {
        self.outdated_by.contains(&NEW_IONISATION)
    }

    /// Whether its tallies are those of the first release, with no gains and no light from other wavelengths.
    pub(super) fn has_first_tallies(&self) -> bool {
        self.identity.corrections.len() - self.outdated_by.len() < self.identity.early
    }

    /// The method that filled its tallies.
    pub(super) fn method(&self) -> Method {
        if self.identity.is_integral && !self.has_first_tallies() {
            Method::Integral
        } else {
            Method::Packets
        }
    }

    pub(super) fn save(&self, path: &Path) -> Result<()> {
        let state = [
            self.unit.to_bits(),
            self.seconds.to_bits(),
            self.in_last_stage.into(),
            self.fields.len() as u64,
        ];
        let arrays = self.fields.iter().flat_map(|field| field.iter());
        let arrays = arrays.flat_map(|array| {
            [array.len() as u64].into_iter().chain(array.iter().map(|value| value.to_bits()))
        });
        let mut bytes = SIGNATURE.to_vec();
        let hashes = self.identity.stored(self.identity.corrections.len());
        let words = [FORMAT_VERSION].into_iter().chain(hashes).chain(state).chain(arrays);
        words.for_each(|word| bytes.extend(word.to_le_bytes()));
        bytes.extend(self.totals.to_bytes());
        bytes.extend(xxh3_64(&bytes).to_le_bytes());
        crate::tables::write_atomically(path, &bytes)
    }

    /// Reads a checkpoint, and refuses it unless it is whole and belongs to the run with `identity`.
    pub(super) fn parse(bytes: &[u8], identity: &Identity) -> Result<Self> {
        let refuse = |cause: &str| Error::input(format!("{cause}; remove it to start the run afresh"));
        let damaged =
            || refuse("the checkpoint is damaged: its checksum does not match, as when a file is cut short");
        let (body, sum) = bytes.split_last_chunk().ok_or_else(damaged)?;
        let mut rest = body
            .strip_prefix(SIGNATURE)
            .ok_or_else(|| refuse("it is damaged, or not a windlight checkpoint"))?;
        if xxh3_64(body) != u64::from_le_bytes(*sum) {
            return Err(damaged());
        }
        let mut word = || -> Result<u64> {
            let (first, others) = rest.split_first_chunk().ok_or_else(damaged)?;
            rest = others;
            Ok(u64::from_le_bytes(*first))
        };
        let version = word()?;
        if version != FORMAT_VERSION {
            return Err(Error::input(format!(
                "the checkpoint has format {version}, and this windlight reads format {FORMAT_VERSION}; upgrade windlight"
            )));
        }
        let (found, all) =
            ([word()?, word()?, word()?, word()?, word()?, word()?], identity.corrections.len());
        let known = (0..all).find(|known| identity.stored(*known)[PHYSICS] == found[PHYSICS]).unwrap_or(all);
        if let Some(part) = (0..PARTS.len()).find(|&part| found[part] != identity.stored(known)[part]) {
            return Err(refuse(&format!(
                "the checkpoint is from another run, with a different {}",
                PARTS[part]
            )));
        }
        let mut checkpoint =
            Self { outdated_by: identity.corrections[known..].into(), ..Self::new(identity.clone()) };
        (checkpoint.unit, checkpoint.seconds) = (f64::from_bits(word()?), f64::from_bits(word()?));
        checkpoint.in_last_stage = word()? == 1;
        for _ in 0..word()? {
            let mut array = || (0..word()?).map(|_| word().map(f64::from_bits)).collect::<Result<Vec<_>>>();
            let field = [array()?, array()?, array()?];
            checkpoint.fields.push(field.into());
        }
        checkpoint.totals = Totals::from_bytes(rest).ok_or_else(damaged)?;
        Ok(checkpoint)
    }
}
