//! Sure copies first, and chance for the rest.

use super::{Multinomial, stratified};
use crate::inverse_cdf::repeat_by_counts;
use crate::{Offspring, Resampler};
use serde::{Deserialize, Serialize};
use smc_core::block::{BLOCK, WeightBuffer};
use smc_core::{Result, Stream, Weights};

/// Residual resampling: a particle of weight `W` has `⌊mW⌋` sure offspring, and the rest are drawn
/// by the fractional parts of `mW` (Liu and Chen, 1998).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Residual {
    /// Whether the remainder is stratified.
    stratified: bool,
    #[serde(skip)]
    multinomial: Multinomial,
    #[serde(skip)]
    copies: Vec<u32>,
    #[serde(skip)]
    fractions: WeightBuffer,
}

impl Residual {
    /// Draws the remainder by multinomial resampling.
    pub fn multinomial() -> Self {
        Self { stratified: false, ..Self::stratified() }
    }

    /// Draws the remainder by stratified resampling.
    pub fn stratified() -> Self {
        Self {
            stratified: true,
            multinomial: Multinomial::new(),
            copies: Vec::new(),
            fractions: WeightBuffer::default(),
        }
    }
}

/// The share of its weight by which a particle may fall short of a sure copy and still have it.
pub(crate) const SHORTFALL: f64 = 1e-13;

/// `⌊expected⌋`, where a value that rounding left just below an integer, as in 49 × (1/49), is that integer.
#[inline]
pub(crate) fn sure_copies(expected: f64) -> u32 {
    (expected * (1.0 + SHORTFALL)) as u32
}

impl<S> Resampler<S> for Residual {
    fn resample(
        &mut self,
        _: &[S],
        weights: &Weights<'_>,
        noise: &mut Stream,
        offspring: &mut Offspring<S>,
    ) -> Result<()> {
        let (count, workers) = (offspring.count() as f64, offspring.workers());
        self.copies.clear();
        for (values, scale) in (0..weights.blocks()).map(|block| weights.block(block)) {
            self.copies.extend(values.iter().map(|value| sure_copies(value * scale * count)));
        }
        let sure = self.copies.iter().map(|copies| *copies as usize).sum();
        let (copied, drawn) = offspring.ancestors_mut().split_at_mut(sure);
        repeat_by_counts(&self.copies, copied);
        if drawn.is_empty() {
            return Ok(());
        }
        let fractions = self.fractions.fill(weights.len(), workers, |first, out| {
            let (values, scale) = weights.block(first / BLOCK);
            for ((fraction, value), copies) in out.iter_mut().zip(values).zip(&self.copies[first..])
            {
                *fraction = (value * scale * count - f64::from(*copies)).max(0.0);
            }
        })?;
        if !self.stratified {
            return self.multinomial.draw(&fractions, noise, drawn, workers);
        }
        stratified(&fractions, noise, drawn, workers);
        Ok(())
    }

    fn name(&self) -> String {
        if self.stratified { "residual-stratified" } else { "residual" }.into()
    }

    fn scratch_bytes(&self) -> usize {
        12
    }
}
