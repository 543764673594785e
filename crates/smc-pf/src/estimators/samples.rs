//! Independent samples of each component, and the estimators on them.

use super::doubt::{Doubt, Evenness};
use super::permutations::Design;
use super::scaled::Scaled;
use super::{Estimate, Evaluation, Integrand, Marginal};
use crate::work;
use smc_core::block::check_count;
use smc_core::math::{SignedLog, ln};
use smc_core::parallel::{Threads, Workers};
use smc_core::{Error, Result, Stream, Weights, memory};

/// Independent samples from each of the `K` components of a product distribution. The sizes `Nₖ`
/// may differ. Components of different types go in an enum.
///
/// Each of the `N₁ × … × N_K` combinations is a draw from the product, and the estimators here
/// average over them. The [`Integrand`] says how.
#[derive(Debug, Clone)]
pub struct Samples<X> {
    components: Vec<Vec<X>>,
    /// The log of each weight over its component's mean weight. Empty where there are no weights.
    log_weights: Vec<Vec<f64>>,
    /// The log of the product of those means.
    log_mean_weight: f64,
    threads: Option<usize>,
}

impl<X: Sync> Samples<X> {
    /// Takes one list for each component. None may be empty.
    pub fn new(components: Vec<Vec<X>>) -> Result<Self> {
        check_sizes(components.iter().map(Vec::len))?;
        Ok(Self { components, log_weights: Vec::new(), log_mean_weight: 0.0, threads: None })
    }

    /// Takes `sizes[k]` samples of each component `k` from `draw(k, noise)`.
    pub fn draw(
        sizes: &[usize],
        seed: u64,
        draw: impl Fn(usize, &mut Stream) -> X,
    ) -> Result<Self> {
        check_sizes(sizes.iter().copied())?;
        let total = sizes.iter().fold(0, |total: usize, size| total.saturating_add(*size));
        // An estimator holds up to three numbers for each sample.
        memory::check("the number of samples", total, size_of::<X>() + 24)?;
        let component = |(k, size): (usize, &usize)| {
            let mut noise = Stream::keyed(seed, &[k as u64]);
            let values = (0..*size).map(|_| draw(k, &mut noise)).collect();
            noise.check().map(|()| values)
        };
        Self::new(sizes.iter().enumerate().map(component).collect::<Result<_>>()?)
    }

    /// Gives sample `n` of component `k`, whose value is `x`, the log-weight `log_weight(k, n, x)`,
    /// in place of any that it had. A combination's weight is the product of its samples'.
    pub fn weighted(mut self, log_weight: impl Fn(usize, usize, &X) -> f64) -> Result<Self> {
        (self.log_weights, self.log_mean_weight) = (Vec::new(), 0.0);
        for (k, values) in self.components.iter().enumerate() {
            let mut logs: Vec<_> =
                values.iter().enumerate().map(|(n, x)| log_weight(k, n, x)).collect();
            let weights = Weights::from_log(&logs).map_err(|error| match error {
                Error::InvalidWeight { particle, value, .. } => {
                    let name = format_args!("the log-weight of sample {particle} of component {k}");
                    Error::invalid(name, value, "finite or -inf")
                }
                other => other,
            })?;
            let log_mean = weights.log_sum() - ln(logs.len() as f64);
            logs.iter_mut().for_each(|log| *log -= log_mean);
            self.log_weights.push(logs);
            self.log_mean_weight += log_mean;
        }
        Ok(self)
    }

    /// Uses this many threads, rather than rayon's current pool. The results are the same bits.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// The samples of each component.
    pub fn components(&self) -> &[Vec<X>] {
        &self.components
    }

    /// The average of `integrand`. It is unbiased for samples without weights. With weights it is
    /// self-normalised importance sampling.
    pub fn mean(&self, integrand: &impl Integrand<X>) -> Result<Estimate> {
        Threads::new(self.threads)?.run(|workers| {
            let one = self.one(integrand.design(), true, workers)?;
            self.divide(integrand.evaluate(self, workers)?, one, SignedLog::ONE, workers)
        })
    }

    /// The average of `integrand` times the weights as they were given: plain importance sampling,
    /// which is unbiased. Without weights it is the [`mean`](Self::mean).
    pub fn integral(&self, integrand: &impl Integrand<X>) -> Result<Estimate> {
        Threads::new(self.threads)?.run(|workers| {
            let one = self.one(integrand.design(), false, workers)?;
            let factor = SignedLog::from_log(self.log_mean_weight);
            self.divide(integrand.evaluate(self, workers)?, one, factor, workers)
        })
    }

    /// The ratio of two averages, with a standard error that allows for their correlation. For a
    /// weight `w` that couples the components, `ratio(w·φ, w)` is self-normalised importance sampling.
    pub fn ratio(
        &self,
        numerator: &impl Integrand<X>,
        denominator: &impl Integrand<X>,
    ) -> Result<Estimate> {
        if numerator.design() != denominator.design() {
            let message = "a ratio's numerator and denominator must take the same combinations";
            return Err(Error::Incompatible(message.into()));
        }
        Threads::new(self.threads)?.run(|workers| {
            let (above, below) =
                (numerator.evaluate(self, workers)?, denominator.evaluate(self, workers)?);
            self.divide(above, below, SignedLog::ONE, workers)
        })
    }

