//! Autoregressive inverse transform sampling (ARITS).
//!
//! Given the earlier coordinates, the next is a signed mixture of normals on the line, and is drawn
//! as one of its quantiles.

use super::gaussian::Term;
use super::line::{Fault, LANES, Line};
use super::{SignedMixture, negative_density, with_scratch};
use smc_core::math::{exp_weight, ln_normal};
use smc_core::simd::dispatch_with;
use smc_core::{CoordinatesMut, Error, Noise, Result};

impl<P: CoordinatesMut + Clone> SignedMixture<P> {
    pub(super) fn draw_by_inversion(&self, noise: &mut impl Noise, point: &mut P) -> Result<()> {
        self.check_density()?;
        with_scratch(self.dimension(), |values| {
            values.fill_with(|| noise.uniform());
            invert(&self.terms, self.never_negative, values)?;
            values.iter().enumerate().for_each(|(k, value)| point.set_coordinate(k, *value));
            Ok(())
        })
    }
}

/// Turns `values` from uniforms into the coordinates of a draw.
fn invert(terms: &[Term], never_negative: bool, values: &mut [f64]) -> Result<()> {
    let width = terms.len().next_multiple_of(LANES);
    // A correlated term must remember the earlier coordinates, in its own standard units.
    let remembered =
        if terms.iter().all(|term| term.gaussian.is_diagonal()) { 0 } else { values.len() };
    with_scratch(5 * width + remembered * terms.len(), |scratch| {
        dispatch_with(
            terms,
            values,
            scratch,
            #[inline(always)]
            |terms, values, scratch| {
                let (log_weights, scratch) = scratch.split_at_mut(width);
                let (signs, scratch) = scratch.split_at_mut(width);
                let (weights, scratch) = scratch.split_at_mut(width);
                let (means, scratch) = scratch.split_at_mut(width);
                let (sds, z) = scratch.split_at_mut(width);
                log_weights.fill(f64::NEG_INFINITY);
                sds.fill(1.0);
                for (j, term) in terms.iter().enumerate() {
                    (log_weights[j], signs[j]) = (term.weight.log_abs(), term.weight.sign());
                }
                for (k, value) in values.iter_mut().enumerate() {
                    let mut top = f64::MIN;
                    for (j, Term { gaussian, .. }) in terms.iter().enumerate() {
                        means[j] = gaussian.conditional_mean(k, &z[j * remembered..]);
                        sds[j] = gaussian.sd[k];
                        top = if log_weights[j] > top { log_weights[j] } else { top };
                    }
                    by_lanes(
                        weights,
                        [log_weights, signs],
                        #[inline(always)]
                        |_, [log, sign]| sign * exp_weight(log - top),
                    );
                    let x = Line { weights, means, sds }
                        .quantile(*value, never_negative)
                        .map_err(|fault| fault.at(k))?;
                    *value = x;
                    by_lanes(
                        log_weights,
                        [means, sds],
                        #[inline(always)]
                        |log, [mean, sd]| {
                            log - top - 0.5 * ((x - mean) / sd).powi(2) - ln_normal(sd)
                        },
                    );
                    for (j, z) in z.chunks_mut(remembered.max(1)).enumerate() {
                        z[k] = (x - means[j]) / sds[j];
                    }
                }
                Ok(())
            },
        )
    })
}

/// Replaces each of `values` by `update(value, inputs)`. A plain loop this short would be left scalar.
#[inline(always)]
fn by_lanes(values: &mut [f64], [a, b]: [&[f64]; 2], update: impl Fn(f64, [f64; 2]) -> f64) {
    let inputs = a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0);
    for (values, (&a, &b)) in values.as_chunks_mut::<LANES>().0.iter_mut().zip(inputs) {
        for lane in 0..LANES {
            values[lane] = update(values[lane], [a[lane], b[lane]]);
        }
    }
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
