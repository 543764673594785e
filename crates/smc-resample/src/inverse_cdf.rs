//! Inverts the cumulative weights at one point in each of `m` equal strata, without branches.
//!
//! The weights are laid end to end in fixed point. A particle's first child is the number of points
//! before the particle begins. Each particle marks that slot, later marks overwriting earlier ones,
//! and a running maximum fills the gaps. A block's ends come from the block sums alone, so blocks
//! can be worked in any order, on any thread or machine.

use smc_core::block::BLOCK;
use smc_core::counter::word;
use smc_core::parallel::Workers;
use smc_core::simd::{dispatch_with, running_maximum};
use smc_core::{Stream, Weights};
use std::ops::Range;

const TWO_TO_52: f64 = (1u64 << 52) as f64;

/// The nearest integer to `x` in [0, 2⁵²]. Unlike a cast, it vectorises.
#[inline(always)]
pub fn round(x: f64) -> u64 {
    (x + TWO_TO_52).to_bits().wrapping_sub(TWO_TO_52.to_bits())
}

/// Rounds each of `values` times `scale`, up to the last positive one.
#[inline(always)]
pub(crate) fn fixed_point<'a>(
    values: &[f64],
    scale: f64,
    lengths: &'a mut [u64; BLOCK],
) -> &'a [u64] {
    let alive = values.iter().rposition(|value| *value > 0.0).map_or(0, |last| last + 1);
    let lengths = &mut lengths[..alive];
    dispatch_with(
        values,
        lengths,
        &mut (),
        #[inline(always)]
        move |values, lengths, ()| {
            for (length, value) in lengths.iter_mut().zip(values) {
                *length = round(value * scale);
            }
        },
    );
    lengths
}

/// The unit interval in fixed point, as `count` strata of `2^shift` units. There are between 2⁵⁰ and
/// 2⁵¹ units in all, so a weight is rounded by at most 2⁻⁵¹.
#[derive(Debug, Clone, Copy)]
pub struct Strata {
    count: usize,
    shift: u32,
}

impl Strata {
    /// `count` strata.
    pub fn new(count: usize) -> Self {
        Self { count, shift: 50 - count.max(1).ilog2() }
    }

    /// The units in one stratum.
    #[inline(always)]
    pub fn width(self) -> u64 {
        1 << self.shift
    }

    /// The units in all strata.
    #[inline(always)]
    pub fn total(self) -> f64 {
        ((self.count as u64) << self.shift) as f64
    }

    /// The stratum of `position`, and the offset in it.
    #[inline(always)]
    pub fn split(self, position: u64) -> (u64, u64) {
        (position >> self.shift, position & (self.width() - 1))
    }

    /// An offset in a stratum, from the top bits of a random word.
    #[inline(always)]
    pub fn offset(self, bits: u64) -> u64 {
        bits >> (64 - self.shift)
    }

    /// Where `block` begins.
    #[inline(always)]
    pub fn block_start(self, weights: &Weights<'_>, block: usize) -> u64 {
        round(weights.before_block(block) * self.total())
    }

    /// The units of each particle of `block`, up to the last one of positive weight. That one ends
    /// where the next block begins, and rounding may carry a few beyond it.
    #[inline(always)]
    fn particle_lengths<'a>(
        self,
        weights: &Weights<'_>,
        block: usize,
        lengths: &'a mut [u64; BLOCK],
    ) -> &'a [u64] {
        let (values, scale) = weights.block(block);
        fixed_point(values, scale * self.total(), lengths)
    }

    /// Where each of those particles begins.
    #[inline(always)]
    pub fn particle_starts<'a>(
        self,
        weights: &Weights<'_>,
        block: usize,
        lengths: &'a mut [u64; BLOCK],
    ) -> impl Iterator<Item = u64> + Clone + use<'a> {
        let mut position = self.block_start(weights, block);
        self.particle_lengths(weights, block, lengths).iter().map(move |length| {
            let start = position;
            position = position.wrapping_add(*length);
            start
        })
    }
}

/// As many sorted points as there are strata.
pub trait Points: Copy + Sync {
    /// The strata.
    fn strata(&self) -> Strata;

    /// How many points lie before `position`, which may be a little past the last stratum.
    fn before(&self, position: u64) -> u64;

    /// [`before`](Self::before) less `first`, as a function of the position plus the shift that is
    /// returned with it. It runs for every particle, so whatever can go into the shift should.
    #[inline(always)]
    fn counter_from(self, first: usize) -> (u64, impl Fn(u64) -> usize) {
        (0, move |position| (self.before(position) as usize).wrapping_sub(first))
    }

    /// The first child of `block`.
    #[inline(always)]
    fn first_child(&self, weights: &Weights<'_>, block: usize) -> usize {
        self.before(self.strata().block_start(weights, block)) as usize
    }
}

/// The same offset in every stratum.
#[derive(Debug, Clone, Copy)]
pub struct SharedOffset(pub Strata, pub u64);

impl Points for SharedOffset {
    #[inline(always)]
    fn strata(&self) -> Strata {
        self.0
    }
    #[inline(always)]
    fn before(&self, position: u64) -> u64 {
        self.0.split(position.wrapping_add(self.0.width() - 1 - self.0.offset(self.1))).0
    }
    #[inline(always)]
    fn counter_from(self, first: usize) -> (u64, impl Fn(u64) -> usize) {
        let Self(strata, bits) = self;
        let shift =
            (strata.width() - 1 - strata.offset(bits)).wrapping_sub(first as u64 * strata.width());
        (shift, move |position| strata.split(position).0 as usize)
    }
}

