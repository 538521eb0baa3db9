//! What an estimator is, and what it can see of the history that it scores.

use super::instruments::Instruments;
use super::slots::SlotLayout;
use super::tally::Scores;
use crate::transport::emitter::Emitter;
use crate::transport::medium::Medium;
use crate::transport::packet::{Event, Fate, Packet, Role, Tracker};
use crate::transport::random::Birth;
use crate::transport::search::sobolev::Resonance;

/// Tracks packets to estimate the source functions of the formal integral.
pub(crate) trait RaySources: Tracker {
    /// Whether rays account for this packet's contribution to the spectrum, as it was last emitted.
    fn carries(&self, packet: &Packet) -> bool;
}

/// One packet and all the forced packets that it starts, which are scored together.
pub(crate) struct History<'a, 'b> {
    pub medium: &'a Medium,
    pub instruments: &'a Instruments,
    pub scores: &'a mut Scores,
    pub birth: &'a Birth,
    /// `None` unless the method is the formal integral.
    pub sources: Option<&'a mut (dyn RaySources + 'b)>,
}

impl History<'_, '_> {
    #[inline]
    pub fn is_on_rays(&self, packet: &Packet) -> bool {
        self.sources.as_ref().is_some_and(|sources| sources.carries(packet))
    }

    /// The bin of the emergent spectrum in which a packet with this fate counts, and its score there.
    #[inline]
    pub fn emergent(&self, packet: &Packet, fate: Fate) -> Option<(usize, f64)> {
        (fate == Fate::Escaped && packet.role != Role::Reprocessed).then_some(())?;
        let bin = self.instruments.window.index(packet.frequency.angstroms())?;
        Some((bin, packet.energy * self.instruments.gain(bin)))
    }
}

/// Scores histories in slots of its own. But for `new`, the methods are those of [`Tracker`].
pub(crate) trait Estimator {
    /// An estimator that the `instruments` do not ask for allocates no slots, and scores nothing.
    fn new(instruments: &Instruments, layout: &mut SlotLayout) -> Self;
    fn launch(&self, _: &mut History, _: &Packet, _: Option<&Emitter>) {}
    fn flight(&self, _: &mut History, _: &Packet, _length: f64) {}
    fn resonance(&self, _: &mut History, _: &Packet, _: &Resonance, _majorant: f64) {}
    fn event(&self, _: &mut History, _: &Event) {}
    fn end(&self, _: &mut History, _: &Packet, _: Fate) {}
}
