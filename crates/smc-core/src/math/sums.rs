//! Reductions in a fixed order of lanes, which vectorise and give the same bits at any width.

use super::{exp_weight, ln};
use crate::simd::dispatch;

const LANES: usize = 16;

/// Joins each of `K` kinds of `terms`, in one pass.
#[inline(always)]
fn reduce<const K: usize>(
    a: &[f64],
    b: &[f64],
    identity: f64,
    terms: impl Fn(f64, f64) -> [f64; K],
    join: impl Fn(f64, f64) -> f64,
) -> [f64; K] {
    let (a_vectors, a_rest) = a.as_chunks::<LANES>();
    let (b_vectors, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut kinds = [[identity; LANES]; K];
    for (a, b) in a_vectors.iter().zip(b_vectors) {
        for k in 0..LANES {
            for (lanes, term) in kinds.iter_mut().zip(terms(a[k], b[k])) {
                lanes[k] = join(lanes[k], term);
            }
        }
    }
    let mut totals = [identity; K];
    // Opaque, or the compiler narrows the vectors above to suit the folding below.
    for (total, lanes) in totals.iter_mut().zip(&std::hint::black_box(kinds)) {
        let eight: [f64; 8] = std::array::from_fn(|k| join(lanes[k], lanes[k + 8]));
        let four: [f64; 4] = std::array::from_fn(|k| join(eight[k], eight[k + 4]));
        *total = join(join(four[0], four[2]), join(four[1], four[3]));
    }
    for (a, b) in a_rest.iter().zip(b_rest) {
        for (total, term) in totals.iter_mut().zip(terms(*a, *b)) {
            *total = join(*total, term);
        }
    }
    totals
}

/// The sum of the values, and that of their squares. Call it inside a dispatched kernel.
#[inline(always)]
pub(crate) fn sum_and_squares(values: &[f64]) -> [f64; 2] {
    reduce(values, values, 0.0, |a, _| [a, a * a], |a, b| a + b)
}

/// `Σ term(a[i], b[i])` over the length of `a`. Call it inside a dispatched kernel.
#[inline(always)]
pub fn sum_by(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    reduce(
        a,
        b,
        0.0,
        #[inline(always)]
        |a, b| [term(a, b)],
        |a, b| a + b,
    )[0]
}

/// The largest value that is not NaN, or -∞. Call it inside a dispatched kernel.
#[inline(always)]
pub fn maximum(values: &[f64]) -> f64 {
    reduce(values, values, f64::NEG_INFINITY, |a, _| [a], |top, a| if a > top { a } else { top })[0]
}

/// `ln Σ exp(values[i])`, without overflow. It is -∞ for no values, and NaN if any is NaN.
///
/// ```
/// let sum = smc_core::math::log_sum_exp(&[-1000.0, -1000.0]);
/// assert!((sum - (-1000.0 + 2f64.ln())).abs() < 1e-12);
/// ```
pub fn log_sum_exp(values: &[f64]) -> f64 {
    dispatch(
        #[inline(always)]
        || {
            let top = maximum(values);
            if !top.is_finite() {
                return if values.iter().any(|value| value.is_nan()) { f64::NAN } else { top };
            }
            top + ln(sum_by(
                values,
                values,
                #[inline(always)]
                |value, _| exp_weight(value - top),
            ))
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn log_sum_exp_of_any_length_and_of_special_values() {
        for n in 1..70 {
            let values: Vec<f64> = (1..=n).map(|k| 900.0 + f64::from(k).ln()).collect();
            assert!((log_sum_exp(&values) - 900.0 - f64::from(n * (n + 1) / 2).ln()).abs() < 1e-12);
        }
        assert_eq!(log_sum_exp(&[]), f64::NEG_INFINITY);
        assert_eq!(log_sum_exp(&[f64::NEG_INFINITY, 2.0]), 2.0);
        assert_eq!(log_sum_exp(&[f64::INFINITY, 2.0]), f64::INFINITY);
        assert!(log_sum_exp(&[f64::NAN]).is_nan() && log_sum_exp(&[1.0, f64::NAN]).is_nan());
    }
}
