//! One Gaussian of a mixture. Unlike the distributions of a model, its dimension is known only at
//! run time, and it costs O(d) rather than O(d²) when its covariance is diagonal.

use nalgebra::{DMatrix, DVector};
use smc_core::math::{SignedLog, ln};
use smc_core::{CoordinatesMut, Error, Noise, Result};
use std::f64::consts::TAU;

/// The law of `mean + L z`, for a lower triangular `L` and standard normal `z`.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Gaussian {
    pub mean: Vec<f64>,
    /// The diagonal of `L`: each coordinate's standard deviation given the earlier ones.
    pub sd: Vec<f64>,
    pub inverse_sd: Vec<f64>,
    /// The rest of `L` by rows, or nothing if it is zero.
    lower: Vec<f64>,
    /// The log density at the mean.
    pub log_peak: f64,
}

/// A weighted Gaussian.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Term {
    pub weight: SignedLog,
    pub gaussian: Gaussian,
}

impl Gaussian {
    pub fn diagonal(mean: Vec<f64>, sd: Vec<f64>) -> Result<Self> {
        let (dimension, name) = (mean.len(), "a component's standard deviation");
        Error::require(dimension > 0, "the dimension of a component", 0, "at least 1")?;
        let count = "the number of a component's standard deviations";
        Error::require(sd.len() == dimension, count, sd.len(), dimension)?;
        for (mean, sd) in mean.iter().zip(&sd) {
            Error::require_finite("a component's mean", *mean)?;
            Error::require_positive(name, *sd)?;
            // Products work with variances, which must not leave the range of f64.
            let range = "between 1e-150 and 1e150";
            Error::require((1e-150..=1e150).contains(sd), name, format_args!("{sd:e}"), range)?;
        }
        let log_peak = -sd.iter().map(|sd| ln(sd * TAU.sqrt())).sum::<f64>();
        let inverse_sd = sd.iter().map(|sd| 1.0 / sd).collect();
        Ok(Self { mean, sd, inverse_sd, lower: Vec::new(), log_peak })
    }

    /// Reads the lower triangle of `covariance`.
    pub fn full(mean: Vec<f64>, covariance: DMatrix<f64>) -> Result<Self> {
        let refused = || Error::invalid("a component's covariance", "not", "positive definite");
        let factor = covariance.cholesky().ok_or_else(refused)?.unpack();
        let mut gaussian = Self::diagonal(mean, factor.diagonal().iter().copied().collect())?;
        let below = (0..factor.nrows()).flat_map(|i| (0..i).map(move |j| (i, j)));
        if below.clone().any(|entry| factor[entry] != 0.0) {
            gaussian.lower = below.map(|entry| factor[entry]).collect();
        }
        Ok(gaussian)
    }

    #[inline(always)]
    pub fn is_diagonal(&self) -> bool {
        self.lower.is_empty()
    }

    /// Row `k` of `L`, left of the diagonal.
    #[inline(always)]
    pub fn row(&self, k: usize) -> &[f64] {
        if self.is_diagonal() { &[] } else { &self.lower[(k * k - k) / 2..][..k] }
    }

    /// The mean of coordinate `k`, given the earlier entries of `z`.
    #[inline]
    pub fn conditional_mean(&self, k: usize, z: &[f64]) -> f64 {
        self.row(k).iter().zip(z).fold(self.mean[k], |mean, (entry, z)| mean + entry * z)
    }

    /// Sets `point` to `mean + L z`.
    pub fn place(&self, z: &[f64], point: &mut impl CoordinatesMut) {
        for (k, sd) in self.sd.iter().enumerate() {
            point.set_coordinate(k, self.conditional_mean(k, z) + sd * z[k]);
        }
    }

    pub fn draw(&self, noise: &mut impl Noise, point: &mut impl CoordinatesMut) {
        super::with_scratch(self.mean.len(), |z| {
            z.fill_with(|| noise.normal());
            self.place(z, point);
        });
    }

    /// The parameters as bits, which are equal for equal Gaussians.
    pub fn key(&self) -> Vec<u64> {
        // Adding 0 turns -0 into 0.
        self.mean.iter().chain(&self.sd).chain(&self.lower).map(|x| (x + 0.0).to_bits()).collect()
    }

