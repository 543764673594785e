//! The number type of a model in lanes.

use super::Mask;
use super::kernels::Kernels;
use super::number::{Number, OnTheLeft, WithScalar};
use std::fmt::Debug;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

/// An argument that may differ between particles, as an `R`, or be the same for all, as an `f64` or
/// a `u64`. A reference to one will do too.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a number of this model",
    note = "pass an `{R}`, an `f64` or a `u64`; convert other integers with `as f64`"
)]
pub trait Operand<R>: Copy {
    #[doc(hidden)]
    fn spread(self) -> R;

    /// Its value, if its type shows that all particles share it.
    #[doc(hidden)]
    #[inline(always)]
    fn shared(self) -> Option<f64> {
        None
    }

    /// [`spread`](Self::spread), to be compared with.
    #[doc(hidden)]
    #[inline(always)]
    fn bound(self) -> R {
        self.spread()
    }
}

impl<R: Real> Operand<R> for f64 {
    #[inline(always)]
    fn spread(self) -> R {
        R::from(self)
    }

    #[inline(always)]
    fn shared(self) -> Option<f64> {
        Some(self)
    }

    /// Given constants such as 0 and ∞, the compiler merges two comparisons into a test of the
    /// number's class, which it then makes one lane at a time.
    #[inline(always)]
    fn bound(self) -> R {
        R::from(if R::WIDTH > 1 { std::hint::black_box(self) } else { self })
    }
}

impl<R: Real> Operand<R> for u64 {
    #[inline(always)]
    fn spread(self) -> R {
        R::from(self as f64)
    }
}

impl<R, T: Operand<R>> Operand<R> for &T {
    #[inline(always)]
    fn spread(self) -> R {
        (*self).spread()
    }
    #[inline(always)]
    fn bound(self) -> R {
        (*self).bound()
    }
    #[inline(always)]
    fn shared(self) -> Option<f64> {
        (*self).shared()
    }
}

macro_rules! functions {
    ($($name:ident $kernel:ident $meaning:literal;)*) => {$(
        #[doc = concat!($meaning, ", as [`math::", stringify!($name), "`](crate::math::", stringify!($name), ") gives it.")]
        #[inline(always)]
        #[must_use]
        fn $name(self) -> Self {
            Self::$kernel(self)
        }
    )*};
}

macro_rules! exact_functions {
    ($($name:ident $meaning:literal;)*) => {$(
        #[doc = $meaning]
        #[inline(always)]
        #[must_use]
        fn $name(self) -> Self {
            self.each_lane(f64::$name)
        }
    )*};
}

