//! Proposals for each step, from a pilot filter.

use crate::tree::Options;
use crate::work::resample;
use rand::RngExt;
use smc_core::block::{BLOCK, check_count};
use smc_core::distributions::Distribution;
use smc_core::math::{ln, log_sum_exp};
use smc_core::simd::dispatch_with;
use smc_core::{MaybeObserved, Noise, Result, Stream, TransitionDensity, counter, memory};
use smc_filter::ParticleFilter;

/// The pilot's particles for each one that is kept. A filter step costs far less than the mixture's
/// densities do, so a better filter is nearly free.
const THINNING: usize = 16;

pub(super) struct Pilot<'a, M: TransitionDensity> {
    model: &'a M,
    /// Equally weighted particles of each step but the last.
    clouds: Vec<Vec<M::State>>,
}

impl<'a, M: TransitionDensity> Pilot<'a, M> {
    pub fn run(
        model: &'a M,
        data: &[impl MaybeObserved<M::Observation>],
        kept: usize,
        options: &Options,
    ) -> Result<Self> {
        check_count("the pilot's particles", kept)?;
        let stored = kept.saturating_mul(data.len() + 8 * THINNING);
        memory::check("the pilot (steps × particles)", stored, size_of::<M::State>())?;
        // No node of a tree has this place, so the pilot is independent of the smoother.
        let seed = counter::key(options.seed, &[u64::MAX]);
        let mut filter = ParticleFilter::new(kept.saturating_mul(THINNING)).seed(seed);
        if let Some(threads) = options.threads {
            filter = filter.threads(threads);
        }
        let (mut clouds, mut noise) = (Vec::new(), Stream::keyed(options.seed, &[u64::MAX - 1]));
        filter.run_with(model, &data[..data.len() - 1], |step| {
            resample(&step.weights(), kept, &mut noise).map(|chosen| {
                clouds.push(chosen.iter().map(|k| step.particles()[*k as usize].clone()).collect());
            })
        })?;
        Ok(Self { model, clouds })
    }

    pub fn prediction(&self, t: usize) -> Prediction<'_, M> {
        Prediction { model: self.model, t, parents: t.checked_sub(1).map(|t| &self.clouds[t][..]) }
    }
}

/// The pilot's distribution of state `t`, given the observations before it.
pub(super) struct Prediction<'a, M: TransitionDensity> {
    model: &'a M,
    t: usize,
    parents: Option<&'a [M::State]>,
}

impl<M: TransitionDensity> Distribution for Prediction<'_, M> {
    type Value = M::State;

    fn log_density(&self, state: &M::State) -> f64 {
        let Some(parents) = self.parents else { return self.model.log_initial_density(state) };
        let (t, mut terms) = (self.t, [0.0; BLOCK]);
        let log_sum = parents.chunks(BLOCK).fold(f64::NEG_INFINITY, |log_sum, block| {
            dispatch_with(
                self.model,
                &mut terms,
                &mut (),
                #[inline(always)]
                move |model, terms, ()| {
                    for (term, parent) in terms.iter_mut().zip(block) {
                        *term = model.log_transition_density(t, parent, state);
                    }
                },
            );
            log_sum_exp(&[log_sum, log_sum_exp(&terms[..block.len()])])
        });
        log_sum - ln(parents.len() as f64)
    }

    fn draw(&self, noise: &mut impl Noise) -> M::State {
        let Some(parents) = self.parents else { return self.model.initial(noise) };
        let parent = &parents[noise.random_range(0..parents.len())];
        self.model.transition(self.t, parent, noise)
    }

    fn validate(&self) -> Result<()> {
        self.model.validate()
    }
}
