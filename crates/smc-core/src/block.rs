//! Weights in fixed blocks.
//!
//! Each block is exponentiated against its own maximum, while it is in cache. Sums over blocks are
//! taken in block order, so they do not depend on how blocks were shared among threads or machines.

use crate::math::{exp_weight, ln, maximum, sum_and_squares};
use crate::parallel::Workers;
use crate::simd::dispatch_with;
use crate::{Error, Result, Weights, memory};
use rayon::prelude::*;

/// Particles in a block.
pub const BLOCK: usize = 256;

/// Particles that a model in lanes moves together: several vectors, so that their chains of
/// dependent operations overlap.
pub const PACK: usize = 32;

/// The most particles in one cloud, so that an ancestor fits in a `u32`.
pub const MAX_PARTICLES: usize = u32::MAX as usize;

/// Refuses a number of particles that is zero or above [`MAX_PARTICLES`].
pub fn check_count(name: &str, count: usize) -> Result<()> {
    Error::require(count > 0, name, count, "at least 1")?;
    if count > MAX_PARTICLES {
        return Err(Error::too_large(
            name,
            format!("{count} is above the limit of {MAX_PARTICLES}"),
        ));
    }
    Ok(())
}

/// The weights of one block, each being `exp(log_scale)` times a stored value.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct BlockSum {
    /// The log of the common factor; -∞ if all weights are zero.
    pub log_scale: f64,
    /// The sum of the stored values; NaN if a weight is invalid.
    pub sum: f64,
    /// The sum of their squares.
    pub sum_of_squares: f64,
}

impl BlockSum {
    /// Writes the stored values for `log_weights` to `values`.
    pub fn exponentiate(log_weights: &[f64], values: &mut [f64]) -> Self {
        dispatch_with(
            log_weights,
            values,
            &mut (),
            #[inline(always)]
            |log_weights, values, ()| {
                let log_scale = maximum(log_weights);
                let shift = if log_scale == f64::NEG_INFINITY { 0.0 } else { log_scale };
                for (value, log_weight) in values.iter_mut().zip(log_weights) {
                    *value = exp_weight(log_weight - shift);
                }
                Self::of(values, log_scale)
            },
        )
    }

    #[inline(always)]
    pub(crate) fn of(values: &[f64], log_scale: f64) -> Self {
        let [sum, sum_of_squares] = sum_and_squares(values);
        Self { log_scale, sum, sum_of_squares }
    }

    /// The error for the first invalid one of the block's `log_weights`, which begin at particle `first`.
    pub fn check(&self, log_weights: &[f64], first: usize) -> Result<()> {
        if !self.sum.is_nan() {
            return Ok(());
        }
        let index = log_weights.iter().position(|w| w.is_nan() || *w == f64::INFINITY).unwrap_or(0);
        Err(Error::invalid_weight(first + index, log_weights[index]))
    }
}

/// The log of a sum of weights, in two terms, since a huge first one would swallow the second.
#[derive(Debug, Clone, Copy, Default)]
pub struct LogSum {
    top: f64,
    rest: f64,
}

impl LogSum {
    /// As one number.
    pub fn value(self) -> f64 {
        self.top + self.rest
    }

    /// The log of a weight's share of the sum.
    #[inline(always)]
    pub fn normalise(self, log_weight: f64) -> f64 {
        log_weight - self.top - self.rest
    }
}

/// What turns the stored values of all blocks into normalised weights.
#[derive(Debug, Clone, Default)]
pub struct Normaliser {
    /// For each block, the factor from stored value to normalised weight.
    pub(crate) scales: Vec<f64>,
    /// The normalised weight before each block, then exactly 1.
    pub(crate) cumulative: Vec<f64>,
    log_sum: LogSum,
    pub(crate) effective_sample_size: f64,
}

impl Normaliser {
    /// Recomputes itself for valid `blocks`, or reports that all weights are zero.
    pub fn update(&mut self, blocks: &[BlockSum]) -> Result<()> {
        let top = blocks.iter().fold(f64::NEG_INFINITY, |top, block| top.max(block.log_scale));
        if blocks.iter().all(|block| block.sum == 0.0) {
            return Err(Error::zero_weights());
        }
        self.scales.clear();
        self.scales.extend(blocks.iter().map(|block| exp_weight(block.log_scale - top)));
        self.cumulative.clear();
        self.cumulative.push(0.0);
        let (mut sum, mut sum_of_squares) = (0.0, 0.0);
        for (block, scale) in blocks.iter().zip(&self.scales) {
            sum += scale * block.sum;
            sum_of_squares += scale * scale * block.sum_of_squares;
            self.cumulative.push(sum);
        }
        self.scales.iter_mut().chain(&mut self.cumulative).for_each(|value| *value /= sum);
        self.log_sum = LogSum { top, rest: ln(sum) };
        self.effective_sample_size = sum * sum / sum_of_squares;
        Ok(())
    }

    /// The log of the sum of the weights.
    pub fn log_sum(&self) -> LogSum {
        self.log_sum
    }
}

/// Storage for weights that a resampler derives from others, reused from step to step.
#[derive(Debug, Clone, Default)]
pub struct WeightBuffer {
    values: Vec<f64>,
    sums: Vec<BlockSum>,
    normaliser: Normaliser,
}

impl WeightBuffer {
    /// Holds `count` weights between 0 and 1. `write(first, out)` gives those from index `first` on.
    pub fn fill(
        &mut self,
        count: usize,
        workers: Workers,
        write: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result<Weights<'_>> {
        memory::resize("particles", &mut self.values, count, 0.0)?;
        self.sums.resize(count.div_ceil(BLOCK), BlockSum::default());
        let blocks = self.values.par_chunks_mut(BLOCK).zip(&mut self.sums).enumerate();
        workers.spread(blocks).for_each(|(block, (values, sum))| {
            write(block * BLOCK, values);
            *sum = crate::simd::dispatch(
                #[inline(always)]
                || BlockSum::of(values, 0.0),
            );
        });
        self.normaliser.update(&self.sums)?;
        Ok(Weights::from_parts(&self.values, &self.normaliser, 0))
    }
}
