//! The functions of [`math`] on each lane. Where no lane has a special value, a pack leaves out the
//! work that mends those.

use super::is_positive;
use crate::lanes::Real;
use crate::math::{self, NEAR, ROUND};
use crate::parameter::Parameter;

#[inline(always)]
fn all_normal<R: Real>(x: R) -> bool {
    (x.at_least(f64::MIN_POSITIVE) & x.at_most(f64::MAX)).all()
}

#[inline(always)]
pub(super) fn ln<R: Real>(x: R) -> R {
    if R::WIDTH > 1 && all_normal(x) { x.each_lane(math::ln_normal) } else { x.each_lane(math::ln) }
}

#[inline(always)]
pub(super) fn ln_1p<R: Real>(x: R) -> R {
    if R::WIDTH > 1 && is_positive(1.0 + x).all() {
        x.each_lane(math::ln_1p_regular)
    } else {
        x.each_lane(math::ln_1p)
    }
}

#[inline(always)]
pub(super) fn powf<R: Real>(mut x: R, mut y: R) -> R {
    if R::WIDTH > 1 && all_normal(x) && y.abs().at_most(f64::MAX).all() {
        math::powers_regular(x.lanes_mut(), y.lanes_mut());
        x
    } else {
        x.each_pair(y, math::powf)
    }
}

#[inline(always)]
pub(super) fn sin_cos<R: Real>(x: R) -> (R, R) {
    if !x.abs().less_than(NEAR).all() {
        return far_sin_cos(x);
    }
    let (mut sine, mut cosine) = (x, x);
    for lane in 0..R::WIDTH {
        (*sine.lane_mut(lane), *cosine.lane_mut(lane)) = math::sin_cos_near(x.in_lane(lane));
    }
    (sine, cosine)
}

#[cold]
#[inline(never)]
fn far_sin_cos<R: Real>(x: R) -> (R, R) {
    (x.each_lane(math::sin), x.each_lane(math::cos))
}

#[inline(always)]
pub(super) fn look_up<R: Real>(index: R, table: &[f64]) -> R {
    let Some(last) = table.len().checked_sub(1) else { return R::from(Parameter::Index.nan()) };
    let entry = index.each_lane(
        #[inline(always)]
        |index| {
            table[((index.floor() + ROUND).to_bits().wrapping_sub(ROUND.to_bits()) as usize)
                .min(last)]
        },
    );
    (index.at_least(0.0) & index.less_than(table.len() as f64))
        .select(entry, Parameter::Index.nan())
}
