//! What the distributions of counts share.
//!
//! Their densities take the saddle-point form (Loader, 2000), a sum of small terms. The textbook
//! form subtracts numbers near `k ln k`, and has no correct digit left at `k = 10¹⁵`.

use crate::math::{ln, polynomial, stirling_gap};

/// Below this mean a count is drawn by inversion, whose time is proportional to the count.
pub(super) const INVERTED_BELOW: f64 = 40.0;

/// `count ln(count / mean) + mean - count`.
#[inline(always)]
fn deviance(count: f64, mean: f64, log_mean: f64) -> f64 {
    const ODD: [f64; 7] =
        [1.0 / 3.0, 1.0 / 5.0, 1.0 / 7.0, 1.0 / 9.0, 1.0 / 11.0, 1.0 / 13.0, 1.0 / 15.0];
    // ln(count / mean) = 2 artanh(v).
    let v = (count - mean) / (count + mean);
    let near = v * (count - mean + 2.0 * count * (v * v) * polynomial(v * v, &ODD));
    let product = count * (ln(count) - log_mean);
    let far = if count == 0.0 || mean == f64::INFINITY { 0.0 } else { product } + (mean - count);
    if v.abs() < 0.1 { near } else { far }
}

/// `ln(meanᵏ exp(-mean) / Γ(k + 1))`, for any real `count` k from 0 up.
#[inline(always)]
pub(super) fn log_poisson(count: f64, mean: f64, log_mean: f64) -> f64 {
    -deviance(count, mean, log_mean) - stirling_gap(count)
}

/// The binomial log probability of two real `counts`, whose `probabilities` add up to 1: that of
/// two Poisson counts, given their sum.
#[inline(always)]
pub(super) fn log_binomial(counts: [f64; 2], probabilities: [f64; 2]) -> f64 {
    let trials = counts[0] + counts[1];
    let (first, second) = (trials * probabilities[0], trials * probabilities[1]);
    log_poisson(counts[0], first, ln(first))
        + log_poisson(counts[1], second, ln(second))
        + stirling_gap(trials)
}

/// The least count whose cumulative probability reaches `level`, where 0 has the probability
/// `first`, and `ratio(k)` is that of `k + 1` over that of `k`.
#[inline]
pub(super) fn invert(level: f64, first: f64, ratio: impl Fn(f64) -> f64) -> u64 {
    let (mut count, mut probability, mut sum) = (0, first, first);
    while sum < level {
        probability *= ratio(count as f64);
        // Rounding may leave the sum of all the probabilities short of the level.
        if sum + probability == sum {
            break;
        }
        sum += probability;
        count += 1;
    }
    count
}
