//! The quantiles of a signed mixture of normals on the line, by Halley's method inside a bracket.

use super::ROUNDING;
use smc_core::math::{exp_weight, normal_quantile, polynomial};
use std::f64::consts::TAU;

/// Terms that are evaluated side by side.
pub(super) const LANES: usize = 8;

/// A share of the total below which a term cannot move any quantile that a uniform can ask for.
const NEGLIGIBLE: f64 = 1e-32;

/// `(z + 5) exp(z² / 2) Φ(-z)` as a polynomial in `(z - 5) / (z + 5)`: a Chebyshev fit for z from 0 to 38.
const TAIL: [f64; 22] = [
    0.769193049750063,
    -0.6653825028900568,
    0.4953056159699744,
    -0.313533156671295,
    0.1650203661704895,
    -0.06911863870654726,
    0.020795066797741506,
    -0.0029933767681178934,
    -0.0007978693760496965,
    0.0005448990551012208,
    -5.937586319369767e-05,
    -4.9762818944859676e-05,
    1.66817080194477e-05,
    3.9810916716527455e-06,
    -2.770367409722471e-06,
    -3.3735897515446004e-07,
    4.3455551452017027e-07,
    4.3658784470803284e-08,
    -6.68060839493076e-08,
    -1.0608696930107922e-08,
    7.687142926942085e-09,
    2.2432847650742764e-09,
];

/// The standard normal distribution function and density, with no branch.
#[inline(always)]
fn standard_normal(z: f64) -> (f64, f64) {
    let (bell, inverse) = (exp_weight(-0.5 * z * z), 1.0 / (z.abs() + 5.0));
    let tail = bell * inverse * polynomial(1.0 - 10.0 * inverse, &TAIL);
    (if z > 0.0 { 1.0 - tail } else { tail }, bell * (1.0 / TAU.sqrt()))
}

/// Why a mixture has no quantile.
pub(super) enum Fault {
    Negative,
    Cancelled,
}

/// The terms, padded with weights of zero to a multiple of [`LANES`].
pub(super) struct Line<'a> {
    pub weights: &'a mut [f64],
    pub means: &'a mut [f64],
    pub sds: &'a mut [f64],
}

impl Line<'_> {
    /// The sums of `term(weight, mean, sd)`, in an order that is the same on every instruction set.
    #[inline(always)]
    fn sums<const N: usize>(&self, term: impl Fn(f64, f64, f64) -> [f64; N]) -> [f64; N] {
        let (weights, means) =
            (self.weights.as_chunks::<LANES>().0, self.means.as_chunks::<LANES>().0);
        let mut sums = [[0.0; LANES]; N];
        for ((weights, means), sds) in
            weights.iter().zip(means).zip(self.sds.as_chunks::<LANES>().0)
        {
            for lane in 0..LANES {
                let values = term(weights[lane], means[lane], sds[lane]);
                for n in 0..N {
                    sums[n][lane] += values[n];
                }
            }
        }
        // Opaque, or the compiler narrows the vectors above to suit the folding below.
        std::hint::black_box(sums)
            .map(|[a, b, c, d, e, f, g, h]| ((a + b) + (c + d)) + ((e + f) + (g + h)))
    }

    /// Makes the weights add up to 1, and returns the sum of the positive ones.
    #[inline(always)]
    fn normalise(&mut self, never_negative: bool) -> Result<f64, Fault> {
        let [total, size] = self.sums(|weight, _, _| [weight, weight.abs()]);
        if total <= 16.0 * f64::EPSILON * size || total.is_nan() {
            let negative = total < -ROUNDING * size && !never_negative;
            return Err(if negative { Fault::Negative } else { Fault::Cancelled });
        }
        for weight in self.weights.iter_mut() {
            *weight = if weight.abs() > NEGLIGIBLE * total { *weight / total } else { 0.0 };
        }
        Ok(0.5 * (size / total + 1.0))
    }

    /// The point below which lies the fraction `level` of the mixture. Call it inside a dispatched kernel.
    #[inline(always)]
    pub fn quantile(&mut self, level: f64, never_negative: bool) -> Result<f64, Fault> {
        let positive = self.normalise(never_negative)?;
        // The upper half is solved in a mirror, where its small tail probabilities keep their digits.
        let (side, level) = if level > 0.5 { (-1.0, 1.0 - level) } else { (1.0, level) };

        // A tail of the mixture holds no more than the positive weight times the largest such tail of
        // a positive term.
        let (below, above) =
            (normal_quantile(level / positive), -normal_quantile((1.0 - level) / positive));
        let (mut low, mut high, mut finest) = (f64::INFINITY, f64::NEG_INFINITY, f64::INFINITY);
        for ((weight, mean), sd) in self.weights.iter().zip(&*self.means).zip(&*self.sds) {
            if *weight != 0.0 {
                finest = finest.min(*sd);
            }
            if *weight > 0.0 {
                (low, high) =
                    (low.min(side * mean + sd * below), high.max(side * mean + sd * above));
            }
        }

        let [centre] = self.sums(|weight, mean, _| [weight * mean]);
        let [variance] =
            self.sums(|weight, mean, sd| [weight * (sd * sd + (mean - centre).powi(2))]);
        let mut x = (side * centre + variance.sqrt() * normal_quantile(level)).max(low).min(high);
        let mut last_step = f64::INFINITY;
        // Each pass halves the step or the bracket, so it ends.
        loop {
            let [probability, probability_size, density, density_size, slope] = self.sums(
                #[inline(always)]
                |weight, mean, sd| {
                    let inverse_sd = 1.0 / sd;
                    let z = (x - side * mean) * inverse_sd;
                    let (probability, density) = standard_normal(z);
                    let (probability, density) =
                        (weight * probability, weight * density * inverse_sd);
                    [
                        probability,
                        probability.abs(),
                        density,
                        density.abs(),
                        -density * z * inverse_sd,
                    ]
                },
            );
            // Terms near the end of the range of f64 vanish at different points, and prove nothing.
            let slack = |size: f64| ROUNDING * size + 1e-200;
            let outside = (-probability).max(probability - 1.0) > slack(probability_size);
            if (outside || -density > slack(density_size)) && !never_negative {
                return Err(Fault::Negative);
            }
            let excess = probability - level;
            if excess.abs() <= 2.0 * f64::EPSILON * probability_size {
                return Ok(side * x);
            }
            (low, high) = if excess > 0.0 { (low, x) } else { (x, high) };
            let newton = excess / density;
            let bend = 0.5 * newton * slope / density;
            let step = if bend.abs() < 0.5 { newton / (1.0 - bend) } else { newton };
            // The error after a step is of the order of its cube.
            if step.abs() < 1e-5 * finest && bend.abs() < 1e-5 {
                return Ok(side * (x - step));
            }
            let inside = |x: f64| low < x && x < high;
            let next = if inside(x - step) && step.abs() < 0.5 * last_step {
                x - step
            } else {
                low.midpoint(high)
            };
            if !inside(next) {
                return Ok(side * next);
            }
            (last_step, x) = ((next - x).abs(), next);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_distribution_function_errs_as_the_last_bit_of_its_argument_would() {
        for z in (-37_000..10_000).map(|k| f64::from(k) / 1000.0) {
            let exact = 0.5 * libm::erfc(-z / 2f64.sqrt());
            let error = (standard_normal(z).0 / exact - 1.0).abs();
            assert!(error < (8.0 + 2.0 * z * z) * f64::EPSILON, "{z}: {error:e}");
        }
        assert_eq!([f64::NEG_INFINITY, 1e200].map(standard_normal), [(0.0, 0.0), (1.0, 0.0)]);
    }
}
