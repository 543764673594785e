//! The Poisson distribution.

use super::Distribution;
use super::counts::{INVERTED_BELOW, invert, log_poisson};
use crate::math::{exp, ln};
use crate::{Error, Noise, Result};
use rand::RngExt;

const RATE: &str = "the rate of a Poisson distribution";

/// The Poisson distribution, with probabilities `rateᵏ exp(-rate) / k!`.
///
/// Below a rate of 40 a draw inverts one uniform; above, it is pseudo-random.
///
/// ```
/// use smc_core::distributions::{Distribution, Poisson};
///
/// assert!((Poisson::new(2.0).log_density(&3) + 1.712_318).abs() < 1e-6);
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Poisson {
    rate: f64,
    log_rate: f64,
}

impl Poisson {
    /// From the rate, which is the mean. At a rate of 0 the count is 0.
    #[inline(always)]
    pub fn new(rate: f64) -> Self {
        Self { rate, log_rate: ln(rate) }
    }

    /// From the logarithm of the rate.
    #[inline(always)]
    pub fn from_log_rate(log_rate: f64) -> Self {
        Self { rate: exp(log_rate), log_rate }
    }
}

impl Distribution for Poisson {
    type Value = u64;

    #[inline(always)]
    fn log_density(&self, value: &u64) -> f64 {
        let rate = if self.rate >= 0.0 { self.rate } else { f64::NAN };
        log_poisson(*value as f64, rate, self.log_rate)
    }

    #[inline]
    fn draw(&self, noise: &mut impl Noise) -> u64 {
        // Taken at every rate, so that the particle's later draws keep their dimensions.
        let (level, rate) = (noise.uniform(), self.rate);
        if (0.0..INVERTED_BELOW).contains(&rate) {
            return invert(level, exp(-rate), |k| rate / (k + 1.0));
        }
        match rand_distr::Poisson::new(rate) {
            Ok(poisson) => noise.sample(poisson) as u64,
            Err(_) => {
                let overflow =
                    || Error::invalid(RATE, rate, "below 1.8e19 for a draw to fit in a u64");
                noise.fail(self.validate().err().unwrap_or_else(overflow));
                0
            }
        }
    }

    fn validate(&self) -> Result<()> {
        super::require_not_negative(RATE, self.rate)
    }
}
