//! Plans, against their dual certificates and against enumeration.

use crate::{
    assert_close, assert_refused, log_normal_weights, normal_points, normalised, squared_distance,
};
use approx::assert_relative_eq;
use proptest::prelude::*;
use smc_core::simd::at_each_level;
use smc_core::{Noise, Stream};
use smc_resample::{Sinkhorn, Transport, TransportPlan, resample_points};

type Sample<'a, S> = (&'a [S], &'a [f64]);

/// Checks that `plan` and its potentials are feasible and are valued rightly, and returns the gap
/// between them, which no other plan can beat it by.
#[track_caller]
fn gap<S>(
    plan: &TransportPlan,
    (sources, source_weights): Sample<'_, S>,
    (targets, target_weights): Sample<'_, S>,
    cost: impl Fn(&S, &S) -> f64,
) -> f64 {
    let (mut sent, mut received, mut primal) =
        (vec![0.0; sources.len()], vec![0.0; targets.len()], 0.0);
    for flow in &plan.flows {
        assert!(
            flow.weight > 0.0
                && source_weights[flow.source] > 0.0
                && target_weights[flow.target] > 0.0
        );
        sent[flow.source] += flow.weight;
        received[flow.target] += flow.weight;
        primal += flow.weight * cost(&sources[flow.source], &targets[flow.target]);
    }
    assert!(plan.flows.is_sorted_by(|a, b| (a.target, a.source) < (b.target, b.source)));
    assert_close(&sent, &normalised(source_weights), 1e-13);
    assert_close(&received, &normalised(target_weights), 1e-13);
    for (source, u) in sources.iter().zip(&plan.source_potentials) {
        for (target, v) in targets.iter().zip(&plan.target_potentials) {
            assert!(u + v <= cost(source, target) + 1e-11, "the potentials are infeasible");
        }
    }
    let mean = |weights: &[f64], values: &[f64]| -> f64 {
        weights.iter().zip(values).map(|(weight, value)| weight * value).sum()
    };
    let dual = mean(&sent, &plan.source_potentials) + mean(&received, &plan.target_potentials);
    assert_close(&[plan.cost, plan.lower_bound], &[primal, dual], 1e-10);
    primal - dual
}

#[track_caller]
fn assert_optimal<const D: usize>(sources: Sample<'_, [f64; D]>, targets: Sample<'_, [f64; D]>) {
    let plan = Transport::new().plan(sources.0, sources.1, targets.0, targets.1).unwrap();
    assert_close(&[gap(&plan, sources, targets, |a, b| squared_distance(a, b))], &[0.0], 1e-10);
    assert!(plan.warnings().is_empty(), "{plan}");
    assert!(plan.flows.len() < sources.0.len() + targets.0.len());
}

/// Points with duplicates and ties, and weights with zeros, ties and a wide range.
fn awkward_sample(most: usize) -> impl Strategy<Value = (Vec<[f64; 3]>, Vec<f64>)> {
    let whole = || (-2..3).prop_map(f64::from);
    let point = prop_oneof![
        [whole(), whole()].prop_map(|[a, b]| [a, b, 0.0]),
        [-2.0..2.0, -2.0..2.0, -2.0..2.0]
    ];
    let weight = prop_oneof![Just(0.0), Just(1.0), Just(1e-300), Just(1e-12), 0.0..1.0, 0.0..100.0];
    let run = (point, weight, prop_oneof![4 => Just(1), 1 => 1..8usize]);
    prop_oneof![prop::collection::vec(run.clone(), 1..5), prop::collection::vec(run, 1..most)]
        .prop_map(|runs| runs.into_iter().flat_map(|(x, w, copies)| vec![(x, w); copies]).unzip())
        .prop_filter("some weight", |(_, weights): &(_, Vec<f64>)| weights.iter().any(|w| *w > 0.0))
}