/// An independent offset in each stratum, from a key.
#[derive(Debug, Clone, Copy)]
pub struct IndependentOffsets(pub Strata, pub u64);

impl Points for IndependentOffsets {
    #[inline(always)]
    fn strata(&self) -> Strata {
        self.0
    }
    #[inline(always)]
    fn before(&self, position: u64) -> u64 {
        let (stratum, offset) = self.0.split(position);
        stratum.wrapping_add(u64::from(self.0.offset(word(self.1, stratum)) < offset))
    }
}

/// A scheme that is nothing but a choice of [`Points`], and so can run on a split cloud.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot resample particles that are split over machines",
    note = "use `Systematic` or `Stratified`"
)]
pub trait InStrata {
    /// The points for `count` offspring.
    fn points(count: usize, noise: &mut Stream) -> impl Points + use<Self>;
}

/// Blocks that one thread takes at a time.
const GRAIN: usize = 16;

/// Gives `job` runs of `blocks`, each with its own part of `ancestors`.
pub(crate) fn for_each_run(
    blocks: Range<usize>,
    ancestors: &mut [u32],
    workers: Workers,
    first_child: &(impl Fn(usize) -> usize + Sync),
    job: &(impl Fn(Range<usize>, &mut [u32]) + Sync),
) {
    if workers == Workers::One || blocks.len() <= GRAIN {
        return job(blocks, ancestors);
    }
    let middle = blocks.start.midpoint(blocks.end);
    let (left, right) = ancestors.split_at_mut(first_child(middle) - first_child(blocks.start));
    workers.join(
        || for_each_run(blocks.start..middle, left, workers, first_child, job),
        || for_each_run(middle..blocks.end, right, workers, first_child, job),
    );
}

/// Writes, for each point, the particle whose weight covers it.
pub fn invert(
    weights: &Weights<'_>,
    points: &impl Points,
    ancestors: &mut [u32],
    workers: Workers,
) {
    invert_blocks(weights, points, 0..weights.blocks(), ancestors, workers);
}

/// [`invert`] for the points that `blocks` cover, which are as many as `ancestors`.
pub fn invert_blocks(
    weights: &Weights<'_>,
    points: &impl Points,
    blocks: Range<usize>,
    ancestors: &mut [u32],
    workers: Workers,
) {
    let first_child = |block| points.first_child(weights, block);
    for_each_run(blocks, ancestors, workers, &first_child, &|blocks, ancestors| {
        let (points, base) = (*points, first_child(blocks.start));
        let mut lengths = [0; BLOCK];
        for block in blocks {
            let children = first_child(block)..first_child(block + 1);
            let out = &mut ancestors[children.start - base..children.end - base];
            if out.is_empty() {
                continue;
            }
            let strata = points.strata();
            let (lengths, start) = (
                strata.particle_lengths(weights, block, &mut lengths),
                strata.block_start(weights, block),
            );
            let (shift, slot) = points.counter_from(children.start);
            lay_out(out, (block * BLOCK) as u32, start.wrapping_add(shift), lengths, slot);
        }
    });
}

/// Lays particles of these `lengths` end to end from `position`, numbered from `particle`. Each fills
/// `ancestors` from the `slot` of its beginning, if there is such a slot, up to that of the next.
pub(crate) fn lay_out<L: Copy + Into<u64>>(
    ancestors: &mut [u32],
    mut particle: u32,
    mut position: u64,
    lengths: &[L],
    slot: impl Fn(u64) -> usize,
) {
    ancestors.fill(0);
    dispatch_with(
        lengths,
        ancestors,
        &mut (),
        #[inline(always)]
        move |lengths, ancestors, ()| {
            let mut place = |length: &L| {
                match ancestors.get_mut(slot(position)) {
                    Some(slot) => *slot = particle,
                    None => std::hint::cold_path(),
                }
                (particle, position) =
                    (particle.wrapping_add(1), position.wrapping_add((*length).into()));
            };
            // In groups, so that the loop is unrolled.
            let (groups, rest) = lengths.as_chunks::<8>();
            for group in groups {
                for length in group {
                    place(length);
                }
            }
            rest.iter().for_each(place);
        },
    );
    running_maximum(ancestors, 0);
}

/// Writes each particle's index as often as its entry in `counts`, which sum to `ancestors.len()`.
pub fn repeat_by_counts(counts: &[u32], ancestors: &mut [u32]) {
    lay_out(ancestors, 0, 0, counts, |first| first as usize);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn systematic(weights: &[f64], bits: u64) -> Vec<u32> {
        let mut ancestors = vec![u32::MAX; weights.len()];
        let points = SharedOffset(Strata::new(weights.len()), bits);
        invert(&Weights::new(weights).unwrap(), &points, &mut ancestors, Workers::One);
        ancestors
    }

    #[test]
    fn the_largest_uniform_stays_on_positive_weights() {
        for zeros in [0, 1, 5, 600] {
            let weights = [vec![0.1; 10], vec![0.0; zeros]].concat();
            assert_eq!(systematic(&weights, u64::MAX).into_iter().max(), Some(9));
        }
    }

    #[test]
    fn the_smallest_uniform_skips_a_leading_zero() {
        assert_eq!(systematic(&[0.0, 0.5, 0.5], 0), [1, 1, 2]);
    }
}
