//! Every method against an exact answer.

mod delta_ex;
mod draws;
mod filters;
mod mixtures;
mod multiple;
mod plain;

use smc_core::Result;
use smc_importance::{Component, Estimate, SignedMixture};
use smc_testing::{assert_agrees, assert_mean, assert_variance};
use std::fmt::Debug;

#[track_caller]
fn assert_estimates(what: &str, estimate: &Estimate, exact: f64, bias: f64) {
    assert_agrees(what, estimate.value.to_f64(), estimate.standard_error.to_f64(), exact, bias);
}

/// Asserts that independent estimates have this mean and variance, and report that variance. It must
/// be able to catch a `bias` in the mean, and one of this `share` of the variance.
#[track_caller]
fn assert_moments(
    what: &str,
    estimates: &[Estimate],
    mean: f64,
    variance: f64,
    (bias, share): (f64, f64),
) {
    let values = || estimates.iter().map(|estimate| estimate.value.to_f64());
    assert_mean(&format!("{what}: mean"), values(), mean, bias);
    assert_variance(&format!("{what}: variance"), values(), variance, share * variance);
    let reported = estimates.iter().map(|estimate| estimate.standard_error.powi(2).to_f64());
    assert_mean(&format!("{what}: reported variance"), reported, variance, share * variance);
}

#[track_caller]
fn assert_refused<T: Debug>(outcome: Result<T>, cause: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(cause), "{message:?} does not say {cause:?}");
}

/// The trapezoid rule, which is exact to rounding for smooth functions that vanish by ±`reach`.
fn integrate(reach: f64, f: impl Fn(f64) -> f64) -> f64 {
    (-200..=200).map(|k| f(f64::from(k) * reach / 200.0)).sum::<f64>() * reach / 200.0
}

/// A mixture on the line, from the weight, mean and standard deviation of each term.
fn line(terms: &[[f64; 3]]) -> SignedMixture<f64> {
    SignedMixture::new(
        terms.iter().map(|&[weight, mean, sd]| Component::isotropic(weight, mean, sd)),
    )
    .unwrap()
}

/// The 2-D target of Zellinger et al.
fn ring(a: f64, narrow: f64, wide: f64) -> SignedMixture<[f64; 2]> {
    let root =
        [Component::isotropic(a, [0.0; 2], narrow), Component::isotropic(-0.36, [0.0; 2], wide)];
    SignedMixture::new(root).unwrap().squared().unwrap()
}

/// Both signs, and both kinds of covariance.
fn tilted() -> SignedMixture<[f64; 2]> {
    SignedMixture::new([
        Component::full(1.0, [0.3, -0.2], &nalgebra::matrix![2.0, 0.9; 0.9, 1.0]),
        Component::full(-0.6, [0.0, 0.4], &nalgebra::matrix![0.7, -0.3; -0.3, 0.8]),
        Component::diagonal(0.3, [-1.0, 1.0], &[0.6, 1.2]),
    ])
    .unwrap()
}
