//! Distributions with a log density and a draw from [`Noise`].
//!
//! They are made to be built inside a model, once per particle, so constructors cannot fail. An
//! invalid parameter is never silent: it gives a NaN log density, which a filter reports with the
//! step and the particle, and a NaN draw or, for a count, a call of [`Noise::fail`].
//! [`Distribution::validate`] names the parameter.

mod categorical;
mod multivariate_normal;
mod normal;

pub use categorical::Categorical;
pub use multivariate_normal::MultivariateNormal;
pub use normal::Normal;

use crate::{Error, Noise, Result};

/// A probability distribution.
pub trait Distribution {
    /// What it is a distribution of.
    type Value;

    /// The log density, or for a discrete distribution the log probability, of `value`.
    fn log_density(&self, value: &Self::Value) -> f64;

    /// One draw.
    fn draw(&self, noise: &mut impl Noise) -> Self::Value;

    /// Checks the parameters.
    fn validate(&self) -> Result<()>;
}

fn require_not_negative(name: impl std::fmt::Display, value: f64) -> Result<()> {
    Error::require((0.0..f64::INFINITY).contains(&value), name, value, "finite and at least 0")
}

/// Reports why `distribution` cannot be drawn from, where its values have no NaN to say so.
#[cold]
fn refuse(distribution: &impl Distribution, noise: &mut impl Noise) {
    if let Err(error) = distribution.validate() {
        noise.fail(error);
    }
}
