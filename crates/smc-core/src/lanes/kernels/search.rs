//! The quantile of a count, by Newton's method on its exact distribution function, inside a bracket.

use super::Kernels;
use super::quantile::{Family, Law, Level};
use crate::lanes::{Mask, Real};

/// After this many rounds the bracket is only halved, which is sure to end.
const NEWTON_ROUNDS: usize = 8;
/// A tail's relative error is far below this, so a margin of this share of it is safe.
const SAFE: f64 = 1e-9;

/// Far more terms than a fraction takes at any size that the expansion leaves to it.
const MOST_TERMS: f64 = 1e6;

/// What is known at one count `k`.
struct Point<R: Real> {
    /// `P(X > k)` where `is_upper`, and elsewhere `P(X ≤ k)`: the one away from the mean.
    tail: R,
    is_upper: Mask<R>,
    probability: R,
    next_probability: R,
}

/// `xᵃ (1 - x)ᵇ / B(a, b)` over the incomplete beta function `Iₓ(a, b)`, by the continued fraction
/// of DiDonato and Morris (1992) and Lentz's recurrence, where `live`.
///
/// It takes `1 / a`, `b x` and `excess = a - (a + b) x`. So an infinite `a` or `b` gives the
/// incomplete gamma function, and nothing cancels where `x` is near 1.
#[inline(always)]
fn fraction<R: Real>(inverse_a: R, x: R, bx: R, excess: R, mut live: Mask<R>) -> R {
    let mut shrink = 1.0 / (1.0 + inverse_a);
    let mut value = (excess + 1.0) * shrink;
    let (mut above, mut below, mut m) = (value, R::from(0.0), 1.0);
    while live.any() && m < MOST_TERMS {
        // Here `shrink` is a / (a + 2m - 1), and `part` is (a + m - 1) / (a + 2m - 1).
        let (part, share) = ((1.0 + (m - 1.0) * inverse_a) * shrink, inverse_a * shrink);
        let left = m * (bx - m * x);
        let numerator = part * (x * part + bx * share) * left;
        shrink = 1.0 / (1.0 + (2.0 * m + 1.0) * inverse_a);
        let denominator =
            m + left * share + (1.0 + m * inverse_a) * shrink * (excess + 1.0 + m * (2.0 - x));
        below = 1.0 / (denominator + numerator * below);
        above = denominator + numerator / above;
        value = live.select(value * (above * below), value);
        live = live & (above * below - 1.0).abs().greater_than(1e-15);
        m += 1.0;
    }
    value
}

/// `P(X > k)` is `Iₓ(k + 1, b)`, where `x` and `b` are the binomial's `p` and `n - k`, or the negative
/// binomial's `mean / (mean + size)` and `size`. The Poisson is the limit of either.
#[inline(always)]
fn evaluate<R: Real>(law: &Law<R>, k: R, live: Mask<R>) -> Point<R> {
    let Law { family, mean, size, p } = *law;
    let (zero, one, (a, slope)) = (R::from(0.0), R::from(1.0), law.recurrence());
    let (x, y, inverse_b, bx, excess, log) = match family {
        Family::Poisson => {
            (zero, one, zero, mean, k - mean + 1.0, R::poisson_density(k, mean, mean.ln()))
        }
        Family::Binomial => {
            let log = R::binomial_density(k, size, p);
            (p, 1.0 - p, 1.0 / (size - k), (size - k) * p, k - mean + (1.0 - p), log)
        }
        Family::NegativeBinomial => {
            let (y, log) = (size / (size + mean), R::negative_binomial_density(k, mean, size));
            (slope, y, 1.0 / size, a, y * (k - mean + 1.0), log)
        }
    };
    let probability = log.exp();
    let growth = if family == Family::Binomial { bx / y } else { a + slope * k };
    let factor = if family == Family::Binomial { bx } else { growth };
    // Among huge counts, one probability can underflow long before the tail does.
    let power = branch!(log.greater_than(-690.0), probability * factor, (log + factor.ln()).exp());
    // The fraction converges fast on the side away from the mean.
    let is_upper = excess.greater_than(0.75 * x);
    let divisor = fraction(
        is_upper.select(1.0 / (k + 1.0), inverse_b),
        is_upper.select(x, y),
        is_upper.select(bx, (k + 1.0) * y),
        is_upper.select(excess, -excess),
        live,
    );
    let next_probability = probability * growth / (k + 1.0);
    Point { tail: power / divisor, is_upper, probability, next_probability }
}

