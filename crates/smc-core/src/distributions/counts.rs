//! Counts as integers.

use crate::lanes::kernels::quantile::Count;

/// The sum of the two parts, to the last digit, if it fits.
#[inline(always)]
pub(super) fn to_integer(count: &Count<f64>) -> Option<u64> {
    if count.base.abs() + count.offset.abs() < 9e15 {
        Some(count.value() as i64 as u64)
    } else {
        u64::try_from((count.base as i128).saturating_add(count.offset as i128)).ok()
    }
}

/// What a mean must be for its draws to be integers.
pub(super) const FITS: &str = "small enough for a draw to fit in a u64, which ends at 1.8e19";
