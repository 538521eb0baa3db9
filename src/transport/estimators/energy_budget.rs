//! Where the emitted luminosity goes, and how many packets meet each fate.

use super::estimator::{Estimator, History};
use super::instruments::Instruments;
use super::slots::{SlotLayout, SlotRanges};
use crate::transport::emitter::Emitter;
use crate::transport::packet::{Fate, Packet};

/// The terms of L_emitted = L_escaped + L_absorbed by the star + L_absorbed in the wind + work on the wind.
#[derive(Clone, Copy)]
pub(crate) enum EnergyBudget {
    Emitted,
    Escaped,
    AbsorbedByStar,
    AbsorbedInWind,
    Work,
}

#[derive(Clone)]
pub(crate) struct EnergyBudgetEstimator(SlotRanges);

impl EnergyBudgetEstimator {
    #[inline]
    pub fn slot(&self, term: EnergyBudget) -> usize {
        self.0.measured.start + term as usize
    }

    /// The number of packets with a fate.
    #[inline]
    pub fn fate_slot(&self, fate: Fate) -> usize {
        self.0.plain.start + fate as usize
    }

    #[inline]
    pub fn interactions_slot(&self) -> usize {
        self.0.plain.end - 1
    }
}

impl Estimator for EnergyBudgetEstimator {
    fn new(_: &Instruments, layout: &mut SlotLayout) -> Self {
        Self(layout.allocate("energy budget", [EnergyBudget::Work as usize + 1, Fate::Stalled as usize + 2]))
    }

    #[inline]
    fn launch(&self, history: &mut History, packet: &Packet, _: Option<&Emitter>) {
        if !packet.role.is_forced() {
            history.scores.measured.add(self.slot(EnergyBudget::Emitted), packet.energy);
        }
    }

    #[inline]
    fn end(&self, History { scores, .. }: &mut History, packet: &Packet, fate: Fate) {
        if !packet.role.is_forced() {
            let sink = match fate {
                Fate::Escaped => EnergyBudget::Escaped,
                Fate::AbsorbedByStar => EnergyBudget::AbsorbedByStar,
                Fate::AbsorbedInWind | Fate::Stalled => EnergyBudget::AbsorbedInWind,
            };
            scores.measured.add(self.slot(sink), packet.energy);
            scores.measured.add(self.slot(EnergyBudget::Work), packet.work);
            scores.plain.add(self.fate_slot(fate), 1.0);
            scores.plain.add(self.interactions_slot(), (packet.steps - 1) as f64);
        }
    }
}
