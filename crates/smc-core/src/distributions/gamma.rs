//! The gamma distribution.

use super::counts::log_poisson;
use super::{Distribution, positive};
use crate::math::{exp, ln, ln_1p};
use crate::{Error, Noise, Result};
use rand::RngExt;

/// The gamma distribution, with density `rateᵃ xᵃ⁻¹ exp(-rate x) / Γ(a)` for the shape `a`.
///
/// Over 95% of draws are an increasing function of one normal, and of one uniform too if the shape
/// is below 1. The rest are pseudo-random. A draw is never 0, where the density may be infinite.
///
/// ```
/// use smc_core::distributions::{Distribution, Gamma};
///
/// assert!((Gamma::from_rate(1.0, 2.0).log_density(&3.0) - (2f64.ln() - 6.0)).abs() < 1e-13);
/// assert_eq!(Gamma::from_scale(1.0, 0.5), Gamma::from_rate(1.0, 2.0));
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Gamma {
    shape: f64,
    rate: f64,
    scale: f64,
}

impl Gamma {
    /// From the shape and the rate. The mean is `shape / rate`.
    #[inline(always)]
    pub fn from_rate(shape: f64, rate: f64) -> Self {
        Self { shape, rate, scale: 1.0 / rate }
    }

    /// From the shape and the scale. The mean is `shape · scale`.
    #[inline(always)]
    pub fn from_scale(shape: f64, scale: f64) -> Self {
        Self { shape, rate: 1.0 / scale, scale }
    }
}

/// A draw of scale 1, for a shape of at least 1 (Marsaglia and Tsang, 2000). Only the first attempt
/// uses the noise's normal, so that a particle takes the same number of those whatever happens.
#[inline]
fn standard(shape: f64, noise: &mut impl Noise) -> f64 {
    let (d, normal) = (shape - 1.0 / 3.0, noise.normal());
    let step = normal / (9.0 * d).sqrt();
    // (1 + step)³ - 1, without the cancellation that a huge shape would magnify.
    let excess = step * (3.0 + step * (3.0 + step));
    let log_acceptance = 0.5 * normal * normal + d * (ln_1p(excess) - excess);
    if ln(noise.sample(rand_distr::Open01)) < log_acceptance {
        return d * (1.0 + excess);
    }
    rand_distr::Gamma::new(shape, 1.0).map_or(f64::NAN, |gamma| noise.sample(gamma))
}

impl Distribution for Gamma {
    type Value = f64;

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        let (shape, rate, x) = (positive(self.shape), positive(self.rate), *value);
        let inside = log_poisson(shape, rate * x, ln(rate) + ln(x)) + ln(shape) - ln(x);
        let at_zero = if shape == 1.0 { ln(rate) } else { (1.0 - shape) * f64::INFINITY };
        let log = if x == 0.0 { at_zero } else { inside };
        let log = if x < 0.0 { f64::NEG_INFINITY } else { log };
        if (shape + rate).is_nan() { f64::NAN } else { log }
    }

    #[inline]
    fn draw(&self, noise: &mut impl Noise) -> f64 {
        let shape = positive(self.shape);
        let unscaled = if shape < 1.0 {
            standard(shape + 1.0, noise) * exp(ln(noise.uniform()) / shape)
        } else {
            standard(shape, noise)
        };
        let value = unscaled * positive(self.scale);
        if value < f64::MIN_POSITIVE { f64::MIN_POSITIVE } else { value }
    }

    fn validate(&self) -> Result<()> {
        Error::require_positive("the shape of a gamma distribution", self.shape)?;
        Error::require(
            !positive(self.rate).is_nan() && !positive(self.scale).is_nan(),
            "the rate or scale of a gamma distribution",
            format_args!("a rate of {}, which is a scale of {}", self.rate, self.scale),
            "positive and finite",
        )
    }
}
