//! Student's t distribution.

use super::{Distribution, Gamma, positive};
use crate::math::{LN_SQRT_TAU, ln, ln_1p, stirling_gap};
use crate::{Error, Noise, Result};

/// Student's t distribution, with density proportional to `(1 + z² / ν)^(-(ν + 1) / 2)`, where
/// `z = (x - location) / scale` and `ν` is the degrees of freedom.
///
/// A draw is one normal, divided by the root of a [`Gamma`] draw.
///
/// ```
/// use smc_core::distributions::{Distribution, StudentT};
///
/// let cauchy = StudentT::new(0.0, 1.0, 1.0);
/// assert!((cauchy.log_density(&0.0) + std::f64::consts::PI.ln()).abs() < 1e-13);
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct StudentT {
    location: f64,
    scale: f64,
    degrees_of_freedom: f64,
}

impl StudentT {
    /// From the location, the scale and the degrees of freedom. The scale is not the standard
    /// deviation, which is `scale √(ν / (ν - 2))`.
    #[inline(always)]
    pub fn new(location: f64, scale: f64, degrees_of_freedom: f64) -> Self {
        Self { location, scale, degrees_of_freedom }
    }
}

impl Distribution for StudentT {
    type Value = f64;

    #[inline(always)]
    fn log_density(&self, value: &f64) -> f64 {
        let (scale, freedom) = (positive(self.scale), positive(self.degrees_of_freedom));
        let (half, inverse) = (0.5 * freedom, 1.0 / freedom);
        // ln Γ(half + ½) - ln Γ(half) - ln √(νπ), with the large terms cancelled by hand.
        let constant = stirling_gap(half + 0.5) - stirling_gap(half)
            + (half - 0.5) * ln_1p(inverse)
            - (0.5 + LN_SQRT_TAU);
        let z = (value - self.location) * (1.0 / scale);
        constant - ln(scale) - (half + 0.5) * ln_1p(z * z * inverse)
    }

    #[inline]
    fn draw(&self, noise: &mut impl Noise) -> f64 {
        let (normal, half) = (noise.normal(), 0.5 * self.degrees_of_freedom);
        self.location
            + positive(self.scale) * normal / Gamma::from_rate(half, half).draw(noise).sqrt()
    }

    fn validate(&self) -> Result<()> {
        Error::require_finite("the location of a Student t distribution", self.location)?;
        Error::require_positive("the scale of a Student t distribution", self.scale)?;
        Error::require_positive(
            "the degrees of freedom of a Student t distribution",
            self.degrees_of_freedom,
        )
    }
}
