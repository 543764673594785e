//! A list of distributions of different types.

use crate::blocks::evaluate;
use smc_core::distributions::Distribution;
use smc_core::{Result, Stream};
use std::fmt::{self, Debug, Formatter};

/// [`Distribution`] without its generic method, so that it can be boxed.
pub(super) trait AnyProposal<X>: Send + Sync {
    fn draw(&self, noise: &mut Stream) -> X;
    fn log_density(&self, point: &X) -> f64;
    fn log_densities(&self, points: &[X]) -> Vec<f64>;
    fn validate(&self) -> Result<()>;
}

impl<D: Distribution + Send + Sync> AnyProposal<D::Value> for D {
    fn draw(&self, noise: &mut Stream) -> D::Value {
        Distribution::draw(self, noise)
    }
    fn log_density(&self, point: &D::Value) -> f64 {
        Distribution::log_density(self, point)
    }
    fn log_densities(&self, points: &[D::Value]) -> Vec<f64> {
        evaluate(
            #[inline(always)]
            |point: &D::Value| Distribution::log_density(self, point),
            points,
        )
    }
    fn validate(&self) -> Result<()> {
        Distribution::validate(self)
    }
}

/// Distributions of `X`, of any types, for [`MultipleImportance`](crate::MultipleImportance). Add
/// them one by one, or collect them from an iterator.
#[must_use]
pub struct Proposals<'a, X>(pub(super) Vec<Box<dyn AnyProposal<X> + 'a>>);

impl<'a, X> Proposals<'a, X> {
    /// An empty list.
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// The list with one more proposal.
    pub fn with(mut self, proposal: impl Distribution<Value = X> + Send + Sync + 'a) -> Self {
        self.0.push(Box::new(proposal));
        self
    }
}

impl<X> Default for Proposals<'_, X> {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a, D: Distribution + Send + Sync + 'a> FromIterator<D> for Proposals<'a, D::Value> {
    fn from_iter<I: IntoIterator<Item = D>>(proposals: I) -> Self {
        proposals.into_iter().fold(Self::new(), Self::with)
    }
}

impl<X> Debug for Proposals<'_, X> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proposals").field("count", &self.0.len()).finish()
    }
}
