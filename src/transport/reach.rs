//! How far outside the window a packet may start and still be scattered into it.
//!
//! One scattering shifts a wavelength by 2v/c at most, but in a thick wind many add up. So a pilot
//! run with a seed of its own measures the shifts, and the band grows until it covers them.

use rayon::prelude::*;

use super::bins::{Bins, Spacing};
use super::experiment::Experiment;
use super::history::{Fate, Packet, Tracker};
use super::launch::Launch;
use super::medium::Medium;
use super::random::{Sampling, Seed};
use crate::error::Result;
use crate::model::Impact;

const PILOT_PACKETS: u64 = 2048;
const PILOT_ROUNDS: u64 = 4;
/// The band reaches this many times the greatest shift of the pilot run.
const SAFETY: f64 = 1.5;
/// The least density of packets outside the window, relative to that inside: within the reach of
/// one scattering, and beyond it.
const FLOORS: [f64; 2] = [0.2, 0.05];

pub(crate) struct Reach {
    one_scattering: f64,
    /// The margins in ln λ on the blue and on the red side.
    margins: [f64; 2],
    /// ln(λ_out/λ_in) of the pilot packets that escaped, ascending.
    shifts: Vec<f64>,
}

impl Reach {
    pub fn of_one_scattering(max_speed: f64) -> Self {
        let one_scattering = ((1.0 + max_speed) / (1.0 - max_speed)).ln().max(1e-9);
        Self { one_scattering, margins: [one_scattering; 2], shifts: Vec::new() }
    }

    pub fn band(&self, window: &Bins) -> [f64; 2] {
        [window.min * (-self.margins[0]).exp(), window.max * self.margins[1].exp()]
    }

    /// The wanted density of packets per Å. It is even over the bins, and outside them follows the
    /// square root of the chance of reaching them, which minimises the variance.
    pub fn interest(&self, window: &Bins, wavelength: f64) -> f64 {
        let nearest = wavelength.clamp(window.min, window.max);
        let inside = if window.spacing == Spacing::Log { nearest.recip() } else { 1.0 };
        let needed = (nearest / wavelength).ln();
        if needed == 0.0 {
            return inside;
        }
        if !(-self.margins[1]..=self.margins[0]).contains(&needed) {
            return 0.0;
        }
        let less = self.shifts.partition_point(|&shift| shift < needed);
        let enough = if needed > 0.0 { self.shifts.len() - less } else { less };
        let chance = enough as f64 / self.shifts.len().max(1) as f64;
        inside * chance.sqrt().max(FLOORS[usize::from(needed.abs() > self.one_scattering)])
    }
}

struct LaunchFrequency(f64);

impl Tracker for LaunchFrequency {
    fn launch(&mut self, packet: &Packet) {
        self.0 = packet.frequency.0;
    }
}

impl Medium {
    /// The launch that serves `window` best under this physics, or that is `bolometric` in any case.
    pub(crate) fn launch_for(&self, window: &Bins, bolometric: bool) -> Result<Launch> {
        let star = &self.surface.spectrum;
        if bolometric || self.continuum_reemits || self.surface.on_impact == Impact::Thermalise {
            return Launch::everywhere(star, window, self.grid.max_speed);
        }
        let mut reach = Reach::of_one_scattering(self.grid.max_speed);
        for round in 0..PILOT_ROUNDS {
            let launch = Launch::near_window(star, window, &reach)?;
            let pilot =
                Experiment::new(self.clone(), launch, Seed::new(round).child(u64::MAX - 1), Sampling::Random);
            let shifts = (0..PILOT_PACKETS).into_par_iter().map_init(
                || self.plasma.workspace(),
                |atoms, id| {
                    let mut first = LaunchFrequency(0.0);
                    let (packet, fate) = pilot.replay(id, atoms, &mut first);
                    (fate == Fate::Escaped).then(|| (first.0 / packet.frequency.0).ln())
                },
            );
            reach.shifts = shifts.flatten().collect();
            reach.shifts.sort_by(f64::total_cmp);
            let (Some(bluest), Some(reddest)) = (reach.shifts.first(), reach.shifts.last()) else { break };
            let covered = *reddest <= reach.margins[0] && -bluest <= reach.margins[1];
            reach.margins = [reach.margins[0].max(SAFETY * reddest), reach.margins[1].max(-SAFETY * bluest)];
            if covered {
                break;
            }
        }
        Launch::near_window(star, window, &reach)
    }
}
