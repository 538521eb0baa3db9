//! Converts the checkpoints of format 1. Nothing outside this folder knows of that format.
//!
//! Its contents are little-endian 64-bit words: six hashes; the energy unit; the seconds spent; 1 if the
//! spectrum has begun; the number of iterations, then the radiation field of each as three counted
//! arrays. The tallies follow. It holds no populations, so those are solved again from the fields.

mod ionisation;
mod writer;

use std::sync::Arc;

use writer::{FIRST_RELEASE, identify};

use super::contents::{Checkpoint, StoredPopulations};
use super::identity::RunInputs;
use crate::error::Result;
use crate::integral::Method;
use crate::iteration::{Iteration, MeasuredMoments};
use crate::numerics::Processes;
use crate::plasma::Physics;
use crate::transport::{Estimators, Instruments, Moments, SlotLayout, Totals};

type MeasuredField = [Vec<f64>; 3];

/// The integral took images in only some batches. These two slots hold Σn and Σn² of their packets.
const IMAGE_BATCHES: &str = "image batches";
/// An iteration's moments follow this many counts of the energy budget.
const BUDGET_COUNTS: usize = 5;

/// The slots of a run in the order of format 1. The first release ended before some of them. The
/// second layout is the present one.
fn layout(run: &RunInputs, method: Method) -> (SlotLayout, SlotLayout) {
    let instruments = Instruments { has_rays: method == Method::Integral, ..run.instruments.clone() };
    let (own, mut layout) = (Estimators::new(&instruments), SlotLayout::default());
    let first = ["energy budget", "spectrum", "observers", "directions", "images", "mean intensity", "spare"];
    for name in first.into_iter().chain(["integral checks", IMAGE_BATCHES, "sampled images", "replicates"]) {
        let counts = match name {
            "spare" if run.medium.has_fluorescence() => [instruments.window.count, 0],
            IMAGE_BATCHES if instruments.has_rays => [0, 2],
            _ => own.layout.slots_of(name).counts(),
        };
        layout.allocate(name, counts);
    }
    (layout, own.layout)
}

/// Gives a checkpoint its tallies, or `None` if they are damaged.
///
/// They are five counts, then the slots with errors, the others, and each key with its moments. Every
/// number is a byte that gives its length, then that many low bytes of its zigzag code.
fn read_tallies(mut bytes: &[u8], checkpoint: &mut Checkpoint, run: &RunInputs) -> Option<()> {
    let mut next = || {
        let (length, mut code) = (usize::from(*bytes.split_off_first()?), [0; 16]);
        code.get_mut(..length)?.copy_from_slice(bytes.split_off(..length)?);
        let code = u128::from_le_bytes(code);
        Some((code >> 1) as i128 ^ -((code & 1) as i128))
    };
    let [packets, squared_sizes, measured, plain, keyed] = [(); 5].map(|()| u64::try_from(next()?).ok());
    let moments =
        |next: &mut dyn FnMut() -> Option<i128>| Some(Moments([next()?, next()?, next()?, next()?]));
    let measured: Vec<_> = (0..measured?).map(|_| moments(&mut next)).collect::<Option<_>>()?;
    let plain: Vec<_> = (0..plain?).map(|_| next()).collect::<Option<_>>()?;
    let keyed = (0..keyed?).map(|_| Some((u64::try_from(next()?).ok()?, moments(&mut next)?)));
    let (mut layout, own) = layout(run, checkpoint.method);
    if checkpoint.unit.is_none() {
        layout = SlotLayout::default();
        layout.allocate("spare", [0, BUDGET_COUNTS]);
        layout.allocate("moments", [0, plain.len().saturating_sub(BUDGET_COUNTS)]);
    }
    let sums = (measured, plain, keyed.collect::<Option<_>>()?);
    checkpoint.totals = Totals::of_sums([packets?, squared_sizes?], sums.clone(), layout.clone());
    let sizes = layout.slots_of(IMAGE_BATCHES).plain.map(|slot| checkpoint.totals.sum(slot) as u64);
    if let Ok(sizes) = <[u64; 2]>::try_from(Vec::from_iter(sizes))
        && sizes[0] > 0
    {
        checkpoint.image_totals = Some(Arc::new(Totals::of_sums(sizes, sums, layout).rearranged(&own)?));
    }
    Some(())
}

/// A checkpoint that has the hashes of format 1 and neither populations nor tallies, its fields, and
/// the bytes of its tallies.
fn parse(mut bytes: &[u8]) -> Option<(Checkpoint, Vec<MeasuredField>, &[u8])> {
    let mut word = || Some(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?));
    let mut checkpoint =
        Checkpoint::new([word()?, word()?, word()?, word()?, word()?, word()?], Method::Packets);
    let [unit, seconds] = [word()?, word()?].map(f64::from_bits);
    (checkpoint.unit, checkpoint.seconds) = ((word()? == 1).then_some(unit), seconds);
    let mut fields = Vec::new();
    for _ in 0..word()? {
        let mut array = || (0..word()?).map(|_| word().map(f64::from_bits)).collect::<Option<Vec<_>>>();
        fields.push([array()?, array()?, array()?]);
    }
    Some((checkpoint, fields, bytes))
}

/// The second release measured what the iterations still measure.
fn iterate(fields: Vec<MeasuredField>, run: &RunInputs, is_final: bool) -> Result<StoredPopulations> {
    let (settings, star) = (&run.simulation.settings, run.simulation.model.star().temperature.cgs());
    let physics = Physics { has_earlier_rates: true, ..settings.physics_in(&run.medium.grid.wind)? };
    let mut iteration =
        Iteration::in_medium(run.unlined, (&settings.composition, &physics), star, (None, Processes::ALONE))?;
    for [all, half, xrays] in fields {
        let (continuum, escaping_xrays) = (iteration.continuum()?, xrays.first().copied().unwrap_or(0.0));
        let moments = MeasuredMoments { all, half, escaping_xrays };
        iteration.step(&continuum, &iteration.luminosities(&continuum), &moments)?;
    }
    Ok(match is_final {
        true => StoredPopulations::Final(Arc::new(iteration.finish()?.0)),
        false => StoredPopulations::Iterating(iteration.state),
    })
}

/// `None` if the `contents` are damaged.
pub(super) fn convert(contents: &[u8], run: &RunInputs) -> Result<Option<Checkpoint>> {
    let Some((mut checkpoint, fields, rest)) = parse(contents) else { return Ok(None) };
    let stored = std::mem::replace(&mut checkpoint.hashes, run.hashes()?);
    (checkpoint.corrections, checkpoint.method, checkpoint.outdated_by) =
        identify(stored, checkpoint.hashes, run)?;
    checkpoint.has_gains = checkpoint.corrections != FIRST_RELEASE;
    let Some(()) = read_tallies(rest, &mut checkpoint, run) else { return Ok(None) };
    // This comes before the populations, which take long to solve.
    checkpoint.check_resumable(run)?;
    checkpoint.populations = match checkpoint.corrections {
        _ if fields.is_empty() => StoredPopulations::Initial,
        FIRST_RELEASE => {
            let physics = &run.simulation.settings.physics;
            StoredPopulations::Final(Arc::new(ionisation::iterate(&fields, &run.medium.plasma, physics)?))
        }
        _ => iterate(fields, run, checkpoint.unit.is_some())?,
    };
    Ok(Some(checkpoint))
}
