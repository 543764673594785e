//! The fast evaluations against enumeration, and enumeration against sums written out.

use crate::assert_refused;
use approx::assert_relative_eq;
use proptest::prelude::*;
use smc_core::math::SignedLog;
use smc_core::{Noise, Stream};
use smc_pf::{
    Enumeration, Estimate, Factors, Integrand, Ordinary, Permutations, Samples, SumOfProducts,
};

/// Normal samples. If weighted, a few have weight zero, and a value at which nothing is defined.
fn samples(sizes: &[usize], seed: u64, weighted: bool) -> Samples<f64> {
    let mut noise = Stream::new(seed);
    let mut draw = |n| if weighted && n == 2 { f64::NAN } else { noise.normal() };
    let plain =
        Samples::new(sizes.iter().map(|size| (0..*size).map(&mut draw).collect()).collect());
    let (plain, log_weight) = (plain.unwrap(), |_, _, x: &f64| x.cos().max(f64::NEG_INFINITY));
    if weighted { plain.weighted(log_weight).unwrap() } else { plain }
}

/// Has both signs, and exact zeros.
fn wave(phase: usize, x: f64) -> f64 {
    let value = 2.0 * (x + phase as f64).sin();
    if value.abs() < 0.3 { 0.0 } else { value }
}

fn numbers(estimate: &Estimate) -> Vec<f64> {
    let both = [&estimate.value, &estimate.standard_error];
    both.into_iter().chain(&estimate.deviations).map(|number| number.to_f64()).collect()
}

#[track_caller]
fn assert_same(samples: &Samples<f64>, a: &impl Integrand<f64>, b: &impl Integrand<f64>) {
    let pairs = [(samples.mean(a), samples.mean(b)), (samples.integral(a), samples.integral(b))];
    for (a, b) in pairs {
        for (a, b) in numbers(&a.unwrap()).into_iter().zip(numbers(&b.unwrap())) {
            assert_relative_eq!(a, b, epsilon = 1e-9, max_relative = 1e-9);
        }
    }
}

proptest! {
    #![proptest_config(smc_testing::cases(200))]

    #[test]
    fn a_sum_of_products_equals_enumeration(
        sizes in prop::collection::vec(1..6usize, 1..6),
        coefficients in prop::collection::vec(-2.0..2.0, 0..5),
        seed: u64,
        weighted: bool,
    ) {
        let term = |j: usize, x: &[f64]| x.iter().enumerate().map(|(k, x)| wave(3 * j + k, *x)).product::<f64>();
        let whole = Enumeration::new(|x: &[f64]| coefficients.iter().enumerate().map(|(j, c)| c * term(j, x)).sum::<f64>());
        let samples = samples(&sizes, seed, weighted);
        assert_same(&samples, &whole, &SumOfProducts::new(coefficients.clone(), |j, k, x| wave(3 * j + k, *x)));
        assert_same(&samples, &whole, &SumOfProducts::new(coefficients.clone(), |j, k, x| SignedLog::from(wave(3 * j + k, *x))));
    }

    #[test]
    fn elimination_equals_enumeration(
        sizes in prop::collection::vec(1..5usize, 6),
        scopes in prop::collection::vec(prop::sample::subsequence(vec![0, 1, 2, 3, 4, 5], 1..4).prop_shuffle(), 0..8),
        seed: u64,
        weighted: bool,
    ) {
        let factor = |i: usize, x: &[f64]| wave(i, x.iter().fold(0.0, |sum, x| 0.5 * sum + x));
        let fast = (scopes.iter().enumerate())
            .fold(Factors::new(), |all, (i, scope)| all.factor(scope.clone(), move |x| factor(i, x)));
        let whole = Enumeration::new(|x: &[f64]| {
            let picked = |scope: &Vec<usize>| Vec::from_iter(scope.iter().map(|k| x[*k]));
            scopes.iter().enumerate().map(|(i, scope)| factor(i, &picked(scope))).product::<f64>()
        });
        assert_same(&samples(&sizes, seed, weighted), &whole, &fast);
    }

    #[test]
    fn all_the_permutations_of_two_components_make_the_whole_average(size in 1..9usize, seed: u64, weighted: bool) {
        let (samples, function) = (samples(&[size; 2], seed, weighted), |x: &[f64]| wave(1, x[0] * x[1]));
        let value = |estimate: smc_core::Result<Estimate>| estimate.unwrap().value.to_f64();
        let whole = value(samples.mean(&Enumeration::new(function)));
        let turned = |m| vec![(0..size).collect(), (0..size).map(|i| (i + m) % size).collect()];
        for design in [Permutations::new(size, function).seed(seed), Permutations::chosen((0..size).map(turned).collect(), function)] {
            assert_relative_eq!(value(samples.mean(&design)), whole, epsilon = 1e-12);
        }
    }
}

