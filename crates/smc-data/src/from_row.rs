//! The types that a row of a file can become.

use nalgebra::allocator::Allocator;
use nalgebra::{Const, DefaultAllocator, Dim, OVector};

/// A type of observation that a [`Series`](crate::Series) can hold.
///
/// | Type | Columns | A row with only some values missing |
/// |---|---|---|
/// | `f64`, or `u64` for counts | one | |
/// | `[f64; N]`, `[u64; N]` | `N` | is an error |
/// | `Vec<f64>`, `Vec<u64>` | any number | is an error |
/// | arrays and `Vec`s of `Option<f64>` or `Option<u64>` | as above | has `None` there |
/// | nalgebra's vectors of `f64` | their dimension | has NaN there, as `LinearGaussian` expects |
///
/// The trait is sealed. For a type of your own, read one of these and map it.
#[diagnostic::on_unimplemented(
    message = "a file cannot be read as a series of `{Self}`",
    note = "read `f64` or `u64`, or an array, a `Vec` or an nalgebra vector of them"
)]
pub trait FromRow: Row {}

impl<Y: Row> FromRow for Y {}

/// The part of [`FromRow`] that other crates cannot name. A missing value is NaN throughout.
pub trait Row: Sized {
    /// The number of columns, if the type fixes it.
    fn width() -> Option<usize>;
    /// What is wrong with `value`, in a row that is not wholly missing.
    fn fault(value: f64) -> Option<&'static str>;
    /// `row` has the right width and no fault.
    fn from_row(row: &[f64]) -> Self;
}

/// One coordinate of a [`Row`].
pub trait Value {
    fn fault(value: f64) -> Option<&'static str>;
    fn from_value(value: f64) -> Self;
}

/// From here on, neighbouring whole numbers are read as the same `f64`.
const INEXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

impl Value for f64 {
    fn fault(value: f64) -> Option<&'static str> {
        value.is_nan().then_some(
            "is missing, and the rest of its row is not; read the coordinates as Option<f64> or Option<u64>",
        )
    }

    fn from_value(value: f64) -> Self {
        value
    }
}

impl Value for u64 {
    fn fault(value: f64) -> Option<&'static str> {
        match value {
            _ if value.is_nan() => <f64 as Value>::fault(value),
            ..0.0 => Some(
                "is not a count, since it is negative; mend it, or pass --missing with that text",
            ),
            INEXACT.. => Some("is too large a count: the limit is 2⁵³ - 1"),
            _ if value.fract() != 0.0 => Some("is not a count, since it is not whole"),
            _ => None,
        }
    }

    fn from_value(value: f64) -> Self {
        value as u64
    }
}

impl<T: Value> Value for Option<T> {
    fn fault(value: f64) -> Option<&'static str> {
        T::fault(value).filter(|_| !value.is_nan())
    }

    fn from_value(value: f64) -> Self {
        (!value.is_nan()).then(|| T::from_value(value))
    }
}

macro_rules! scalar_rows {
    ($($scalar:ty)*) => {$(
        impl Row for $scalar {
            fn width() -> Option<usize> {
                Some(1)
            }

            fn fault(value: f64) -> Option<&'static str> {
                <Self as Value>::fault(value)
            }

            fn from_row(row: &[f64]) -> Self {
                Self::from_value(row[0])
            }
        }
    )*};
}

scalar_rows!(f64 u64);

impl<T: Value, const N: usize> Row for [T; N] {
    fn width() -> Option<usize> {
        Some(N)
    }

    fn fault(value: f64) -> Option<&'static str> {
        T::fault(value)
    }

    fn from_row(row: &[f64]) -> Self {
        std::array::from_fn(|k| T::from_value(row[k]))
    }
}

impl<T: Value> Row for Vec<T> {
    fn width() -> Option<usize> {
        None
    }

    fn fault(value: f64) -> Option<&'static str> {
        T::fault(value)
    }

    fn from_row(row: &[f64]) -> Self {
        row.iter().copied().map(T::from_value).collect()
    }
}

impl<D: Dim> Row for OVector<f64, D>
where
    DefaultAllocator: Allocator<D>,
{
    fn width() -> Option<usize> {
        D::try_to_usize()
    }

    fn fault(_: f64) -> Option<&'static str> {
        None
    }

    fn from_row(row: &[f64]) -> Self {
        Self::from_column_slice_generic(D::from_usize(row.len()), Const::<1>, row)
    }
}