proptest! {
    #![proptest_config(smc_testing::cases(200))]

    #[test]
    fn exact_plans_are_certified((x, w) in awkward_sample(120), (y, v) in awkward_sample(120)) {
        assert_optimal((&x, &w), (&y, &v));
        assert_optimal((&x, &w), (&x, &vec![1.0; x.len()]));
        let line = |points: &[[f64; 3]]| points.iter().map(|point| [point[0]]).collect::<Vec<_>>();
        assert_optimal((&line(&x), &w), (&line(&y), &v));
    }

    #[test]
    fn plans_for_any_cost_are_certified((x, w) in awkward_sample(60), (y, v) in awkward_sample(60)) {
        type Point = [f64; 3];
        let costs: [fn(&Point, &Point) -> f64; 4] = [
            |a, b| squared_distance(a, b).powf(0.25),
            |a, b| (37.0 * a[0] * b[1] + 11.0 * a[1] - b[0]).sin(),
            |a, b| f64::from(a != b),
            |_, _| -1.0,
        ];
        for cost in costs {
            let plan = Transport::new().cost(cost).plan(&x, &w, &y, &v).unwrap();
            prop_assert!(gap(&plan, (&x, &w), (&y, &v), cost).abs() < 1e-10);
        }
    }

    #[test]
    fn sinkhorn_has_exact_marginals_however_it_stops(
        (x, w) in awkward_sample(15),
        (y, v) in awkward_sample(15),
        regularisation in prop_oneof![Just(1e-300), Just(1e-6), 0.01..10.0, Just(1e3)],
        iterations in 1..30usize,
    ) {
        let sinkhorn = Sinkhorn::new(regularisation).max_iterations(iterations);
        let plan = Transport::new().approximate(sinkhorn).plan(&x, &w, &y, &v).unwrap();
        prop_assert!(gap(&plan, (&x, &w), (&y, &v), |a, b| squared_distance(a, b)) > -1e-10);
    }
}

#[test]
fn large_clouds_like_a_filter_s_are_certified() {
    let noise = &mut Stream::new(1);
    let (points, equal) = (normal_points::<2>(1500, noise), [1.0; 1500]);
    let peaked: Vec<f64> =
        points.iter().map(|x| (-8.0 * squared_distance(x, &[1.0, 0.0])).exp()).collect();
    let lattice: Vec<_> = points.iter().map(|x| x.map(f64::round)).collect();
    let thin: Vec<_> = points.iter().map(|x| [x[0], x[1] / 1000.0]).collect();
    for points in [&points, &lattice, &thin, &vec![[1.0; 2]; 1500]] {
        for weights in [&peaked, &log_normal_weights(1500, noise)] {
            assert_optimal((points, weights), (points, &equal));
        }
    }
    let (x, y) = (normal_points::<6>(700, noise), normal_points::<6>(700, noise));
    assert_optimal((&x, &equal[..700]), (&y, &equal[..700]));
    assert_optimal((&x, &equal[..700]), (&y[..3], &[1.0, 2.0, 4.0]));
}

#[test]
fn an_assignment_is_the_best_of_all_permutations() {
    fn best(x: &[[f64; 2]], y: &mut [[f64; 2]]) -> f64 {
        let with_first = |k| {
            y.swap(0, k);
            let cost = squared_distance(&x[0], &y[0]) + best(&x[1..], &mut y[1..]);
            y.swap(0, k);
            cost
        };
        (0..x.len()).map(with_first).reduce(f64::min).unwrap_or(0.0)
    }
    let noise = &mut Stream::new(2);
    for _ in 0..20 {
        let (x, mut y) = (normal_points(7, noise), normal_points(7, noise));
        let plan = Transport::new().plan(&x, &[1.0; 7], &y, &[1.0; 7]).unwrap();
        assert_eq!(plan.flows.len(), 7);
        assert_relative_eq!(plan.cost, best(&x, &mut y) / 7.0, max_relative = 1e-13);
    }
}

