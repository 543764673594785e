//! Statistical assertions shared by the tests of smc-kit.
//!
//! Each compares with an exact answer, at a tolerance computed from the sample, that a correct
//! method exceeds less than once in 10⁵ tries.

use proptest::test_runner::{Config, RngSeed};

/// Standard errors by which an estimate may miss.
pub const TOLERANCE: f64 = 4.5;

/// The mean of independent `samples`, and its standard error.
pub fn mean_and_error(samples: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let samples: Vec<f64> = samples.into_iter().collect();
    let n = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / n;
    let squares: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
    (mean, (squares / (n - 1.0) / n).sqrt())
}

/// Whether `estimate` is within [`TOLERANCE`] standard errors of `exact`, or within rounding.
pub fn agrees(estimate: f64, standard_error: f64, exact: f64) -> bool {
    standard_error.is_finite()
        && (estimate - exact).abs() <= TOLERANCE * standard_error + 1e-10 * exact.abs()
}

/// Asserts that `estimate` [`agrees`] with `exact`.
#[track_caller]
pub fn assert_agrees(what: &str, estimate: f64, standard_error: f64, exact: f64) {
    assert!(
        agrees(estimate, standard_error, exact),
        "{what}: {estimate} ± {standard_error} misses {exact}"
    );
}

/// Asserts that independent `samples` have the expectation `exact`.
#[track_caller]
pub fn assert_mean(what: &str, samples: impl IntoIterator<Item = f64>, exact: f64) {
    let (mean, error) = mean_and_error(samples);
    assert_agrees(what, mean, error, exact);
}

/// Asserts that independent `samples` have the variance `exact`.
#[track_caller]
pub fn assert_variance(what: &str, samples: impl IntoIterator<Item = f64>, exact: f64) {
    let samples: Vec<f64> = samples.into_iter().collect();
    let (n, (mean, _)) = (samples.len() as f64, mean_and_error(samples.iter().copied()));
    assert_mean(what, samples.iter().map(|sample| (sample - mean).powi(2) * n / (n - 1.0)), exact);
}

/// Asserts that `exp(estimate - exact)` has expectation 1, from enough runs to show a bias of 10%.
#[track_caller]
pub fn assert_unbiased(what: &str, log_estimates: impl IntoIterator<Item = f64>, log_exact: f64) {
    let (mean, error) =
        mean_and_error(log_estimates.into_iter().map(|log| (log - log_exact).exp()));
    assert_agrees(what, mean, error, 1.0);
    assert!(
        TOLERANCE * error < 0.1,
        "{what}: a standard error of {error} is too wide to show a bias"
    );
}

/// Asserts, by the Kolmogorov-Smirnov test, that `samples` follow the continuous distribution `cdf`.
#[track_caller]
pub fn assert_distributed(
    what: &str,
    samples: impl IntoIterator<Item = f64>,
    cdf: impl Fn(f64) -> f64,
) {
    let mut levels: Vec<f64> = samples.into_iter().map(cdf).collect();
    assert!(
        !levels.is_empty() && levels.iter().all(|level| !level.is_nan()),
        "{what}: NaN or no samples"
    );
    levels.sort_by(f64::total_cmp);
    let n = levels.len() as f64;
    let gap = |(rank, level): (usize, &f64)| (level - (rank as f64 + 0.5) / n).abs() + 0.5 / n;
    let statistic = n.sqrt() * levels.iter().enumerate().map(gap).fold(0.0, f64::max);
    // P(statistic > x) is about 2 exp(-2x²).
    assert!(statistic < 2.5, "{what}: the Kolmogorov-Smirnov statistic is {statistic}");
}

/// A seeded proptest configuration of `count` cases.
pub fn cases(count: u32) -> Config {
    Config {
        cases: count,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid() -> impl Iterator<Item = f64> {
        (0..10_000).map(|k| (f64::from(k) + 0.5) / 10_000.0)
    }

    #[test]
    fn right_answers_pass() {
        assert_mean("mean", grid(), 0.5);
        assert_variance("variance", grid(), 1.0 / 12.0);
        assert_unbiased("likelihood", grid().map(f64::ln), 0.5f64.ln());
        assert_distributed("uniform", grid(), |u| u);
    }

    #[test]
    fn wrong_answers_fail() {
        let wrong: [fn(); 6] = [
            || assert_mean("mean", grid(), 0.52),
            || assert_mean("NaN", [f64::NAN, 1.0], 1.0),
            || assert_variance("variance", grid(), 0.09),
            || assert_unbiased("likelihood", grid().map(f64::ln), 0.52f64.ln()),
            || assert_unbiased("too few runs", [-1.0, 0.5, 0.0], 0.0),
            || assert_distributed("uniform", grid(), |u| u.powf(1.1)),
        ];
        for check in wrong {
            assert!(std::panic::catch_unwind(check).is_err());
        }
    }
}
