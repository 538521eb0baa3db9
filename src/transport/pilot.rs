//! Pilot runs, which set up the importance sampling of the sources for a window.
//!
//! They are short, and have seeds of their own. They measure how far wavelengths shift, and how much
//! fluorescence brings into the window. The constants change only the noise and the cost.

use std::sync::{Arc, OnceLock};

use super::bins::Bins;
use super::emitter::Emitter;
use super::medium::Medium;
use super::packet::{Fate, Packet, Role, Tracker};
use super::problem::Transport;
use super::random::{Batching, Sampling, Seed};
use super::sources::fluorescence::ForcedFluorescence;
use super::sources::launch_directions::LaunchDirections;
use super::sources::launch_margin::LaunchMargin;
use super::sources::starlight::WavelengthSampler;
use super::sources::thermal::ThermalEmission;
use crate::error::Result;
use crate::numerics::parallel;
use crate::plasma::LineInteraction;

const PACKETS: u64 = 2048;
const FEWEST_PACKETS: u64 = 32;
const ROUNDS: u64 = 4;
/// With fluorescence, the first round has this many packets, and a later one at most this many steps.
const FIRST_PACKETS: u64 = 256;
const MOST_STEPS: f64 = 3e5;
/// A history should start this many forced packets, and this many more for each of its steps.
const FORCED_PER_HISTORY: f64 = 0.4;
const FORCED_PER_STEP: f64 = 0.05;
/// The fraction of the packets for the starlight that pumps the fluorescence, unless a packet needs more
/// than so many steps to escape, and so loses the memory of its first wavelength.
const PUMPING_FRACTION: f64 = 0.55;
const MOST_DIRECT_STEPS: f64 = 5.0;
/// The most that one round changes the splitting factor by.
const MOST_SPLITTING_CHANGE: f64 = 30.0;

/// What one history shows.
#[derive(Default)]
struct PilotHistory {
    band: [f64; 2],
    /// The frequency at which the current packet started, and whether it is a forced one of fluorescence.
    first: f64,
    is_fluorescent: bool,
    shifts: Vec<f64>,
    steps: u64,
    forced: u64,
    /// The wavelengths and energies of forced packets that got out.
    escaped: Vec<[f64; 2]>,
}

impl Tracker for PilotHistory {
    fn launch(&mut self, packet: &Packet, _: Option<&Emitter>) {
        (self.first, self.is_fluorescent) = (packet.frequency.0, packet.role == Role::Forced);
    }

    fn end(&mut self, packet: &Packet, fate: Fate) {
        if packet.role.is_forced() {
            self.forced += u64::from(self.is_fluorescent);
            self.escaped
                .extend((fate == Fate::Escaped).then(|| [packet.frequency.angstroms(), packet.energy]));
        } else {
            self.steps += packet.steps;
        }
        let launched = packet.frequency.angstroms() * packet.frequency.0 / self.first;
        if fate == Fate::Escaped
            && packet.role != Role::Reprocessed
            && (self.band[0]..=self.band[1]).contains(&launched)
        {
            self.shifts.push((self.first / packet.frequency.0).ln());
        }
    }
}

