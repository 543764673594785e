//! The normal distribution.

use super::Distribution;
use crate::math::{LN_SQRT_TAU, exp, ln};
use crate::{Error, Noise, Result};

/// The normal distribution, with density `exp(-(x - mean)² / (2 sd²)) / (sd √(2π))`.
///
/// ```
/// use smc_core::distributions::{Distribution, Normal};
///
/// assert!((Normal::from_variance(0.0, 2.0).log_density(&1.0) + 1.515_512).abs() < 1e-6);
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Normal {
    mean: f64,
    // Each constructor gives all three. After inlining, those that go unused cost nothing.
    sd: f64,
    log_sd: f64,
    precision: f64,
}

impl Normal {
    /// From the mean and the standard deviation. A standard deviation of 0 can be drawn from, and
    /// has no density.
    #[inline(always)]
    pub fn new(mean: f64, sd: f64) -> Self {
        Self {
            mean,
            sd: if sd >= 0.0 { sd } else { f64::NAN },
            log_sd: ln(sd),
            precision: 1.0 / (sd * sd),
        }
    }

    /// From the mean and the variance.
    #[inline(always)]
    pub fn from_variance(mean: f64, variance: f64) -> Self {
        Self { mean, sd: variance.sqrt(), log_sd: 0.5 * ln(variance), precision: 1.0 / variance }
    }

    /// From the mean and the logarithm of the variance.
    #[inline(always)]
    pub fn from_log_variance(mean: f64, log_variance: f64) -> Self {
        Self {
            mean,
            sd: exp(0.5 * log_variance),
            log_sd: 0.5 * log_variance,
            precision: exp(-log_variance),
        }
    }
}

impl Distribution for Normal {
    type Value = f64;

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        let distance = value - self.mean;
        (-0.5 * distance * distance) * self.precision - (self.log_sd + LN_SQRT_TAU)
    }

    #[inline(always)]
    fn draw(&self, noise: &mut impl Noise) -> f64 {
        self.mean + self.sd * noise.normal()
    }

    fn validate(&self) -> Result<()> {
        Error::require_finite("the mean of a normal distribution", self.mean)?;
        Error::require_positive("the standard deviation of a normal distribution", self.sd)
    }
}
