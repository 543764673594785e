//! Costs of very different magnitudes in one problem, and plans that say when they are in doubt.

use crate::{assert_refused, log_normal_weights, normal_points};
use approx::assert_relative_eq;
use smc_core::{Noise, Stream};
use smc_resample::{Sinkhorn, Transport, TransportPlan, wasserstein_distance};

/// A position, and the number of a group.
type Member = [f64; 2];

/// The squared distance within a group, and `across(source, target)` between two.
fn grouped(
    across: impl Fn(&Member, &Member) -> f64,
) -> Transport<impl Fn(&Member, &Member) -> f64> {
    let cost = move |a: &Member, b: &Member| {
        if a[1] == b[1] { (a[0] - b[0]).powi(2) } else { across(a, b) }
    };
    Transport::new().cost(cost)
}

fn members(groups: &[&[f64]]) -> Vec<Member> {
    (0..).zip(groups).flat_map(|(k, group)| group.iter().map(move |x| [*x, f64::from(k)])).collect()
}

#[track_caller]
fn assert_certified(plan: &TransportPlan, optimum: f64) {
    assert_relative_eq!(plan.cost, optimum, max_relative = 1e-13);
    assert_relative_eq!(plan.lower_bound, optimum, max_relative = 1e-9);
    assert!(plan.lower_bound <= optimum && plan.warnings().is_empty(), "{plan}");
}

#[track_caller]
fn assert_warns(plan: &TransportPlan, words: &str) {
    let warning = plan.warnings().concat();
    assert!(warning.contains(words), "{plan}");
    assert!(plan.to_string().ends_with(&format!("\nwarning: {warning}")));
}

#[test]
fn a_forbidding_cost_between_groups_hides_nothing_within_them() {
    let sources = members(&[&[4.0, 8.0, 4.0], &[3.0, 8.0, 2.0]]);
    let targets = members(&[&[7.0, 1.0, 6.0], &[1.0, 4.0, 4.0]]);
    for across in [1e3, 1e16, 1e32, 1e100, 1e250] {
        let plan = grouped(|_, _| across).plan(&sources, &[1.0; 6], &targets, &[1.0; 6]).unwrap();
        assert_certified(&plan, 32.0 / 6.0);
    }
}

/// Groups of unlike sizes, and the least cost within them all, which sorting finds.
fn groups(sizes: &[usize], noise: &mut Stream) -> (Vec<Member>, Vec<Member>, f64) {
    let (mut sources, mut targets, mut total) = (Vec::new(), Vec::new(), 0.0);
    for (group, size) in (0..).zip(sizes) {
        let [mut x, mut y] = [(); 2].map(|()| Vec::from_iter((0..*size).map(|_| noise.normal())));
        sources.extend(x.iter().map(|x| [*x, f64::from(group)]));
        targets.extend(y.iter().map(|y| [*y, f64::from(group)]));
        x.sort_by(f64::total_cmp);
        y.sort_by(f64::total_cmp);
        total += x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum::<f64>();
    }
    (sources, targets, total)
}

/// Between 10¹⁰ and 10²⁴⁰, by the pair of groups, and different in every bit for each pair of points.
fn wild(a: &Member, b: &Member) -> f64 {
    (2.0 + (a[0] - 3.0 * b[0]).sin()) * 10f64.powf(10.0 + (37.0 * a[1] + 101.0 * b[1]) % 230.0)
}

#[test]
fn many_magnitudes_at_once_hide_nothing() {
    let noise = &mut Stream::new(1);
    for sizes in [&[3, 3][..], &[1, 2, 1, 3, 2, 2, 1, 4], &[40, 7, 90, 1, 25], &[2; 40]] {
        for _ in 0..10 {
            let (x, y, total) = groups(sizes, noise);
            let equal = vec![1.0 / x.len() as f64; x.len()];
            let plan = grouped(wild).plan(&x, &equal, &y, &equal).unwrap();
            assert_certified(&plan, total / x.len() as f64);
        }
    }
}

#[test]
fn weight_that_must_go_far_does_not_blur_the_rest() {
    let noise = &mut Stream::new(2);
    for _ in 0..10 {
        let (mut x, mut y, total) = groups(&[30, 20, 9], noise);
        x.push([0.0, 3.0]);
        y.push([0.0, 4.0]);
        let across = |a: &Member, b: &Member| if a[1] + b[1] == 7.0 { 1e60 } else { 1e90 };
        let plan = grouped(across).plan(&x, &[1.0; 60], &y, &[1.0; 60]).unwrap();
        assert_certified(&plan, plan.flows[59].weight * 1e60);
        let near =
            plan.flows[..59].iter().map(|flow| (x[flow.source][0] - y[flow.target][0]).powi(2));
        assert_relative_eq!(near.sum::<f64>(), total, max_relative = 1e-13);
    }
}

