//! Weighted draws, and the estimates that they give.

use crate::blocks::in_blocks;
use crate::estimate::Design;
use crate::pareto::Tail;
use crate::{Estimate, SignedMixture, Warning};
use smc_core::math::{SignedLog, exp_weight, sum_by};
use smc_core::parallel::Threads;
use smc_core::simd::dispatch;
use smc_core::{CoordinatesMut, Error, Result};

/// Draws `xᵢ` with weights `wᵢ`, such that `Σ wᵢ f(xᵢ)` is unbiased for `∫ f(x) target(x) dx`.
///
/// A function `f` may return an `f64` or a [`SignedLog`]. It runs on the sampler's threads, and is
/// not called where the weight is zero.
#[derive(Debug, Clone)]
pub struct WeightedSample<X> {
    points: Vec<X>,
    weights: Vec<SignedLog>,
    scaled_weights: Scaled,
    design: Design,
    threads: Threads,
    pub(crate) has_valley: bool,
}

/// Numbers as `scale · values[i]`, with the largest value of size 1.
#[derive(Debug, Clone)]
struct Scaled {
    scale: SignedLog,
    values: Vec<f64>,
    sum: f64,
}

impl Scaled {
    fn new(numbers: &[SignedLog]) -> Self {
        let top = numbers.iter().fold(f64::MIN, |top, number| top.max(number.log_abs()));
        let mut values = vec![0.0; numbers.len()];
        let sum = dispatch(
            #[inline(always)]
            || {
                for (value, number) in values.iter_mut().zip(numbers) {
                    *value = number.sign() * exp_weight(number.log_abs() - top);
                }
                sum_by(&values, &values, |value, _| value)
            },
        );
        Self { scale: SignedLog::from_log(top), values, sum }
    }

    fn is_zero(&self) -> bool {
        self.values.iter().all(|value| *value == 0.0)
    }
}

impl<X> WeightedSample<X> {
    pub(crate) fn new(
        points: Vec<X>,
        weights: Vec<SignedLog>,
        design: Design,
        threads: Threads,
    ) -> Self {
        let scaled_weights = Scaled::new(&weights);
        Self { points, weights, scaled_weights, design, threads, has_valley: false }
    }

    /// The draws.
    pub fn points(&self) -> &[X] {
        &self.points
    }

    /// Their weights, which add up to the estimate of the normalising constant. Only those of
    /// [`DeltaEx`](crate::DeltaEx) can be negative.
    pub fn weights(&self) -> &[SignedLog] {
        &self.weights
    }

    /// `(Σ w)² / Σ w²`, or 0 if every weight is zero.
    pub fn effective_sample_size(&self) -> f64 {
        let Scaled { values, sum, .. } = &self.scaled_weights;
        sum * sum / sum_by(values, values, |a, b| a * b).max(1.0)
    }

    /// `Σ wᵢ`, which is unbiased for `∫ target(x) dx`. Its Pareto k is that of the weights.
    pub fn normalising_constant(&self) -> Estimate {
        self.total(&self.scaled_weights)
    }

    fn total(&self, terms: &Scaled) -> Estimate {
        let mut estimate =
            self.summarise(terms.scale, terms.sum, &terms.values, Tail::of(&terms.values));
        estimate.warnings.extend(terms.is_zero().then_some(Warning::AllZero));
        estimate
    }

    /// The estimate `scale · value`, which varies as `scale · Σ terms` does.
    fn summarise(
        &self,
        scale: SignedLog,
        value: f64,
        terms: &[f64],
        tail: Option<Tail>,
    ) -> Estimate {
        let heavy = tail.is_some_and(Tail::is_heavy).then_some(Warning::HeavyTail);
        Estimate {
            value: scale * value.into(),
            standard_error: scale * self.design.variance(terms).sqrt().into(),
            effective_sample_size: self.effective_sample_size(),
            pareto_k: tail.map(|tail| tail.pareto_k),
            warnings: self
                .has_valley
                .then_some(Warning::DensityValley)
                .into_iter()
                .chain(heavy)
                .collect(),
        }
    }
}

impl<X: Sync> WeightedSample<X> {
    /// Plain importance sampling: `Σ wᵢ f(xᵢ)`, which is unbiased for `∫ f(x) target(x) dx`.
    pub fn integral<T: Into<SignedLog>>(&self, f: impl Fn(&X) -> T + Sync) -> Result<Estimate> {
        Ok(self.total(&self.terms_of(f)?))
    }

    /// Self-normalised importance sampling: `Σ wᵢ f(xᵢ) / Σ wᵢ`, for the mean of `f` under the
    /// normalised target. Its bias is of order 1 / samples. The standard error is by the delta
    /// method, and Pareto k is the worse of the numerator's and the denominator's.
    pub fn mean<T: Into<SignedLog>>(&self, f: impl Fn(&X) -> T + Sync) -> Result<Estimate> {
        let weights = &self.scaled_weights;
        if weights.is_zero() {
            return Err(Error::Numerical(
                "the target is zero at every draw, so it has no mean".into(),
            ));
        }
        if weights.sum <= 0.0 {
            return Err(Error::Numerical(
                "the negative weights outweigh the positive ones, so they cannot be normalised: \
                 draw more samples, or add a safe component"
                    .into(),
            ));
        }
        let terms = self.terms_of(f)?;
        let ratio = terms.sum / weights.sum;
        let pairs = terms.values.iter().zip(&weights.values);
        let residuals: Vec<f64> = pairs.map(|(term, weight)| term - ratio * weight).collect();
        let severity = |tail: &Tail| (tail.is_heavy(), tail.pareto_k);
        let tails = [&terms, weights].into_iter().filter_map(|scaled| Tail::of(&scaled.values));
        let worse = tails.reduce(|a, b| if severity(&a) >= severity(&b) { a } else { b });
        let scale = terms.scale / (weights.scale * weights.sum.into());
        let mut estimate = self.summarise(scale, terms.sum, &residuals, worse);
        estimate.warnings.extend(terms.is_zero().then_some(Warning::AllZero));
        Ok(estimate)
    }

    /// [`integral`](Self::integral) of a mixture's [`value`](SignedMixture::value), which this
    /// evaluates on many draws at once.
    pub fn integral_of_mixture(&self, f: &SignedMixture<X>) -> Result<Estimate>
    where
        X: CoordinatesMut + Clone,
    {
        let terms = self.terms(|points, _| {
            Ok(f.levels(points)?.into_iter().map(|level| level.value).collect())
        })?;
        Ok(self.total(&terms))
    }

    fn terms_of<T: Into<SignedLog>>(&self, f: impl Fn(&X) -> T + Sync) -> Result<Scaled> {
        let value = |(x, weight): (&X, &SignedLog)| {
            if weight.is_zero() { SignedLog::ZERO } else { f(x).into() }
        };
        self.terms(|points, weights| Ok(points.iter().zip(weights).map(value).collect()))
    }

    /// Each weight times a function, whose `values(points, weights)` come a block at a time.
    fn terms(
        &self,
        values: impl Fn(&[X], &[SignedLog]) -> Result<Vec<SignedLog>> + Sync,
    ) -> Result<Scaled> {
        let terms = in_blocks(self.points.len(), &self.threads, |block| {
            let mut terms = values(&self.points[block.clone()], &self.weights[block.clone()])?;
            for (term, index) in terms.iter_mut().zip(block) {
                if !term.is_finite() {
                    return Err(Error::Numerical(format!(
                        "at sample {index}, the function is {term}"
                    )));
                }
                *term *= self.weights[index];
            }
            Ok(terms)
        })?;
        Ok(Scaled::new(&terms))
    }
}
