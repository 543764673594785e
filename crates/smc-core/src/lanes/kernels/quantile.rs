//! Binomial, Poisson and negative binomial counts, as the exact quantile of one uniform.
//!
//! For a small mean, the probabilities are added up in all lanes together. For a large one, an
//! expansion around the normal quantile (Giles, 2016; Giles and Beentjes, 2024) settles the count
//! unless it falls within its error of a whole number. [`search`](super::search) settles the rest.

use super::shared::{is_moderate, once_if_shared};
use crate::lanes::{Mask, Real};
use crate::math::{self, ROUND, normal_quantiles, one_normal_quantile};

/// From this mean on, the expansion is cheaper than the sum, for a variance of at most the mean.
const SUMMED_BELOW: f64 = 16.0;
/// An overdispersed count is summed up to this mean, and for at most this many terms.
const MOST_SUMMED: (f64, usize) = (200.0, 1024);
/// A sum near 1 cannot resolve an upper tail that is smaller than this.
const FAR: f64 = 1e-6;
/// The bound on the expansion's error holds while it is below this.
const TRUSTED: f64 = 1.0 / 16.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Family {
    Poisson,
    /// With a probability of at most ½.
    Binomial,
    NegativeBinomial,
}

/// A distribution of counts, with valid parameters.
#[derive(Clone, Copy)]
pub struct Law<R> {
    pub(super) family: Family,
    pub(super) mean: R,
    /// The trials of a binomial, or the size of a negative binomial.
    pub(super) size: R,
    /// One less the variance over the mean. For a binomial, that is its probability.
    pub(super) p: R,
}

/// The probabilities below and above the quantile. The smaller one is exact.
#[derive(Clone, Copy)]
pub struct Level<R> {
    pub(super) below: R,
    pub(super) above: R,
}

/// A count in two whole parts, whose sum may have more digits than an `f64`.
pub(crate) struct Count<R> {
    pub base: R,
    pub offset: R,
}

impl<R: Real> Count<R> {
    #[inline(always)]
    pub fn value(&self) -> R {
        self.base + self.offset
    }
}

#[inline(always)]
pub(crate) fn poisson<R: Real>(rate: R, uniform: R) -> Count<R> {
    let law = Law { family: Family::Poisson, mean: rate, size: rate, p: R::from(0.0) };
    law.quantile(uniform, false.into(), R::from(0.0))
}

/// The count of the rarer outcome, and where that is failure. `lost` is what `trials` lacks of a
/// number that has too many digits for it.
#[inline(always)]
pub(crate) fn binomial<R: Real>(trials: R, lost: R, p: R, uniform: R) -> (Count<R>, Mask<R>) {
    let flipped = p.greater_than(0.5);
    let p = flipped.select(1.0 - p, p);
    let law = Law { family: Family::Binomial, mean: trials * p, size: trials, p };
    (law.quantile(uniform, flipped, lost), flipped)
}

#[inline(always)]
pub(crate) fn negative_binomial<R: Real>(mean: R, size: R, uniform: R) -> Count<R> {
    // A larger size, up to ∞, changes no probability of a count that fits an integer.
    let size = size.min(1e200);
    let law = Law { family: Family::NegativeBinomial, mean, size, p: -mean / size };
    law.quantile(uniform, false.into(), R::from(0.0))
}

/// A whole number, which is the nearest one if `x` is below 2⁵¹.
#[inline(always)]
fn nearest<R: Real>(x: R) -> R {
    (x + ROUND) - ROUND
}

#[inline(always)]
fn normal_quantile<R: Real>(mut uniform: R) -> R {
    if R::WIDTH == 1 {
        return uniform.each_lane(one_normal_quantile);
    }
    normal_quantiles(uniform.lanes_mut());
    uniform
}

impl<R: Real> Law<R> {
    /// The log probability of 0.
    #[inline(always)]
    pub(super) fn log_first(&self) -> R {
        match self.family {
            Family::Poisson => -self.mean,
            Family::Binomial => self.size * once_if_shared(-self.p, math::ln_1p, R::ln_1p),
            Family::NegativeBinomial => branch!(
                is_moderate(-self.p),
                -self.size * (-self.p).ln_1p(),
                self.p
                    .less_than(-1.0)
                    .select(self.size * (self.size.ln() - self.mean.ln()), -self.mean)
            ),
        }
    }

    /// The `a` and `b` for which `P(k + 1) / P(k) = (a + b k) / (k + 1)`.
    #[inline(always)]
    pub(super) fn recurrence(&self) -> (R, R) {
        match self.family {
            Family::Poisson => (self.mean, R::from(0.0)),
            Family::Binomial => {
                let odds = self.p / (1.0 - self.p);
                (self.size * odds, -odds)
            }
            Family::NegativeBinomial => {
                let total = self.size + self.mean;
                (self.size.min(self.mean) * (self.size.max(self.mean) / total), self.mean / total)
            }
        }
    }

