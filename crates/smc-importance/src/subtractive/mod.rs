//! Mixtures of Gaussians whose weights may be negative.

mod arits;
mod component;
mod delta_ex;
mod density;
mod gaussian;
mod line;
mod mixture;
mod views;

pub use component::Component;
pub use delta_ex::{DeltaEx, Sampling, Split};
pub use mixture::SignedMixture;
pub use views::{AcceptReject, Placed};

use smc_core::Error;

/// A sum that is negative by less than this fraction of its terms' sizes is taken to be zero.
const ROUNDING: f64 = 1e-10;

fn negative_density(place: impl std::fmt::Display) -> Error {
    Error::Numerical(format!(
        "the mixture's density is negative {place}, beyond rounding: shrink its negative weights, \
         or square it"
    ))
}

/// Runs `job` on `length` zeros. Few dimensions and terms, as in a filter, need no allocation.
#[inline]
fn with_scratch<R>(length: usize, job: impl FnOnce(&mut [f64]) -> R) -> R {
    let (mut stack, mut heap) = ([0.0; 64], Vec::new());
    job(stack.get_mut(..length).unwrap_or_else(|| {
        heap.resize(length, 0.0);
        &mut heap
    }))
}
