//! The work on one block of particles: gather the parents, move them and weight them.

use arrayvec::ArrayVec;
use smc_core::block::{BLOCK, LogSum};
use smc_core::columns::{Columns, DrawHint, Draws};
use smc_core::math::ln;
use smc_core::simd::{dispatch, dispatch_with};
use smc_core::{FeynmanKac, Result, Stream, counter};
use smc_resample::{NoiseSource, Offspring};
use std::borrow::Borrow;

/// The most bytes in a state that is worth copying so that its moves vectorise.
const SMALL_STATE: usize = 64;

/// Where a step's particles come from, and the weight that they carry into it.
pub(crate) enum Parents<'a, S> {
    /// Step 0.
    None,
    /// No resampling: each particle goes on, with its own normalised weight.
    Same { particles: &'a [S], log_weights: &'a [f64], log_sum: LogSum },
    /// `log_look_ahead` is the log of the weighted mean look-ahead, if one steered the resampling.
    Resampled { particles: &'a [S], offspring: &'a Offspring<S>, log_look_ahead: Option<f64> },
}

/// A number for each particle of a block, aligned for vectors.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Aligned(pub [f64; BLOCK]);

/// All that the blocks of one step share.
pub(crate) struct Advance<'a, M, F: FeynmanKac<M>> {
    pub model: &'a M,
    pub proposal: &'a F,
    pub t: usize,
    pub observation: Option<&'a F::Observation>,
    pub parents: Parents<'a, F::State>,
    /// A block of the log-weight `-ln N`.
    pub equal: &'a Aligned,
    /// The key of this step's noise, and the number in the whole cloud of the first block held here.
    pub key: u64,
    pub first_block: usize,
    pub hint: &'a DrawHint,
    pub source: Option<(&'a dyn NoiseSource, Draws)>,
}

impl<'a, M, F: FeynmanKac<M>> Advance<'a, M, F> {
    /// Writes the new `states` and `log_weights` of `block`.
    pub fn block(
        &self,
        block: usize,
        states: &mut [F::State],
        log_weights: &mut [f64],
    ) -> Result<()> {
        let (first, len) = (block * BLOCK, states.len());
        let supply = |dimension, out: &mut [f64]| {
            if let Some((source, _)) = self.source {
                source.fill(dimension, first, out);
            }
        };
        let given = self.source.map_or_else(Draws::default, |(_, draws)| draws);
        let key = counter::key(self.key, &[(self.first_block + block) as u64]);
        let run = |pass: &mut dyn FnMut(&Columns, &mut Stream) -> Draws| {
            Columns::run(key, len, self.hint, given, &supply, pass)
        };
        match self.parents {
            Parents::Same { particles, log_weights: carried, .. }
                if carried[first..first + len].iter().all(is_dead) =>
            {
                states.clone_from_slice(&particles[first..first + len]);
                log_weights.fill(f64::NEG_INFINITY);
                Ok(())
            }
            Parents::None => run(&mut |columns, stream| {
                self.propagate::<&F::State, true>(
                    &[],
                    &self.equal.0,
                    columns,
                    stream,
                    states,
                    log_weights,
                )
            }),
            // Small states are gathered side by side, where vectors can load them. Others stay put.
            _ if const {
                size_of::<F::State>() <= SMALL_STATE && !std::mem::needs_drop::<F::State>()
            } =>
            {
                self.with_parents(first, len, Clone::clone, |parents, carried| {
                    run(&mut |columns, stream| {
                        self.propagate::<_, false>(
                            parents,
                            carried,
                            columns,
                            stream,
                            states,
                            log_weights,
                        )
                    })
                })
            }
            _ => self.with_parents(
                first,
                len,
                |parent| parent,
                |parents, carried| {
                    run(&mut |columns, stream| {
                        self.propagate::<_, false>(
                            parents,
                            carried,
                            columns,
                            stream,
                            states,
                            log_weights,
                        )
                    })
                },
            ),
        }
    }

    /// Puts `state` in place of particle `index`, with the weight that it would have had if drawn.
    pub fn pin(
        &self,
        index: usize,
        state: &F::State,
        slot: &mut F::State,
        log_weight: &mut f64,
    ) -> Result<()> {
        slot.clone_from(state);
        self.with_parents(
            index,
            1,
            |parent| parent,
            |parents, carried| {
                let previous = parents.first().copied();
                let potential =
                    |y| self.proposal.log_potential(self.model, self.t, previous, state, y);
                *log_weight = times(carried[0], self.observation.map_or(0.0, potential));
                Ok(())
            },
        )
    }