macro_rules! comparisons {
    ($($name:ident $operator:tt;)*) => {$(
        #[doc = concat!("Where `self ", stringify!($operator), " other`. It is false for NaN.")]
        #[inline(always)]
        fn $name(self, other: impl Operand<Self>) -> Mask<Self> {
            let other = other.bound();
            Mask::from_lanes(#[inline(always)] |lane| self.in_lane(lane) $operator other.in_lane(lane))
        }
    )*};
}

/// A real number of one particle, as `f64`, or of each of a pack of particles.
///
/// It has `+`, `-`, `*` and `/` with itself and with `f64` on either side, and `R::from(1.0)` is a
/// constant. It has no `<` or `==`, whose answers differ between particles:
/// [`less_than`](Self::less_than) and its kin give a [`Mask`]. A count is a whole `Real`, and is
/// exact up to 2⁵³.
///
/// Only smc-kit can implement it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a number in lanes",
    note = "declare the function with `<R: Real>`, and use `R` where a value differs between particles"
)]
pub trait Real:
    Number
    + Kernels
    + WithScalar<Scalar = f64>
    + WithScalar<Scalar: OnTheLeft<Self>>
    + Operand<Self>
    + From<f64>
    + Debug
    + Send
    + Sync
    + 'static
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + DivAssign
    + AddAssign<f64>
    + SubAssign<f64>
    + MulAssign<f64>
    + DivAssign<f64>
    + Sum
{
    comparisons! {
        less_than <;
        at_most <=;
        greater_than >;
        at_least >=;
        equals ==;
    }

    exact_functions! {
        abs "The absolute value.";
        sqrt "The square root.";
        floor "The nearest whole number that is not above it.";
        ceil "The nearest whole number that is not below it.";
        round "The nearest whole number, with halves away from zero.";
    }

    functions! {
        exp exp_kernel "`eˣ`";
        exp_m1 exp_m1_kernel "`eˣ - 1`";
        ln ln_kernel "The natural logarithm";
        ln_1p ln_1p_kernel "`ln(1 + x)`";
        ln_gamma ln_gamma_kernel "`ln Γ(x)`";
        tanh tanh_kernel "The hyperbolic tangent";
        logistic logistic_kernel "`1 / (1 + e⁻ˣ)`";
        normal_cdf normal_cdf_kernel "The standard normal distribution function";
        normal_quantile normal_quantile_kernel "The standard normal quantile";
    }

    /// The sine, as [`math::sin`](crate::math::sin) gives it.
    #[inline(always)]
    #[must_use]
    fn sin(self) -> Self {
        self.sin_cos().0
    }

    /// The cosine, as [`math::cos`](crate::math::cos) gives it.
    #[inline(always)]
    #[must_use]
    fn cos(self) -> Self {
        self.sin_cos().1
    }

    /// The sine and the cosine, for the price of one.
    #[inline(always)]
    fn sin_cos(self) -> (Self, Self) {
        Self::sin_cos_kernel(self)
    }

    /// The angle of the point `(x, self)`, as [`math::atan2`](crate::math::atan2) gives it.
    #[inline(always)]
    #[must_use]
    fn atan2(self, x: impl Operand<Self>) -> Self {
        Self::atan2_kernel(self, x.spread())
    }

    /// A real power, as [`math::powf`](crate::math::powf) gives it.
    #[inline(always)]
    #[must_use]
    fn powf(self, exponent: impl Operand<Self>) -> Self {
        Self::powf_kernel(self, exponent.spread())
    }

    /// A whole power, by repeated squaring.
    #[inline(always)]
    #[must_use]
    fn powi(self, exponent: i32) -> Self {
        let (mut power, mut square, mut rest) = (Self::from(1.0), self, exponent.unsigned_abs());
        while rest > 0 {
            if rest % 2 == 1 {
                power *= square;
            }
            (square, rest) = (square * square, rest / 2);
        }
        if exponent < 0 { 1.0 / power } else { power }
    }

    /// The larger of the two. Unlike `f64::max`, it does not hide a NaN in `self`.
    #[inline(always)]
    #[must_use]
    fn max(self, other: impl Operand<Self>) -> Self {
        self.each_pair(
            other.spread(),
            #[inline(always)]
            |x, bound| if bound > x { bound } else { x },
        )
    }

    /// The smaller of the two. Unlike `f64::min`, it does not hide a NaN in `self`.
    #[inline(always)]
    #[must_use]
    fn min(self, other: impl Operand<Self>) -> Self {
        self.each_pair(
            other.spread(),
            #[inline(always)]
            |x, bound| if bound < x { bound } else { x },
        )
    }

    /// The nearest value from `low` to `high`.
    #[inline(always)]
    #[must_use]
    fn clamp(self, low: impl Operand<Self>, high: impl Operand<Self>) -> Self {
        self.max(low).min(high)
    }

    /// Entry `⌊self⌋` of `table`. Outside the table it is NaN, which a filter reports if it reaches a
    /// weight or a draw. A comparison with it is merely false.
    ///
    /// An index that is the same for all particles, such as `t`, needs no more than `table[t]`.
    #[inline(always)]
    #[must_use]
    fn look_up(self, table: &[f64]) -> Self {
        Self::look_up_kernel(self, table)
    }

    /// The cell in row `⌊self⌋` and column `⌊column⌋` of a grid that is stored row by row, `width`
    /// cells to each. Off any edge it is NaN, as in [`look_up`](Self::look_up).
    #[inline(always)]
    #[must_use]
    fn look_up_grid(self, column: impl Operand<Self>, cells: &[f64], width: usize) -> Self {
        let (column, width): (Self, f64) = (column.spread(), width as f64);
        let inside = column.at_least(0.0) & column.less_than(width);
        inside.select(self.floor() * width + column.floor(), -1.0).look_up(cells)
    }
}
