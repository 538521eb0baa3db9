//! A Monte Carlo calculation as independent batches that threads can share, and that of the emergent spectrum.

use std::ops::Range;

use super::estimators::estimator::{History, RaySources};
use super::estimators::instruments::Instruments;
use super::estimators::list::{Estimators, Recorder};
use super::estimators::slots::SlotLayout;
use super::estimators::tally::Scores;
use super::problem::{HistoryBuffers, Transport};
use super::random::Batching;

/// Scores the batch with these packet ids, or the start of one. It owns the buffers of one thread.
pub(crate) type BatchScorer<'a> = Box<dyn FnMut(Range<u64>, &mut Scores) + Send + 'a>;

/// Batches whose scores depend on their packet ids alone, so that any thread may take any of them.
pub(crate) trait Pass: Sync {
    fn batching(&self) -> Batching;
    fn layout(&self) -> &SlotLayout;
    fn scorer(&self) -> BatchScorer<'_>;
}

/// The packets of the spectrum, scored by all estimators.
#[derive(Clone, Copy)]
pub(crate) struct PacketPass<'a> {
    pub transport: &'a Transport,
    pub instruments: &'a Instruments,
    pub estimators: &'a Estimators,
}

impl PacketPass<'_> {
    /// Follows the packets of a batch. `sources` tracks them too.
    pub fn follow(
        &self,
        ids: &Range<u64>,
        buffers: &mut HistoryBuffers,
        scores: &mut Scores,
        mut sources: Option<&mut (dyn RaySources + '_)>,
    ) {
        let Self { transport, instruments, estimators } = *self;
        let (medium, sequence) = (&transport.medium, transport.sequence(ids.start));
        // In order of wavelength, packets meet the lines that the last one left in the cache.
        let wavelength =
            |id: u64| (transport.strata(id, &sequence).0.wavelength * f64::from(u16::MAX)) as u32;
        let mut order: Vec<u32> =
            ids.clone().map(|id| wavelength(id) << 16 | (id - ids.start) as u32).collect();
        order.sort_unstable();
        for id in order.into_iter().map(|key| ids.start + u64::from(key as u16)) {
            let (birth, mut rng) = transport.birth(id, &sequence);
            let history =
                History { medium, instruments, scores, birth: &birth, sources: sources.as_deref_mut() };
            transport.follow_history(&birth, &mut rng, buffers, &mut Recorder(estimators, history));
        }
    }

    /// Ends a batch, once all its packets and rays are scored.
    pub fn close(&self, ids: Range<u64>, scores: &mut Scores) {
        self.estimators.window_polarisation.sum(self.instruments, &self.estimators.peel_off, scores);
        self.estimators.replicates.repeat(scores, self.batching().of_packet(ids.start), ids.end - ids.start);
    }
}

impl Pass for PacketPass<'_> {
    fn batching(&self) -> Batching {
        self.transport.batching
    }

    fn layout(&self) -> &SlotLayout {
        &self.estimators.layout
    }

    fn scorer(&self) -> BatchScorer<'_> {
        let mut buffers = self.transport.buffers();
        Box::new(move |ids, scores| {
            self.follow(&ids, &mut buffers, scores, None);
            self.close(ids, scores);
        })
    }
}
