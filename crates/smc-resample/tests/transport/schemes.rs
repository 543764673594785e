//! Transport, Fearnhead-Clifford and killing resampling, alone.

use crate::{assert_close, assert_refused, log_normal_weights, normal_points, normalised};
use proptest::prelude::*;
use smc_core::Stream;
use smc_resample::{
    AnyResampler, ByMatrix, FearnheadClifford, Killing, Resampled, Resampler, ResamplingMatrix,
    Sinkhorn, Transport, resample, resample_points,
};
use smc_testing::assert_mean;

type Point = [f64; 2];

fn schemes() -> [AnyResampler<Point>; 7] {
    [
        AnyResampler::new(Transport::new()),
        AnyResampler::new(Transport::new().cost(|a: &Point, b: &Point| (a[0] - b[1]).abs())),
        AnyResampler::new(Transport::new().approximate(Sinkhorn::new(0.5).max_iterations(1))),
        AnyResampler::new(FearnheadClifford::new()),
        AnyResampler::new(FearnheadClifford::new().descendants(1)),
        AnyResampler::new(FearnheadClifford::new().descendants(3)),
        AnyResampler::new(Killing::new()),
    ]
}

/// The weight of each particle's offspring.
fn inherited<S>(new: &Resampled<S>, particles: usize) -> Vec<f64> {
    let mut weights = vec![0.0; particles];
    for (ancestor, weight) in new.ancestors.iter().flatten().zip(&new.weights) {
        weights[*ancestor as usize] += weight;
    }
    weights
}

#[test]
fn each_particle_s_offspring_have_its_weight_on_average() {
    let noise = &mut Stream::new(1);
    let (x, w) = (normal_points::<2>(6, noise), [0.05, 0.45, 0.0, 0.1, 0.25, 0.15]);
    for mut scheme in schemes() {
        for m in [1, 4, 6, 7] {
            let runs: Vec<_> = (0..3000)
                .map(|_| inherited(&resample_points(&mut scheme, &x, &w, m, noise).unwrap(), 6))
                .collect();
            for (k, weight) in w.iter().enumerate() {
                assert_mean(&scheme.name(), runs.iter().map(|run| run[k]), *weight, 0.075);
            }
        }
    }
}

#[test]
fn names_show_the_settings() {
    assert_eq!(
        schemes().map(|scheme| scheme.name()),
        [
            "transport",
            "transport (custom cost)",
            "transport (sinkhorn 0.5, tolerance 0.001, iterations 1)",
            "fearnhead-clifford",
            "fearnhead-clifford (1 descendants)",
            "fearnhead-clifford (3 descendants)",
            "killing",
        ]
    );
    let transform = Transport::new().approximate(Sinkhorn::new(2.0)).ensemble_transform();
    assert_eq!(Resampler::<f64>::name(&transform), "ensemble-transform (sinkhorn 2.0)");
}

#[test]
fn equal_weights_leave_every_particle_in_place() {
    let noise = &mut Stream::new(2);
    let schemes: [AnyResampler<Point>; 4] = [
        AnyResampler::new(Transport::new()),
        AnyResampler::new(Transport::new().ensemble_transform()),
        AnyResampler::new(FearnheadClifford::new().descendants(1)),
        AnyResampler::new(Killing::new()),
    ];
    for mut scheme in schemes {
        for n in [1, 49, 300] {
            let x = normal_points(n, noise);
            assert_eq!(
                resample_points(&mut scheme, &x, &vec![0.1; n], n, noise).unwrap().points,
                x
            );
        }
    }
}

#[test]
fn killing_spares_a_particle_by_its_share_of_the_largest_weight() {
    let (w, noise) = ([0.1, 0.5, 0.4], &mut Stream::new(3));
    let runs: Vec<_> =
        (0..20_000).map(|_| resample(&mut Killing::new(), &w, 3, noise).unwrap()).collect();
    let count = |run: &Vec<u32>| run.iter().filter(|ancestor| **ancestor == 0).count();
    assert!(runs.iter().all(|run| run[1] == 1));
    let none = 0.8 * 0.9 * (0.8 + 0.2 * 0.9);
    assert_mean(
        "none of the lightest",
        runs.iter().map(|run| f64::from(count(run) == 0)),
        none,
        0.025,
    );
    assert_mean("in place", runs.iter().map(|run| f64::from(run[0] == 0)), 0.2 + 0.8 * 0.1, 0.025);
    assert_mean("in place", runs.iter().map(|run| f64::from(run[2] == 2)), 0.8 + 0.2 * 0.4, 0.02);
}

#[test]
fn fearnhead_clifford_shares_a_survivor_s_weight_among_its_descendants() {
    let (x, noise) = ([0, 1, 2, 3, 4], &mut Stream::new(4));
    let mut scheme = FearnheadClifford::new().descendants(2);
    // For three survivors, c = 5.
    let new = resample_points(&mut scheme, &x, &[0.05, 0.5, 0.1, 0.3, 0.05], 5, noise).unwrap();
    assert_eq!(new.points[..4], [1, 1, 3, 3]);
    assert_close(&new.weights, &[0.25, 0.25, 0.15, 0.15, 0.2], 1e-15);
    assert_refused(
        resample_points(&mut scheme.descendants(0), &x, &[1.0; 5], 5, noise),
        "descendants",
    );
}