/// A whole number between the two, if there is one: halfway in size, or in order of magnitude.
#[inline(always)]
fn middle<R: Real>(low: R, high: R) -> R {
    let wide = high.greater_than(4.0 * low + 16.0);
    let geometric = ((low + 2.0).sqrt() * high.sqrt()).min(1e3 * (low + 2.0));
    wide.select(geometric, low + 0.5 * (high - low)).min(f64::MAX).floor()
}

/// [`search`] in each lane whose `doubt` is negative.
pub(super) fn one_by_one<R: Real>(law: &Law<R>, level: &Level<R>, mut guess: R, doubt: R) -> R {
    for lane in (0..R::WIDTH).filter(|lane| doubt.in_lane(*lane) < 0.0) {
        let one = |x: &R| x.in_lane(lane);
        let law =
            Law { family: law.family, mean: one(&law.mean), size: one(&law.size), p: one(&law.p) };
        let level = Level { below: one(&level.below), above: one(&level.above) };
        *guess.lane_mut(lane) = f64::search_kernel(&law, &level, one(&guess), -1.0);
    }
    guess
}

/// The least count whose cumulative probability reaches the `level`, in the `open` lanes. It is ∞
/// if that is beyond the range of `f64`.
#[inline(always)]
pub(super) fn search<R: Real>(law: &Law<R>, level: &Level<R>, mut guess: R, open: Mask<R>) -> R {
    let largest = if law.family == Family::Binomial { law.size } else { R::from(f64::INFINITY) };
    // The answer is above `low`, and at most `high`.
    let (mut low, mut high) = (R::from(-1.0), open.select(largest, 0.0));
    let from_above = level.above.less_than(level.below);
    if (open & level.above.less_than(1e-9)).any() {
        // Where nearly all the mass is at 0, one less the lower tail would be rounding error.
        let zero = level.above.less_than(1e-9) & level.above.at_least(-law.log_first().exp_m1());
        high = zero.select(0.0, high);
    }
    for round in 0.. {
        let inside = |k: R| k.greater_than(low) & k.less_than(high);
        let middle = middle(low, high);
        let live = inside(middle);
        if !live.any() {
            break;
        }
        let near = guess.clamp(low + 1.0, high - 1.0);
        let k = (inside(near) & (round < NEWTON_ROUNDS).into()).select(near, middle);
        let Point { tail, is_upper, probability, next_probability } = evaluate(law, k, live);

        let surplus = is_upper.select(level.above - tail, tail - level.below);
        let (reached, short) = (live & surplus.at_least(0.0), live & !surplus.at_least(0.0));
        let exactly = reached & (probability - surplus).greater_than(SAFE * tail);
        let one_short = short & (next_probability + surplus).greater_than(SAFE * tail);
        high = reached.select(k, one_short.select(k + 1.0, high));
        low = short.select(k, exactly.select(k - 1.0, low));
        if !(live & !exactly & !one_short).any() && k.less_than(1e15).all() {
            break;
        }

        // The log of an upper tail is nearly linear in k, and that of a lower one in ln k.
        let side = (is_upper & from_above) | (!is_upper & !from_above);
        let mass = side.select(tail, 1.0 - tail);
        let log_ratio = (mass / from_above.select(level.above, level.below)).ln();
        let step = log_ratio * mass / (0.5 * (probability + next_probability));
        let step = from_above.select(step, (k + 1.0) * (-step / (k + 1.0)).exp_m1());
        guess = (k + step).ceil();
    }
    high
}
