//! Particles stay in place unless they are killed.

use super::Multinomial;
use crate::{Offspring, Resampler};
use rand::RngExt;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};
use smc_core::{Noise, Result, Stream, Weights, memory};

/// Killing resampling: particle `i` stays at index `i` with probability `Wᵢ / max W`, and is
/// otherwise replaced by an independent draw by weight.
///
/// Nearly equal weights leave nearly every particle alone, which suits a model that is cut into many
/// small time steps. For another number of offspring, the particles are offered the places in turn,
/// from a random one on.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Killing {
    #[serde(skip)]
    multinomial: Multinomial,
    #[serde(skip)]
    vacancies: Vec<u32>,
    #[serde(skip)]
    replacements: Vec<u32>,
}

impl Killing {
    /// The scheme.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<S> Resampler<S> for Killing {
    fn resample(
        &mut self,
        _: &[S],
        weights: &Weights<'_>,
        noise: &mut Stream,
        offspring: &mut Offspring<S>,
    ) -> Result<()> {
        let (parents, workers) = (weights.len() as u32, offspring.workers());
        let ancestors = offspring.ancestors_mut();
        let largest = weights.iter().fold(0.0, f64::max);
        // Each particle must be offered as many places as any other, on average.
        let whole_rounds = ancestors.len().is_multiple_of(weights.len());
        let first = if whole_rounds { 0 } else { noise.random_range(0..parents) };
        memory::resize("particles", &mut self.vacancies, ancestors.len(), 0)?;
        let (mut particle, mut killed) = (first, 0);
        for (place, ancestor) in ancestors.iter_mut().enumerate() {
            *ancestor = particle;
            self.vacancies[killed] = place as u32;
            killed += usize::from(noise.uniform() * largest > weights.get(particle as usize));
            particle = if particle + 1 == parents { 0 } else { particle + 1 };
        }
        memory::resize("particles", &mut self.replacements, killed, 0)?;
        self.multinomial.draw(weights, noise, &mut self.replacements, workers)?;
        // The draws come out nearly sorted, and each place's is to be independent.
        self.replacements.shuffle(noise);
        for (place, replacement) in self.vacancies.iter().zip(&self.replacements) {
            ancestors[*place as usize] = *replacement;
        }
        Ok(())
    }

    fn name(&self) -> String {
        "killing".into()
    }

    fn scratch_bytes(&self) -> usize {
        8
    }
}
