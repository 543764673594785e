//! Choosing the next exponent.

use smc_core::math::maximum;
use smc_core::{Result, Weights};

/// The step in the exponent, at most `limit`, at which equally weighted particles with these
/// `log_likelihoods` fall to the effective sample `size`.
pub(super) fn next_step(log_likelihoods: &[f64], size: f64, limit: f64) -> Result<f64> {
    let (top, mut scaled) = (maximum(log_likelihoods), log_likelihoods.to_vec());
    let mut keeps_size = |step: f64| {
        scaled.iter_mut().zip(log_likelihoods).for_each(|(new, old)| *new = step * (old - top));
        Weights::from_log(&scaled).map(|weights| weights.effective_sample_size() >= size)
    };
    if keeps_size(limit)? {
        return Ok(limit);
    }
    // Bisecting the bits of a float finds a step of any magnitude, here to nine digits.
    let (mut low, mut high) = (f64::MIN_POSITIVE.to_bits(), limit.to_bits());
    while high - low > 1 << 20 {
        let middle = low.midpoint(high);
        *(if keeps_size(f64::from_bits(middle))? { &mut low } else { &mut high }) = middle;
    }
    Ok(f64::from_bits(low))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_step_keeps_the_effective_sample_size() {
        let step = |values: &[f64], size| next_step(values, size, 1.0).unwrap();
        assert!((step(&[0.0, 0.0, 0.0, -10.0], 3.5) - 0.126060).abs() < 1e-6);
        let tiny = step(&[0.0, 0.0, 0.0, -1e301, f64::NEG_INFINITY], 3.5);
        assert!((tiny * 1e300 - 0.126060).abs() < 1e-6);
        assert_eq!(step(&[0.0, 0.0, 0.0, -10.0], 2.0), 1.0);
    }
}