    /// Gives `job` the parents of the `len` particles from `first` on, as `hold` holds them, and the
    /// log-weights that they carry. Both are on the stack, so a block writes to main memory only in
    /// the loop that has arithmetic to hide the wait behind.
    fn with_parents<P: Borrow<F::State>>(
        &self,
        first: usize,
        len: usize,
        hold: impl Fn(&'a F::State) -> P,
        job: impl FnOnce(&[P], &[f64; BLOCK]) -> Result<()>,
    ) -> Result<()> {
        let range = first..first + len;
        let (mut parents, mut unequal) = (ArrayVec::<P, BLOCK>::new(), None);
        match self.parents {
            Parents::None => {}
            Parents::Same { particles, log_weights, log_sum } => dispatch(
                #[inline(always)]
                || {
                    let (particles, log_weights) = (&particles[range.clone()], &log_weights[range]);
                    parents.extend(particles.iter().map(&hold));
                    let carried = &mut unequal.insert(*self.equal).0;
                    carried
                        .iter_mut()
                        .zip(log_weights)
                        .for_each(|(new, old)| *new = log_sum.normalise(*old));
                    // The model may not be able to move an impossible state, so a live one stands in for it.
                    if log_weights.iter().fold(false, |any, log| any | is_dead(log)) {
                        let live = &particles
                            [log_weights.iter().position(|log| !is_dead(log)).unwrap_or(0)];
                        parents
                            .iter_mut()
                            .zip(log_weights)
                            .filter(|(_, log)| is_dead(log))
                            .for_each(|(parent, _)| *parent = hold(live));
                    }
                },
            ),
            Parents::Resampled { particles, offspring, log_look_ahead } => {
                offspring.extend_with_parents(&mut parents, particles, range.clone(), hold)?;
                if let Some(weights) = offspring.weights() {
                    let carried = unequal.insert(*self.equal).0.iter_mut().zip(&weights[range]);
                    dispatch(
                        #[inline(always)]
                        || {
                            carried.for_each(
                                #[inline(always)]
                                |(log, weight)| *log = ln(*weight),
                            )
                        },
                    );
                }
                if let (true, Some(log_mean), Some(y)) =
                    (F::LOOKS_AHEAD, log_look_ahead, self.observation)
                {
                    let (proposal, t, parents) = (self.proposal, self.t, &parents[..]);
                    let carried = &mut unequal.get_or_insert(*self.equal).0;
                    dispatch_with(
                        self.model,
                        carried,
                        &mut (),
                        #[inline(always)]
                        |model, carried, ()| {
                            for (log_weight, parent) in carried.iter_mut().zip(parents) {
                                *log_weight = times(
                                    *log_weight,
                                    log_mean
                                        - proposal.log_look_ahead(model, t, parent.borrow(), y),
                                );
                            }
                        },
                    );
                }
            }
        }
        job(&parents, &unequal.as_ref().unwrap_or(self.equal).0)
    }

    /// Moves and weights. The model inlines into these two loops, which the compiler then vectorises
    /// across particles.
    fn propagate<P: Borrow<F::State>, const INITIAL: bool>(
        &self,
        parents: &[P],
        carried: &[f64; BLOCK],
        columns: &Columns,
        stream: &mut Stream,
        states: &mut [F::State],
        log_weights: &mut [f64],
    ) -> Draws {
        let (proposal, t, observation) = (self.proposal, self.t, self.observation);
        dispatch_with(
            self.model,
            states,
            log_weights,
            #[inline(always)]
            move |model, states, log_weights| {
                let len = states.len().min(log_weights.len()).min(BLOCK);
                let len = if INITIAL { len } else { len.min(parents.len()) };
                let parent = |i: usize| if INITIAL { None } else { Some(parents[i].borrow()) };
                let mut most = Draws::default();
                if let Some(y) = observation {
                    for i in 0..len {
                        let mut noise = columns.noise(i, stream);
                        let state = proposal.draw(model, t, parent(i), Some(y), &mut noise);
                        log_weights[i] =
                            carried[i] + proposal.log_potential(model, t, parent(i), &state, y);
                        states[i] = state;
                        most = most.max(noise.draws());
                    }
                } else {
                    for (i, state) in states[..len].iter_mut().enumerate() {
                        let mut noise = columns.noise(i, stream);
                        *state = proposal.draw(model, t, parent(i), None, &mut noise);
                        most = most.max(noise.draws());
                    }
                    log_weights[..len].copy_from_slice(&carried[..len]);
                }
                most
            },
        )
    }
}

#[inline(always)]
fn is_dead(log_weight: &f64) -> bool {
    *log_weight == f64::NEG_INFINITY
}

/// The product of a weight and a factor, in logarithms. A weight of zero stays zero, whatever the
/// model makes of a state that was already impossible.
#[inline(always)]
pub(crate) fn times(log_weight: f64, log_factor: f64) -> f64 {
    let product = log_weight + log_factor;
    if is_dead(&log_weight) { log_weight } else { product }
}
