//! Models with a parameter and many latent variables that are independent given it.

mod squared;

pub use squared::{ImportanceSquared, Posterior};

use rand::Rng;
use serde::{Deserialize, Serialize};
use smc_core::block::check_count;
use smc_core::math::{ln, log_sum_exp};
use smc_core::simd::dispatch_with;
use smc_core::{Error, Noise, Result, Stream, memory};

/// A model whose data comes in groups, each with a latent variable, all independent given the
/// parameter. The data lives in the model, and is looked up by group.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a hierarchical model",
    note = "implement `Hierarchical` for it: `groups`, `draw_latent` and `log_weight`"
)]
pub trait Hierarchical: Sync {
    /// What the groups share.
    type Parameter: Clone + Send + Sync;
    /// One group's latent variable.
    type Latent: Send + Sync;

    /// How many groups there are.
    fn groups(&self) -> usize;

    /// Draws the latent variable of `group` from any proposal `q`, such as its prior.
    fn draw_latent(
        &self,
        group: usize,
        parameter: &Self::Parameter,
        noise: &mut impl Noise,
    ) -> Self::Latent;

    /// `ln p(data of group, latent | parameter) - ln q(latent)`. Where `q` is the latent variable's
    /// prior, this is the log-likelihood of the group.
    fn log_weight(&self, group: usize, parameter: &Self::Parameter, latent: &Self::Latent) -> f64;

    /// Checks the model, before any work.
    fn validate(&self) -> Result<()> {
        Ok(())
    }
}

/// An unbiased estimator of the likelihood of a [`Hierarchical`] model's parameter: the mean weight
/// of all `Nᴷ` combinations of `N` latent draws for each of `K` groups, in O(`KN`).
///
/// Inside a pseudo-marginal sampler it gives product-form grouped independence Metropolis-Hastings
/// (GIMH). It needs `N` to grow like `K`, where the ordinary estimator needs it to grow exponentially.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[must_use]
pub struct GroupedLikelihood {
    samples: usize,
    ordinary: bool,
}

impl GroupedLikelihood {
    /// An estimator with this many draws of each latent variable.
    pub fn new(samples: usize) -> Self {
        Self { samples, ordinary: false }
    }

    /// Takes only the `N` combinations of draws of equal index, for comparison.
    pub fn ordinary(mut self) -> Self {
        self.ordinary = true;
        self
    }

    /// The log of the estimate at `parameter`, which is -∞ if every combination has weight zero.
    pub fn log_likelihood<H: Hierarchical>(
        &self,
        model: &H,
        parameter: &H::Parameter,
        noise: &mut impl Rng,
    ) -> Result<f64> {
        self.validate(model)?;
        self.estimate(model, parameter, noise.next_u64()).map(|(log_likelihood, _)| log_likelihood)
    }

    fn validate<H: Hierarchical>(&self, model: &H) -> Result<()> {
        check_count("the number of samples", self.samples)?;
        memory::check("the number of samples", self.samples, size_of::<H::Latent>() + 16)?;
        model.validate()
    }

    /// The log of the estimate, and if it is the ordinary one, the log-weight of each combination.
    fn estimate<H: Hierarchical>(
        &self,
        model: &H,
        parameter: &H::Parameter,
        key: u64,
    ) -> Result<(f64, Option<Vec<f64>>)> {
        let log_mean = |log_weights: &[f64]| log_sum_exp(log_weights) - ln(self.samples as f64);
        let (mut product, mut joint) = (0.0, self.ordinary.then(|| vec![0.0; self.samples]));
        let mut draws = Draws::new(self.samples);
        for group in 0..model.groups() {
            draws.fill(model, parameter, key, group)?;
            match &mut joint {
                Some(joint) => {
                    joint.iter_mut().zip(&draws.log_weights).for_each(|(sum, log)| *sum += log)
                }
                None => product += log_mean(&draws.log_weights),
            }
        }
        Ok((joint.as_deref().map_or(product, log_mean), joint))
    }
}

/// The weighted draws of one group.
struct Draws<L> {
    latents: Vec<L>,
    log_weights: Vec<f64>,
}

impl<L> Draws<L> {
    fn new(samples: usize) -> Self {
        Self { latents: Vec::with_capacity(samples), log_weights: vec![0.0; samples] }
    }

    /// The draws depend on `key` and `group` alone, so they can be made again rather than stored.
    fn fill<H: Hierarchical<Latent = L>>(
        &mut self,
        model: &H,
        parameter: &H::Parameter,
        key: u64,
        group: usize,
    ) -> Result<()> {
        let mut noise = Stream::keyed(key, &[group as u64]);
        dispatch_with(
            model,
            &mut self.latents,
            &mut self.log_weights[..],
            #[inline(always)]
            |model, latents, log_weights| {
                latents.clear();
                latents.extend(
                    log_weights.iter().map(|_| model.draw_latent(group, parameter, &mut noise)),
                );
                for (log_weight, latent) in log_weights.iter_mut().zip(latents) {
                    *log_weight = model.log_weight(group, parameter, latent);
                }
            },
        );
        noise.check()?;
        match self.log_weights.iter().find(|log| log.is_nan() || **log == f64::INFINITY) {
            Some(log) => Err(Error::invalid(
                format_args!("a log-weight of group {group}"),
                log,
                "finite or -inf",
            )),
            None => Ok(()),
        }
    }
}
