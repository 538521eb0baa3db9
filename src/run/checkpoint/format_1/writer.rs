//! Which release wrote a checkpoint of format 1, and whether it did so for this run.

use xxhash_rust::xxh3::xxh3_64;

use crate::error::Result;
use crate::integral::Method;
use crate::run::checkpoint::corrections::{CORRECTIONS, bearing_on};
use crate::run::checkpoint::identity::{PHYSICS, RunInputs, check_same_run};

/// How many of the corrections each release had, the latest first.
const RELEASES: [usize; 2] = [8, FIRST_RELEASE];
pub const FIRST_RELEASE: usize = 0;

/// The corrections and the method of the release that wrote these `hashes` for a run.
///
/// The hash of the physics has that of each correction that bore on the run mixed in, and 1 for the integral.
pub fn identify(hashes: [u64; 6], run: &RunInputs) -> Result<(usize, Method)> {
    let mut own = run.hashes_with(run.medium.plasma.fingerprint())?;
    let mixed_in = |&(known, method): &(usize, Method)| {
        let texts = bearing_on(&CORRECTIONS[..known], run, method);
        texts.iter().fold(u64::from(method == Method::Integral), |all, text| all ^ xxh3_64(text.as_bytes()))
    };
    let mut writers =
        RELEASES.into_iter().flat_map(|known| [(known, Method::Packets), (known, Method::Integral)]);
    let writer = writers.find(|writer| own[PHYSICS] ^ mixed_in(writer) == hashes[PHYSICS]);
    if writer.is_some() {
        own[PHYSICS] = hashes[PHYSICS];
    }
    // Without a writer the hashes differ, and this says where.
    check_same_run(hashes, own).map(|()| writer.unwrap_or((FIRST_RELEASE, Method::Packets)))
}
