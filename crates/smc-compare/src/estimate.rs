//! Figures with standard errors.

use serde::{Deserialize, Serialize};
use std::fmt;

/// A figure from independent runs. It prints as `0.088 ± 0.012`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The figure.
    pub value: f64,
    /// Its standard error.
    pub standard_error: f64,
}

impl Estimate {
    /// The mean of at least two `samples`.
    pub(crate) fn mean(samples: impl Iterator<Item = f64> + Clone) -> Self {
        let n = samples.clone().count() as f64;
        // Sums about the first sample are exactly zero when all the samples agree.
        let origin = samples.clone().next().unwrap_or(0.0);
        let value = origin + samples.clone().map(|sample| sample - origin).sum::<f64>() / n;
        let squares: f64 = samples.map(|sample| (sample - value).powi(2)).sum();
        Self { value, standard_error: (squares / (n - 1.0) / n).sqrt() }
    }

    /// The variance, from each run's squared distance to the mean of all the runs.
    pub(crate) fn variance(squares: impl Iterator<Item = f64> + Clone) -> Self {
        let n = squares.clone().count() as f64;
        let Self { value, standard_error } = Self::mean(squares.map(|s| s * n / (n - 1.0)));
        // Var s² = (μ₄ - σ⁴) / n + 2σ⁴ / (n (n - 1)). The squares' own spread gives the first term.
        Self { value, standard_error: standard_error.hypot(value * (2.0 / n / (n - 1.0)).sqrt()) }
    }

    /// The least-squares slope of `ln y` on `ln x`, for independent `y`.
    pub(crate) fn log_slope(points: &[(f64, Self)]) -> Option<Self> {
        let centre = points.iter().map(|(x, _)| x.ln()).sum::<f64>() / points.len() as f64;
        let spread: f64 = points.iter().map(|(x, _)| (x.ln() - centre).powi(2)).sum();
        let terms = points.iter().map(|(x, y)| ((x.ln() - centre) / spread, y));
        let value = terms.clone().map(|(weight, y)| weight * y.value.ln()).sum();
        let variance: f64 = terms.map(|(weight, y)| (weight * y.relative_error()).powi(2)).sum();
        Self { value, standard_error: variance.sqrt() }.finite().filter(|_| points.len() > 1)
    }

    /// The product with an independent figure.
    pub(crate) fn times(self, other: Self) -> Self {
        self.combined(other, self.value * other.value)
    }

    /// The ratio to an independent figure.
    pub(crate) fn over(self, other: Self) -> Self {
        self.combined(other, self.value / other.value)
    }

    fn combined(self, other: Self, value: f64) -> Self {
        Self { value, standard_error: value * self.relative_error().hypot(other.relative_error()) }
    }

    pub(crate) fn scaled(self, factor: f64) -> Self {
        Self { value: self.value * factor, standard_error: self.standard_error * factor }
    }

    /// The standard error of the figure's logarithm.
    pub(crate) fn relative_error(self) -> f64 {
        self.standard_error / self.value
    }

    pub(crate) fn finite(self) -> Option<Self> {
        (self.value.is_finite() && self.standard_error.is_finite()).then_some(self)
    }
}

/// `value` to nine digits at most, with an exponent if it is very large or small.
pub(crate) fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.8e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        // Adding zero turns -0 into 0.
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

impl fmt::Display for Estimate {
    /// Shows two digits of the standard error, and the value to the same place.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { value, standard_error: error } = *self;
        if error == 0.0 || self.finite().is_none() {
            return f.pad(&short(value));
        }
        let place = |x: f64| x.abs().log10().floor() as i32;
        let (first, last) = (place(value.abs().max(error)), place(error) - 1);
        f.pad(&if (-3..6).contains(&first) {
            let decimals = (-last).clamp(0, 9) as usize;
            format!("{value:.decimals$} ± {error:.decimals$}")
        } else {
            let (decimals, unit) = ((first - last).clamp(0, 9) as usize, 10f64.powi(first));
            format!("{:.decimals$}e{first} ± {:.decimals$}e{first}", value / unit, error / unit)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use approx::assert_relative_eq;
    use smc_core::{Noise, Stream};

    fn estimate(value: f64, standard_error: f64) -> Estimate {
        Estimate { value, standard_error }
    }

    #[test]
    fn prints_the_digits_that_are_known() {
        assert_eq!(estimate(0.088_14, 0.012_34).to_string(), "0.088 ± 0.012");
        assert_eq!(estimate(-639.711_7, 0.004_31).to_string(), "-639.7117 ± 0.0043");
        assert_eq!(estimate(1.834e-5, 2.6e-6).to_string(), "1.83e-5 ± 0.26e-5");
        assert_eq!(estimate(0.0, 250.0).to_string(), "0 ± 250");
        assert_eq!(estimate(1.0, 0.0).to_string(), "1");
    }

    #[test]
    fn ratios_and_slopes_carry_their_errors() {
        let ratio = estimate(10.0, 0.3).over(estimate(2.0, 0.08));
        assert_relative_eq!(ratio.value, 5.0);
        assert_relative_eq!(ratio.standard_error, 0.25);

        let e = std::f64::consts::E;
        let points = [(1.0, estimate(1.0, 0.3)), (e, estimate(e.powi(-2), 0.4 * e.powi(-2)))];
        let slope = Estimate::log_slope(&points).unwrap();
        assert_relative_eq!(slope.value, -2.0, epsilon = 1e-12);
        assert_relative_eq!(slope.standard_error, 0.5, epsilon = 1e-12);
        assert_eq!(Estimate::log_slope(&points[..1]), None);
        assert_eq!(Estimate::log_slope(&[points[0], (2.0, estimate(0.0, 0.0))]), None);
    }

    #[test]
    fn a_variance_and_its_error_match_normal_theory() {
        let (mut noise, n) = (Stream::new(1), 200);
        let variances: Vec<Estimate> = (0..400)
            .map(|_| {
                let sample: Vec<f64> = (0..n).map(|_| 3.0 * noise.normal()).collect();
                let mean = Estimate::mean(sample.iter().copied()).value;
                Estimate::variance(sample.iter().map(|x| (x - mean).powi(2)))
            })
            .collect();
        smc_testing::assert_mean("variance", variances.iter().map(|v| v.value), 9.0, 0.35);
        let squared_errors = variances.iter().map(|v| v.standard_error.powi(2));
        smc_testing::assert_mean(
            "its variance",
            squared_errors,
            2.0 * 81.0 / f64::from(n - 1),
            0.09,
        );
        // Two runs are equally far from their mean, which must not pass for certainty.
        assert_eq!(Estimate::variance([1.0, 1.0].into_iter()), estimate(2.0, 2.0));
    }
}
