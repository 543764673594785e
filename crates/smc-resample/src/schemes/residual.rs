//! Sure copies first, and chance for the rest.

use super::{Multinomial, stratified};
use crate::inverse_cdf::repeat_by_counts;
use crate::{Offspring, Resampler};
use smc_core::block::{BLOCK, WeightBuffer};
use smc_core::{Result, Stream, Weights};

/// Residual resampling: a particle of weight `W` has `⌊mW⌋` sure offspring, and the rest are drawn
/// by the fractional parts of `mW` (Liu and Chen, 1998).
#[derive(Debug, Clone)]
pub struct Residual {
    /// `None` where the remainder is stratified.
    multinomial: Option<Multinomial>,
    copies: Vec<u32>,
    fractions: WeightBuffer,
}

impl Residual {
    /// Draws the remainder by multinomial resampling.
    pub fn multinomial() -> Self {
        Self { multinomial: Some(Multinomial::new()), ..Self::stratified() }
    }

    /// Draws the remainder by stratified resampling.
    pub fn stratified() -> Self {
        Self { multinomial: None, copies: Vec::new(), fractions: WeightBuffer::default() }
    }
}

/// `⌊expected⌋`, where a value that rounding left just below an integer, as in 49 × (1/49), is that integer.
#[inline]
pub(crate) fn sure_copies(expected: f64) -> u32 {
    (expected * (1.0 + 1e-13)) as u32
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
        match &mut self.multinomial {
            Some(multinomial) => multinomial.draw(&fractions, noise, drawn, workers)?,
            None => stratified(&fractions, noise, drawn, workers),
        }
        Ok(())
    }

    fn name(&self) -> String {
        if self.multinomial.is_some() { "residual" } else { "residual-stratified" }.into()
    }

    fn scratch_bytes(&self) -> usize {
        12
    }
}
