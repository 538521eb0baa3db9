//! The processes that share a run: one, or those that an MPI launcher started.

use crate::error::{Error, Result};
use crate::machine::restricted_cores;
use crate::numerics::Processes;
use crate::transport::Totals;

/// How many processes an MPI launcher has started, if one has started this.
///
/// `srun --mpi=pmix` gives their number only in Slurm's own variable. Without PMIx that also counts
/// tasks that are meant to work apart.
fn launched_count() -> Option<usize> {
    let number = |name: &str| std::env::var(name).ok()?.trim().parse::<usize>().ok();
    let by_pmix = || number("PMIX_RANK").map(|rank| number("SLURM_STEP_NUM_TASKS").unwrap_or(rank + 1));
    number("OMPI_COMM_WORLD_SIZE").or_else(|| number("PMI_SIZE")).or_else(by_pmix)
}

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

    /// Says so if the launcher keeps this rank from cores that its `threads`, or by default all, would use.
    pub fn binding_warning(threads: Option<usize>) -> Option<String> {
        let [own, all] = launched_count().and_then(|_| restricted_cores())?;
        threads.is_none_or(|threads| threads > own).then(|| {
            format!(
                "this rank is bound to {own} of its node's {all} cores; to use them all, start one rank on each node \
                 with `mpirun --map-by ppr:1:node --bind-to none`, or with `srun --cpus-per-task={all}`"
            )
        })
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

    /// These ranks, for loops that they share.
    pub fn processes(self) -> Processes {
        let exchange = |Processes { rank, count, .. }, own: Vec<u8>| {
            let (ranks, mut all) = (Self { rank, count }, Vec::new());
            if ranks.is_first() {
                all.extend([own].into_iter().chain((1..count).map(wire::receive)));
            } else {
                wire::send(0, &own);
            }
            (0..count).map(|rank| ranks.share(|| std::mem::take(&mut all[rank]))).collect()
        };
        Processes { rank: self.rank, count: self.count, exchange }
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

    /// Returns on no rank before all have called it.
    pub fn wait_for_all(self) {
        if self.is_first() {
            (1..self.count).for_each(|rank| drop(wire::receive(rank)));
        } else {
            wire::send(0, &[]);
        }
        self.agree(0);
    }

    /// Calls `work` as one of the launched processes, or alone if there is no launcher.
    ///
    /// An error on one rank would leave the others waiting, so `fail` reports it and gives the exit
    /// status with which all of them end.
    pub fn join(work: impl FnOnce(Self) -> Result<()>, fail: impl Fn(&Error) -> u8) -> u8 {
        let outcome = match launched_count() {
            Some(count) if count > 1 || cfg!(feature = "mpi") && std::env::var_os("PMIX_RANK").is_some() => {
                wire::join(count, work, &fail)
            }
            _ => work(Self::ALONE),
        };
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

    pub fn join(
        launched: usize,
        work: impl FnOnce(Ranks) -> Result<()>,
        fail: &dyn Fn(&Error) -> u8,
    ) -> Result<()> {
        let (universe, granted) = mpi::initialize_with_threading(mpi::Threading::Serialized)
            .ok_or_else(|| Error::internal("MPI was started twice"))?;
        let world = universe.world();
        let ranks = Ranks { rank: world.rank() as usize, count: world.size() as usize };
        let checked_work = || {
            // Messages are sent by a thread of the pool, and not by the one that started MPI.
            ensure!(
                granted >= mpi::Threading::Serialized,
                "this MPI library lacks MPI_THREAD_SERIALIZED; build windlight against one that supports threads"
            );
            ensure!(
                ranks.count >= launched,
                "the launcher started {launched} processes, but MPI has joined only {}; use the launcher of the MPI \
                 library that windlight was built with",
                ranks.count
            );
            work(ranks)
        };
        checked_work().or_else(|error| world.abort(fail(&error).into()))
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

    pub fn join(_: usize, _: impl FnOnce(Ranks) -> Result<()>, _: &dyn Fn(&Error) -> u8) -> Result<()> {
        Err(Error::input(
            "an MPI launcher started several copies, but this windlight was built without MPI; build it with \
             `--features mpi`, or start tasks that work apart with `srun --mpi=none`",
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
