//! Resampling matrices, against the paper's and against the schemes that they describe.

use crate::{assert_close, assert_refused, dense, from_dense, log_normal_weights, normal_points};
use proptest::prelude::*;
use smc_core::Stream;
use smc_resample::hilbert::Ordered;
use smc_resample::{
    AnyResampler, ByMatrix, Multinomial, Resampled, Resampler, ResamplingMatrix, Residual,
    Sinkhorn, Stratified, Transport, energy_distance, resample_points,
};
use smc_testing::{assert_mean, assert_variance};

/// Figure 2 of Li, Wang, Deng and Liu (2020).
#[test]
fn the_four_matrices_of_figure_2() {
    let weights = [0.3, 0.3, 0.1, 0.2, 0.1];
    let (first, second) = ([1.0, 0.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0, 0.0]);
    let (rest, last) = ([0.1, 0.1, 0.2, 0.4, 0.2], [0.0, 0.0, 0.0, 0.6, 0.4]);
    for (matrix, rows) in [
        (ResamplingMatrix::multinomial(&weights, 4), [weights; 4]),
        (
            ResamplingMatrix::stratified(&weights, 4),
            [first, [0.2, 0.8, 0.0, 0.0, 0.0], [0.0, 0.4, 0.4, 0.2, 0.0], last],
        ),
        (ResamplingMatrix::residual_multinomial(&weights, 4), [first, second, rest, rest]),
        (
            ResamplingMatrix::residual_stratified(&weights, 4),
            [first, second, [0.2, 0.2, 0.4, 0.2, 0.0], last],
        ),
    ] {
        assert_close(&dense(&matrix.unwrap()).concat(), rows.as_flattened(), 1e-14);
    }
}

type Point = [f64; 2];

fn each_matrix(x: &[Point], w: &[f64], m: usize) -> [(ResamplingMatrix, AnyResampler<Point>); 7] {
    let sinkhorn = Transport::new().approximate(Sinkhorn::new(1.0));
    [
        (ResamplingMatrix::multinomial(w, m).unwrap(), AnyResampler::new(Multinomial::new())),
        (ResamplingMatrix::stratified(w, m).unwrap(), AnyResampler::new(Stratified::new())),
        (
            ResamplingMatrix::residual_multinomial(w, m).unwrap(),
            AnyResampler::new(Residual::multinomial()),
        ),
        (
            ResamplingMatrix::residual_stratified(w, m).unwrap(),
            AnyResampler::new(Residual::stratified()),
        ),
        (ResamplingMatrix::hilbert(x, w, m).unwrap(), AnyResampler::new(Ordered::hilbert())),
        (Transport::new().matrix(x, w, m).unwrap(), AnyResampler::new(Transport::new())),
        (sinkhorn.clone().matrix(x, w, m).unwrap(), AnyResampler::new(sinkhorn)),
    ]
}

fn mean_of<S>(sample: &Resampled<S>, function: impl Fn(&S) -> f64) -> f64 {
    sample.points.iter().zip(&sample.weights).map(|(x, weight)| weight * function(x)).sum()
}

#[test]
fn the_exact_variance_is_that_of_the_scheme_and_of_the_matrix_s_own_draws() {
    let noise = &mut Stream::new(1);
    let (x, w) = (normal_points::<2>(9, noise), log_normal_weights(9, noise));
    let function = |x: &Point| x[0] + x[1].sin();
    let values: Vec<f64> = x.iter().map(function).collect();
    let exact: f64 = values.iter().zip(&w).map(|(value, weight)| value * weight).sum();
    for m in [5, 9] {
        for (matrix, mut scheme) in each_matrix(&x, &w, m) {
            let by_scheme = (0..4000).map(|_| resample_points(&mut scheme, &x, &w, m, noise));
            let by_scheme: Vec<_> = by_scheme.collect();
            for draws in [by_scheme, (0..4000).map(|_| matrix.draw(&x, noise)).collect()] {
                let means = draws.iter().map(|draw| mean_of(draw.as_ref().unwrap(), function));
                assert_mean(&scheme.name(), means.clone(), exact, 0.09);
                let variance = matrix.variance(&values).unwrap();
                assert_variance(&scheme.name(), means, variance, 0.2 * variance);
            }
        }
    }
}

#[test]
fn each_offspring_follows_its_own_row() {
    let weights: Vec<f64> = (0..300).map(|k| if k == 0 { 100.0 } else { 1.0 }).collect();
    let (matrix, noise) =
        (ResamplingMatrix::residual_multinomial(&weights, 5).unwrap(), &mut Stream::new(2));
    let points: Vec<f64> = (0..300).map(f64::from).collect();
    let draws: Vec<_> = (0..4000).map(|_| matrix.draw(&points, noise).unwrap().points).collect();
    for row in 0..5 {
        let exact = matrix.row(row).map(|(column, probability)| column as f64 * probability).sum();
        assert_mean("a row", draws.iter().map(|draw| draw[row]), exact, 12.0);
    }
}

fn unequal_rows() -> ResamplingMatrix {
    let rows = [vec![(2, 1.0)], vec![(0, 0.25), (1, 0.5), (0, 0.25)], vec![(3, 0.5), (1, 0.5)]];
    ResamplingMatrix::with_row_weights(&[0.15, 0.25, 0.5, 0.1], rows, &[5.0, 3.0, 2.0]).unwrap()
}

