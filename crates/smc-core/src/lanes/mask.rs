//! Conditions that may hold for some particles and not for others.

use super::{Lanes, Operand, Real};
use std::fmt;
use std::ops::{BitAnd, BitOr, Not};

/// The result of comparing [`Real`]s. Combine masks with `&`, `|` and `!`, and use one through
/// [`select`](Self::select) where per-particle code has an `if`.
///
/// ```
/// # extern crate smc_core as smc_kit;
/// use smc_kit::lanes::*;
///
/// fn reflect<R: Real>(x: R, wall: f64) -> R {
///     x.greater_than(wall).select(2.0 * wall - x, x)
/// }
/// assert_eq!([reflect(0.5, 1.0), reflect(1.25, 1.0)], [0.5, 0.75]);
/// ```
#[derive(Clone, Copy)]
#[must_use]
pub struct Mask<R: Real>(R::Truths);

impl<R: Real> Mask<R> {
    #[inline(always)]
    pub(crate) fn from_lanes(holds: impl Fn(usize) -> bool) -> Self {
        Self(R::truths(holds))
    }

    #[inline(always)]
    pub(crate) fn in_lane(&self, lane: usize) -> bool {
        R::truth(&self.0, lane)
    }

    /// `yes` where the condition holds, and `no` elsewhere. Both have been computed, and a NaN in
    /// the one that is not chosen does no harm.
    #[inline(always)]
    pub fn select(self, yes: impl Operand<R>, no: impl Operand<R>) -> R {
        let (yes, no) = (yes.spread(), no.spread());
        R::from_lanes(
            #[inline(always)]
            |lane| {
                let (yes, no) = (yes.in_lane(lane), no.in_lane(lane));
                if self.in_lane(lane) { yes } else { no }
            },
        )
    }

    /// Replaces a whole `state`, or any part of one, by `new` where the condition holds.
    #[inline(always)]
    pub fn assign<T: Lanes<R>>(self, state: &mut T, new: &T) {
        state.assign_where(self, new);
    }

    /// Whether the condition holds for any of the particles that are moved together.
    ///
    /// Use it only to skip work whose result no particle would select, or to end a loop once all are
    /// done. Draws under it are right too, but a particle's later draws then depend on its
    /// neighbours, and differ from those that it gets when moved alone.
    #[inline(always)]
    pub fn any(self) -> bool {
        R::any_truth(&self.0)
    }

    #[inline(always)]
    pub(crate) fn all(self) -> bool {
        !(!self).any()
    }
}

impl<R: Real> From<bool> for Mask<R> {
    #[inline(always)]
    fn from(holds: bool) -> Self {
        Self::from_lanes(
            #[inline(always)]
            |_| holds,
        )
    }
}

impl<R: Real> BitAnd for Mask<R> {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self::from_lanes(
            #[inline(always)]
            |lane| self.in_lane(lane) & other.in_lane(lane),
        )
    }
}

impl<R: Real> BitOr for Mask<R> {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self::from_lanes(
            #[inline(always)]
            |lane| self.in_lane(lane) | other.in_lane(lane),
        )
    }
}

impl<R: Real> Not for Mask<R> {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self::from_lanes(
            #[inline(always)]
            |lane| !self.in_lane(lane),
        )
    }
}

impl<R: Real> fmt::Debug for Mask<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries((0..R::WIDTH).map(|lane| self.in_lane(lane))).finish()
    }
}
