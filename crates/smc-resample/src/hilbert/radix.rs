//! A stable radix sort of words by their top bits.

use rayon::prelude::*;
use smc_core::parallel::Workers;
use smc_core::{Result, memory};

/// The most bits in one pass: its counts stay in the first-level cache.
const DIGIT: u32 = 11;
/// Words that are sorted within the second-level cache.
const CHUNK: usize = 1 << 15;

#[derive(Debug, Clone, Default)]
pub(super) struct Radix {
    spare: Vec<u64>,
    /// For large sorts: each chunk, split by its leading digit, and where each of its parts ends.
    split: Vec<u64>,
    ends: Vec<u32>,
}

/// Moves `from` to `to` in order of the digit at `shift`. `ends` has an entry for each digit, and is
/// left holding where that digit's words end.
#[inline]
fn pass(from: &[u64], to: &mut [u64], shift: u32, ends: &mut [u32]) {
    let Some(mask) = ends.len().checked_sub(1) else { return };
    ends.fill(0);
    for word in from {
        ends[(word >> shift) as usize & mask] += 1;
    }
    let mut start = 0;
    for end in ends.iter_mut() {
        start += std::mem::replace(end, start);
    }
    for word in from {
        let next = &mut ends[(word >> shift) as usize & mask];
        to[*next as usize] = *word;
        *next += 1;
    }
}

/// Sorts by the bits from `low` up to `high`, least significant digit first.
fn sort_in_cache(words: &mut [u64], spare: &mut [u64], low: u32, high: u32) {
    if words.len() <= 32 {
        return words.sort_by_key(|word| word >> low);
    }
    let passes = (high - low).div_ceil(DIGIT.min(words.len().ilog2() + 1));
    let (mut from, mut to, mut shift) = (words, spare, low);
    let mut ends = [0; 1 << DIGIT];
    for remaining in (1..=passes).rev() {
        let digit = (high - shift) / remaining;
        pass(from, to, shift, &mut ends[..1 << digit]);
        (from, to, shift) = (to, from, shift + digit);
    }
    if passes % 2 == 1 {
        to.copy_from_slice(from);
    }
}

impl Radix {
    /// Sorts `words` by their top `bits`.
    pub fn sort(&mut self, words: &mut [u64], bits: u32, workers: Workers) -> Result<()> {
        memory::resize("particles", &mut self.spare, words.len(), 0)?;
        if words.len() <= CHUNK {
            sort_in_cache(words, &mut self.spare, 64 - bits, 64);
            return Ok(());
        }
        // Split each chunk by the leading digit, then collect and sort each digit's words.
        let leading = (words.len().ilog2() - 12).min(DIGIT);
        memory::resize("particles", &mut self.split, words.len(), 0)?;
        self.ends.resize(words.len().div_ceil(CHUNK) << leading, 0);
        let chunks = (
            words.par_chunks(CHUNK),
            self.split.par_chunks_mut(CHUNK),
            self.ends.par_chunks_mut(1 << leading),
        );
        workers
            .spread(chunks.into_par_iter())
            .for_each(|(from, to, ends)| pass(from, to, 64 - leading, ends));
        let parts = Parts { split: &self.split, ends: &self.ends, leading, bits, workers };
        parts.finish(0, 1 << leading, words, &mut self.spare);
        Ok(())
    }
}

struct Parts<'a> {
    split: &'a [u64],
    ends: &'a [u32],
    leading: u32,
    bits: u32,
    workers: Workers,
}

impl Parts<'_> {
    /// Each chunk's words whose leading digit is from `first` up to `end`.
    fn of_digits(&self, first: usize, end: usize) -> impl Iterator<Item = &[u64]> {
        (self.split.chunks(CHUNK).zip(self.ends.chunks(1 << self.leading))).map(
            move |(chunk, ends)| {
                &chunk[first.checked_sub(1).map_or(0, |before| ends[before]) as usize
                    ..ends[end - 1] as usize]
            },
        )
    }

    /// Writes those words to `words`, sorted.
    fn finish(&self, first: usize, end: usize, words: &mut [u64], spare: &mut [u64]) {
        if end - first == 1 {
            let mut filled = 0;
            for part in self.of_digits(first, end) {
                words[filled..filled + part.len()].copy_from_slice(part);
                filled += part.len();
            }
            return sort_in_cache(words, spare, 64 - self.bits, 64 - self.leading);
        }
        let middle = first.midpoint(end);
        let count = self.of_digits(first, middle).map(<[u64]>::len).sum();
        let (words, spare) = (words.split_at_mut(count), spare.split_at_mut(count));
        self.workers.join(
            || self.finish(first, middle, words.0, spare.0),
            || self.finish(middle, end, words.1, spare.1),
        );
    }
}
