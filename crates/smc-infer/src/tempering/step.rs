//! Choosing the next exponent.

use smc_core::math::maximum;
use smc_core::{Error, Result, Weights};

/// The step in the exponent, at most 1, at which equally weighted particles with these
/// `log_likelihoods` fall to the given `effective_sample_size`.
///
/// ```
/// let step = smc_infer::tempering_step(&[0.0, 0.0, 0.0, -10.0], 3.5)?;
/// assert!((step - 0.126060).abs() < 1e-6);
/// # Ok::<(), smc_core::Error>(())
/// ```
pub fn tempering_step(log_likelihoods: &[f64], effective_sample_size: f64) -> Result<f64> {
    Weights::from_log(log_likelihoods)?;
    let alive = log_likelihoods.iter().filter(|value| value.is_finite()).count();
    Error::require(
        0.0 < effective_sample_size && effective_sample_size < alive as f64,
        "the effective sample size",
        effective_sample_size,
        format_args!("positive and below {alive}, the number of likelihoods that are not zero"),
    )?;
    bounded_step(log_likelihoods, effective_sample_size, 1.0)
}

pub(super) fn bounded_step(log_likelihoods: &[f64], size: f64, limit: f64) -> Result<f64> {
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
