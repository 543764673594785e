//! The matrix algebra of a linear-Gaussian model, in dynamic sizes so that it is compiled once.

use nalgebra::{DMatrix, DVector, Dyn};
use smc_core::distributions::{Distribution, MultivariateNormal};
use smc_core::{Error, Result};

/// The distribution of `matrix · input + N(offset, covariance)`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Affine {
    pub matrix: DMatrix<f64>,
    pub offset: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

/// A whole model. The first state is a function of the input too, through a matrix of zeros.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct System {
    pub initial: Affine,
    pub transition: Affine,
    pub observation: Affine,
}

/// What an observation does to a normal distribution of the state.
pub(crate) struct Correction {
    /// `S⁻¹`, for the covariance `S` of the observation.
    pub precision: DMatrix<f64>,
    /// `K = P Hᵀ S⁻¹`.
    pub gain: DMatrix<f64>,
    /// `I - K H`.
    pub kept: DMatrix<f64>,
    pub covariance: DMatrix<f64>,
}

/// Removes the asymmetry that rounding leaves in a covariance.
pub(super) fn symmetric(matrix: DMatrix<f64>) -> DMatrix<f64> {
    (matrix.transpose() + matrix) * 0.5
}

impl Affine {
    /// The mean and covariance of the output, from those of a normal input.
    pub fn push(
        &self,
        mean: &DVector<f64>,
        covariance: &DMatrix<f64>,
    ) -> (DVector<f64>, DMatrix<f64>) {
        let spread = &self.matrix * covariance * self.matrix.transpose();
        (&self.matrix * mean + &self.offset, symmetric(spread + &self.covariance))
    }

    /// This map applied to the output of `first`.
    pub fn after(&self, first: &Self) -> Self {
        let (offset, covariance) = self.push(&first.offset, &first.covariance);
        Self { matrix: &self.matrix * &first.matrix, offset, covariance }
    }

    /// The same sizes, with each `missing` coordinate replaced by pure noise whose density at zero
    /// is 1. Observing zero there then changes neither the state nor the likelihood.
    pub fn without(&self, missing: &[bool]) -> Self {
        let mut rest = self.clone();
        for k in (0..missing.len()).filter(|k| missing[*k]) {
            rest.matrix.fill_row(k, 0.0);
            rest.offset[k] = 0.0;
            rest.covariance.fill_row(k, 0.0);
            rest.covariance.fill_column(k, 0.0);
            rest.covariance[(k, k)] = 1.0 / std::f64::consts::TAU;
        }
        rest
    }

    /// The effect of observing this map's output, on an input with this `covariance`. It is all NaN
    /// if rounding or overflow has left the output with no density.
    pub fn correct(&self, covariance: &DMatrix<f64>) -> Correction {
        let (outputs, inputs) = self.matrix.shape();
        let cross = &self.matrix * covariance;
        let (gain, precision) =
            match (&cross * self.matrix.transpose() + &self.covariance).cholesky() {
                Some(factor) => (factor.solve(&cross).transpose(), factor.inverse()),
                None => (
                    DMatrix::repeat(inputs, outputs, f64::NAN),
                    DMatrix::repeat(outputs, outputs, f64::NAN),
                ),
            };
        let kept = DMatrix::identity(inputs, inputs) - &gain * &self.matrix;
        // Joseph's form, a sum of two covariances, survives a very vague prior.
        let covariance = symmetric(
            &kept * covariance * kept.transpose() + &gain * &self.covariance * gain.transpose(),
        );
        Correction { precision, gain, kept, covariance }
    }
}

impl System {
    /// Refuses sizes that disagree, entries that are not finite, and an observation with no density.
    pub fn check(&self) -> Result<()> {
        let (states, observed) = (self.initial.offset.len(), self.observation.offset.len());
        Error::require(states > 0, "the dimension of the state", states, "at least 1")?;
        Error::require(observed > 0, "the dimension of an observation", observed, "at least 1")?;
        let noise = self.transition.offset.len();
        Error::require(noise == states, "the dimension of the state noise", noise, states)?;
        for (name, map) in [
            ("the transition matrix", &self.transition),
            ("the observation matrix", &self.observation),
        ] {
            let ((rows, columns), outputs) = (map.matrix.shape(), map.offset.len());
            Error::require(
                (rows, columns) == (outputs, states),
                name,
                format_args!("{rows} by {columns}"),
                format_args!("{outputs} by {states}"),
            )?;
            map.matrix.iter().try_for_each(|entry| Error::require_finite(name, *entry))?;
        }
        let Affine { offset, covariance, .. } = &self.observation;
        let peak =
            MultivariateNormal::<Dyn>::new(offset.clone(), covariance.clone()).log_density(offset);
        Error::require(
            peak.is_finite(),
            "the covariance of the observation noise",
            "singular",
            "positive definite",
        )
    }

    /// Refuses an observation of the wrong size.
    pub fn check_length(&self, length: usize) -> Result<()> {
        let expected = self.observation.offset.len();
        Error::require(length == expected, "the dimension of the observation", length, expected)
    }
}