    /// The least count whose cumulative probability reaches `uniform`, or `1 - uniform` where `flipped`.
    #[inline(always)]
    fn quantile(&self, uniform: R, flipped: Mask<R>, lost: R) -> Count<R> {
        let above = flipped.select(uniform, 1.0 - uniform);
        let below = flipped.select(1.0 - uniform, uniform);
        let small = self.mean.less_than(match self.family {
            Family::NegativeBinomial => (SUMMED_BELOW * (1.0 - self.p).powi(2)).min(MOST_SUMMED.0),
            _ => R::from(SUMMED_BELOW),
        });
        // A negative doubt marks a lane to search.
        let (mut base, mut offset, mut doubt) = (R::from(0.0), R::from(0.0), R::from(0.0));
        // A count above 0 is no more likely than the mean is large.
        let summed = small & above.less_than(self.mean);
        if summed.any() {
            let rest;
            (offset, rest) = self.sum_up_to((summed & above.at_least(FAR)).select(below, 0.0));
            doubt = summed.select((above - FAR).min(-rest), 0.0);
        }
        if !small.all() {
            let normal = normal_quantile(uniform);
            let (expanded, sure) = self.expand(flipped.select(-normal, normal), lost);
            base = small.select(0.0, expanded.base);
            offset = small.select(offset, expanded.offset);
            doubt = small.select(doubt, sure.select(0.0, -1.0));
        }
        let open = doubt.less_than(0.0);
        if open.any() {
            let found = R::search_kernel(&{ *self }, &Level { below, above }, base + offset, doubt);
            (base, offset) = (open.select(found, base), open.select(0.0, offset));
        }
        Count { base, offset }
    }

    /// How many of the cumulative probabilities are below `level`, and what is left of it, which is
    /// positive where there may be more.
    #[inline(always)]
    fn sum_up_to(&self, level: R) -> (R, R) {
        // Idle lanes get probabilities of exactly 1 and then 0, which cannot become slow subnormals.
        let busy = level.greater_than(0.0);
        let (first, slope) = self.recurrence();
        let mut probability = busy.select(self.log_first(), 0.0).exp();
        let (mut rest, mut count) = (level - probability, R::from(0.0));
        probability = busy.select(probability, 0.0);
        let (first, slope) = (busy.select(first, 0.0), busy.select(slope, 0.0));
        let (mut k, unrolled) = (0, if R::WIDTH == 1 { 1 } else { 4 });
        while rest.greater_than(0.0).any() && k < MOST_SUMMED.1 {
            let steps = &STEPS[k..k + unrolled];
            for lane in 0..R::WIDTH {
                let (rest, count) = (rest.lane_mut(lane), count.lane_mut(lane));
                let probability = probability.lane_mut(lane);
                for (k, inverse) in steps {
                    *count += if *rest > 0.0 { 1.0 } else { 0.0 };
                    *probability *= (first.in_lane(lane) + slope.in_lane(lane) * k) * inverse;
                    *rest -= *probability;
                }
            }
            k += unrolled;
        }
        (count, rest)
    }

    /// The count at the normal quantile `w`, and where the expansion's error leaves no doubt of it.
    #[inline(always)]
    fn expand(&self, w: R, lost: R) -> (Count<R>, Mask<R>) {
        let (p, q, square) = (self.p, 1.0 - self.p, w * w);
        let overdispersed = self.family == Family::NegativeBinomial;
        // There q may be huge, so no two factors of its size are multiplied.
        let sd = if overdispersed { self.mean.sqrt() * q.sqrt() } else { (self.mean * q).sqrt() };
        let inverse = 1.0 / sd;
        let (skew, pq_over_sd) = (q * inverse, p * (q * inverse));
        let deviation = sd * w
            + (2.0 + 2.0 * p + (q - p) * square) * (1.0 / 6.0)
            + (14.0 * pq_over_sd - 2.0 * inverse - (inverse + 2.0 * pq_over_sd) * square)
                * (w * (1.0 / 72.0));
        let error = (1.0 / 40.0 + square * (1.0 / 80.0 + square * (1.0 / 160.0)))
            * if overdispersed { skew * skew * q } else { inverse * inverse };

        // The mean's whole part stays apart, so that a huge count keeps its last digits.
        let base = nearest(self.mean);
        let mut fraction = self.mean - base;
        if self.family == Family::Binomial {
            fraction += branch!(
                self.mean.greater_than(65536.0),
                R::from_lanes(
                    #[inline(always)]
                    |k| self.size.in_lane(k).mul_add(p.in_lane(k), -self.mean.in_lane(k))
                ) + lost * p,
                R::from(0.0)
            );
        }
        let position = fraction + deviation;
        let (whole, gap) = (nearest(position), position - nearest(position));
        let offset = whole - gap.less_than(0.0).select(1.0, 0.0);
        // No search could improve on an error that is below the rounding of `sd · w`.
        let sure = (gap.abs().greater_than(error) & error.less_than(TRUSTED))
            | error.less_than(1e-14 * sd);
        (Count { base, offset }, sure & sd.at_most(f64::MAX))
    }
}

/// Each `k`, with `1 / (k + 1)`.
static STEPS: [(f64, f64); MOST_SUMMED.1] = {
    let (mut steps, mut k) = ([(0.0, 0.0); MOST_SUMMED.1], 0);
    while k < steps.len() {
        steps[k] = (k as f64, 1.0 / (k + 1) as f64);
        k += 1;
    }
    steps
};
