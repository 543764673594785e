//! The ranks, and the collective operations among them.

use mpi::datatype::{Partition, PartitionMut};
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives};
use mpi::{Count, Threading};
use smc_core::{Error, Result};
use smc_filter::encoding::{decode, encode};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// How long the others wait for a rank that has left early to print why.
const TIME_TO_EXPLAIN: Duration = Duration::from_secs(3);

/// What a rank is about to do. Ranks compare this first, so that one that is out of step ends the
/// job with a message, where it would otherwise hang it.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Purpose {
    Outcomes,
    Sums,
    Particles,
    Results,
    Comparing,
    Leaving,
}

const PURPOSES: [&str; 6] = [
    "taking a step",
    "computing a summary",
    "resampling",
    "sharing results",
    "checking that the ranks agree",
    "leaving",
];

/// The processes of an MPI job. MPI ends when the last clone, and the last filter made from it, is dropped.
///
/// Every rank must make the same calls in the same order, summaries of a step included. A rank that
/// does not, or that panics, ends the whole job with a message.
#[derive(Clone)]
pub struct World(Arc<Shared>);

impl std::fmt::Debug for World {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("World")
            .field("rank", &self.rank())
            .field("ranks", &self.ranks())
            .finish_non_exhaustive()
    }
}

struct Shared {
    /// Locked for each call, as MPI is asked to serve one thread at a time. It is there until the drop.
    universe: Mutex<Option<Universe>>,
    rank: usize,
    ranks: usize,
    bytes_sent: AtomicU64,
}

/// The ranks are out of step.
struct Discord {
    has_leaver: bool,
}

impl Shared {
    /// Checks that all ranks have the same `purpose`, then gives `job` each one's `number`.
    fn together<R>(
        &self,
        purpose: Purpose,
        number: u64,
        job: impl FnOnce(&SimpleCommunicator, &[u64]) -> R,
    ) -> R {
        let _turn = self.universe.lock().unwrap_or_else(PoisonError::into_inner);
        let world = SimpleCommunicator::world();
        match self.meet(&world, purpose, number) {
            Ok(numbers) => job(&world, &numbers),
            Err(Discord { has_leaver }) => {
                // The error that made a rank leave `main` is printed only after its world is dropped.
                if has_leaver {
                    std::thread::sleep(TIME_TO_EXPLAIN);
                }
                abort(&world)
            }
        }
    }

    /// Each rank's `number`, if all have the same `purpose`. Otherwise it says who differs.
    fn meet(
        &self,
        world: &SimpleCommunicator,
        purpose: Purpose,
        number: u64,
    ) -> Result<Vec<u64>, Discord> {
        let mut all = vec![[0u64; 2]; self.ranks];
        world.all_gather_into(&[purpose as u64, number][..], all.as_flattened_mut());
        self.count_sent(16 * (self.ranks - 1));
        let Some(other) = all.iter().position(|[theirs, _]| *theirs != purpose as u64) else {
            return Ok(all.iter().map(|[_, number]| *number).collect());
        };
        let doing =
            |rank: usize| PURPOSES.get(all[rank][0] as usize).unwrap_or(&"in other MPI code");
        let (rank, advice) = (self.rank, "every rank must make the same calls in the same order");
        // One write, so that the lines of several ranks do not mix.
        let line = format!(
            "error: rank {rank} is {} while rank {other} is {}: {advice}\n",
            doing(rank),
            doing(other)
        );
        eprint!("{line}");
        Err(Discord {
            has_leaver: all.iter().any(|[theirs, _]| *theirs == Purpose::Leaving as u64),
        })
    }

    fn count_sent(&self, bytes: usize) {
        self.bytes_sent.fetch_add(bytes as u64, Relaxed);
    }
}

fn abort(world: &SimpleCommunicator) -> ! {
    // An abort can overtake the message on its way through the launcher.
    std::thread::sleep(Duration::from_millis(200));
    world.abort(1)
}

impl Drop for Shared {
    fn drop(&mut self) {
        if std::thread::panicking() {
            abort(&SimpleCommunicator::world());
        }
        if self.meet(&SimpleCommunicator::world(), Purpose::Leaving, 0).is_err() {
            // Ending MPI would wait for the others, and they end the job. Until then this process
            // goes on, so that it can report the error that it may be leaving with.
            let universe = self.universe.get_mut().unwrap_or_else(PoisonError::into_inner);
            std::mem::forget(universe.take());
        }
    }
}

/// MPI's counts and offsets for parts of these `lengths`, laid end to end.
fn layout(lengths: impl Iterator<Item = usize>) -> (Vec<Count>, Vec<Count>) {
    let counts: Vec<Count> = lengths.map(|length| length as Count).collect();
    let offsets =
        counts.iter().scan(0, |next, count| Some(std::mem::replace(next, *next + count))).collect();
    (counts, offsets)
}

fn check_size(bytes: u64) -> Result<()> {
    if bytes > Count::MAX as u64 {
        return Err(Error::too_large(
            "a message between ranks",
            format!("{bytes} bytes are above MPI's limit of 2 GiB"),
        ));
    }
    Ok(())
}

