//! Optimal transport, resampling matrices, distances, and the schemes of unequal or kept particles.

mod distances;
mod matrices;
mod ranges;
mod schemes;
mod solver;
mod theorems;

use smc_core::{Noise, Result, Stream};
use smc_resample::ResamplingMatrix;

fn normal_points<const D: usize>(count: usize, noise: &mut Stream) -> Vec<[f64; D]> {
    (0..count).map(|_| std::array::from_fn(|_| noise.normal())).collect()
}

fn normalised(weights: &[f64]) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

fn log_normal_weights(count: usize, noise: &mut Stream) -> Vec<f64> {
    normalised(&(0..count).map(|_| noise.normal().exp()).collect::<Vec<_>>())
}

fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

fn dense(matrix: &ResamplingMatrix) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; matrix.columns()]; matrix.rows()];
    for (index, row) in rows.iter_mut().enumerate() {
        matrix.row(index).for_each(|(column, probability)| row[column] = probability);
    }
    rows
}

fn from_dense(weights: &[f64], rows: &[Vec<f64>]) -> Result<ResamplingMatrix> {
    ResamplingMatrix::new(weights, rows.iter().map(|row| row.iter().copied().enumerate()))
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(close && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, cause: &str) {
    let message = outcome.err().map(|error| error.to_string()).unwrap_or_default();
    assert!(message.contains(cause), "{message:?} does not name {cause:?}");
}