#[test]
fn groups_of_equal_weight_exchange_none() {
    let (x, y) = (members(&[&[0.0, 1.0, 2.0], &[5.0]]), members(&[&[1.0], &[4.0, 7.0]]));
    let plan = grouped(|_, _| 1e32).plan(&x, &[1.0, 2.0, 4.0, 14.0], &y, &[3.0, 1.0, 5.0]).unwrap();
    assert_certified(&plan, 5.0 / 21.0 + 1.0 / 9.0 + 20.0 / 9.0);

    // Any weights, in another order within each group.
    let noise = &mut Stream::new(3);
    let (x, y, _) = groups(&[300, 400], noise);
    let w = log_normal_weights(700, noise);
    let v = Vec::from_iter(w[..300].iter().rev().chain(w[300..].iter().rev()).copied());
    let [near, far] = [1e3, 1e40].map(|cost| grouped(|_, _| cost).plan(&x, &w, &y, &v).unwrap());
    assert_certified(&far, near.cost);
}

#[test]
fn a_far_point_leaves_the_bound_tight_and_below_the_optimum() {
    fn check<const D: usize>(far: f64, noise: &mut Stream) {
        let mut square = || Vec::from_iter((0..128).map(|_| [(); D].map(|()| noise.uniform())));
        let (mut x, mut y) = (square(), square());
        let alone = Transport::new().plan(&x, &[1.0; 128], &y, &[1.0; 128]).unwrap().cost;
        x.push([far; D]);
        y.push([far; D]);
        let plan = Transport::new().plan(&x, &[1.0; 129], &y, &[1.0; 129]).unwrap();
        assert_certified(&plan, alone * 128.0 / 129.0);
        for (a, u) in x.iter().zip(&plan.source_potentials) {
            for (b, v) in y.iter().zip(&plan.target_potentials) {
                assert!(u + v <= crate::squared_distance(a, b) + 1e-16);
            }
        }
        let distance = wasserstein_distance(&x, &[1.0; 129], &y, &[1.0; 129], 2.0).unwrap();
        assert_relative_eq!(distance * distance, plan.cost, max_relative = 1e-12);
    }
    let noise = &mut Stream::new(4);
    for far in [1e2, 1e4, 1e6, -1e6, 1e9, 1e16, -1e40, 1e100] {
        check::<1>(far, noise);
        check::<2>(far, noise);
        check::<3>(far, noise);
    }
}

#[test]
fn resampling_stays_optimal_within_far_groups() {
    let noise = &mut Stream::new(5);
    let (x, _, _) = groups(&[32, 32], noise);
    let weights: Vec<f64> = (0..64).map(|k| f64::from(1 + k % 2 * 2)).collect();
    let [near, far] =
        [1e3, 1e50].map(|cost| grouped(|_, _| cost).matrix(&x, &weights, 64).unwrap());
    assert_eq!(crate::dense(&near), crate::dense(&far));
}

#[test]
fn a_cost_that_hangs_on_the_rounding_of_weights_is_flagged() {
    let (x, y) = (members(&[&[0.0, 1.0], &[5.0]]), members(&[&[1.0], &[4.0]]));
    let plan =
        |cost| grouped(move |_, _| cost).plan(&x, &[0.1, 0.2, 0.7], &y, &[0.3, 0.7]).unwrap();
    assert_warns(&plan(1e18), "rounding of the weights");
    assert!(plan(1e3).warnings().is_empty());
    // A weight too small to have any mass, at a cost that makes up for it.
    let lost = Transport::new().plan(&[0.0, 1e20], &[1.0, 1e-30], &[1.0], &[1.0]).unwrap();
    assert_warns(&lost, "rounding of the weights");
}

#[test]
fn a_distance_that_underflows_is_refused() {
    let distance = |p| wasserstein_distance(&[0.0, 1e30], &[1.0; 2], &[1.0, 1e30], &[1.0; 2], p);
    assert_relative_eq!(distance(4.0).unwrap(), 0.5f64.powf(0.25), max_relative = 1e-12);
    assert_refused(distance(16.0), "underflows");
}

#[test]
fn sinkhorn_says_when_it_fell_short() {
    let noise = &mut Stream::new(6);
    let (x, w) = (normal_points::<2>(60, noise), log_normal_weights(60, noise));
    let plan =
        |sinkhorn| Transport::new().approximate(sinkhorn).plan(&x, &w, &x, &[1.0; 60]).unwrap();
    for regularisation in [1e3, 1.0, 0.1] {
        assert!(!plan(Sinkhorn::new(regularisation)).to_string().contains("warning"));
    }
    assert_warns(&plan(Sinkhorn::new(0.01).max_iterations(2)), "did not converge");

    let (x, y, _) = groups(&[10, 10], noise);
    let plan = |across| {
        let mut transport = grouped(move |_, _| across).approximate(Sinkhorn::new(0.5));
        transport.plan(&x, &[1.0; 20], &y, &[1.0; 20]).unwrap()
    };
    assert_warns(&plan(1e100), "regularisation was raised");
    let mut loose = grouped(|_, _| 1e9).approximate(Sinkhorn::new(0.5).tolerance(0.5));
    let uneven = Vec::from_iter((0..20).map(|k| 1.0 + f64::from(k % 10)));
    let plan = loose.plan(&x, &uneven, &y, &[1.0; 20]).unwrap();
    assert_eq!(plan.cost > 100.0, !plan.warnings().is_empty(), "{plan}");
}
