//! The logarithm of the gamma function, by Stirling's series, and `ln(1 + x)`.

use super::{ln, polynomial};

/// From here up, the series below is exact to rounding. Smaller arguments are raised by this much.
const SHIFT: f64 = 10.0;
/// `B₂ₖ / (2k (2k - 1))`, for the Bernoulli numbers `B`.
const STIRLING: [f64; 7] = [
    1.0 / 12.0,
    -1.0 / 360.0,
    1.0 / 1260.0,
    -1.0 / 1680.0,
    1.0 / 1188.0,
    -691.0 / 360_360.0,
    1.0 / 156.0,
];
/// `ln √(2π)`.
pub(crate) const LN_SQRT_TAU: f64 = 0.918_938_533_204_672_8;

/// `ln Γ(x + 1) - (x ln x - x)`, for `x ≥ 0`. It grows only as `ln √(2πx)`, so densities written in
/// it lose nothing to cancellation at huge counts.
#[inline(always)]
pub(crate) fn stirling_gap(x: f64) -> f64 {
    let small = x < SHIFT;
    let z = x + if small { SHIFT } else { 0.0 };
    let (log_z, inverse) = (ln(z), 1.0 / z);
    let gap = LN_SQRT_TAU + 0.5 * log_z + inverse * polynomial(inverse * inverse, &STIRLING);
    // (x + 1) ⋯ (x + 10), with the factors paired from the two ends.
    let pair = x * (x + 11.0);
    let product = (pair + 10.0) * (pair + 18.0) * (pair + 24.0) * (pair + 28.0) * (pair + 30.0);
    let lowering = z * log_z - SHIFT - ln(product) - x * ln(x);
    let gap = gap + if small { lowering } else { 0.0 };
    if x == 0.0 { 0.0 } else { gap }
}

/// `ln Γ(x)` for `x ≥ 0`, with an error below 3·10⁻¹⁴ times the larger of 1 and the result.
///
/// It is +∞ at 0 and at ∞. A negative number or NaN gives NaN.
///
/// ```
/// assert!((smc_core::math::ln_gamma(5.0) - 24f64.ln()).abs() < 1e-13);
/// ```
#[inline(always)]
pub fn ln_gamma(x: f64) -> f64 {
    let regular = stirling_gap(x) + (x - 1.0) * ln(x) - x;
    let regular = if x == 1.0 || x == 2.0 { 0.0 } else { regular };
    if x == f64::INFINITY { x } else { regular }
}

/// `ln(1 + x)`, which keeps its relative accuracy for small `x`.
#[inline(always)]
pub(crate) fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    // The first-order effect of the rounding of the sum. It is NaN at -1 and ∞, which need none.
    let correction = (x - (sum - 1.0)) / sum;
    ln(sum) + if correction.is_nan() { 0.0 } else { correction }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Noise, Stream};

    #[test]
    fn ln_gamma_has_its_stated_accuracy() {
        let mut stream = Stream::new(1);
        for _ in 0..200_000 {
            for x in [12.0 * stream.uniform(), (1400.0 * (stream.uniform() - 0.5)).exp()] {
                let exact = libm::lgamma(x);
                assert!(
                    (ln_gamma(x) - exact).abs() <= 3e-14 * exact.abs().max(1.0),
                    "ln_gamma({x})"
                );
            }
        }
        assert_eq!([1.0, 2.0].map(ln_gamma), [0.0; 2]);
        assert_eq!([0.0, f64::MAX, f64::INFINITY].map(ln_gamma), [f64::INFINITY; 3]);
        assert!([-1.0, -0.5, -20.5, f64::NAN].map(ln_gamma).iter().all(|value| value.is_nan()));
    }
}
