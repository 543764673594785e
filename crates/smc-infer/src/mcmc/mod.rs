//! The settings of Markov chains, which all the methods share.

mod checkpoint;
mod progress;
mod sampler;
mod start;
pub(crate) mod state;
pub(crate) mod walk;

pub use progress::Progress;
pub use sampler::RunningMcmc;
pub use state::McmcMethod;

use crate::chains::{Origin, Renewals};
use crate::{Chain, Chains, Prior};
use smc_core::{Error, Result};
use smc_filter::Outcome;

/// Markov chains for the parameters of a [`Prior`], moved by an [`McmcMethod`].
///
/// Each chain starts at the best of ten draws from the prior, and tunes a Gaussian random walk in
/// unconstrained space during warm-up. The walk is then fixed, and the draws that follow are kept.
/// Settings are checked when the chains start.
#[derive(Debug, Clone)]
#[must_use]
pub struct Mcmc {
    prior: Prior,
    chains: usize,
    warm_up: usize,
    draws: usize,
    latents_every: usize,
    initial: Option<Vec<f64>>,
    seed: u64,
    threads: Option<usize>,
}

impl Mcmc {
    /// Four chains of 2,000 draws with seed 0.
    pub fn new(prior: Prior) -> Self {
        Self {
            warm_up: 500 * prior.dimension().max(2),
            prior,
            chains: 4,
            draws: 2000,
            latents_every: 1,
            initial: None,
            seed: 0,
            threads: None,
        }
    }

    /// Sets the number of independent chains.
    pub fn chains(mut self, chains: usize) -> Self {
        self.chains = chains;
        self
    }

    /// Sets the iterations of each chain that tune the proposal and are then dropped. The default
    /// is 500 for each parameter, and at least 1,000.
    pub fn warm_up(mut self, iterations: usize) -> Self {
        self.warm_up = iterations;
        self
    }

    /// Sets the number of draws that each chain keeps.
    pub fn draws(mut self, draws: usize) -> Self {
        self.draws = draws;
        self
    }

    /// Keeps the latent value, such as a path, of draws 0, `interval`, 2 × `interval` and so on, to
    /// save memory. The default is 1, and 0 keeps none.
    pub fn latents_every(mut self, interval: usize) -> Self {
        self.latents_every = interval;
        self
    }

    /// Starts every chain at these parameters. Use it when the prior is so vague that its draws
    /// are absurd.
    pub fn initial(mut self, parameters: &[f64]) -> Self {
        self.initial = Some(parameters.to_vec());
        self
    }

    /// Sets the seed. One seed gives the same bits on any number of threads.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Uses at most this many threads, rather than rayon's current pool. Chains run in parallel,
    /// and their filters do too if there are threads to spare.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Runs the chains to the end. Look at the result's [warnings](Chains::warnings), or print it.
    ///
    /// An error drops the draws so far. To keep them, [`start`](Self::start) the chains and
    /// [`finish`](RunningMcmc::finish) them.
    pub fn run<K: McmcMethod>(&self, method: &K) -> Result<Chains<K::Latent>> {
        self.run_with(method, |_| ())
    }

    /// [`run`](Self::run), telling `observer` the [`Progress`] several times a second, and at the
    /// end. Pass [`Progress::show`] to see it. An observer that [stops](Outcome) the run gets the
    /// draws so far.
    pub fn run_with<K: McmcMethod, O: Outcome>(
        &self,
        method: &K,
        observer: impl FnMut(&Progress) -> O,
    ) -> Result<Chains<K::Latent>> {
        let mut running = self.start(method)?;
        match running.finish(observer) {
            Err(Error::Numerical(cause)) if running.progress().acceptance_rate.is_some() => {
                let advice = "to keep the draws before an error, use `start` and `finish`";
                Err(Error::Numerical(format!("{cause} ({advice})")))
            }
            outcome => outcome.map(|_| running.into_chains()),
        }
    }

    /// Chains that have made no iteration yet, to be advanced in stages, saved and resumed.
    pub fn start<'a, K: McmcMethod>(&self, method: &'a K) -> Result<RunningMcmc<'a, K>> {
        RunningMcmc::new(self.clone(), method, 0..self.chains)
    }

    #[doc(hidden)]
    pub fn chain_count(&self) -> usize {
        self.chains
    }

    /// Chain number `index` of [`run`](Self::run), alone.
    #[doc(hidden)]
    pub fn run_chain<K: McmcMethod>(
        &self,
        method: &K,
        index: usize,
    ) -> Result<(Chain<K::Latent>, Renewals)> {
        let requirement = format_args!("below {}", self.chains);
        Error::require(index < self.chains, "the chain's index", index, requirement)?;
        let mut alone = RunningMcmc::new(self.clone(), method, index..index + 1)?;
        alone.finish(|_| ())?;
        let runner = alone.runners.remove(0);
        Ok((runner.chain, runner.renewals))
    }

    /// The result of [`run`](Self::run), from each [`run_chain`](Self::run_chain) in order.
    #[doc(hidden)]
    pub fn assemble<L>(&self, chains: Vec<(Chain<L>, Renewals)>) -> Result<Chains<L>> {
        self.validate()?;
        let count = chains.len();
        Error::require(count == self.chains, "the number of chains", count, self.chains)?;
        if !chains.iter().all(|(chain, _)| chain.has_shape(self.prior.dimension(), self.draws)) {
            return Err(Error::Incompatible("a chain was run with other settings".into()));
        }
        Ok(self.gather(chains))
    }

    fn gather<L>(&self, chains: impl IntoIterator<Item = (Chain<L>, Renewals)>) -> Chains<L> {
        let (chains, renewals): (_, Vec<_>) = chains.into_iter().unzip();
        Chains {
            names: self.prior.names(),
            chains,
            origin: Origin::Markov(Renewals::pooled(&renewals)),
        }
    }

    fn validate(&self) -> Result<()> {
        Error::require(self.chains > 0, "chains", self.chains, "at least 1")?;
        Error::require(self.draws > 0, "draws", self.draws, "at least 1")?;
        if self.warm_up.saturating_add(self.draws) > isize::MAX as usize {
            return Err(Error::too_large("warm-up plus draws", "the iterations cannot be counted"));
        }
        self.prior.validate()
    }

    /// How many latent values go with this many draws.
    fn latent_count(&self, draws: usize) -> usize {
        if self.latents_every == 0 { 0 } else { draws.div_ceil(self.latents_every) }
    }
}
