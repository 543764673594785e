//! Statistical assertions shared by the tests of smc-kit.
//!
//! Each compares with an exact answer, at a tolerance computed from the sample, that a correct
//! method exceeds less than once in 10⁵ tries. Noise widens that tolerance, so each also takes the
//! `bias` that the test must be able to catch, and fails if the standard error is too wide for that.

use proptest::test_runner::{Config, RngSeed};

/// Standard errors by which an estimate may miss.
pub const TOLERANCE: f64 = 4.5;

/// Standard errors that a stated bias must span. It is then caught with a chance of at least
/// Φ(6 - 4.5), which is 93%.
const RESOLUTION: f64 = 6.0;

/// The share of an exact answer by which an estimate may miss it through rounding.
const ROUNDING: f64 = 1e-10;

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
        && (estimate - exact).abs() <= TOLERANCE * standard_error + ROUNDING * exact.abs()
}

/// Asserts that `estimate` [`agrees`] with `exact`, closely enough to catch an absolute `bias`.
#[track_caller]
pub fn assert_agrees(what: &str, estimate: f64, standard_error: f64, exact: f64, bias: f64) {
    assert!(
        agrees(estimate, standard_error, exact),
        "{what}: {estimate} ± {standard_error} misses {exact}"
    );
    let least = RESOLUTION * standard_error + ROUNDING * exact.abs();
    assert!(
        bias.is_finite() && least <= bias,
        "{what}: the standard error {standard_error} is too wide to catch a bias of {bias}, only one \
         of {least}: take more samples"
    );
}

/// Asserts that independent `samples` have the expectation `exact`, and would show an absolute `bias`.
#[track_caller]
pub fn assert_mean(what: &str, samples: impl IntoIterator<Item = f64>, exact: f64, bias: f64) {
    let (mean, error) = mean_and_error(samples);
    assert_agrees(what, mean, error, exact, bias);
}

/// Asserts that independent `samples` have the variance `exact`, and would show an absolute `bias`.
#[track_caller]
pub fn assert_variance(what: &str, samples: impl IntoIterator<Item = f64>, exact: f64, bias: f64) {
    let samples: Vec<f64> = samples.into_iter().collect();
    let (n, (mean, _)) = (samples.len() as f64, mean_and_error(samples.iter().copied()));
    let squares = samples.iter().map(|sample| (sample - mean).powi(2) * n / (n - 1.0));
    assert_mean(what, squares, exact, bias);
}

/// Asserts that `exp(estimate - exact)` has expectation 1, and would show a relative `bias`.
#[track_caller]
pub fn assert_unbiased(
    what: &str,
    log_estimates: impl IntoIterator<Item = f64>,
    log_exact: f64,
    bias: f64,
) {
    assert_mean(what, log_estimates.into_iter().map(|log| (log - log_exact).exp()), 1.0, bias);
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
    use std::f64::consts::TAU;

    fn grid() -> impl Iterator<Item = f64> {
        (0..10_000).map(|k| (f64::from(k) + 0.5) / 10_000.0)
    }

    #[test]
    fn right_answers_pass() {
        assert_mean("mean", grid(), 0.5, 0.02);
        assert_variance("variance", grid(), 1.0 / 12.0, 0.005);
        assert_unbiased("likelihood", grid().map(f64::ln), 0.5f64.ln(), 0.04);
        assert_distributed("uniform", grid(), |u| u);
    }

    #[track_caller]
    fn assert_all_fail(checks: &[fn()], words: &str) {
        for check in checks {
            let message =
                std::panic::catch_unwind(check).unwrap_err().downcast::<String>().unwrap();
            assert!(message.contains(words), "{message}");
        }
    }

    #[test]
    fn wrong_answers_fail() {
        let wrong: [fn(); 4] = [
            || assert_mean("mean", grid(), 0.52, 0.02),
            || assert_mean("NaN", [f64::NAN, 1.0], 1.0, 0.02),
            || assert_variance("variance", grid(), 0.09, 0.005),
            || assert_unbiased("likelihood", grid().map(f64::ln), 0.52f64.ln(), 0.04),
        ];
        assert_all_fail(&wrong, "misses");
        assert_all_fail(&[|| assert_distributed("uniform", grid(), |u| u.powf(1.1))], "Smirnov");
    }

    #[test]
    fn right_answers_fail_if_noise_would_hide_the_bias() {
        let noisy: [fn(); 6] = [
            || assert_agrees("estimate", 1.0, 0.1, 1.0, 0.5),
            || assert_mean("mean", grid(), 0.5, 0.015),
            || assert_variance("variance", grid(), 1.0 / 12.0, 0.004),
            || assert_unbiased("likelihood", grid().map(f64::ln), 0.5f64.ln(), 0.03),
            || assert_mean("no bound", grid(), 0.5, f64::INFINITY),
            || assert_mean("no bound", grid(), 0.5, f64::NAN),
        ];
        assert_all_fail(&noisy, "too wide");
    }

    #[test]
    fn the_stated_bias_is_caught_at_the_widest_error_that_passes() {
        let (bias, error) = (0.75, 0.125);
        assert_agrees("widest", 0.0, error, 0.0, bias);
        // Normal errors, by Box and Muller's map of a lattice on the square.
        let normals = grid().map(|u| (-2.0 * u.ln()).sqrt() * (6181.0 * TAU * u).cos());
        let caught = normals.filter(|z| !agrees(bias + error * z, error, 0.0)).count();
        assert!((9250..9400).contains(&caught), "{caught} of 10,000");
    }
}
