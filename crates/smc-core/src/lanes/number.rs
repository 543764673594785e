//! What a number type supplies beneath [`Real`]. No user can name these traits, which seals that one.

use super::Real;
use crate::{Error, Noise};
use std::ops::{Add, Div, Mul, Sub};

/// One number in each of [`WIDTH`](Self::WIDTH) lanes.
pub trait Number: Copy {
    const WIDTH: usize;
    /// A truth value in each lane.
    type Truths: Copy + Send + Sync;
    /// Where its draws come from.
    type Source<'a>;

    fn from_lanes(value: impl FnMut(usize) -> f64) -> Self;
    fn in_lane(&self, lane: usize) -> f64;
    fn lanes_mut(&mut self) -> &mut [f64];
    fn truths(holds: impl Fn(usize) -> bool) -> Self::Truths;
    fn truth(truths: &Self::Truths, lane: usize) -> bool;
    fn any_truth(truths: &Self::Truths) -> bool;

    fn next_normal(source: &mut Self::Source<'_>) -> Self;
    fn next_uniform(source: &mut Self::Source<'_>) -> Self;
    fn report(source: &mut Self::Source<'_>, error: Error);

    #[inline(always)]
    fn lane_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.lanes_mut()[lane]
    }

    #[inline(always)]
    fn each_lane(self, f: impl Fn(f64) -> f64) -> Self {
        Self::from_lanes(
            #[inline(always)]
            |lane| f(self.in_lane(lane)),
        )
    }

    #[inline(always)]
    fn each_pair(self, other: Self, f: impl Fn(f64, f64) -> f64) -> Self {
        Self::from_lanes(
            #[inline(always)]
            |lane| f(self.in_lane(lane), other.in_lane(lane)),
        )
    }
}

/// Makes `2.0 * x` compile wherever `x` is a [`Real`]. A bound on `f64` would have to be repeated by
/// every user, but a bound on a supertrait's associated type is implied.
pub trait WithScalar {
    type Scalar;
}

/// The operators with `f64` on their left. Those between two `f64`s are listed too, or the compiler
/// would take the right side of every such operator to be an `R`.
pub trait OnTheLeft<R>:
    Add<R, Output = R>
    + Sub<R, Output = R>
    + Mul<R, Output = R>
    + Div<R, Output = R>
    + Add<f64, Output = f64>
    + Sub<f64, Output = f64>
    + Mul<f64, Output = f64>
    + Div<f64, Output = f64>
{
}

impl<R: Number> WithScalar for R {
    type Scalar = f64;
}

impl OnTheLeft<f64> for f64 {}

impl Number for f64 {
    const WIDTH: usize = 1;
    type Truths = bool;
    type Source<'a> = &'a mut dyn Noise;

    #[inline(always)]
    fn from_lanes(mut value: impl FnMut(usize) -> f64) -> Self {
        value(0)
    }
    #[inline(always)]
    fn in_lane(&self, _: usize) -> f64 {
        *self
    }
    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        std::slice::from_mut(self)
    }
    #[inline(always)]
    fn truths(holds: impl Fn(usize) -> bool) -> bool {
        holds(0)
    }
    #[inline(always)]
    fn truth(truths: &bool, _: usize) -> bool {
        *truths
    }
    #[inline(always)]
    fn any_truth(truths: &bool) -> bool {
        *truths
    }
    #[inline(always)]
    fn next_normal(source: &mut &mut dyn Noise) -> Self {
        source.normal()
    }
    #[inline(always)]
    fn next_uniform(source: &mut &mut dyn Noise) -> Self {
        source.uniform()
    }
    #[inline(always)]
    fn report(source: &mut &mut dyn Noise, error: Error) {
        source.fail(error);
    }
}

impl Real for f64 {}
