use crate::{assert_refused, integrate, line, ring, tilted};
use approx::assert_relative_eq;
use nalgebra::{Matrix3, matrix, vector};
use smc_core::distributions::{Distribution, MultivariateNormal};
use smc_core::math::SignedLog;
use smc_core::simd::at_each_level;
use smc_importance::{Component, DeltaEx, ImportanceSampling, SignedMixture};

const POINTS: [[f64; 2]; 4] = [[0.0, 0.0], [0.1, 0.5], [-2.0, 1.0], [5.0, -4.0]];

fn at(mixture: &SignedMixture<[f64; 2]>, point: [f64; 2]) -> f64 {
    mixture.value(&point).to_f64()
}

fn over_plane(f: impl Fn([f64; 2]) -> f64) -> f64 {
    integrate(14.0, |x| integrate(14.0, |y| f([x, y])))
}

#[test]
fn normalising_constants_of_the_papers_targets() {
    for (a, exact) in [(0.12, 0.00338531926), (0.16, 0.00249072285)] {
        assert!((ring(a, 0.6, 1.0).normalising_constant().to_f64() - exact).abs() < 5e-12);
    }
}

#[test]
fn a_full_component_is_the_multivariate_normal() {
    let (mean, covariance) =
        (vector![1.0, -2.0, 0.5], matrix![2.0, 0.5, -0.7; 0.5, 1.0, 0.2; -0.7, 0.2, 3.0]);
    let mixture = SignedMixture::new([Component::full(7.0, mean, &covariance)]).unwrap();
    for point in [vector![0.0, 0.0, 0.0], vector![90.0, -40.0, 3.0]] {
        let exact = MultivariateNormal::new(mean, covariance).log_density(&point);
        assert_relative_eq!(mixture.log_density(&point), exact, max_relative = 1e-13);
    }
}

#[test]
fn squares_and_products_multiply_out_to_the_same_function() {
    let (a, b) = (tilted(), ring(0.16, 0.6, 1.0));
    let sum = SignedMixture::sum_of_squares([&a, &b]).unwrap();
    // A marginal over every coordinate is evaluated term by term, and not from the roots.
    let swapped = sum.marginal(&[1, 0]).unwrap();
    let product = a.product(&b).unwrap();
    for point in POINTS {
        let exact = at(&a, point).powi(2) + at(&b, point).powi(2);
        assert_relative_eq!(at(&sum, point), exact, max_relative = 1e-12, epsilon = 0.0);
        let expanded = swapped.value(&vec![point[1], point[0]]).to_f64();
        assert_relative_eq!(expanded, exact, max_relative = 1e-10, epsilon = 0.0);
        assert_relative_eq!(
            at(&product, point),
            at(&a, point) * at(&b, point),
            max_relative = 1e-10,
            epsilon = 0.0
        );
    }
}

#[test]
fn duplicate_terms_are_merged() {
    assert_eq!(tilted().squared().unwrap().weights().len(), 6);
    // The outer pair's product has the mean and the variance of the middle term's square.
    let even = line(&[[1.0, -1.0, 1.0], [-1.0, 0.0, 1.0], [1.0, 1.0, 1.0]]);
    assert_eq!(even.squared().unwrap().weights().len(), 5);
    let merged = line(&[[1.0, 0.0, 1.0], [2.0, 5.0, 1.0], [0.5, -0.0, 1.0], [-2.0, 5.0, 1.0]]);
    assert_eq!(merged.weights().map(|weight| weight.to_string()).collect::<Vec<_>>(), ["1.5"]);
}

#[test]
fn integrals_marginals_and_expectations_match_quadrature() {
    let (f, square) = (tilted(), tilted().squared().unwrap());
    let total = over_plane(|point| at(&f, point).powi(2));
    assert_relative_eq!(square.normalising_constant().to_f64(), total, max_relative = 1e-11);
    let mean = over_plane(|point| at(&f, point).powi(3)) / total;
    assert_relative_eq!(square.expectation(&f).unwrap().to_f64(), mean, max_relative = 1e-11);
    let second = square.marginal(&[1]).unwrap();
    for y in [-1.0, 0.4, 3.0] {
        let exact = integrate(14.0, |x| at(&square, [x, y])) / total;
        assert_relative_eq!(
            second.density(&vec![y]).unwrap().to_f64(),
            exact,
            max_relative = 1e-11
        );
    }
}

#[test]
fn the_safe_weight_is_a_share_of_the_normalised_mixture() {
    let bare = ring(0.16, 0.6, 1.0);
    let wide = |weight: f64| Component::isotropic(weight, [0.0; 2], 3.0);
    let (safe, flat) =
        (bare.with_safe_component(wide(0.05)).unwrap(), SignedMixture::new([wide(1.0)]).unwrap());
    assert_relative_eq!(safe.normalising_constant().to_f64(), 1.0, max_relative = 1e-13);
    for point in POINTS {
        let density = bare.log_density(&point).exp();
        assert_relative_eq!(at(&bare.normalised().unwrap(), point), density, max_relative = 1e-12);
        assert_relative_eq!(
            at(&safe, point),
            0.95 * density + 0.05 * at(&flat, point),
            max_relative = 1e-12
        );
    }
    for weight in [-0.1, 1.0, f64::NAN] {
        assert_refused(bare.with_safe_component(wide(weight)), "weight");
    }
}

#[test]
fn a_thousand_dimensions_do_not_underflow() {
    let normal = SignedMixture::new([Component::isotropic(1.0, vec![0.0; 1000], 3.0)]).unwrap();
    let exact = -500.0 * (std::f64::consts::TAU * 18.0).ln();
    assert_relative_eq!(
        normal.squared().unwrap().normalising_constant().log_abs(),
        exact,
        max_relative = 1e-13
    );
    assert_relative_eq!(
        normal.expectation(&normal).unwrap().log_abs(),
        exact,
        max_relative = 1e-13
    );
}

