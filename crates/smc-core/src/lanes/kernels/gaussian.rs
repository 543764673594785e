//! Matrix products, and the multivariate normal distribution.

use crate::lanes::Real;
use crate::parameter::Parameter;

/// A multivariate normal distribution, without its dimension's type. Matrices are column-major.
#[derive(Clone, Copy)]
pub struct Factors<'a> {
    pub mean: &'a [f64],
    /// The lower-triangular `L` with `L Lᵀ = covariance`.
    pub factor: &'a [f64],
    /// `L⁻ᵀ`, so that each row of `L⁻¹` is contiguous.
    pub whitener: &'a [f64],
    pub log_normaliser: f64,
    /// Whether to leave out all but the diagonal of `L`.
    pub diagonal: bool,
}

/// Adds `matrix · input` to `out`, one term at a time from the left.
#[inline(always)]
pub(super) fn add_product<R: Real>(out: &mut [R], matrix: &[f64], input: &[R]) {
    let rows = out.len();
    // Two rows at a time, which share each load of the input.
    let (pairs, odd) = out.as_chunks_mut::<2>();
    for (pair, out) in pairs.iter_mut().enumerate() {
        let [mut upper, mut lower] = *out;
        for (j, x) in input.iter().enumerate() {
            let entries = &matrix[j * rows + 2 * pair..][..2];
            upper += *x * entries[0];
            lower += *x * entries[1];
        }
        *out = [upper, lower];
    }
    if let [last] = odd {
        for (j, x) in input.iter().enumerate() {
            *last += *x * matrix[j * rows + rows - 1];
        }
    }
}

/// Turns the standard normals in `values`, as many as the dimension, into a draw.
#[inline(always)]
pub(crate) fn colour<R: Real>(values: &mut [R], law: Factors<'_>) {
    let n = law.mean.len();
    // From the last row up, as a row needs the normals of those above it.
    for i in (0..n).rev() {
        let mut sum = law.mean[i] + values[i] * law.factor[i * n + i];
        if !law.diagonal {
            for (j, normal) in values[..i].iter().enumerate() {
                sum += *normal * law.factor[j * n + i];
            }
        }
        values[i] = sum;
    }
}

#[inline(always)]
pub(crate) fn log_density<R: Real>(value: &[R], law: Factors<'_>) -> R {
    let n = law.mean.len();
    if value.len() != n {
        return R::from(Parameter::Length.nan());
    }
    let mut square = R::from(0.0);
    for i in 0..n {
        let row = &law.whitener[i * n..][..n];
        let mut white = row[i] * (value[i] - law.mean[i]);
        if !law.diagonal {
            for j in 0..i {
                white += row[j] * (value[j] - law.mean[j]);
            }
        }
        square += white * white;
    }
    // The normaliser of a point mass is -∞, which must count only at its mean.
    let away = if law.log_normaliser == f64::NEG_INFINITY { 0.0 } else { f64::INFINITY };
    square.greater_than(away).select(f64::NEG_INFINITY, -0.5 * square - law.log_normaliser)
}
