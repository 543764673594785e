//! Autoregressive inverse transform sampling (ARITS).
//!
//! Given the earlier coordinates, the next is a signed mixture of normals on the line. Its
//! distribution function is inverted by Halley's method inside a bracket.

use super::{ROUNDING, SignedMixture, negative_density, with_scratch};
use smc_core::math::{exp_weight, ln, normal_quantile};
use smc_core::{CoordinatesMut, Error, Noise, Result};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// A share of the total below which a term cannot move any quantile that a uniform can ask for.
const NEGLIGIBLE: f64 = 1e-32;

/// A term on the line: its weight, mean and standard deviation.
type Normal = [f64; 3];

impl<P: CoordinatesMut + Clone> SignedMixture<P> {
    pub(super) fn draw_by_inversion(&self, noise: &mut impl Noise, point: &mut P) -> Result<()> {
        self.check_density()?;
        let (count, d) = (self.terms.len(), self.dimension());
        with_scratch(count * (4 + d), |scratch| {
            let (log_weights, scratch) = scratch.split_at_mut(count);
            let (line, z) = scratch.split_at_mut(3 * count);
            let line: &mut [Normal] = line.as_chunks_mut().0;
            log_weights
                .iter_mut()
                .zip(self.weights())
                .for_each(|(log, weight)| *log = weight.log_abs());
            for k in 0..d {
                let top = log_weights.iter().fold(f64::MIN, |top, log| top.max(*log));
                for (j, term) in self.terms.iter().enumerate() {
                    let weight = term.weight.sign() * exp_weight(log_weights[j] - top);
                    line[j] = [
                        weight,
                        term.gaussian.conditional_mean(k, &z[j * d..]),
                        term.gaussian.sd[k],
                    ];
                }
                let x = quantile(line, noise.uniform(), self.never_negative)
                    .map_err(|fault| fault.at(k))?;
                point.set_coordinate(k, x);
                for (j, [_, mean, sd]) in line.iter().enumerate().filter(|_| k + 1 < d) {
                    z[j * d + k] = (x - mean) / sd;
                    log_weights[j] -= 0.5 * z[j * d + k].powi(2) + ln(*sd);
                }
            }
            Ok(())
        })
    }
}

enum Fault {
    Negative,
    Cancelled,
}

impl Fault {
    fn at(self, coordinate: usize) -> Error {
        match self {
            Self::Negative => {
                negative_density(format_args!("along coordinate {coordinate} of a draw"))
            }
            Self::Cancelled => Error::Numerical(format!(
                "the mixture's terms cancel to within rounding at coordinate {coordinate} of a draw"
            )),
        }
    }
}

/// The point below which lies the fraction `level` of the mixture `line`, whose weights it normalises.
fn quantile(line: &mut [Normal], level: f64, never_negative: bool) -> Result<f64, Fault> {
    let total: f64 = line.iter().map(|[weight, ..]| weight).sum();
    let size: f64 = line.iter().map(|[weight, ..]| weight.abs()).sum();
    if total <= 16.0 * f64::EPSILON * size || total.is_nan() {
        let negative = total < -ROUNDING * size && !never_negative;
        return Err(if negative { Fault::Negative } else { Fault::Cancelled });
    }
    line.iter_mut().for_each(|[weight, ..]| *weight /= total);
    // The upper half is solved in a mirror, where its small tail probabilities keep their digits.
    let (side, level) = if level > 0.5 { (-1.0, 1.0 - level) } else { (1.0, level) };
    let terms = (line.iter().filter(|[weight, ..]| weight.abs() > NEGLIGIBLE))
        .map(|&[weight, mean, sd]| [weight, side * mean, sd]);

    // A tail of the mixture holds no more than the positive weight times the largest such tail of
    // a positive term.
    let positive = 0.5 * (size / total + 1.0);
    let (below, above) =
        (normal_quantile(level / positive), -normal_quantile((1.0 - level) / positive));
    let (mut low, mut high, mut finest) = (f64::INFINITY, f64::NEG_INFINITY, f64::INFINITY);
    for [weight, mean, sd] in terms.clone() {
        finest = finest.min(sd);
        if weight > 0.0 {
            (low, high) = (low.min(mean + sd * below), high.max(mean + sd * above));
        }
    }

    let centre: f64 = terms.clone().map(|[weight, mean, _]| weight * mean).sum();
    let variance: f64 =
        terms.clone().map(|[weight, mean, sd]| weight * (sd * sd + (mean - centre).powi(2))).sum();
    let mut x = (centre + variance.sqrt() * normal_quantile(level)).max(low).min(high);
    let mut last_step = f64::INFINITY;
    // Each pass halves the step or the bracket, so it ends.
    loop {
        let at = Profile::at(terms.clone(), x);
        let slack = ROUNDING * at.probability_size;
        let impossible = at.density < -ROUNDING * at.density_size
            || !(-slack..=1.0 + slack).contains(&at.probability);
        if impossible && !never_negative {
            return Err(Fault::Negative);
        }
        let excess = at.probability - level;
        if excess.abs() <= 2.0 * f64::EPSILON * at.probability_size {
            return Ok(side * x);
        }
        (low, high) = if excess > 0.0 { (low, x) } else { (x, high) };
        let newton = excess / at.density;
        let bend = 0.5 * newton * at.slope / at.density;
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

/// A distribution function and its first two derivatives, with the sums of their terms' sizes.
#[derive(Default)]
struct Profile {
    probability: f64,
    probability_size: f64,
    density: f64,
    density_size: f64,
    slope: f64,
}

impl Profile {
    fn at(terms: impl Iterator<Item = Normal>, x: f64) -> Self {
        let mut sums = Self::default();
        for [weight, mean, sd] in terms {
            let z = (x - mean) / sd;
            let probability = weight * 0.5 * libm::erfc(-z * FRAC_1_SQRT_2);
            let density = weight * exp_weight(-0.5 * z * z) / (sd * TAU.sqrt());
            sums.probability += probability;
            sums.probability_size += probability.abs();
            sums.density += density;
            sums.density_size += density.abs();
            sums.slope -= density * z / sd;
        }
        // Terms near the end of the range of f64 vanish at different points, and prove nothing.
        sums.probability_size += 1e-200;
        sums.density_size += 1e-200;
        sums
    }
}
