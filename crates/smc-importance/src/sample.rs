//! Weighted draws, and the estimates that they give.

use crate::blocks::in_blocks;
use crate::estimate::Design;
use crate::pareto::Tail;
use crate::{Estimate, SignedMixture, Warning};
use smc_core::math::{SignedLog, exp_weight, sum_by};
use smc_core::parallel::Threads;
use smc_core::simd::dispatch;
use smc_core::{CoordinatesMut, Error, Result};
use std::fmt::{self, Display, Formatter};

/// How many draws stand for the edge of a proposal.
const OUTERMOST: usize = 10;

/// Draws `xᵢ` with weights `wᵢ`, such that `Σ wᵢ f(xᵢ)` is unbiased for `∫ f(x) target(x) dx`.
///
/// A function `f` may return an `f64` or a [`SignedLog`]. It runs on the sampler's threads, and is
/// not called where the weight is zero. The sample prints as its normalising constant, with any
/// [`warnings`](Self::warnings).
#[derive(Debug, Clone)]
pub struct WeightedSample<X> {
    points: Vec<X>,
    weights: Vec<SignedLog>,
    scaled_weights: Scaled,
    design: Design,
    threads: Threads,
    pub(crate) has_valley: bool,
    /// Draws that some proposal could not have made, where the scheme needs each to.
    pub(crate) out_of_reach: Vec<usize>,
    /// The draws at which the proposal is thinnest, if the weights divide by it.
    outermost: Vec<usize>,
}

impl<X> Display for WeightedSample<X> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (count, effective) = (self.points.len(), self.effective_sample_size());
        write!(
            f,
            "samples: {count}\neffective_sample_size: {effective:.1}\nnormalising_constant: "
        )?;
        Display::fmt(&self.normalising_constant(), f)
    }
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
        Self {
            points,
            weights,
            scaled_weights,
            design,
            threads,
            has_valley: false,
            out_of_reach: Vec::new(),
            outermost: Vec::new(),
        }
    }

    /// Takes each weight with the log density of the proposal at its draw.
    pub(crate) fn from_proposal(
        points: Vec<X>,
        weighed: Vec<(SignedLog, f64)>,
        design: Design,
        threads: Threads,
    ) -> Self {
        let mut outermost = Vec::with_capacity(OUTERMOST + 1);
        for (draw, (_, log)) in weighed.iter().enumerate() {
            if outermost.get(OUTERMOST - 1).is_none_or(|last: &usize| *log < weighed[*last].1) {
                outermost.insert(outermost.partition_point(|k| weighed[*k].1 <= *log), draw);
                outermost.truncate(OUTERMOST);
            }
        }
        let weights = weighed.into_iter().map(|(weight, _)| weight).collect();
        Self { outermost, ..Self::new(points, weights, design, threads) }
    }

    /// The test that [`Warning::MassBeyond`] describes. Pareto k can take far more draws to show a
    /// proposal that is much too narrow, since its weights are then mild as far as any draw gets.
    fn shows_mass_beyond(&self, Scaled { values, .. }: &Scaled) -> bool {
        let outer: f64 = self.outermost.iter().map(|draw| values[*draw].abs()).sum();
        let share = (8.0 * OUTERMOST as f64 / values.len() as f64).max(0.07);
        outer > share * sum_by(values, values, |value, _| value.abs())
            && outer * outer > sum_by(values, values, |a, b| a * b)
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

    /// What is wrong with the weights, and what to try. An [`Estimate`] has its own, which allow for
    /// its function.
    pub fn warnings(&self) -> Vec<String> {
        self.normalising_constant().warnings()
    }

    fn total(&self, terms: &Scaled) -> Estimate {
        self.summarise(terms.scale, terms, &terms.values, Tail::of(&terms.values))
    }

    /// The estimate `scale · terms.sum`, which varies as `scale · Σ residuals` does.
    fn summarise(
        &self,
        scale: SignedLog,
        terms: &Scaled,
        residuals: &[f64],
        tail: Option<Tail>,
    ) -> Estimate {
        let counts = |draw: &usize| terms.values[*draw] != 0.0 || residuals[*draw] != 0.0;
        let signs = [
            (self.has_valley, Warning::DensityValley),
            (tail.is_some_and(Tail::is_heavy), Warning::HeavyTail),
            (terms.is_zero(), Warning::AllZero),
            (self.out_of_reach.iter().any(counts), Warning::OutOfReach),
        ];
        let mut warnings =
            Vec::from_iter(signs.into_iter().filter_map(|(is, it)| is.then_some(it)));
        let effective_sample_size = self.effective_sample_size();
        if warnings.is_empty() && effective_sample_size < (0.1 * residuals.len() as f64).min(10.0) {
            warnings.push(Warning::FewDraws);
        }
        if warnings.is_empty() && self.shows_mass_beyond(terms) {
            warnings.push(Warning::MassBeyond);
        }
        Estimate {
            value: scale * terms.sum.into(),
            standard_error: scale * self.design.variance(residuals).sqrt().into(),
            effective_sample_size,
            pareto_k: tail.map(|tail| tail.pareto_k),
            warnings,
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
        Ok(self.summarise(scale, &terms, &residuals, worse))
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