#[test]
fn the_expected_energy_distance_is_that_of_the_draws() {
    let (x, w, noise) = ([2.0, -1.0, 0.5, 2.0], [0.15, 0.25, 0.5, 0.1], &mut Stream::new(3));
    for matrix in [
        ResamplingMatrix::multinomial(&w, 3).unwrap(),
        ResamplingMatrix::stratified(&w, 3).unwrap(),
        unequal_rows(),
    ] {
        let squares = (0..10_000).map(|_| {
            let new = matrix.draw(&x, noise).unwrap();
            energy_distance(&x, &w, &new.points, &new.weights).unwrap().powi(2)
        });
        assert_mean("energy", squares, matrix.expected_squared_energy_distance(&x).unwrap(), 0.03);
    }
}

#[test]
fn rows_of_unequal_weight_are_unbiased_with_the_stated_variance() {
    let (x, w, noise) = ([0.0, 2.0, 7.0, 6.0], [0.15, 0.25, 0.5, 0.1], &mut Stream::new(4));
    let variance = 0.09 * 1.0 + 0.04 * 4.0;
    assert_close(&[unequal_rows().variance(&x).unwrap()], &[variance], 1e-15);
    let mut scheme = ByMatrix::new(|_: &[f64], _, _| Ok(unequal_rows()));
    let means: Vec<f64> = (0..10_000)
        .map(|_| mean_of(&resample_points(&mut scheme, &x, &w, 3, noise).unwrap(), |x| *x))
        .collect();
    assert_mean("mean", means.clone(), 4.6, 0.04);
    assert_variance("variance", means, variance, 0.02);
    assert_refused(resample_points(&mut scheme, &x, &w, 4, noise), "number of rows");
    assert_refused(resample_points(&mut scheme, &x, &[1.0; 4], 3, noise), "column 0");
}

#[test]
fn a_multinomial_matrix_is_not_stored_in_full() {
    let values: Vec<f64> = (0..100_000).map(|k| f64::from(k % 2) + 1e9).collect();
    let matrix = ResamplingMatrix::multinomial(&vec![1.0; 100_000], 1_000_000_000).unwrap();
    assert_close(&[matrix.variance(&values).unwrap() * 1e9], &[0.25], 1e-10);
    assert_eq!((matrix.row(999_999_999).len(), matrix.row(1_000_000_000).len()), (100_000, 0));
}

#[test]
fn a_wrong_matrix_is_refused_by_name() {
    let check = |rows: [[f64; 2]; 2]| from_dense(&[0.25, 0.75], &rows.map(Vec::from));
    assert!(check([[0.5, 0.5], [0.0, 1.0]]).is_ok());
    assert_refused(check([[0.5, 0.5], [0.0, 0.9]]), "sum of row 1");
    assert_refused(check([[0.5, 0.5], [0.5, 0.5]]), "sum of column 0 must be 0.5");
    assert_refused(check([[1.0, 0.0], [-0.5, 1.5]]), "entry (1, 0)");
    assert_refused(check([[0.5, f64::NAN], [0.0, 1.0]]), "entry (0, 1)");
    assert_refused(from_dense(&[1.0], &[vec![0.5, 0.5]]), "a column of row 0");
    assert_refused(from_dense(&[1.0], &[]), "number of rows");
    assert_refused(from_dense(&[1.0, 0.0], &[vec![1.0, 1e-20]]), "column 1");
    let weighted =
        |q: &[f64]| ResamplingMatrix::with_row_weights(&[1.0, 3.0], [[(0, 1.0)], [(1, 1.0)]], q);
    assert!(weighted(&[1.0, 3.0]).is_ok());
    assert_refused(weighted(&[1.0, 1.0]), "weighted sum of column 0");
    assert_refused(weighted(&[1.0]), "one for each row");
    assert_refused(weighted(&[1.0, -1.0]), "weight of row 1");
    assert_refused(weighted(&[0.0, 0.0]), "sum of the row weights");

    let matrix = ResamplingMatrix::stratified(&[1.0, 1.0], 1).unwrap();
    assert_refused(matrix.variance(&[1.0]), "one for each column");
    assert_refused(matrix.variance(&[1.0, f64::NAN]), "value 1");
    assert_refused(matrix.variance(&[1e300, -1e300]), "overflows");
    assert_refused(matrix.draw(&[1.0], &mut Stream::new(0)), "one for each column");
    assert_refused(ResamplingMatrix::stratified(&[1.0], 0), "number of offspring");
    assert_refused(ResamplingMatrix::residual_stratified(&[1.0], usize::MAX), "too large");
}

proptest! {
    #![proptest_config(smc_testing::cases(150))]
    #[test]
    fn every_built_matrix_is_valid(
        w in prop::collection::vec(prop_oneof![Just(0.0), Just(0.1), Just(1e-300), 0.0..1.0], 1..60),
        m in 1..70usize,
        seed: u64,
    ) {
        prop_assume!(w.iter().any(|weight| *weight > 0.0));
        let x = normal_points(w.len(), &mut Stream::new(seed));
        for (matrix, scheme) in each_matrix(&x, &w, m) {
            prop_assert_eq!((matrix.rows(), matrix.columns()), (m, w.len()));
            prop_assert_eq!(from_dense(&w, &dense(&matrix)).err(), None, "{}", scheme.name());
        }
    }
}
