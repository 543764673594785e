//! Matrices that all particles share, times vectors of their own.

use super::Real;
use crate::parameter::Parameter;
use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OMatrix};

/// Adds `matrix · input` to `out`, for a matrix of fixed or run-time size. If the sizes disagree,
/// `out` becomes NaN, which a filter reports as such.
///
/// ```
/// # extern crate smc_core as smc_kit;
/// let mut out = [10.0, 20.0];
/// smc_kit::lanes::add_product(&mut out, &nalgebra::matrix![1.0, 2.0; 0.0, 1.0], &[3.0, 4.0]);
/// assert_eq!(out, [21.0, 24.0]);
/// ```
#[inline(always)]
pub fn add_product<R: Real, Rows: Dim, Columns: Dim>(
    out: &mut [R],
    matrix: &OMatrix<f64, Rows, Columns>,
    input: &[R],
) where
    DefaultAllocator: Allocator<Rows, Columns>,
{
    if matrix.shape() == (out.len(), input.len()) {
        R::add_product_kernel(out, matrix.as_slice(), input);
    } else {
        out.fill(R::from(Parameter::Length.nan()));
    }
}
