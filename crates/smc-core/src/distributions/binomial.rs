//! The binomial distribution.

use super::Distribution;
use super::counts::{INVERTED_BELOW, invert, log_binomial};
use crate::math::{exp, ln_1p};
use crate::{Error, Noise, Result};
use rand::RngExt;

/// The number of successes in independent trials.
///
/// Where fewer than 40 successes or 40 failures are expected, a draw inverts one uniform.
/// Otherwise it is pseudo-random.
///
/// ```
/// use smc_core::distributions::{Binomial, Distribution};
///
/// assert!((Binomial::new(4, 0.5).log_density(&2).exp() - 0.375).abs() < 1e-13);
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Binomial {
    trials: u64,
    probability: f64,
}

impl Binomial {
    /// From the number of trials and the probability that one succeeds, which may be 0 or 1.
    #[inline(always)]
    pub fn new(trials: u64, probability: f64) -> Self {
        Self { trials, probability }
    }

    #[inline(always)]
    fn is_valid(&self) -> bool {
        (0.0..=1.0).contains(&self.probability)
    }
}

impl Distribution for Binomial {
    type Value = u64;

    #[inline(always)]
    fn log_density(&self, value: &u64) -> f64 {
        let counts = [*value as f64, self.trials.saturating_sub(*value) as f64];
        let inside = log_binomial(counts, [self.probability, 1.0 - self.probability]);
        let log = if *value <= self.trials { inside } else { f64::NEG_INFINITY };
        if self.is_valid() { log } else { f64::NAN }
    }

    #[inline]
    fn draw(&self, noise: &mut impl Noise) -> u64 {
        let level = noise.uniform();
        if !self.is_valid() {
            super::refuse(self, noise);
            return 0;
        }
        // The rarer outcome is counted, from the matching end of the uniform.
        let flipped = self.probability > 0.5;
        let (p, level) =
            if flipped { (1.0 - self.probability, 1.0 - level) } else { (self.probability, level) };
        let (n, odds) = (self.trials as f64, p / (1.0 - p));
        let count =
            match (n * p >= INVERTED_BELOW).then(|| rand_distr::Binomial::new(self.trials, p)) {
                Some(Ok(binomial)) => noise.sample(binomial),
                _ => invert(level, exp(n * ln_1p(-p)), |k| odds * (n - k) / (k + 1.0)),
            };
        if flipped { self.trials - count } else { count }
    }

    fn validate(&self) -> Result<()> {
        let name = "the probability of a binomial distribution";
        Error::require(self.is_valid(), name, self.probability, "between 0 and 1")
    }
}