#[test]
fn far_clusters_do_not_blur_each_other() {
    let noise = &mut Stream::new(3);
    // On a grid, so that the shift is exact.
    let mut cluster = || -> Vec<[f64; 2]> {
        normal_points(128, noise).iter().map(|x| x.map(|x| (x * 1024.0).round() / 1024.0)).collect()
    };
    let (x, y) = (cluster(), cluster());
    let alone = Transport::new().plan(&x, &[1.0; 128], &y, &[1.0; 128]).unwrap().cost;
    let twice = |points: &[[f64; 2]]| -> Vec<_> {
        points.iter().flat_map(|x| [*x, [x[0] + 1e9, x[1]]]).collect()
    };
    let both =
        Transport::new().plan(&twice(&x), &[1.0; 256], &twice(&y), &[1.0; 256]).unwrap().cost;
    assert_relative_eq!(both, alone, max_relative = 1e-12);
}

#[test]
fn a_far_point_of_no_weight_spoils_neither_plan_nor_certificate() {
    fn check<const D: usize>(noise: &mut Stream) {
        let (mut x, mut w) = (normal_points::<D>(50, noise), log_normal_weights(50, noise));
        let mut v = log_normal_weights(50, noise);
        let expected = Transport::new().plan(&x[2..], &w[2..], &x[2..], &v[2..]).unwrap().cost;
        (x[0], x[1]) = ([-1e50; D], [1e50; D]);
        (w[0], w[1], v[0], v[1]) = (0.0, 0.0, 0.0, 0.0);
        let plan = Transport::new().plan(&x, &w, &x, &v).unwrap();
        assert_close(&[plan.cost, plan.lower_bound], &[expected; 2], 1e-12);
    }
    check::<1>(&mut Stream::new(8));
    check::<2>(&mut Stream::new(8));
}

#[test]
fn sinkhorn_finds_the_entropic_plan() {
    // By symmetry the plan is [[p, q], [q, p]] / 2, with q / p = exp(-cost / regularisation).
    let sinkhorn = Sinkhorn::new(0.5).tolerance(1e-12);
    let plan =
        Transport::new().approximate(sinkhorn).plan(&[0.0, 1.0], &[1.0; 2], &[0.0, 1.0], &[1.0; 2]);
    assert_relative_eq!(plan.unwrap().cost, 1.0 / (1.0 + 2f64.exp()), max_relative = 1e-12);

    // In general it is the one plan with the right sums whose cross-ratios are those of that kernel.
    let noise = &mut Stream::new(4);
    let (x, y) = (normal_points::<2>(5, noise), normal_points::<2>(5, noise));
    let (w, v) = (log_normal_weights(5, noise), log_normal_weights(5, noise));
    let plan = Transport::new()
        .approximate(Sinkhorn::new(2.0).tolerance(1e-13))
        .plan(&x, &w, &y, &v)
        .unwrap();
    let log = |i: usize, j: usize| {
        plan.flows[5 * i + j].weight.ln() + squared_distance(&x[j], &y[i]) / 2.0
    };
    for (i, j) in (0..25).map(|k| (k / 5, k % 5)) {
        assert_close(&[log(i, j) + log(0, 0)], &[log(i, 0) + log(0, j)], 1e-8);
    }
}

#[test]
fn sinkhorn_nears_the_exact_plan_as_the_regularisation_falls() {
    let noise = &mut Stream::new(5);
    let (x, w, equal) = (normal_points::<2>(80, noise), log_normal_weights(80, noise), [1.0; 80]);
    let exact = Transport::new().plan(&x, &w, &x, &equal).unwrap().cost;
    let mut previous = f64::INFINITY;
    for regularisation in [10.0, 1.0, 0.1, 0.01] {
        let mut transport = Transport::new().approximate(Sinkhorn::new(regularisation));
        let plan = transport.plan(&x, &w, &x, &equal).unwrap();
        assert!(plan.lower_bound <= exact && exact < plan.cost && plan.cost < previous);
        // The entropies of two plans differ by at most ln n.
        assert!(plan.cost < exact + regularisation * 80f64.ln());
        previous = plan.cost;
    }
}

