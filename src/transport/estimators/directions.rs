//! The spectra of the packets that escape into each patch of equal solid angle.

use super::estimator::{Estimator, History};
use super::instruments::Instruments;
use super::slots::SlotLayout;
use crate::transport::bins::direction_patch;
use crate::transport::packet::{Fate, Packet};

#[derive(Clone)]
pub(crate) struct DirectionalSpectra {
    first: usize,
    bins: usize,
}

impl DirectionalSpectra {
    #[inline]
    pub fn slot(&self, patch: usize, bin: usize) -> usize {
        self.first + patch * self.bins + bin
    }
}

impl Estimator for DirectionalSpectra {
    fn new(instruments: &Instruments, layout: &mut SlotLayout) -> Self {
        let ([bands, sectors], bins) = (instruments.directions, instruments.window.count);
        Self { first: layout.allocate("directions", [bands * sectors * bins, 0]).measured.start, bins }
    }

    #[inline]
    fn end(&self, history: &mut History, packet: &Packet, fate: Fate) {
        if history.instruments.directions[0] > 0
            && let Some((bin, score)) = history.emergent(packet, fate)
        {
            let patch = direction_patch(packet.ray.direction, history.instruments.directions);
            history.scores.measured.add(self.slot(patch, bin), score);
        }
    }
}
