//! Importance sampling from one proposal.

use crate::WeightedSample;
use crate::blocks::{check_samples, draw_all, evaluate, in_blocks, ratio};
use crate::estimate::Design;
use serde::{Deserialize, Serialize};
use smc_core::Result;
use smc_core::distributions::Distribution;
use smc_core::math::SignedLog;
use smc_core::parallel::Threads;
use std::ops::Range;

/// Importance sampling from any [`Distribution`]. The [crate's tutorial](crate) shows its use.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
pub struct ImportanceSampling {
    samples: usize,
    seed: u64,
    threads: Option<usize>,
}

impl ImportanceSampling {
    /// A sampler that makes this many draws, with seed 0.
    pub fn new(samples: usize) -> Self {
        Self { samples, seed: 0, threads: None }
    }

    /// Sets the seed. One seed gives the same bits on any number of threads.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Uses at most this many threads, rather than rayon's current pool.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Draws from `proposal`, and weights by target / proposal. The proposal must reach wherever
    /// the target is positive. `log_target` is -∞ where it is zero.
    pub fn run<X: Clone + Send + Sync>(
        &self,
        proposal: &(impl Distribution<Value = X> + Sync),
        log_target: impl Fn(&X) -> f64 + Sync,
    ) -> Result<WeightedSample<X>> {
        let (points, threads) = self.points(proposal)?;
        let weighed = weigh(&points, &threads, &log_target, |block| {
            evaluate(
                #[inline(always)]
                |x: &X| proposal.log_density(x),
                &points[block],
            )
        })?;
        Ok(WeightedSample::from_proposal(points, weighed, Design::Rounds(1), threads))
    }

    /// Ordinary Monte Carlo: the target is `distribution` itself, so the weights are equal.
    pub fn draw<X: Clone + Send + Sync>(
        &self,
        distribution: &(impl Distribution<Value = X> + Sync),
    ) -> Result<WeightedSample<X>> {
        let (points, threads) = self.points(distribution)?;
        let weights = vec![SignedLog::from(1.0 / self.samples as f64); self.samples];
        Ok(WeightedSample::new(points, weights, Design::Rounds(1), threads))
    }

    fn points<X: Clone + Send>(
        &self,
        distribution: &(impl Distribution<Value = X> + Sync),
    ) -> Result<(Vec<X>, Threads)> {
        check_samples::<X>("samples", self.samples)?;
        distribution.validate()?;
        let threads = Threads::new(self.threads)?;
        let points =
            draw_all(self.samples, self.seed, &threads, |_, noise| distribution.draw(noise))?;
        Ok((points, threads))
    }
}

/// The weights target / (proposal · samples), each with the log of the proposal's density, which
/// `log_proposals` gives a block at a time.
pub(crate) fn weigh<X: Sync>(
    points: &[X],
    threads: &Threads,
    log_target: &(impl Fn(&X) -> f64 + Sync),
    log_proposals: impl Fn(Range<usize>) -> Vec<f64> + Sync,
) -> Result<Vec<(SignedLog, f64)>> {
    let samples = SignedLog::from(points.len() as f64);
    in_blocks(points.len(), threads, |block| {
        let targets = evaluate(log_target, &points[block.clone()]);
        let logs = targets.into_iter().zip(log_proposals(block.clone()));
        block
            .zip(logs)
            .map(|(i, (target, proposal))| Ok((ratio(i, target, proposal)? / samples, proposal)))
            .collect()
    })
}
