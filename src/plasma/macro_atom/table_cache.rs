//! A cache of the macro-atoms' tables, which are built on demand and shared between threads.
//!
//! A table is a function of its place alone, so no result depends on which are at hand.
//!
//! The constants change only the cost.

use std::collections::HashMap;
use std::ops::{Deref, Range};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

/// A thread's own tables are dropped when they take this many bytes.
const THREAD_BYTES: usize = 64 << 20;
/// What a table costs beside its numbers.
const OVERHEAD_BYTES: usize = 64;

type Build<'a> = &'a dyn Fn(&mut ThreadCache) -> Vec<f64>;
type CacheRow = Box<[OnceLock<Box<[f64]>>]>;

/// A row of slots for each cluster of cells. Once it is full, further tables go to a thread's
/// [`ThreadCache`].
pub(super) struct TableCache {
    rows: Vec<OnceLock<CacheRow>>,
    /// Caches that share a [`ThreadCache`] have different slots.
    slots: Range<usize>,
    capacity: usize,
    bytes: AtomicUsize,
}

#[derive(Default)]
pub(super) struct ThreadCache {
    tables: HashMap<(usize, usize), Arc<[f64]>>,
    bytes: usize,
}

pub(super) enum CachedTable<'a> {
    Shared(&'a [f64]),
    Own(Arc<[f64]>),
}

impl Deref for CachedTable<'_> {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        match self {
            Self::Shared(numbers) => numbers,
            Self::Own(numbers) => numbers,
        }
    }
}

impl TableCache {
    /// `capacity` is in bytes.
    pub fn new(rows: usize, slots: Range<usize>, capacity: usize) -> Self {
        Self { rows: vec![OnceLock::new(); rows], slots, capacity, bytes: AtomicUsize::new(0) }
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// The table in a `slot`, which counts from 0, of a cluster's row.
    #[inline]
    pub fn get(&self, cluster: usize, slot: usize, cache: &mut ThreadCache, build: Build) -> CachedTable<'_> {
        match self.rows.get(cluster).and_then(|row| row.get()?[slot].get()) {
            Some(table) => CachedTable::Shared(table),
            None => self.fetch(cluster, slot, cache, build),
        }
    }

    #[cold]
    fn fetch(&self, cluster: usize, slot: usize, cache: &mut ThreadCache, build: Build) -> CachedTable<'_> {
        let key = (cluster, self.slots.start + slot);
        if let Some(table) = cache.tables.get(&key) {
            return CachedTable::Own(table.clone());
        }
        let table = build(cache);
        let bytes = size_of_val(&table[..]) + OVERHEAD_BYTES;
        if let Some(row) =
            self.rows.get(cluster).filter(|_| self.bytes.load(Ordering::Relaxed) < self.capacity)
        {
            let row = row.get_or_init(|| {
                let row: CacheRow = vec![OnceLock::new(); self.slots.len()].into();
                self.bytes.fetch_add(size_of_val(&*row), Ordering::Relaxed);
                row
            });
            return CachedTable::Shared(row[slot].get_or_init(|| {
                self.bytes.fetch_add(bytes, Ordering::Relaxed);
                table.as_slice().into()
            }));
        }
        if cache.bytes > THREAD_BYTES {
            *cache = ThreadCache::default();
        }
        cache.bytes += bytes;
        CachedTable::Own(cache.tables.entry(key).or_insert(table.into()).clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn full_caches_that_overflow_into_one_thread_keep_their_tables_apart_and_build_each_once() {
        let (caches, mut cache) =
            ([0..3, 3..6].map(|slots| TableCache::new(2, slots, 200)), ThreadCache::default());
        let built = std::cell::Cell::new(0);
        for place in (0..18).chain(0..18) {
            let build = |_: &mut ThreadCache| {
                built.set(built.get() + 1);
                vec![place as f64]
            };
            assert_eq!(caches[place / 9].get(place / 3 % 3, place % 3, &mut cache, &build)[0], place as f64);
        }
        assert_eq!((built.get(), cache.tables.len()), (18, 14));
    }
}
