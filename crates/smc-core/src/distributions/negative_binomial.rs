//! The negative binomial distribution.

use super::counts::log_binomial;
use super::{Distribution, Gamma, Poisson, positive};
use crate::math::ln;
use crate::{Error, Noise, Result};

/// An overdispersed count, with variance `mean + mean² / size`: a Poisson count whose rate is gamma.
///
/// It is also the number of failures before `size` successes, in trials that succeed with
/// probability `size / (size + mean)`.
///
/// ```
/// use smc_core::distributions::{Distribution, NegativeBinomial};
///
/// assert!((NegativeBinomial::from_mean(1.0, 1.0).log_density(&2).exp() - 0.125).abs() < 1e-13);
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct NegativeBinomial {
    mean: f64,
    size: f64,
}

impl NegativeBinomial {
    /// From the mean, which may be 0, and the size. A large size approaches the Poisson distribution.
    #[inline(always)]
    pub fn from_mean(mean: f64, size: f64) -> Self {
        Self { mean, size }
    }
}

impl Distribution for NegativeBinomial {
    type Value = u64;

    #[inline(always)]
    fn log_density(&self, value: &u64) -> f64 {
        let (count, size, mean) = (*value as f64, positive(self.size), self.mean);
        let probabilities = [size / (size + mean), 1.0 / (1.0 + size / mean)];
        let log = log_binomial([size, count], probabilities) + ln(size / (size + count));
        if mean >= 0.0 { log } else { f64::NAN }
    }

    #[inline]
    fn draw(&self, noise: &mut impl Noise) -> u64 {
        let rate = self.mean * Gamma::from_rate(self.size, self.size).draw(noise);
        if !(self.mean >= 0.0 && rate.is_finite()) {
            super::refuse(self, noise);
        }
        Poisson::new(rate).draw(noise)
    }

    fn validate(&self) -> Result<()> {
        super::require_not_negative("the mean of a negative binomial distribution", self.mean)?;
        Error::require_positive("the size of a negative binomial distribution", self.size)
    }
}