#[test]
fn blocks_give_the_bits_of_single_points_on_every_instruction_set() {
    let f = tilted();
    let safe =
        f.squared().unwrap().with_safe_component(Component::isotropic(0.1, [0.0; 2], 3.0)).unwrap();
    let estimates = at_each_level(|| {
        let sample =
            DeltaEx::new(333).threads(1).run(&safe, |x| -x[0] * x[0] - x[1] * x[1]).unwrap();
        [&f, &safe].map(|f| {
            let estimate = sample.integral_of_mixture(f).unwrap();
            assert_eq!(estimate, sample.integral(|x| f.value(x)).unwrap());
            estimate
        })
    });
    assert!(estimates.iter().all(|other| *other == estimates[0]));
}

#[test]
fn a_negative_density_is_an_error_that_says_so() {
    let hole = line(&[[1.0, 0.0, 2.0], [-0.6, 0.0, 1.0]]);
    let tails = line(&[[1.0, 0.0, 1.0], [-0.01, 0.0, 1.1]]);
    let whole = line(&[[1.0, 0.0, 2.0], [-2.0, 0.0, 1.0]]);
    for mixture in [hole, tails, whole, line(&[[-1.0, 0.0, 1.0]])] {
        let sampler = ImportanceSampling::new(10);
        assert!(mixture.log_density(&0.0).is_nan());
        assert_refused(mixture.density(&0.0), "density is negative");
        assert_refused(sampler.draw(&mixture), "density is negative");
        assert_refused(sampler.draw(&mixture.accept_reject()), "density is negative");
        assert_refused(DeltaEx::new(10).draw(&mixture), "density is negative");
        assert_refused(mixture.expectation(&mixture), "density is negative");
    }
}

#[test]
fn the_samplers_find_a_negative_region_that_lies_off_the_axes() {
    let cross = [[1.0, 2.0], [2.0, 1.0]].map(|sd| Component::diagonal(1.0, [0.0; 2], &sd));
    let corners = Component::isotropic(-0.7, [0.0; 2], 1.8);
    let mixture = SignedMixture::new(cross.into_iter().chain([corners])).unwrap();
    assert!(mixture.validate().is_ok() && mixture.value(&[3.0, 3.0]) < SignedLog::ZERO);
    let sampler = ImportanceSampling::new(5000);
    assert_refused(mixture.density(&[3.0, 3.0]), "negative at [3.0, 3.0]");
    assert_refused(sampler.draw(&mixture), "density is negative");
    assert_refused(sampler.draw(&mixture.accept_reject()), "density is negative");
    assert_refused(DeltaEx::new(5000).draw(&mixture), "density is negative");
    assert_refused(DeltaEx::new(5000).run(&mixture, |_| 0.0), "density is negative");
}

#[test]
fn a_density_that_touches_zero_is_not_negative() {
    for sd in (1..100).map(|k| f64::from(k) / 100.0) {
        let touching = line(&[[1.0, 0.0, 1.0], [-sd, 0.0, sd]]);
        assert!(touching.density(&0.0).unwrap().to_f64() < 1e-13);
    }
}

#[test]
fn bad_input_is_named() {
    let one = |component| SignedMixture::<Vec<f64>>::new([component]);
    let full = |covariance| one(Component::full(1.0, vec![0.0; 2], &covariance));
    assert_refused(SignedMixture::<f64>::new([]), "the number of components");
    assert_refused(SignedMixture::<f64>::sum_of_squares([]), "the number of squares");
    assert_refused(one(Component::isotropic(0.0, vec![0.0], 1.0)), "zero everywhere");
    assert_refused(one(Component::isotropic(f64::INFINITY, vec![0.0], 1.0)), "weight");
    assert_refused(one(Component::isotropic(1.0, vec![], 1.0)), "dimension");
    assert_refused(one(Component::isotropic(1.0, vec![f64::NAN], 1.0)), "mean");
    assert_refused(one(Component::isotropic(1.0, vec![0.0], 0.0)), "standard deviation");
    assert_refused(one(Component::diagonal(1.0, vec![0.0], &[1.0, 1.0])), "standard deviations");
    assert_refused(one(Component::full(1.0, vec![0.0], &Matrix3::identity())), "1 by 1");
    assert_refused(full(matrix![1.0, 0.5; 0.0, 1.0]), "symmetric");
    assert_refused(full(matrix![1.0, 2.0; 2.0, 1.0]), "positive definite");
    assert_refused(full(matrix![1.0, 1.0; 1.0, 1.0]), "positive definite");
    assert_refused(line(&[[1.0, 0.0, 1.0], [-1.0, 1.0, 1.0]]).normalised(), "cancel");

    let [short, long] = [1, 2].map(|d| Component::isotropic(0.5, vec![0.0; d], 1.0));
    assert_refused(SignedMixture::new([short.clone(), long.clone()]), "dimension");
    let (a, b) = (one(short).unwrap(), one(long.clone()).unwrap());
    assert_refused(a.product(&b), "dimension");
    assert_refused(a.expectation(&b), "dimension");
    assert_refused(a.with_safe_component(long), "dimension");
    assert_refused(a.density(&vec![0.0; 2]), "dimension");
    assert_refused(a.density(&vec![f64::NAN]), "no density at [NaN]");
    assert_refused(DeltaEx::new(9).draw(&a).unwrap().integral_of_mixture(&b), "dimension");
    assert_refused(b.marginal(&[2]), "below 2");
    assert_refused(b.marginal(&[1, 1]), "listed once");
    assert_refused(b.marginal(&[]), "at least 1");
}