    /// The marginal distribution of each component, when each combination has the further weight
    /// `weight`, which must not be negative.
    pub fn marginals(&self, weight: &impl Integrand<X>) -> Result<Vec<Marginal<X>>>
    where
        X: Clone + Send,
    {
        Threads::new(self.threads)?.run(|workers| {
            let evaluation = weight.evaluate(self, workers)?;
            work::each(workers, self.components.len(), |k| {
                let weights = Weights::new(&(evaluation.terms)(k)?.values).map(|all| all.to_vec());
                let weights = weights.map_err(|error| match error {
                    Error::InvalidWeight { particle, .. } => Error::Numerical(format!(
                        "sample {particle} of component {k} has a negative marginal weight"
                    )),
                    other => other,
                })?;
                Ok(Marginal { values: self.components[k].clone(), weights })
            })
        })
    }

    pub(super) fn sizes(&self) -> Vec<usize> {
        self.components.iter().map(Vec::len).collect()
    }

    /// The logs of component `k`'s relative weights, if it has any.
    pub(super) fn log_weights(&self, k: usize) -> Option<&[f64]> {
        self.log_weights.get(k).map(Vec::as_slice)
    }

    /// The relative weight of sample `n` of component `k`.
    #[inline]
    pub(super) fn weight(&self, k: usize, n: usize) -> SignedLog {
        SignedLog::from_log(self.log_weights(k).map_or(0.0, |logs| logs[n]))
    }

    /// The relative weight of the combination of the samples at `indices`.
    pub(super) fn joint_weight(&self, indices: &[usize]) -> SignedLog {
        SignedLog::from_log(self.log_weights.iter().zip(indices).map(|(logs, n)| logs[*n]).sum())
    }

    /// The evaluation of the constant 1.
    fn one<'a>(
        &'a self,
        design: Option<&'a Design>,
        weighted: bool,
        workers: Workers,
    ) -> Result<Evaluation<'a>> {
        let Some(design) = design else {
            return Ok(Evaluation::complete(SignedLog::ONE, move |k| {
                Ok(Scaled::weights(
                    self.components[k].len(),
                    self.log_weights(k).filter(|_| weighted),
                ))
            }));
        };
        let weight =
            |indices: &[usize]| if weighted { self.joint_weight(indices) } else { SignedLog::ONE };
        design.evaluate(self.sizes(), workers, || weight)
    }

    /// `factor · above / below`, with its error by the delta method.
    fn divide(
        &self,
        above: Evaluation<'_>,
        below: Evaluation<'_>,
        factor: SignedLog,
        workers: Workers,
    ) -> Result<Estimate> {
        if below.mean.is_zero() {
            return Err(Error::zero_weights());
        }
        let (ratio, count) = (above.mean / below.mean, self.components.len());
        if !(ratio * factor).is_finite() {
            return Err(Error::Numerical("the logarithm of the estimate overflows".into()));
        }
        let parts = work::each(workers, count, |k| {
            let (terms, weights) = ((above.terms)(k)?, (below.terms)(k)?);
            let evenness = [&terms, &weights].map(Evenness::of);
            Ok((terms.squared_error(ratio, &weights), evenness))
        })?;
        let (parts, evenness): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let doubt = match (&above.combinations, &below.combinations) {
            (Some(above), Some(below)) => Doubt::of_combinations([above, below].map(Evenness::of)),
            _ => Doubt::of_components(&evenness),
        };
        let mut variance: SignedLog = parts.iter().copied().sum();
        if let (Some(above), Some(below), true) =
            (above.combinations, &below.combinations, variance.is_finite())
        {
            // Each part counts every combination's own variance, which belongs in the sum once.
            // Combinations that share samples vary at least as much as independent ones would.
            let own = above.squared_error(ratio, below);
            let corrected = variance - SignedLog::from((count - 1) as f64) * own;
            variance = if corrected > own { corrected } else { own };
        }
        let unit = factor / below.mean.abs();
        let deviation = |(part, values): (&SignedLog, &Vec<X>)| {
            (*part * SignedLog::from(values.len() as f64)).sqrt() * unit
        };
        Ok(Estimate {
            value: ratio * factor,
            standard_error: variance.sqrt() * unit,
            deviations: parts.iter().zip(&self.components).map(deviation).collect(),
            doubt,
        })
    }
}

fn check_sizes(sizes: impl ExactSizeIterator<Item = usize>) -> Result<()> {
    Error::require(sizes.len() > 0, "the number of components", 0, "at least 1")?;
    match sizes.enumerate().find(|(_, size)| check_count("", *size).is_err()) {
        Some((k, size)) => check_count(&format!("the number of samples of component {k}"), size),
        None => Ok(()),
    }
}
