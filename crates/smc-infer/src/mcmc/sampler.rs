//! Running chains: the one loop of every method.

use super::state::{Context, McmcMethod, State};
use super::walk::{Phase, Walk, heat};
use super::{Mcmc, Progress};
use crate::{Chain, Chains};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use smc_core::parallel::Threads;
use smc_core::{Error, Result, Stream, memory};
use smc_filter::Outcome;
use std::ops::Range;
use std::time::{Duration, Instant};

/// A chain starts at the best of this many points of positive likelihood, out of at most `ATTEMPTS`.
const CANDIDATES: usize = 10;
const ATTEMPTS: usize = 1000;

/// Chains meet this often to report progress.
const ROUND: Duration = Duration::from_millis(200);

/// Running chains, made by [`Mcmc::start`].
pub struct RunningMcmc<'a, K: McmcMethod> {
    pub(super) settings: Mcmc,
    pub(super) method: &'a K,
    pub(super) runners: Vec<Runner<K::Latent>>,
    buffers: Vec<K::Buffers>,
    first_chain: usize,
    threads: Threads,
}

impl<K: McmcMethod> std::fmt::Debug for RunningMcmc<'_, K> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("RunningMcmc")
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}

/// One chain. Checkpoints of format version 1 hold these fields in this order.
#[derive(Serialize, Deserialize)]
pub(super) struct Runner<L> {
    pub iterations: usize,
    /// `None` before the first iteration.
    pub state: Option<State<L>>,
    pub chain: Chain<L>,
    /// The sum of the chain's acceptances, so that reporting progress takes constant time.
    #[serde(skip)]
    pub accepted: f64,
}

impl<'a, K: McmcMethod> RunningMcmc<'a, K> {
    pub(super) fn new(settings: Mcmc, method: &'a K, chains: Range<usize>) -> Result<Self> {
        settings.validate()?;
        method.settings(settings.prior.dimension())?;
        let (d, count, draws) = (settings.prior.dimension(), chains.len(), settings.draws);
        memory::check("chains", count, size_of::<(Runner<K::Latent>, K::Buffers)>() + 8 * d * d)?;
        memory::check("chains × draws", count.saturating_mul(draws), 8 * (d + 2))?;
        let latents = count.saturating_mul(settings.latent_count(draws));
        memory::check("the number of latent values kept", latents, method.latent_bytes())?;
        let runner = |_| Runner { iterations: 0, state: None, chain: Chain::new(d), accepted: 0.0 };
        Ok(Self {
            runners: chains.clone().map(runner).collect(),
            buffers: chains.clone().map(|_| K::Buffers::default()).collect(),
            first_chain: chains.start,
            threads: Threads::new(settings.threads)?,
            settings,
            method,
        })
    }

    /// Makes this many more iterations of each chain, or as many as remain. How a run is divided
    /// into calls does not change its result. After an error, the draws so far are still there.
    pub fn advance(&mut self, iterations: usize) -> Result<Progress> {
        let Progress { iterations: done, total, .. } = self.progress();
        let until = done.saturating_add(iterations).min(total);
        let Self { settings, method, runners, buffers, first_chain, threads } = self;
        let serial = runners.len() >= settings.threads.unwrap_or_else(rayon::current_num_threads);
        let outcomes: Vec<Result<()>> = threads.run(|workers| {
            let chains = runners.par_iter_mut().zip(buffers).enumerate();
            (workers.spread(chains))
                .map(|(k, (runner, buffers))| {
                    while runner.iterations < until {
                        let path = [(*first_chain + k) as u64, runner.iterations as u64];
                        let noise = Stream::keyed(settings.seed, &path);
                        let phase = Phase::at(runner.iterations, settings.warm_up);
                        let (prior, heat) =
                            (&settings.prior, heat(runner.iterations, settings.warm_up));
                        let mut context = Context { prior, buffers, noise, phase, heat, serial };
                        runner.iterate(settings, *method, &mut context)?;
                    }
                    Ok(())
                })
                .collect()
        });
        outcomes.into_iter().collect::<Result<()>>().map(|()| self.progress())
    }

