//! Weighted quantiles by selection, in linear time.

use smc_core::{Error, Result};

/// The quantiles of a `sample` of (value, positive weight) pairs whose weights sum to 1.
pub(crate) fn weighted_quantiles(
    sample: &mut [(f64, f64)],
    probabilities: &[f64],
) -> Result<Vec<f64>> {
    if sample.iter().any(|(value, _)| value.is_nan()) {
        return Err(Error::Numerical(
            "the function whose quantiles are wanted returned NaN".into(),
        ));
    }
    let quantile = |probability: &f64| {
        Error::require(
            (0.0..=1.0).contains(probability),
            "a quantile's probability",
            probability,
            "between 0 and 1",
        )?;
        // Rounding in the sums must not hide the largest value behind tiny weights.
        let mut wanted = if *probability == 1.0 { f64::INFINITY } else { *probability };
        let mut part = &mut *sample;
        while part.len() > 1 {
            let middle = part.len() / 2;
            part.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
            let (below, above) = part.split_at_mut(middle);
            let weight: f64 = below.iter().map(|(_, weight)| weight).sum();
            (part, wanted) =
                if wanted <= weight { (below, wanted) } else { (above, wanted - weight) };
        }
        Ok(part[0].0)
    };
    probabilities.iter().map(quantile).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_invert_the_cumulative_weight() {
        let mut sample = [(3.0, 0.25), (1.0, 0.125), (9.0, 1e-30), (4.0, 0.125), (2.0, 0.5)];
        let quantiles = weighted_quantiles(&mut sample, &[0.0, 0.125, 0.126, 0.625, 0.7, 0.9, 1.0]);
        assert_eq!(quantiles.unwrap(), [1.0, 1.0, 2.0, 2.0, 3.0, 4.0, 9.0]);
        assert!(weighted_quantiles(&mut sample, &[1.5]).is_err());
        assert!(weighted_quantiles(&mut [(f64::NAN, 1.0)], &[0.5]).is_err());
    }
}
