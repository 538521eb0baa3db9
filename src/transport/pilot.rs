//! Sets up an experiment for a window, with the help of short runs on seeds of their own.
//!
//! They measure how far wavelengths shift, and how much light other wavelengths feed to the window.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::bins::Bins;
use super::emitter::Emitter;
use super::medium::Medium;
use super::packet::{Fate, Packet, Role, Tracker};
use super::problem::Transport;
use super::random::{Batching, Sampling, Seed};
use super::sources::fluorescence::ForcedFluorescence;
use super::sources::launch_directions::LaunchDirections;
use super::sources::launch_margin::LaunchMargin;
use super::sources::starlight::Launch;
use super::sources::thermal::Thermal;
use crate::error::Result;
use crate::plasma::LineInteraction;

const PACKETS: u64 = 2048;
const FEWEST_PACKETS: u64 = 32;
const ROUNDS: u64 = 4;
/// Where packets feed the window, the first round has this many, and a later one at most this many steps.
const FIRST_FEEDERS: u64 = 256;
const MOST_STEPS: f64 = 3e5;
/// A history should start this many aimed packets, and this many more for each of its steps.
const AIMED: [f64; 2] = [0.4, 0.05];
/// The share of the packets for the starlight that feeds the window, unless light takes more steps
/// than this to get out, and so forgets where it began.
const FEEDER_SHARE: f64 = 0.55;
const MOST_DIRECT_STEPS: f64 = 5.0;
/// The most that one round changes the eagerness by.
const BOLDEST: f64 = 30.0;

/// What one history shows.
#[derive(Default)]
struct PilotHistory {
    band: [f64; 2],
    /// The frequency at which the packet in hand started, and whether another fed it.
    first: f64,
    is_fed: bool,
    shifts: Vec<f64>,
    steps: u64,
    aimed: u64,
    /// The wavelengths and energies of aimed packets that got out.
    fed: Vec<[f64; 2]>,
}

impl Tracker for PilotHistory {
    fn launch(&mut self, packet: &Packet, _: Option<&Emitter>) {
        (self.first, self.is_fed) = (packet.frequency.0, packet.role == Role::Forced);
    }

    fn end(&mut self, packet: &Packet, fate: Fate) {
        if packet.role.is_forced() {
            self.aimed += u64::from(self.is_fed);
            self.fed.extend((fate == Fate::Escaped).then(|| [packet.frequency.angstroms(), packet.energy]));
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
    /// The experiment that serves `window` best under the medium's physics.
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
            // The floor and the populations may have changed.
            medium.broaden_lines();
        }
        let feeds = medium.has_fluorescence();
        let (classes, has_macro_atoms) = (OnceLock::new(), medium.interaction == LineInteraction::MacroAtom);
        let directions =
            has_macro_atoms.then(|| LaunchDirections::new(&medium.grid.wind)).flatten().map(Arc::new);
        let build = |reach: &LaunchMargin,
                     (splitting, fed): &(f64, Vec<[f64; 2]>),
                     direct: bool,
                     seed: Seed,
                     sampling: Sampling| {
            let star = &medium.surface.spectrum;
            let mut launch = match feeds || bolometric {
                true => Launch::everywhere(star, window, reach)?,
                false => Launch::near_window(star, window, reach)?,
            };
            let thermal = match medium.interaction {
                LineInteraction::MacroAtom => {
                    Thermal::new(&medium, &Launch::aimed(window, reach)?, &classes)?
                }
                _ => Thermal::new(&medium, &launch, &classes)?,
            };
            // The unit keeps the sums within the range of the tallies.
            launch.unit += thermal.as_ref().map_or(0.0, |thermal| thermal.emitted);
            let feeding = feeds.then(|| {
                Arc::new(ForcedFluorescence::new(&medium, window, reach, launch.unit, *splitting, fed))
            });
            if let (Some(feeding), LineInteraction::MacroAtom, true) = (&feeding, medium.interaction, direct)
            {
                launch.favour(&feeding.feeders(&medium), FEEDER_SHARE);
            }
            Ok(Self {
                thermal: thermal.map(Arc::new),
                feeding,
                directions: directions.clone(),
                medium: medium.clone(),
                batching: Batching::PACKETS,
                launch,
                seed,
                sampling,
            })
        };
        let (mut reach, mut feeding, mut direct) =
            (LaunchMargin::of_one_scattering(medium.spread()), (1.0, Vec::new()), false);
        // A packet takes about the square of the depth in steps.
        let depth = medium.profile.electron_depths(&medium.plasma)[medium.profile.zone_at(medium.floor)];
        let affordable = ((10.0 * MOST_STEPS / (depth * depth)) as u64).max(FEWEST_PACKETS);
        let mut packets = affordable.min(if feeds { FIRST_FEEDERS } else { PACKETS });
        let is_settled = bolometric && !feeds && medium.interaction == LineInteraction::Scatter;
        for round in 0..if is_settled { 0 } else { ROUNDS } {
            let pilot: Self =
                build(&reach, &feeding, direct, Seed::new(round).child(u64::MAX - 1), Sampling::Random)?;
            // Shifts count for light that starts near the window, with room for rounding.
            let band = [0, 1].map(|side| reach.band(window)[side] * [0.999, 1.001][side]);
            let history = |space: &mut _, id| {
                let mut findings = PilotHistory { band, ..PilotHistory::default() };
                pilot.replay_history(id, space, &mut findings);
                findings
            };
            // A workspace is costly to fill, so a thread takes many histories at a time.
            let ids = (0..packets as usize).into_par_iter().with_min_len(packets as usize / 4);
            let found: Vec<PilotHistory> =
                ids.map_init(|| pilot.buffers(), |space, id| history(space, id as u64)).collect();
            let covered = reach.widen(found.iter().flat_map(|found| &found.shifts).copied().collect());
            let mean =
                |of: fn(&PilotHistory) -> u64| found.iter().map(of).sum::<u64>() as f64 / packets as f64;
            let steps = mean(|found| found.steps);
            let shortfall = (AIMED[0] + AIMED[1] * steps) / mean(|found| found.aimed);
            if feeds {
                let luminosity = pilot.launch.unit / packets as f64;
                let fed =
                    found.iter().flat_map(|found| &found.fed).map(|[at, energy]| [*at, energy * luminosity]);
                feeding = (feeding.0 * shortfall.clamp(BOLDEST.powi(-2), BOLDEST), fed.collect());
                direct = steps < MOST_DIRECT_STEPS;
                packets = ((MOST_STEPS / steps) as u64).clamp(FEWEST_PACKETS, PACKETS);
            }
            if covered && (!feeds || round > 1 && shortfall.ln().abs() < 1.0) {
                break;
            }
        }
        build(&reach, &feeding, direct, seed, sampling)
    }
}
