//! The processes that share a run: one, or those that an MPI launcher started.

use crate::error::{Error, Result};
use crate::transport::Totals;

/// Launchers put the number of processes in one of these.
const SIZE_VARIABLES: [&str; 2] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"];

#[derive(Clone, Copy)]
pub(crate) struct Ranks {
    pub rank: usize,
    pub count: usize,
}

impl Ranks {
    pub const ALONE: Self = Self { rank: 0, count: 1 };

    pub fn is_first(self) -> bool {
        self.rank == 0
    }

    fn launched() -> bool {
        let several = |name: &&str| std::env::var(name).is_ok_and(|size| size.trim() != "1");
        SIZE_VARIABLES.iter().any(several)
            || (cfg!(feature = "mpi") && std::env::var_os("PMIX_RANK").is_some())
    }

    /// Sums `own` over the ranks, and moves the sum into every rank's `totals`.
    ///
    /// The sums go up a binary tree, so their cost grows with the logarithm of the ranks.
    pub(super) fn gather(self, own: &mut Totals, totals: &mut Totals) -> Result<()> {
        if self.count > 1 {
            let decoded = |bytes: &[u8]| postcard::from_bytes::<Totals>(bytes).map_err(Error::internal);
            for step in (0..).map(|level| 1 << level).take_while(|step| *step < self.count) {
                if self.rank & step != 0 {
                    wire::send(self.rank - step, &postcard::to_allocvec(&*own).unwrap_or_default());
                    break;
                } else if self.rank + step < self.count {
                    own.take_from(&mut decoded(&wire::receive(self.rank + step))?);
                }
            }
            *own = decoded(&self.share(|| postcard::to_allocvec(&*own).unwrap_or_default()))?;
        }
        totals.take_from(own);
        Ok(())
    }

    /// The bytes that the first rank makes, on every rank.
    pub(super) fn share(self, make: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
        let bytes = if self.is_first() { make() } else { Vec::new() };
        if self.count > 1 { wire::broadcast(bytes) } else { bytes }
    }

    /// The first rank's number, on every rank. Decisions that read a clock go through here.
    pub(super) fn agree(self, number: u64) -> u64 {
        self.share(|| number.to_le_bytes().into()).try_into().map_or(number, u64::from_le_bytes)
    }

    /// Calls `work` as one of the launched processes, or alone if there is no launcher.
    ///
    /// An error on one rank would leave the others waiting, so `fail` reports it and gives the exit
    /// status with which all of them end.
    pub fn join(work: impl FnOnce(Self) -> Result<()>, fail: impl Fn(&Error) -> u8) -> u8 {
        let outcome = if Self::launched() { wire::join(work, &fail) } else { work(Self::ALONE) };
        outcome.map_or_else(|error| fail(&error), |()| 0)
    }
}

#[cfg(feature = "mpi")]
mod wire {
    use mpi::topology::SimpleCommunicator;
    use mpi::traits::{Communicator, Destination, Root, Source};

    use super::{Error, Ranks, Result};

    /// MPI counts are 32-bit, so long messages go in parts.
    const PART: usize = 1 << 30;

    pub fn join(work: impl FnOnce(Ranks) -> Result<()>, fail: &dyn Fn(&Error) -> u8) -> Result<()> {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Serialized)
            .ok_or_else(|| Error::internal("MPI was started twice"))?;
        let world = universe.world();
        let ranks = Ranks { rank: world.rank() as usize, count: world.size() as usize };
        work(ranks).or_else(|error| world.abort(fail(&error).into()))
    }

    pub fn send(rank: usize, bytes: &[u8]) {
        let world = SimpleCommunicator::world();
        let receiver = world.process_at_rank(rank as i32);
        receiver.send(&bytes.len());
        bytes.chunks(PART).for_each(|part| receiver.send(part));
    }

    pub fn receive(rank: usize) -> Vec<u8> {
        let world = SimpleCommunicator::world();
        let sender = world.process_at_rank(rank as i32);
        let mut bytes = vec![0; sender.receive::<usize>().0];
        for part in bytes.chunks_mut(PART) {
            sender.receive_into(part);
        }
        bytes
    }

    pub fn broadcast(mut bytes: Vec<u8>) -> Vec<u8> {
        let (world, mut length) = (SimpleCommunicator::world(), bytes.len());
        let first = world.process_at_rank(0);
        first.broadcast_into(&mut length);
        bytes.resize(length, 0);
        bytes.chunks_mut(PART).for_each(|part| first.broadcast_into(part));
        bytes
    }
}

/// Without MPI there is only ever one rank, which sends nothing.
#[cfg(not(feature = "mpi"))]
mod wire {
    use super::{Error, Ranks, Result};

    pub fn join(_: impl FnOnce(Ranks) -> Result<()>, _: &dyn Fn(&Error) -> u8) -> Result<()> {
        Err(Error::input(
            "an MPI launcher started several copies, but this windlight was built without MPI; build it with \
             `--features mpi`",
        ))
    }

    pub fn send(_: usize, _: &[u8]) {}

    pub fn receive(_: usize) -> Vec<u8> {
        Vec::new()
    }

    pub fn broadcast(bytes: Vec<u8>) -> Vec<u8> {
        bytes
    }
}