#[test]
fn a_small_case_equals_the_sums_written_out() {
    let plain = Samples::new(vec![vec![1.0, 3.0], vec![-1.0, 2.0, 5.0]]).unwrap();
    let product = Enumeration::new(|x: &[f64]| x[0] * x[1]);
    // Given each sample, the averages are (2, 6) and (-2, 4, 10).
    let exact = [4.0, (8.0 / 2.0 + 36.0 / 3.0_f64).sqrt(), 8f64.sqrt(), 6.0];
    assert_relative_eq!(numbers(&plain.mean(&product).unwrap())[..], exact[..], epsilon = 1e-12);

    let weighted =
        plain.weighted(|k, n, _| [[1.0, 3.0, 0.0], [2.0, 0.0, 2.0_f64]][k][n].ln()).unwrap();
    assert_relative_eq!(weighted.mean(&product).unwrap().value.to_f64(), 5.0, epsilon = 1e-12);
    assert_relative_eq!(
        weighted.integral(&product).unwrap().value.to_f64(),
        80.0 / 6.0,
        epsilon = 1e-12
    );
    // The combinations' weights are (0, 0, 12) and (12, 0, 48).
    let marginals = weighted.marginals(&Enumeration::new(|x: &[f64]| x[0] + x[1])).unwrap();
    assert_relative_eq!(marginals[0].weights[..], [1.0 / 6.0, 5.0 / 6.0][..], epsilon = 1e-12);
    assert_relative_eq!(marginals[1].weights[..], [1.0 / 6.0, 0.0, 5.0 / 6.0][..], epsilon = 1e-12);

    let paired = Samples::new(vec![vec![1.0, 2.0, 3.0], vec![1.0, 2.0, 3.0]]).unwrap();
    let ordinary = paired.mean(&Ordinary::new(|x: &[f64]| x[0] * x[1])).unwrap();
    assert_relative_eq!(numbers(&ordinary)[..2], [14.0 / 3.0, 7.0 / 3.0][..], epsilon = 1e-12);
}

#[test]
fn work_in_many_pieces_is_right_and_the_same_on_any_number_of_threads() {
    let samples = samples(&[7, 2500, 9], 1, true);
    let function = |x: &[f64]| 2.0 * x[0] * x[1] * x[2] - (x[0] * x[1] * x[2]).powi(2);
    let powers = SumOfProducts::recurrent([2.0, -1.0], |_, _, x: &f64, previous: f64| previous * x);
    assert_same(&samples, &Enumeration::new(function), &powers);
    let on = |threads| {
        let samples = samples.clone().threads(threads);
        let some = samples.mean(&Permutations::new(3, function));
        [samples.mean(&Enumeration::new(function)), samples.mean(&powers), some].map(Result::unwrap)
    };
    assert_eq!(on(1), on(3));
}

#[test]
fn a_million_factors_neither_overflow_nor_underflow() {
    const COUNT: usize = 1_000_001;
    let samples = Samples::new(vec![vec![1.0, 3.0]; COUNT]).unwrap();
    for scale in [-1e3, 1e-3] {
        let estimate = samples.mean(&SumOfProducts::product(|_, x: &f64| scale * x)).unwrap();
        assert_eq!(estimate.value.sign(), scale.signum());
        let log = COUNT as f64 * (2.0 * scale).abs().ln();
        assert_relative_eq!(estimate.value.log_abs(), log, max_relative = 1e-10);
        assert_relative_eq!(
            estimate.relative_error(),
            (COUNT as f64).sqrt() / 2.0,
            max_relative = 1e-3
        );
    }
}

