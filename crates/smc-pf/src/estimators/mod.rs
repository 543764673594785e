//! Averages over all combinations of independent samples.
//!
//! Every way of evaluating one yields an [`Evaluation`]. Estimates, standard errors, ratios and
//! marginals are then computed from that, in one place.

mod doubt;
mod elimination;
mod enumeration;
mod estimate;
mod factors;
mod mixture;
mod ordering;
mod partial;
mod permutations;
mod samples;
mod scaled;
mod sum_of_products;

pub use enumeration::Enumeration;
pub use estimate::{Estimate, Marginal};
pub use factors::Factors;
pub use mixture::{MixtureEstimate, StratifiedMixture};
pub use partial::PartialProductForm;
pub use permutations::{Ordinary, Permutations};
pub use samples::Samples;
pub use scaled::Value;
pub use sum_of_products::SumOfProducts;

use permutations::Design;
use scaled::Scaled;
use smc_core::math::SignedLog;
use smc_core::parallel::Workers;
use smc_core::{Error, Result};

/// The most evaluations of a function, unless the user states another budget.
const BUDGET: u64 = 1_000_000_000;

/// A function of one sample from each component, with a way to average it over combinations:
/// [`Enumeration`], [`SumOfProducts`], [`Factors`], [`Permutations`] or [`Ordinary`].
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an integrand over samples of `{X}`",
    note = "wrap the function in `Enumeration`, `SumOfProducts`, `Factors`, `Permutations` or `Ordinary`"
)]
pub trait Integrand<X>: Evaluate<X> {}

impl<X, I: Evaluate<X>> Integrand<X> for I {}

/// What an [`Integrand`] does. Not exported: the list is closed.
pub trait Evaluate<X>: Sync {
    /// Averages the function, times the samples' relative weights.
    fn evaluate<'a>(&'a self, samples: &'a Samples<X>, workers: Workers) -> Result<Evaluation<'a>>;

    /// The combinations that it takes, unless it takes all.
    fn design(&self) -> Option<&Design> {
        None
    }
}

type Terms<'a> = Box<dyn Fn(usize) -> Result<Scaled> + Sync + 'a>;

/// An average, and its parts.
pub struct Evaluation<'a> {
    mean: SignedLog,
    /// For a component, the average given each of its samples. The mean of these is `mean`.
    terms: Terms<'a>,
    /// The value at each combination, unless all were taken.
    combinations: Option<Scaled>,
}

impl<'a> Evaluation<'a> {
    fn complete(mean: SignedLog, terms: impl Fn(usize) -> Result<Scaled> + Sync + 'a) -> Self {
        Self { mean, terms: Box::new(terms), combinations: None }
    }
}

/// For each of `factors`, the product of all the others. Dividing would fail at a zero.
fn products_of_others(factors: &[SignedLog], out: &mut Vec<SignedLog>) {
    out.clear();
    let (mut before, mut after) = (SignedLog::ONE, SignedLog::ONE);
    for factor in factors {
        out.push(before);
        before *= *factor;
    }
    for (product, factor) in out.iter_mut().zip(factors).rev() {
        *product *= after;
        after *= *factor;
    }
}

/// The product of `sizes`, unless it takes `spent` above `budget`.
fn afford(
    name: &str,
    sizes: impl Iterator<Item = usize> + Clone,
    spent: u64,
    budget: u64,
) -> Result<u64> {
    let exact = sizes.clone().try_fold(1u64, |count, size| count.checked_mul(size as u64));
    let count = match exact.and_then(|count| count.checked_add(spent)) {
        Some(total) if total <= budget => return Ok(total - spent),
        Some(total) => total.to_string(),
        None => {
            format!("{:.2e}", sizes.map(|size| SignedLog::from(size as f64)).product::<SignedLog>())
        }
    };
    let least = if spent > 0 { "at least " } else { "" };
    Err(Error::too_large(
        name,
        format!("{least}{count} combinations exceed the budget of {budget}"),
    ))
}

/// The error for a function that is NaN or infinite at `place`.
fn not_finite(place: std::fmt::Arguments<'_>, value: impl Into<SignedLog>) -> Error {
    Error::invalid(place, value.into(), "finite")
}
