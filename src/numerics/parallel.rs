//! Loops over the threads of the current pool.
//!
//! rayon's iterators are compiled anew for every closure, which for all our loops took a tenth of the
//! crate's code. These share one of them, and call it with a run of items at a time.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

/// A loop is cut into this many runs for each thread, to even out their work. It changes only the cost.
const RUNS_PER_THREAD: usize = 16;

pub(crate) fn run_length(count: usize) -> usize {
    count.div_ceil(RUNS_PER_THREAD * rayon::current_num_threads()).max(1)
}

fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(work);
}

/// Calls `work` with each of `parts` and its index.
pub(crate) fn for_each_part<T: Send>(parts: impl Iterator<Item = T>, work: impl Fn(usize, &mut T) + Sync) {
    let parts: Vec<Mutex<T>> = parts.map(Mutex::new).collect();
    let locked = |index: usize| parts[index].lock().unwrap_or_else(PoisonError::into_inner);
    for_each_index(parts.len(), &|index| work(index, &mut locked(index)));
}

/// Calls `work` with the index and the items of each row of this `width`.
pub(crate) fn for_each_row<T: Send>(items: &mut [T], width: usize, work: impl Fn(usize, &mut [T]) + Sync) {
    let length = run_length(items.len() / width);
    for_each_part(items.chunks_mut(length * width), |run, rows| {
        rows.chunks_mut(width).zip(run * length..).for_each(|(row, index)| work(index, row));
    });
}

/// What `of` gives for each index below `count`. Each run of indices gets its buffers from `start`.
pub(crate) fn map_with<S, T: Send>(
    count: usize,
    start: impl Fn() -> S + Sync,
    of: impl Fn(&mut S, usize) -> T + Sync,
) -> Vec<T> {
    let (mut values, length) = (Vec::with_capacity(count), run_length(count));
    for_each_part(values.spare_capacity_mut()[..count].chunks_mut(length), |run, slots| {
        let mut state = start();
        for (slot, index) in slots.iter_mut().zip(run * length..) {
            slot.write(of(&mut state, index));
        }
    });
    // SAFETY: every slot has been written, since a panic in any run is passed on by rayon.
    unsafe { values.set_len(count) };
    values
}

/// What `of` gives for each index below `count`.
pub(crate) fn map_indices<T: Send>(count: usize, of: impl Fn(usize) -> T + Sync) -> Vec<T> {
    map_with(count, || (), |(), index| of(index))
}

/// What `of` gives for each of `items`.
pub(crate) fn map<'a, T: Sync, U: Send>(items: &'a [T], of: impl Fn(&'a T) -> U + Sync) -> Vec<U> {
    map_indices(items.len(), |index| of(&items[index]))
}
