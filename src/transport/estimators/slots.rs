//! Gives each estimator its slots in the tallies, under a name by which checkpoints store them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Consecutive slots of the two kinds: those with an error bar, and those without.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SlotRanges {
    pub measured: Range<usize>,
    pub plain: Range<usize>,
}

impl SlotRanges {
    pub fn counts(&self) -> [usize; 2] {
        [self.measured.len(), self.plain.len()]
    }
}

/// The allocator of slots, and its record of which name has which.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SlotLayout(pub(super) Vec<(String, SlotRanges)>);

impl SlotLayout {
    /// Checkpoints store the `name`, so neither it nor the meaning of its slots may change after a release.
    pub fn allocate(&mut self, name: &str, [measured, plain]: [usize; 2]) -> SlotRanges {
        let first = self.counts();
        let slots = SlotRanges { measured: first[0]..first[0] + measured, plain: first[1]..first[1] + plain };
        self.0.push((name.into(), slots.clone()));
        slots
    }

    /// The slots of a name. An unknown one has none.
    pub fn slots_of(&self, name: &str) -> SlotRanges {
        self.0.iter().find(|entry| entry.0 == name).map(|entry| entry.1.clone()).unwrap_or_default()
    }

    /// The numbers of all slots with an error bar, and without.
    pub fn counts(&self) -> [usize; 2] {
        self.0.last().map_or([0, 0], |(_, last)| [last.measured.end, last.plain.end])
    }
}