fn split(bytes: &[u8], counts: &[Count], offsets: &[Count]) -> Vec<Vec<u8>> {
    counts
        .iter()
        .zip(offsets)
        .map(|(count, offset)| bytes[*offset as usize..][..*count as usize].to_vec())
        .collect()
}

impl World {
    /// Starts MPI, which a process can do once. Without `mpiexec`, the world has one rank.
    pub fn join() -> Result<Self> {
        let started = mpi::initialize_with_threading(Threading::Serialized);
        let (universe, threading) = started
            .ok_or_else(|| Error::Incompatible("this process has already started MPI".into()))?;
        if threading < Threading::Serialized {
            return Err(Error::Incompatible(
                "the MPI library does not support MPI_THREAD_SERIALIZED".into(),
            ));
        }
        let (rank, ranks) = (universe.world().rank() as usize, universe.world().size() as usize);
        Ok(Self(Arc::new(Shared {
            universe: Mutex::new(Some(universe)),
            rank,
            ranks,
            bytes_sent: AtomicU64::new(0),
        })))
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.0.rank
    }

    /// How many processes there are.
    pub fn ranks(&self) -> usize {
        self.0.ranks
    }

    /// The bytes that this rank has addressed to others so far, without MPI's own overhead.
    pub fn bytes_sent(&self) -> u64 {
        self.0.bytes_sent.load(Relaxed)
    }

    /// The part of `0..total` that `rank` owns.
    pub(crate) fn share_of(&self, rank: usize, total: usize) -> Range<usize> {
        let boundary = |rank: usize| (rank * total).div_ceil(self.ranks());
        boundary(rank)..boundary(rank + 1)
    }

    /// Whether all ranks have the same `number`.
    pub(crate) fn all_have(&self, number: u64) -> bool {
        self.0.together(Purpose::Comparing, number, |_, all| {
            all.iter().all(|theirs| *theirs == number)
        })
    }

    /// Every rank's `bytes`.
    pub(crate) fn gather(&self, purpose: Purpose, bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
        self.0.together(purpose, bytes.len() as u64, |world, lengths| {
            let total = lengths.iter().sum();
            check_size(total)?;
            let (counts, offsets) = layout(lengths.iter().map(|length| *length as usize));
            let mut all = vec![0; total as usize];
            if total > 0 {
                world.all_gather_varcount_into(
                    bytes,
                    &mut PartitionMut::new(&mut all[..], &counts[..], &offsets[..]),
                );
                self.0.count_sent(bytes.len() * (self.ranks() - 1));
            }
            Ok(split(&all, &counts, &offsets))
        })
    }

    /// This rank's `outcome`, or the error of the first rank that has one.
    pub(crate) fn unless_any_fails<T>(&self, outcome: Result<T>) -> Result<T> {
        let bytes = outcome.as_ref().err().and_then(|error| encode(error).ok()).unwrap_or_default();
        let all = self.gather(Purpose::Outcomes, &bytes)?;
        all.iter().find(|bytes| !bytes.is_empty()).map_or(outcome, |bytes| Err(decode(bytes)?))
    }

    /// Fills in the other ranks' [shares](Self::share_of) of `records`.
    pub(crate) fn share_records(&self, records: &mut [[f64; 3]]) {
        let total = records.len();
        let own = records[self.share_of(self.rank(), total)].as_flattened().to_vec();
        let (counts, offsets) =
            layout((0..self.ranks()).map(|rank| 3 * self.share_of(rank, total).len()));
        self.0.together(Purpose::Sums, 0, |world, _| {
            world.all_gather_varcount_into(
                &own[..],
                &mut PartitionMut::new(records.as_flattened_mut(), counts, offsets),
            );
        });
        self.0.count_sent(size_of_val(&own[..]) * (self.ranks() - 1));
    }

    /// Sends each rank its entry of `outgoing`, and returns what each sent here.
    pub(crate) fn trade(&self, outgoing: &[Vec<u8>]) -> Result<Vec<Vec<u8>>> {
        let lengths: Vec<u64> = outgoing.iter().map(|bytes| bytes.len() as u64).collect();
        let mut incoming = vec![0u64; self.ranks()];
        self.0.together(Purpose::Particles, 0, |world, _| {
            world.all_to_all_into(&lengths[..], &mut incoming[..])
        });
        let (sent, received): (u64, u64) = (lengths.iter().sum(), incoming.iter().sum());
        self.0.together(Purpose::Particles, sent.max(received), |world, sizes| {
            sizes.iter().try_for_each(|size| check_size(*size))?;
            let (counts, offsets) = layout(outgoing.iter().map(Vec::len));
            let bytes = outgoing.concat();
            let partition = Partition::new(&bytes[..], counts, offsets);
            let (counts, offsets) = layout(incoming.iter().map(|length| *length as usize));
            let mut all = vec![0; received as usize];
            // Empty buffers share an address, which MPI refuses.
            all.reserve(1);
            world.all_to_all_varcount_into(
                &partition,
                &mut PartitionMut::new(&mut all[..], &counts[..], &offsets[..]),
            );
            self.0.count_sent(sent as usize + 8 * (self.ranks() - 1));
            Ok(split(&all, &counts, &offsets))
        })
    }
}