    /// How far the chains have come.
    pub fn progress(&self) -> Progress {
        let Mcmc { warm_up, draws, .. } = self.settings;
        let iterations = self.runners.iter().map(|runner| runner.iterations).min().unwrap_or(0);
        let kept: usize = self.runners.iter().map(|runner| runner.chain.acceptances.len()).sum();
        let accepted: f64 = self.runners.iter().map(|runner| runner.accepted).sum();
        let acceptance_rate = (kept > 0).then(|| accepted / kept as f64);
        Progress { iterations, warm_up, total: warm_up + draws, acceptance_rate }
    }

    /// A copy of the draws so far.
    pub fn chains(&self) -> Chains<K::Latent> {
        let chains = self.runners.iter().map(|runner| runner.chain.clone()).collect();
        Chains { names: self.settings.prior.names(), chains }
    }

    pub(super) fn finish<O: Outcome>(
        mut self,
        mut observer: impl FnMut(&Progress) -> O,
    ) -> Result<Chains<K::Latent>> {
        let mut round = 1usize;
        loop {
            let started = Instant::now();
            let progress = self.advance(round)?;
            let growth = ROUND.div_duration_f64(started.elapsed()).min(4.0);
            round = (round as f64 * growth).ceil().max(1.0) as usize;
            if observer(&progress).into_flow()?.is_break() || progress.is_finished() {
                let chains = self.runners.into_iter().map(|runner| runner.chain).collect();
                return Ok(Chains { names: self.settings.prior.names(), chains });
            }
        }
    }
}

impl<L: Clone> Runner<L> {
    fn iterate<K: McmcMethod<Latent = L>>(
        &mut self,
        settings: &Mcmc,
        method: &K,
        context: &mut Context<'_, K::Buffers>,
    ) -> Result<()> {
        let (state, acceptance) = match &mut self.state {
            Some(state) => method.update(state, context).map(|share| (&*state, share))?,
            None => {
                let mut state = first_state(settings, method, context)?;
                let share = method.update(&mut state, context)?;
                (&*self.state.insert(state), share)
            }
        };
        if let Some(draw) = self.iterations.checked_sub(settings.warm_up) {
            self.chain.push(&state.point.parameters, state.log_likelihood, acceptance);
            self.accepted += acceptance;
            if self.chain.latents.len() < settings.latent_count(draw + 1) {
                self.chain.latents.push(state.latent.clone());
            }
        }
        self.iterations += 1;
        Ok(())
    }
}

fn first_state<K: McmcMethod>(
    settings: &Mcmc,
    method: &K,
    context: &mut Context<'_, K::Buffers>,
) -> Result<State<K::Latent>> {
    let prior = &settings.prior;
    let walk = Walk::new(prior, &mut context.noise)?;
    let fixed = settings.initial.is_some() || prior.dimension() == 0;
    let (wanted, mut found) = (if fixed { 1 } else { CANDIDATES }, Vec::new());
    let mut best: Option<State<K::Latent>> = None;
    for _ in 0..ATTEMPTS {
        let point = match &settings.initial {
            Some(parameters) => prior.point("the initial point", parameters.clone())?,
            None => prior.draw_point(&mut context.noise)?,
        };
        let estimate = context.evaluate(&point.parameters, |parameters, context| {
            method.estimate(parameters, context)
        })?;
        let Some((log_likelihood, latent)) = estimate else { continue };
        let height = log_likelihood + point.log_prior;
        if best.as_ref().is_none_or(|best| height > best.log_likelihood + best.point.log_prior) {
            best = Some(State { point, log_likelihood, walk: walk.clone(), latent });
        }
        found.push(log_likelihood);
        if found.len() == wanted {
            break;
        }
    }
    // The third best shows how far the best is from the top, and the worst only how bad a tail is.
    found.sort_by(f64::total_cmp);
    if let (Some(state), [.., third, _, first], true) = (&mut best, &found[..], K::MARGINAL) {
        state.walk.flatten(first - third);
    }
    best.ok_or_else(|| {
        let place = if fixed { "tries at the initial point" } else { "draws from the prior" };
        Error::Numerical(format!(
            "the likelihood was zero in {ATTEMPTS} {place}: set a better initial point, or use more particles"
        ))
    })
}
