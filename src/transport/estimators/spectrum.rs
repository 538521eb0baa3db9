//! The emergent spectrum averaged over directions, and its parts by the process that last emitted them.

use super::estimator::{Estimator, History};
use super::instruments::Instruments;
use super::slots::SlotLayout;
use super::tally::Scores;
use crate::transport::packet::{Fate, Origin, Packet};

/// L_λ Δλ = Σ E over the packets that escape in a bin of width Δλ, where E is a packet's luminosity.
///
/// The whole and the direct starlight have slots. The other parts are too many, and are tallied under keys.
#[derive(Clone)]
pub(crate) struct EmergentSpectrum {
    first: usize,
}

impl EmergentSpectrum {
    pub const NAME: &str = "spectrum";

    #[inline]
    pub fn slot(&self, bin: usize) -> usize {
        self.first + 2 * bin
    }

    #[inline]
    pub fn direct_slot(&self, bin: usize) -> usize {
        self.slot(bin) + 1
    }

    /// Adds a `score`, which has its bin's gain, to the whole and to the part of its `origin`.
    #[inline]
    pub fn score(&self, scores: &mut Scores, origin: Origin, bin: usize, score: f64) {
        scores.measured.add(self.slot(bin), score);
        let (kind, index) = match origin {
            Origin::Direct => return scores.measured.add(self.direct_slot(bin), score),
            Origin::Star => (0, 0),
            Origin::Electron => (1, 0),
            Origin::FreeFree => (2, 0),
            Origin::BoundFree { ion } => (3, ion),
            Origin::Line(line) => (4, line),
        };
        scores.add_keyed(kind << 56 | (index as u64) << 24 | bin as u64, score);
    }

    /// The origin and the bin that a key of the tallies stands for.
    pub fn origin_of(key: u64) -> (Origin, usize) {
        let index = (key >> 24 & 0xffff_ffff) as usize;
        let origin = match key >> 56 {
            0 => Origin::Star,
            1 => Origin::Electron,
            2 => Origin::FreeFree,
            3 => Origin::BoundFree { ion: index },
            _ => Origin::Line(index),
        };
        (origin, (key & 0xff_ffff) as usize)
    }
}

impl Estimator for EmergentSpectrum {
    fn new(instruments: &Instruments, layout: &mut SlotLayout) -> Self {
        Self { first: layout.allocate(Self::NAME, [2 * instruments.window.count, 0]).measured.start }
    }

    #[inline]
    fn end(&self, history: &mut History, packet: &Packet, fate: Fate) {
        if let Some((bin, score)) = history.emergent(packet, fate).filter(|_| !history.is_on_rays(packet)) {
            self.score(history.scores, packet.origin, bin, score);
        }
    }
}
