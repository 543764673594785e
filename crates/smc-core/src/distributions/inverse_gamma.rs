//! The inverse gamma distribution.

use super::{Distribution, Gamma};
use crate::math::ln;
use crate::{Error, Noise, Result};

/// The distribution of the reciprocal of a [`Gamma`] variable, and the usual prior for a variance.
/// Its density is `scaleᵃ x⁻ᵃ⁻¹ exp(-scale / x) / Γ(a)` for the shape `a`.
///
/// ```
/// use smc_core::distributions::{Distribution, InverseGamma};
///
/// assert!((InverseGamma::new(1.0, 2.0).log_density(&1.0) - (2f64.ln() - 2.0)).abs() < 1e-13);
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct InverseGamma {
    shape: f64,
    scale: f64,
}

impl InverseGamma {
    /// From the shape and the scale, which is the rate of the reciprocal.
    #[inline(always)]
    pub fn new(shape: f64, scale: f64) -> Self {
        Self { shape, scale }
    }
}

impl Distribution for InverseGamma {
    type Value = f64;

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        // Outside the support any value will do, to let an invalid parameter show as NaN.
        let outside = *value <= 0.0 || *value == f64::INFINITY;
        let x = if outside { 1.0 } else { *value };
        let inside = Gamma::from_rate(self.shape, self.scale).log_density(&(1.0 / x)) - 2.0 * ln(x);
        inside + if outside { f64::NEG_INFINITY } else { 0.0 }
    }

    #[inline]
    fn draw(&self, noise: &mut impl Noise) -> f64 {
        1.0 / Gamma::from_rate(self.shape, self.scale).draw(noise)
    }

    fn validate(&self) -> Result<()> {
        Error::require_positive("the shape of an inverse gamma distribution", self.shape)?;
        Error::require_positive("the scale of an inverse gamma distribution", self.scale)
    }
}