#[test]
fn the_result_depends_on_neither_the_instruction_set_nor_earlier_calls() {
    let noise = &mut Stream::new(6);
    let (x, w) = (normal_points::<3>(300, noise), log_normal_weights(300, noise));
    for fresh in [Transport::new(), Transport::new().approximate(Sinkhorn::new(0.5))] {
        let expected = fresh.clone().plan(&x[..150], &w[..150], &x[150..], &w[150..]).unwrap();
        let mut used = fresh;
        for plan in at_each_level(|| {
            used.plan(&x, &w, &x[..70], &w[..70]).unwrap();
            used.plan(&x[..150], &w[..150], &x[150..], &w[150..]).unwrap()
        }) {
            assert_eq!(plan, expected);
        }
    }
}

#[test]
fn only_a_line_goes_beyond_the_size_limit() {
    let (count, noise) = (Transport::MAX_POINTS + 1, &mut Stream::new(7));
    let (plane, weights) = (vec![[0.0; 2]; count], vec![1.0; count]);
    assert_refused(Transport::new().plan(&plane, &weights, &plane[..1], &[1.0]), "at most 65536");
    assert_refused(
        resample_points(&mut Transport::new(), &plane, &weights, 2, noise),
        "at most 65536",
    );
    assert_refused(Transport::new().matrix(&plane[..1], &[1.0], count), "at most 65536");
    let mut sinkhorn = Transport::new().approximate(Sinkhorn::new(1.0));
    assert_refused(sinkhorn.matrix(&plane[..4097], &weights[..4097], 1), "at most 4096");

    let line: Vec<f64> = (0..count).map(|_| noise.normal()).collect();
    let shifted: Vec<f64> = line.iter().rev().map(|x| x + 3.0).collect();
    let plan = Transport::new().plan(&line, &weights, &shifted, &weights).unwrap();
    assert_close(&[plan.cost, plan.lower_bound], &[9.0; 2], 1e-9);
}

#[test]
fn bad_input_is_refused_by_name() {
    let good = [vec![0.0, 0.0], vec![1.0, 2.0]];
    let plan = |x: &[Vec<f64>], w: &[f64]| Transport::new().plan(&good, &[1.0; 2], x, w);
    assert_refused(plan(&good, &[1.0]), "one for each point");
    assert_refused(plan(&[], &[]), "at least 1");
    assert_refused(plan(&good, &[1.0, -1.0]), "particle 1");
    assert_refused(plan(&good, &[0.0; 2]), "weight zero");
    assert_refused(plan(&[vec![0.0]], &[1.0]), "dimension of target 0");
    for bad in [f64::NAN, f64::INFINITY, 1e200] {
        assert_refused(plan(&[vec![0.0, bad]], &[1.0]), "coordinate 1 of target 0");
    }
    assert_refused(Transport::new().matrix(&[[0.0; 0]], &[1.0], 1), "dimension");
    assert_refused(Transport::new().matrix(&good, &[1.0; 2], 0), "number of offspring");

    let line: Vec<f64> = (0..200).map(f64::from).collect();
    for bad in [f64::NAN, f64::INFINITY] {
        let cost = |a: &f64, b: &f64| if (*a, *b) == (3.0, 190.0) { bad } else { (a - b).abs() };
        let exact = Transport::new().cost(cost);
        for mut transport in [exact.clone(), exact.approximate(Sinkhorn::new(50.0))] {
            assert_refused(transport.matrix(&line, &[1.0; 200], 200), "from point 3 to point 190");
        }
    }
    for (sinkhorn, cause) in [
        (Sinkhorn::new(0.0), "regularisation"),
        (Sinkhorn::new(f64::NAN), "regularisation"),
        (Sinkhorn::new(1.0).tolerance(-1.0), "tolerance"),
        (Sinkhorn::new(1.0).max_iterations(0), "iterations"),
    ] {
        assert_refused(Transport::new().approximate(sinkhorn).matrix(&good, &[1.0; 2], 2), cause);
    }
}