impl Transport {
    /// The transport that serves `window` best under the medium's physics.
    ///
    /// If it is `bolometric`, packets start at all wavelengths in any case.
    pub fn for_window(
        mut medium: Medium,
        window: &Bins,
        bolometric: bool,
        seed: Seed,
        sampling: Sampling,
    ) -> Result<Self> {
        if medium.widths.is_some() {
            // The inner boundary and the populations may have changed.
            medium.broaden_lines();
        }
        let fluoresces = medium.has_fluorescence();
        let (classes, has_macro_atoms) = (OnceLock::new(), medium.interaction == LineInteraction::MacroAtom);
        let directions =
            has_macro_atoms.then(|| LaunchDirections::new(&medium.grid.wind)).flatten().map(Arc::new);
        let build = |margin: &LaunchMargin, splitting, escaped: &[_], direct: bool, seed, sampling| {
            let star = &medium.surface.spectrum;
            let mut launch = match fluoresces || bolometric {
                true => WavelengthSampler::everywhere(star, window, margin)?,
                false => WavelengthSampler::near_window(star, window, margin)?,
            };
            let forced =
                has_macro_atoms.then(|| WavelengthSampler::flat_near_window(window, margin)).transpose()?;
            let thermal = ThermalEmission::new(&medium, forced.as_ref().unwrap_or(&launch), &classes)?;
            // The unit keeps the sums within the range of the tallies.
            launch.unit += thermal.as_ref().map_or(0.0, |thermal| thermal.emitted);
            let fluorescence = fluoresces.then(|| {
                Arc::new(ForcedFluorescence::new(&medium, window, margin, launch.unit, splitting, escaped))
            });
            if let Some(fluorescence) = fluorescence.as_ref().filter(|_| has_macro_atoms && direct) {
                launch.bias_towards(&fluorescence.pumping_bands(&medium), PUMPING_FRACTION);
            }
            let (thermal, directions, medium) = (thermal.map(Arc::new), directions.clone(), medium.clone());
            let batching = Batching::PACKETS;
            Ok(Self { medium, launch, batching, thermal, fluorescence, directions, sampling, seed })
        };
        let (mut margin, mut splitting, mut escaped, mut direct) =
            (LaunchMargin::of_one_scattering(medium.spread()), 1.0, Vec::new(), false);
        // A packet takes about the square of the optical depth in steps.
        let tau = medium.radial_structure.electron_optical_depths(&medium.plasma)
            [medium.radial_structure.zone_at(medium.inner_radius)];
        let affordable = ((10.0 * MOST_STEPS / (tau * tau)) as u64).max(FEWEST_PACKETS);
        let mut packets = affordable.min(if fluoresces { FIRST_PACKETS } else { PACKETS });
        let is_settled = bolometric && !fluoresces && medium.interaction == LineInteraction::Scatter;
        for round in 0..if is_settled { 0 } else { ROUNDS } {
            let seed = Seed::new(round).child(u64::MAX - 1);
            let pilot: Self = build(&margin, splitting, &escaped, direct, seed, Sampling::Random)?;
            // Shifts count for packets that start near the window, with room for rounding.
            let band = [0, 1].map(|side| margin.band(window)[side] * [0.999, 1.001][side]);
            let follow = |buffers: &mut _, id| {
                let mut history = PilotHistory { band, ..PilotHistory::default() };
                pilot.replay_history(id, buffers, &mut history);
                history
            };
            // A workspace is costly to fill, so a thread takes many histories at a time.
            let of_quarter = |quarter: usize| {
                let ([from, to], mut buffers) =
                    ([0, 1].map(|end| packets * (quarter as u64 + end) / 4), pilot.buffers());
                Vec::from_iter((from..to).map(|id| follow(&mut buffers, id)))
            };
            let found = Vec::from_iter(parallel::map_indices(4, of_quarter).into_iter().flatten());
            let covered = margin.widen(found.iter().flat_map(|found| &found.shifts).copied().collect());
            let mean =
                |of: fn(&PilotHistory) -> u64| found.iter().map(of).sum::<u64>() as f64 / packets as f64;
            let steps = mean(|found| found.steps);
            let shortfall = (FORCED_PER_HISTORY + FORCED_PER_STEP * steps) / mean(|found| found.forced);
            if fluoresces {
                let luminosity = pilot.launch.unit / packets as f64;
                let packets_out = found.iter().flat_map(|found| &found.escaped);
                splitting *= shortfall.clamp(MOST_SPLITTING_CHANGE.powi(-2), MOST_SPLITTING_CHANGE);
                escaped = packets_out.map(|[at, energy]| [*at, energy * luminosity]).collect();
                direct = steps < MOST_DIRECT_STEPS;
                packets = ((MOST_STEPS / steps) as u64).clamp(FEWEST_PACKETS, PACKETS);
            }
            if covered && (!fluoresces || round > 1 && shortfall.ln().abs() < 1.0) {
                break;
            }
        }
        build(&margin, splitting, &escaped, direct, seed, sampling)
    }
}
