//! The schemes that look at weights alone, against their definitions.

use proptest::prelude::*;
use smc_core::simd::at_each_level;
use smc_core::{Error, Stream};
use smc_resample::{
    AnyResampler, Multinomial, Resampler, Residual, Ssp, Stratified, Systematic, resample,
};
use smc_testing::{assert_mean, assert_variance};

fn schemes() -> [AnyResampler<()>; 6] {
    [
        AnyResampler::new(Multinomial::new()),
        AnyResampler::new(Stratified::new()),
        AnyResampler::new(Systematic::new()),
        AnyResampler::new(Residual::multinomial()),
        AnyResampler::new(Residual::stratified()),
        AnyResampler::new(Ssp::new()),
    ]
}

fn counts(scheme: &mut impl Resampler<()>, weights: &[f64], m: usize, seed: u64) -> Vec<f64> {
    let ancestors = resample(scheme, weights, m, &mut Stream::new(seed)).unwrap();
    assert_eq!(ancestors.len(), m);
    let mut counts = vec![0.0; weights.len()];
    ancestors.iter().for_each(|ancestor| counts[*ancestor as usize] += 1.0);
    counts
}

fn replicates(scheme: &mut impl Resampler<()>, weights: &[f64], m: usize) -> Vec<Vec<f64>> {
    (0..20_000).map(|seed| counts(scheme, weights, m, seed)).collect()
}

#[test]
fn expected_counts_are_m_times_the_weights() {
    let across_blocks: Vec<f64> = (0..600).map(|k| f64::from(1 + k % 7 + k / 100)).collect();
    for (weights, m) in
        [(&[0.3, 0.3, 0.1, 0.2, 0.1][..], 4), (&[1.0, 2.0, 8.0], 1), (&across_blocks, 777)]
    {
        let total: f64 = weights.iter().sum();
        for mut scheme in schemes() {
            let runs = replicates(&mut scheme, weights, m);
            for k in [0, 1, 2, 3, 4, 15, 16, 255, 256, 511, 512, 599]
                .into_iter()
                .filter(|k| *k < weights.len())
            {
                assert_mean(
                    &scheme.name(),
                    runs.iter().map(|counts| counts[k]),
                    m as f64 * weights[k] / total,
                    0.08,
                );
            }
        }
    }
}

#[test]
fn multinomial_counts_have_binomial_variance_within_and_across_blocks() {
    let runs = replicates(&mut Multinomial::new(), &[1.0; 600], 900);
    for part in [0..1, 0..256, 200..300, 512..600] {
        let p = part.len() as f64 / 600.0;
        assert_variance(
            "count",
            runs.iter().map(|counts| counts[part.clone()].iter().sum()),
            900.0 * p * (1.0 - p),
            0.09 * 900.0 * p * (1.0 - p),
        );
    }
}

#[test]
fn stratified_points_are_independent_and_systematic_ones_are_not() {
    // The middle particle covers half of each of the two strata.
    let middle = |runs: Vec<Vec<f64>>| runs.into_iter().map(|counts| counts[1]);
    assert_variance(
        "stratified",
        middle(replicates(&mut Stratified::new(), &[1.0, 2.0, 1.0], 2)),
        0.5,
        0.03,
    );
    assert!(
        middle(replicates(&mut Systematic::new(), &[1.0, 2.0, 1.0], 2)).all(|count| count == 1.0)
    );
}

#[test]
fn residual_draws_the_rest_by_the_fractional_parts() {
    let runs = replicates(&mut Residual::multinomial(), &[0.5, 0.3, 0.2], 3);
    assert!(runs.iter().all(|counts| counts[0] >= 1.0));
    for (k, (sure, p)) in [(1.0, 0.25), (0.0, 0.45), (0.0, 0.30)].into_iter().enumerate() {
        assert_mean(
            "both drawn",
            runs.iter().map(|counts| f64::from(counts[k] == sure + 2.0)),
            p * p,
            0.025,
        );
    }
}

#[test]
fn residual_copies_each_of_49_equal_weights_once() {
    for mut scheme in [Residual::multinomial(), Residual::stratified()] {
        for weight in [1.0, 1.0 / 49.0] {
            assert_eq!(counts(&mut scheme, &[weight; 49], 49, 1), [1.0; 49]);
        }
    }
}

#[test]
fn ssp_loses_no_offspring_to_tiny_weights() {
    let weights = [&[0.0, 1e-300][..], &[0.1; 10]].concat();
    for counts in replicates(&mut Ssp::new(), &weights, 12) {
        assert!(
            counts[..2] == [0.0; 2] && counts[2..].iter().all(|count| [1.0, 2.0].contains(count))
        );
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    let attempt = |weights: &[f64], m| {
        resample(&mut Systematic::new(), weights, m, &mut Stream::new(0)).unwrap_err()
    };
    assert!(matches!(attempt(&[0.0, f64::NAN, 0.0], 3), Error::InvalidWeight { particle: 1, .. }));
    assert!(matches!(attempt(&[0.0], 3), Error::ZeroWeights { .. }));
    assert!(attempt(&[], 3).to_string().contains("number of weights"));
    assert!(attempt(&[1.0], 0).to_string().contains("number of offspring"));
    assert!(matches!(attempt(&[1.0], usize::MAX), Error::TooLarge { .. }));
}

fn awkward_weights() -> impl Strategy<Value = Vec<f64>> {
    let run = (
        prop_oneof![Just(0.0), Just(1e-300), Just(0.1), 0.0..1.0, 0.0..1e6],
        prop_oneof![1..3usize, 1..400usize],
    );
    (prop::collection::vec(run, 1..12)
        .prop_map(|runs| runs.into_iter().flat_map(|(w, n)| vec![w; n]).collect::<Vec<_>>()))
    .prop_filter("some weight", |weights| weights.iter().any(|weight| *weight > 0.0))
}

proptest! {
    #![proptest_config(smc_testing::cases(400))]
    #[test]
    fn counts_keep_their_bounds_at_each_level(weights in awkward_weights(), m in 1..2000usize, seed: u64) {
        let total: f64 = weights.iter().sum();
        for mut scheme in schemes() {
            let levels = at_each_level(|| counts(&mut scheme, &weights, m, seed));
            prop_assert!(levels.iter().all(|level| *level == levels[0]));
            let (below, above) = match scheme.name().as_str() {
                "systematic" | "ssp" => (1.0, 1.0),
                "stratified" => (2.0, 2.0),
                "multinomial" => (f64::INFINITY, f64::INFINITY),
                _ => (1.0, f64::INFINITY),
            };
            for (count, weight) in levels[0].iter().zip(&weights) {
                let excess = count - m as f64 * weight / total;
                prop_assert!(*weight > 1e-200 * total || *count == 0.0, "{} chose a zero weight", scheme.name());
                prop_assert!(-below < excess && excess < above, "{}: {excess}", scheme.name());
            }
        }
    }
}
