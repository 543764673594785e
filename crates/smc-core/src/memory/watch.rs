//! Stopping a store that grows, before memory runs out.

use super::{ALWAYS_FITS, amount, capacity, system};
use crate::{Error, Result, clock};
use std::mem::needs_drop;
use std::time::Instant;

/// What must stay free, for the work between two looks.
const MARGIN: u64 = 32 << 20;
/// The most copies between two readings of the clock.
const LARGEST_BATCH: u32 = 64;

/// Accounts for what is added to a store, and now and then asks the system whether more will fit.
///
/// What a state owns on the heap is unknown, but copying it takes time. So for such states it is the
/// clock that says when to ask.
#[derive(Debug, Clone, Default)]
pub struct Watch {
    /// The bytes admitted since the last look.
    unseen: usize,
    looked: Option<Instant>,
    /// What the process held at the last look.
    held: Option<u64>,
    /// The copies between two readings of the clock, and how many of them are left.
    batch: u32,
    left: u32,
}

impl Watch {
    /// Refuses `bytes` more if they would not fit. `name` is the option to blame.
    pub fn admit(&mut self, name: &str, bytes: usize) -> Result<()> {
        self.unseen = self.unseen.saturating_add(bytes);
        if self.unseen as u128 > ALWAYS_FITS { self.look(name, bytes as u64) } else { Ok(()) }
    }

    /// Makes room in `buffer` for `more` items.
    pub fn reserve<T>(&mut self, name: &str, buffer: &mut Vec<T>, more: usize) -> Result<()> {
        if more > buffer.capacity() - buffer.len() {
            // Doubling would ask for far more than is needed, just when memory is short.
            let more = more.max(buffer.len() / 4);
            self.admit(name, more.saturating_mul(size_of::<T>()))?;
            buffer.try_reserve_exact(more).map_err(|_| exhausted(name))?;
        }
        Ok(())
    }

    /// A copy of `state`, which may own heap memory.
    #[inline]
    pub fn copy<T: Clone>(&mut self, name: &str, state: &T) -> Result<T> {
        if needs_drop::<T>() {
            if self.left == 0 {
                self.start_batch(name)?;
            }
            self.left -= 1;
        }
        Ok(state.clone())
    }

    /// Appends copies of `states` to `buffer`, or leaves it as it was.
    pub fn extend<T: Clone>(
        &mut self,
        name: &str,
        buffer: &mut Vec<T>,
        states: &[T],
    ) -> Result<()> {
        self.reserve(name, buffer, states.len())?;
        if !needs_drop::<T>() {
            buffer.extend_from_slice(states);
            return Ok(());
        }
        let before = buffer.len();
        (states.iter())
            .try_for_each(|state| self.copy(name, state).map(|copy| buffer.push(copy)))
            .inspect_err(|_| buffer.truncate(before))
    }

    fn start_batch(&mut self, name: &str) -> Result<()> {
        let is_due = clock::now()
            .is_some_and(|now| now - *self.looked.get_or_insert(now) >= system::BETWEEN_LOOKS);
        // Large states bring the looks on quickly, and so keep the batches small.
        self.batch = if is_due { 1 } else { (self.batch + 1).min(LARGEST_BATCH) };
        self.left = self.batch;
        if is_due { self.look(name, 0) } else { Ok(()) }
    }

    fn look(&mut self, name: &str, wanted: u64) -> Result<()> {
        let (capacity, held) = (capacity(), system::held().unwrap_or(0));
        let room = capacity.saturating_sub(held).min(system::available().unwrap_or(u64::MAX));
        // Growth that was not announced is likely to be repeated before the next look.
        let grown = self.held.map_or(0, |before| held.saturating_sub(before));
        let unannounced = grown.saturating_sub(self.unseen as u64).min(8 * MARGIN);
        (self.unseen, self.held, self.looked) = (0, Some(held), clock::now());
        let needed = wanted.saturating_add(unannounced).saturating_add(MARGIN.min(capacity / 8));
        if needed > room { Err(exhausted(name)) } else { Ok(()) }
    }
}

fn exhausted(name: &str) -> Error {
    let reason =
        format!("it does not fit in what is left of {} of memory", amount(capacity().into()));
    Error::too_large(name, reason)
}
