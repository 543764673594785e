//! Independent draws, in O(n + m).

use crate::inverse_cdf::for_each_run;
use crate::{Offspring, Resampler};
use rand::{Rng, RngExt};
use rand_distr::Binomial;
use smc_core::block::BLOCK;
use smc_core::counter::{fill_uniform, key};
use smc_core::parallel::Workers;
use smc_core::simd::dispatch;
use smc_core::{Error, Result, Stream, Weights};

/// Multinomial resampling: each offspring is an independent draw by weight (Gordon, Salmond and
/// Smith, 1993). It is the noisiest scheme, and the one that most theory assumes.
#[derive(Debug, Clone, Default)]
pub struct Multinomial {
    /// The first child of each block, then the number of children.
    first_children: Vec<usize>,
}

impl Multinomial {
    /// The scheme.
    pub fn new() -> Self {
        Self::default()
    }

    /// Shares the offspring among blocks by binomial draws, then draws inside each block.
    pub(crate) fn draw(
        &mut self,
        weights: &Weights<'_>,
        noise: &mut Stream,
        ancestors: &mut [u32],
        workers: Workers,
    ) -> Result<()> {
        self.first_children.clear();
        self.first_children.push(0);
        let mut placed = 0;
        for block in 0..weights.blocks() {
            let (start, end) = (weights.before_block(block), weights.before_block(block + 1));
            if placed < ancestors.len() {
                let share =
                    Binomial::new((ancestors.len() - placed) as u64, (end - start) / (1.0 - start));
                placed += noise.sample(share.map_err(|error| Error::Numerical(error.to_string()))?)
                    as usize;
            }
            self.first_children.push(placed);
        }
        let (seed, firsts) = (noise.next_u64(), &self.first_children);
        for_each_run(
            0..weights.blocks(),
            ancestors,
            workers,
            &|block| firsts[block],
            &|blocks, ancestors| {
                let base = firsts[blocks.start];
                for block in blocks.filter(|block| firsts[*block] < firsts[block + 1]) {
                    let out = &mut ancestors[firsts[block] - base..firsts[block + 1] - base];
                    draw_in_block(weights.block(block).0, block, seed, out);
                }
            },
        );
        Ok(())
    }
}

/// A block is searched as a square: one vector comparison finds the row, and another the column.
const SIDE: usize = BLOCK.isqrt();

fn draw_in_block(values: &[f64], block: usize, seed: u64, out: &mut [u32]) {
    let mut ends = [[f64::INFINITY; SIDE]; SIDE];
    let mut total = 0.0;
    for (end, value) in ends.as_flattened_mut().iter_mut().zip(values) {
        total += value;
        *end = total;
    }
    let row_ends = ends.map(|row| row[SIDE - 1]);
    let mut uniforms = [0.0; BLOCK];
    for (chunk, out) in out.chunks_mut(BLOCK).enumerate() {
        fill_uniform(key(seed, &[block as u64, chunk as u64]), &mut uniforms[..out.len()]);
        dispatch(
            #[inline(always)]
            || {
                for (ancestor, uniform) in out.iter_mut().zip(&uniforms) {
                    // In (0, total], so the first end that reaches it is that of a positive weight.
                    let point = (uniform * total).max(f64::from_bits(1));
                    let row = count_below(&row_ends, point) % SIDE;
                    *ancestor =
                        (block * BLOCK + row * SIDE + count_below(&ends[row], point)) as u32;
                    // Keeps the vectors along a row. Across draws they would need slow gathers.
                    std::hint::black_box(());
                }
            },
        );
    }
}

#[inline(always)]
fn count_below(ends: &[f64; SIDE], point: f64) -> usize {
    let mut count = 0u32;
    for end in ends {
        count = count.wrapping_add(u32::from(*end < point));
    }
    count as usize
}

impl<S> Resampler<S> for Multinomial {
    fn resample(
        &mut self,
        _: &[S],
        weights: &Weights<'_>,
        noise: &mut Stream,
        offspring: &mut Offspring<S>,
    ) -> Result<()> {
        let workers = offspring.workers();
        self.draw(weights, noise, offspring.ancestors_mut(), workers)
    }

    fn name(&self) -> String {
        "multinomial".into()
    }

    fn is_multinomial(&self) -> bool {
        true
    }
}