#[test]
fn single_values_may_be_far_out_of_range() {
    let samples = samples(&[4; 3], 2, false);
    let function = |x: &[f64]| x[0] * x[1] * x[2];
    let exact = samples.mean(&Enumeration::new(function)).unwrap();
    for log in [-5000.0, -700.0, 700.0, 5000.0] {
        let (one, all) = (SignedLog::from_log(log), SignedLog::from_log(3.0 * log));
        let factors =
            (0..3).fold(Factors::new(), |f, k| f.factor([k], move |x: &[f64]| one * x[0].into()));
        let mut estimates = vec![
            samples.mean(&Enumeration::new(|x: &[f64]| all * function(x).into())),
            samples.mean(&SumOfProducts::product(|_, x: &f64| one * (*x).into())),
            samples.mean(&factors),
            samples.clone().weighted(|_, _, _| log).unwrap().integral(&Enumeration::new(function)),
        ];
        if log.abs() == 700.0 {
            estimates.push(samples.mean(&SumOfProducts::product(|_, x: &f64| log.exp() * x)));
        }
        for estimate in estimates.into_iter().map(Result::unwrap) {
            assert_relative_eq!((estimate.value / all / exact.value).to_f64(), 1.0, epsilon = 1e-9);
            assert_relative_eq!(
                estimate.relative_error(),
                exact.relative_error(),
                max_relative = 1e-9
            );
        }
    }
}

#[test]
fn a_long_chain_of_factors_is_eliminated() {
    const COUNT: usize = 20_000;
    let spins = Samples::new(vec![vec![-1.0, 1.0]; COUNT]).unwrap();
    let chain = (1..COUNT)
        .fold(Factors::new(), |f, k| f.factor([k - 1, k], |s: &[f64]| (s[0] * s[1]).exp()));
    let log = spins.mean(&chain).unwrap().value.log_abs();
    assert_relative_eq!(log, (COUNT - 1) as f64 * 1f64.cosh().ln(), max_relative = 1e-10);
}

#[test]
fn bad_input_is_named() {
    let (one, small) = (|_: &[f64]| 1.0, samples(&[3, 4], 1, false));
    assert_refused(
        small.mean(&Enumeration::new(one).budget(11)),
        "12 combinations exceed the budget of 11",
    );
    assert!(small.mean(&Enumeration::new(one).budget(12)).is_ok());
    assert_refused(
        samples(&[10; 400], 1, false).mean(&Enumeration::new(one)),
        "1.00e400 combinations",
    );
    assert_refused(
        small.mean(&Factors::new().factor([0, 1], one).budget(13)),
        "at least 16 combinations",
    );
    for scope in [vec![], vec![1, 1], vec![2]] {
        assert_refused(small.mean(&Factors::new().factor(scope, one)), "components of factor 0");
    }
    let bad = small.components()[1][2];
    let spoilt = move |x: &[f64]| if x[x.len() - 1] == bad { f64::NAN } else { 1.0 };
    assert_refused(
        small.mean(&Enumeration::new(spoilt)),
        "samples [0, 2] must be finite, but is NaN",
    );
    assert_refused(small.mean(&Permutations::new(1, spoilt)), ", 2] must be finite");
    assert_refused(small.mean(&Factors::new().factor([1], spoilt)), "factor 0 at samples [2]");
    assert_refused(
        small.mean(&SumOfProducts::product(|_, x| spoilt(&[*x]))),
        "sample 2 of component 1",
    );
    assert_refused(
        small.mean(&SumOfProducts::new([f64::INFINITY], |_, _, x: &f64| *x)),
        "coefficient 0",
    );
    assert_refused(small.mean(&Ordinary::new(one)), "component 1 must be 3");
    assert_refused(small.mean(&Permutations::new(0, one)), "at least 1");
    assert_refused(small.mean(&Permutations::new(5, one)), "at most");
    let repeated = Permutations::chosen(vec![vec![vec![0, 0]]], one);
    assert_refused(samples(&[2], 1, false).mean(&repeated), "permutation 0");
    assert_refused(
        small.ratio(&Permutations::new(1, one), &Enumeration::new(one)),
        "same combinations",
    );
    assert_refused(small.ratio(&Enumeration::new(one), &Enumeration::new(|_: &[f64]| 0.0)), "zero");
    assert_refused(small.marginals(&Enumeration::new(|_: &[f64]| -1.0)), "negative");
    assert_refused(small.clone().weighted(|_, _, x| spoilt(&[*x])), "sample 2 of component 1");
    assert_refused(small.threads(0).mean(&Enumeration::new(one)), "threads");
    assert_refused(Samples::<f64>::new(vec![]), "components");
    assert_refused(Samples::new(vec![vec![1.0], vec![]]), "component 1");
    assert_refused(Samples::draw(&[4_000_000_000; 1000], 1, |_, _| 0.0), "memory");
}

#[test]
fn an_estimate_prints_with_its_error() {
    let samples = Samples::new(vec![vec![1.0, 5.0]]).unwrap();
    let estimate = samples.mean(&SumOfProducts::product(|_, x: &f64| *x)).unwrap();
    assert_eq!(format!("{estimate:.2}"), "3.00 ± 2.0e0");
}