    /// The bytes that a term of this shape takes.
    pub fn bytes(&self) -> usize {
        size_of::<Term>() + 8 * (3 * self.mean.len() + self.lower.len())
    }

    fn covariance(&self) -> DMatrix<f64> {
        let entry = |i: usize, j: usize| match i == j {
            true => self.sd[i],
            false => self.row(i).get(j).copied().unwrap_or(0.0),
        };
        let factor = DMatrix::from_fn(self.mean.len(), self.mean.len(), entry);
        &factor * factor.transpose()
    }

    pub fn marginal(&self, coordinates: &[usize]) -> Result<Self> {
        let select = |values: &[f64]| coordinates.iter().map(|k| values[*k]).collect();
        if self.is_diagonal() {
            return Self::diagonal(select(&self.mean), select(&self.sd));
        }
        let covariance = self.covariance().select_rows(coordinates).select_columns(coordinates);
        Self::full(select(&self.mean), covariance)
    }

    /// `∫ self · other`: the density, at one mean, of a Gaussian about the other with both covariances.
    pub fn overlap(&self, other: &Self) -> Result<SignedLog> {
        let both = if self.is_diagonal() && other.is_diagonal() {
            let sd = self.sd.iter().zip(&other.sd).map(|(a, b)| (a * a + b * b).sqrt());
            Self::diagonal(self.mean.clone(), sd.collect())?
        } else {
            Self::full(self.mean.clone(), self.covariance() + other.covariance())?
        };
        let mut z = vec![0.0; self.mean.len()];
        let [distance] = both.distances(other.mean.as_chunks().0, z.as_chunks_mut().0);
        Ok(SignedLog::from_log(both.log_peak - 0.5 * distance))
    }

    /// `self · other`, normalised.
    pub fn product(&self, other: &Self) -> Result<Self> {
        if self.is_diagonal() && other.is_diagonal() {
            let coordinate = |k: usize| {
                let (a, b) = (self.sd[k] * self.sd[k], other.sd[k] * other.sd[k]);
                let mean = b / (a + b) * self.mean[k] + a / (a + b) * other.mean[k];
                (mean, (a.min(b) * (a.max(b) / (a + b))).sqrt())
            };
            let (mean, sd) = (0..self.mean.len()).map(coordinate).unzip();
            return Self::diagonal(mean, sd);
        }
        // With S = A + B, the covariance is A S⁻¹ B, which subtracts nothing and inverts neither.
        let (a, b) = (self.covariance(), other.covariance());
        let singular = || Error::Numerical("a product of two components is singular".into());
        let gain = (&a + &b).cholesky().ok_or_else(singular)?.solve(&a).transpose();
        let [from, to] = [self, other].map(|gaussian| DVector::from_column_slice(&gaussian.mean));
        let mean = &from + &gain * (to - &from);
        let covariance = gain * b;
        Self::full(mean.data.into(), (&covariance + covariance.transpose()) / 2.0)
            .map_err(|_| singular())
    }

    /// `|z|²` for `LANES` points, given coordinate by coordinate. `z` is scratch of the same shape.
    #[inline(always)]
    pub fn distances<const LANES: usize>(
        &self,
        columns: &[[f64; LANES]],
        z: &mut [[f64; LANES]],
    ) -> [f64; LANES] {
        let mut sums = [0.0; LANES];
        let coordinates = columns.iter().zip(self.mean.iter().zip(&self.inverse_sd));
        if self.is_diagonal() {
            for (column, (mean, inverse_sd)) in coordinates {
                for lane in 0..LANES {
                    let z = (column[lane] - mean) * inverse_sd;
                    sums[lane] += z * z;
                }
            }
            return sums;
        }
        for (k, (column, (mean, inverse_sd))) in coordinates.enumerate() {
            let mut rest = *column;
            for rest in &mut rest {
                *rest -= mean;
            }
            for (entry, earlier) in self.row(k).iter().zip(&*z) {
                for lane in 0..LANES {
                    rest[lane] -= entry * earlier[lane];
                }
            }
            for lane in 0..LANES {
                rest[lane] *= inverse_sd;
                sums[lane] += rest[lane] * rest[lane];
            }
            z[k] = rest;
        }
        sums
    }
}
