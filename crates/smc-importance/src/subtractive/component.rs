//! How a user states one term of a mixture.

use super::gaussian::{Gaussian, Term};
use nalgebra::{DMatrix, Dim, Matrix, RawStorage};
use smc_core::math::SignedLog;
use smc_core::{Coordinates, Error, Result};

/// A weight of either sign, times a Gaussian density. The type `P` of its mean is that of the
/// mixture's points: a number, an array, a `Vec`, a nalgebra vector, or any other
/// [`CoordinatesMut`](smc_core::CoordinatesMut). It is checked when it joins a mixture.
#[derive(Debug, Clone)]
pub struct Component<P> {
    pub(super) mean: P,
    pub(super) term: Result<Term>,
}

impl<P: Coordinates> Component<P> {
    /// Independent coordinates with one standard deviation.
    pub fn isotropic(weight: impl Into<SignedLog>, mean: P, sd: f64) -> Self {
        Self::new(weight.into(), mean, |mean| {
            let sd = vec![sd; mean.len()];
            Gaussian::diagonal(mean, sd)
        })
    }

    /// Independent coordinates, each with its own standard deviation.
    pub fn diagonal(weight: impl Into<SignedLog>, mean: P, sd: &[f64]) -> Self {
        Self::new(weight.into(), mean, |mean| Gaussian::diagonal(mean, sd.to_vec()))
    }

    /// Any symmetric, positive definite covariance.
    pub fn full<R: Dim, C: Dim, S: RawStorage<f64, R, C>>(
        weight: impl Into<SignedLog>,
        mean: P,
        covariance: &Matrix<f64, R, C, S>,
    ) -> Self {
        Self::new(weight.into(), mean, |mean| {
            let (name, d, (rows, columns)) =
                ("a component's covariance", mean.len(), covariance.shape());
            let shape = format_args!("{rows} by {columns}");
            Error::require((rows, columns) == (d, d), name, shape, format_args!("{d} by {d}"))?;
            let matrix = DMatrix::from_fn(d, d, |i, j| covariance[(i, j)]);
            for (i, j) in (0..d).flat_map(|i| (0..d).map(move |j| (i, j))) {
                Error::require_finite(name, matrix[(i, j)])?;
                let scale = matrix[(i, i)].abs().sqrt() * matrix[(j, j)].abs().sqrt();
                let lopsided = (matrix[(i, j)] - matrix[(j, i)]).abs() > 1e-9 * scale;
                Error::require(!lopsided, name, format_args!("not at ({i}, {j})"), "symmetric")?;
            }
            Gaussian::full(mean, matrix)
        })
    }

    fn new(weight: SignedLog, mean: P, about: impl FnOnce(Vec<f64>) -> Result<Gaussian>) -> Self {
        let coordinates = (0..mean.dimension()).map(|k| mean.coordinate(k)).collect();
        let term = Error::require(weight.is_finite(), "a component's weight", weight, "finite")
            .and_then(|()| about(coordinates))
            .map(|gaussian| Term { weight, gaussian });
        Self { mean, term }
    }
}
