//! The work on one block of particles: gather the parents, move them and weight them.

use smc_core::block::BLOCK;
use smc_core::columns::{Columns, DrawHint, Draws};
use smc_core::math::ln;
use smc_core::simd::{dispatch, dispatch_with};
use smc_core::{FeynmanKac, Result, Stream, counter};
use smc_resample::{Growth, Offspring};

/// Where a step's particles come from, and the weight that they carry into it.
pub(crate) enum Parents<'a, S> {
    /// Step 0.
    None { log_weight: f64 },
    /// No resampling: each particle goes on, with its own normalised weight.
    Same { particles: &'a [S], log_weights: &'a [f64], log_sum: f64 },
    /// `log_look_ahead` is the log of the weighted mean look-ahead, if one steered the resampling.
    Resampled {
        particles: &'a [S],
        offspring: &'a Offspring<S>,
        log_weight: f64,
        log_look_ahead: Option<f64>,
    },
}

/// All that the blocks of one step share.
pub(crate) struct Advance<'a, M, F: FeynmanKac<M>> {
    pub model: &'a M,
    pub proposal: &'a F,
    pub t: usize,
    pub observation: Option<&'a F::Observation>,
    pub parents: Parents<'a, F::State>,
    /// The key of this step's noise, and the number in the whole cloud of the first block held here.
    pub key: u64,
    pub first_block: usize,
    pub hint: &'a DrawHint,
    pub growth: Option<(&'a dyn Growth, Draws)>,
}

impl<M, F: FeynmanKac<M>> Advance<'_, M, F> {
    /// Writes the new `states` and `log_weights` of `block`.
    pub fn block(
        &self,
        block: usize,
        states: &mut [F::State],
        log_weights: &mut [f64],
    ) -> Result<()> {
        let (first, len) = (block * BLOCK, states.len());
        let supply = |dimension, out: &mut [f64]| {
            if let Some((growth, _)) = self.growth {
                growth.fill(dimension, first, out);
            }
        };
        let given = self.growth.map_or_else(Draws::default, |(_, draws)| draws);
        let key = counter::key(self.key, &[(self.first_block + block) as u64]);
        let mut gathered = Ok(());
        Columns::run(key, len, self.hint, given, &supply, &mut |columns, stream| {
            gathered = self.gather(first, states, log_weights);
            match (&self.parents, self.observation) {
                _ if gathered.is_err() => Draws::default(),
                (Parents::None { .. }, y) => {
                    self.propagate::<true>(y, columns, stream, states, log_weights)
                }
                (_, y) => self.propagate::<false>(y, columns, stream, states, log_weights),
            }
        })?;
        gathered
    }

    /// Puts `state` in place of particle `index`, with the weight that it would have had if drawn.
    pub fn pin(
        &self,
        index: usize,
        state: &F::State,
        slot: &mut F::State,
        log_weight: &mut f64,
    ) -> Result<()> {
        self.gather(index, std::slice::from_mut(slot), std::slice::from_mut(log_weight))?;
        if let Some(observation) = self.observation {
            let previous = (self.t > 0).then_some(&*slot);
            *log_weight +=
                self.proposal.log_potential(self.model, self.t, previous, state, observation);
        }
        slot.clone_from(state);
        Ok(())
    }

    /// Writes the parents of the particles from `first` on, and the weights that they carry.
    fn gather(&self, first: usize, states: &mut [F::State], log_weights: &mut [f64]) -> Result<()> {
        let range = first..first + states.len();
        match self.parents {
            Parents::None { log_weight } => log_weights.fill(log_weight),
            Parents::Same { particles, log_weights: carried, log_sum } => {
                states.clone_from_slice(&particles[range.clone()]);
                dispatch(
                    #[inline(always)]
                    || {
                        log_weights
                            .iter_mut()
                            .zip(&carried[range])
                            .for_each(|(new, old)| *new = old - log_sum);
                    },
                );
            }
            Parents::Resampled { particles, offspring, log_weight, log_look_ahead } => {
                offspring.copy_parents(particles, first, states)?;
                dispatch(
                    #[inline(always)]
                    || match offspring.weights() {
                        Some(weights) => log_weights
                            .iter_mut()
                            .zip(&weights[range])
                            .for_each(|(log, weight)| *log = ln(*weight)),
                        None => log_weights.fill(log_weight),
                    },
                );
                if let (true, Some(log_mean), Some(y)) =
                    (F::LOOKS_AHEAD, log_look_ahead, self.observation)
                {
                    let (proposal, t, parents) = (self.proposal, self.t, &*states);
                    dispatch_with(
                        self.model,
                        log_weights,
                        &mut (),
                        #[inline(always)]
                        |model, log_weights, ()| {
                            for (log_weight, parent) in log_weights.iter_mut().zip(parents) {
                                *log_weight = times(
                                    *log_weight,
                                    log_mean - proposal.log_look_ahead(model, t, parent, y),
                                );
                            }
                        },
                    );
                }
            }
        }
        Ok(())
    }

    /// Moves `states` in place and adds their potentials. The model inlines into these two loops,
    /// which the compiler then vectorises across particles.
    fn propagate<const INITIAL: bool>(
        &self,
        observation: Option<&F::Observation>,
        columns: &Columns,
        stream: &mut Stream,
        states: &mut [F::State],
        log_weights: &mut [f64],
    ) -> Draws {
        let (proposal, t) = (self.proposal, self.t);
        dispatch_with(
            self.model,
            states,
            log_weights,
            #[inline(always)]
            move |model, states, log_weights| {
                let len = states.len().min(log_weights.len()).min(BLOCK);
                let mut most = Draws::default();
                if let Some(y) = observation {
                    for i in 0..len {
                        let mut noise = columns.noise(i, stream);
                        let previous = (!INITIAL).then_some(&states[i]);
                        let state = proposal.draw(model, t, previous, Some(y), &mut noise);
                        log_weights[i] = times(
                            log_weights[i],
                            proposal.log_potential(model, t, previous, &state, y),
                        );
                        states[i] = state;
                        most = most.max(noise.draws());
                    }
                } else {
                    for (i, state) in states[..len].iter_mut().enumerate() {
                        let mut noise = columns.noise(i, stream);
                        *state = proposal.draw(
                            model,
                            t,
                            (!INITIAL).then_some(&*state),
                            None,
                            &mut noise,
                        );
                        most = most.max(noise.draws());
                    }
                }
                most
            },
        )
    }
}

/// The product of a weight and a factor, in logarithms. A weight of zero stays zero, whatever the
/// model makes of a state that was already impossible.
#[inline(always)]
pub(crate) fn times(log_weight: f64, log_factor: f64) -> f64 {
    let product = log_weight + log_factor;
    if log_weight == f64::NEG_INFINITY { log_weight } else { product }
}
