//! The Srinivasan sampling process.

use crate::inverse_cdf::{Strata, repeat_by_counts};
use crate::{Offspring, Resampler};
use serde::{Deserialize, Serialize};
use smc_core::block::BLOCK;
use smc_core::{Noise, Result, Stream, Weights, memory};
use std::hint::select_unpredictable;

/// SSP resampling (Gerber, Chopin and Whiteley, 2019). Like systematic resampling, it gives a
/// particle of weight `W` either `⌊mW⌋` or `⌈mW⌉` offspring. Unlike it, it converges whatever the
/// order of the particles.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Ssp {
    #[serde(skip)]
    counts: Vec<u32>,
}

impl Ssp {
    /// The scheme.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<S> Resampler<S> for Ssp {
    fn resample(
        &mut self,
        _: &[S],
        weights: &Weights<'_>,
        noise: &mut Stream,
        offspring: &mut Offspring<S>,
    ) -> Result<()> {
        self.counts.clear();
        memory::resize("particles", &mut self.counts, weights.len(), 0)?;
        // In fixed point the fractions add up to a whole number exactly, so no offspring is lost.
        let strata = Strata::new(offspring.count());
        let one = strata.width();
        let mut lengths = [0; BLOCK];
        // One particle holds the fraction that is still undecided, and meets each later one in turn.
        let (mut holder, mut held) = (0, 0);
        for block in 0..weights.blocks() {
            let block_end = strata.block_start(weights, block + 1);
            let starts = strata.particle_starts(weights, block, &mut lengths);
            let ends = starts.clone().skip(1).chain([block_end]);
            for (particle, (start, end)) in (block * BLOCK..).zip(starts.zip(ends)) {
                let (whole, fraction) = strata.split(block_end.min(end) - block_end.min(start));
                let sum = held + fraction;
                let spills = sum >= one;
                // The chance that the newcomer holds what is left. If the sum spills over one, the
                // other particle gets an offspring.
                let (chance, out_of) =
                    select_unpredictable(spills, (one - fraction, 2 * one - sum), (fraction, sum));
                let swaps = noise.uniform() * (out_of as i64 as f64) < chance as i64 as f64;
                self.counts[particle] = whole as u32;
                self.counts[select_unpredictable(swaps, holder, particle)] += u32::from(spills);
                holder = select_unpredictable(swaps, particle, holder);
                held = sum & (one - 1);
            }
        }
        repeat_by_counts(&self.counts, offspring.ancestors_mut());
        Ok(())
    }

    fn name(&self) -> String {
        "ssp".into()
    }

    fn scratch_bytes(&self) -> usize {
        4
    }
}