#[test]
fn fearnhead_clifford_keeps_the_weights_where_ties_fill_the_last_places() {
    // The sum of the tied weights may round down, which puts them all above their own mean.
    for (heavy, ties) in
        [0.0, 2.0, 5.0, 70.0].into_iter().flat_map(|w| (1..60).map(move |k| (w, k)))
    {
        let w = normalised(&[&[heavy, 1e-30][..], &vec![0.1; ties]].concat());
        let (mut scheme, m) = (FearnheadClifford::new(), ties + usize::from(heavy > 0.0));
        let new = resample_points(&mut scheme, &w, &w, m, &mut Stream::new(1)).unwrap();
        assert_close(&inherited(&new, w.len()), &w, 1e-14);
    }
}

#[test]
fn the_ensemble_transform_keeps_the_mean_and_narrows_the_cloud_by_the_plan_s_variance() {
    let noise = &mut Stream::new(5);
    let (x, w) = (normal_points::<2>(200, noise), log_normal_weights(200, noise));
    for mut transport in [Transport::new(), Transport::new().approximate(Sinkhorn::new(0.5))] {
        let mut scheme = transport.clone().ensemble_transform();
        assert!(!Resampler::<Point>::is_unbiased(&scheme));
        for m in [50, 200, 333] {
            let new = resample_points(&mut scheme, &x, &w, m, noise).unwrap();
            assert_eq!(new.ancestors, None);
            let matrix = transport.matrix(&x, &w, m).unwrap();
            for k in 0..2 {
                let moment = |x: &[Point], w: &[f64], power| -> f64 {
                    x.iter().zip(w).map(|(x, weight)| weight * x[k].powi(power)).sum()
                };
                let lost = m as f64
                    * matrix.variance(&x.iter().map(|x| x[k]).collect::<Vec<_>>()).unwrap();
                assert_close(
                    &[1, 2].map(|power| moment(&new.points, &new.weights, power)),
                    &[moment(&x, &w, 1), moment(&x, &w, 2) - lost],
                    1e-13,
                );
            }
        }
    }
}

#[test]
fn only_a_particle_of_no_weight_may_be_nan() {
    let (x, noise) =
        ([[f64::NAN, 0.0], [1.0, 0.0], [0.0, f64::INFINITY], [2.0, 0.0]], &mut Stream::new(6));
    let schemes: [AnyResampler<Point>; 2] = [
        AnyResampler::new(Transport::new()),
        AnyResampler::new(Transport::new().ensemble_transform()),
    ];
    for mut scheme in schemes {
        let new = resample_points(&mut scheme, &x, &[0.0, 1.0, 0.0, 1.0], 4, noise).unwrap();
        assert_eq!(new.points, [x[1], x[1], x[3], x[3]]);
        let refused = resample_points(&mut scheme, &x, &[0.0, 1.0, 1.0, 1.0], 4, noise);
        assert_refused(refused, "coordinate 1 of particle 2");
    }
}

#[test]
fn the_standard_matrices_pass_their_own_check_at_awkward_weights() {
    let noise = &mut Stream::new(7);
    let mut residual = ByMatrix::new(|_: &[()], w, m| ResamplingMatrix::residual_stratified(w, m));
    assert_eq!(resample(&mut residual, &[5e-14, 1.0], 1, noise).unwrap(), [1]);
    let mut sorted = ByMatrix::new(ResamplingMatrix::hilbert);
    let new = resample_points(&mut sorted, &[2.0, f64::NAN, 1.0], &[1.0, 0.0, 1.0], 2, noise);
    assert_eq!(new.unwrap().points, [1.0, 2.0]);
}

proptest! {
    #![proptest_config(smc_testing::cases(500))]
    #[test]
    fn fearnhead_clifford_solves_its_equation_and_repeats_no_particle(
        w in prop::collection::vec(
            prop_oneof![Just(0.0), Just(0.1), Just(1e-300), 0.0..1.0, (-40.0..0.0f64).prop_map(f64::exp)],
            1..400,
        ),
        share in 0.0..1.0,
        seed: u64,
    ) {
        let alive = w.iter().filter(|weight| **weight > 0.0).count();
        prop_assume!(alive > 0);
        let (w, m) = (normalised(&w), 1 + (share * alive as f64) as usize);
        let mut scheme = FearnheadClifford::new().descendants(1);
        let new = resample_points(&mut scheme, &w, &w, m, &mut Stream::new(seed)).unwrap();
        prop_assert_eq!(inherited(&new, w.len()).iter().filter(|weight| **weight > 0.0).count(), m);
        let threshold = new.weights.iter().copied().fold(1.0, f64::min);
        let expected: f64 = w.iter().map(|weight| (weight / threshold).min(1.0)).sum();
        assert_close(&[expected / m as f64, new.weights.iter().sum()], &[1.0; 2], 1e-12);
        for (old, new) in new.points.iter().zip(&new.weights) {
            prop_assert!(*old > 0.0 && (new / old.max(threshold) - 1.0).abs() < 1e-12);
        }
    }
}
