//! The work on one block of particles: gather the parents, move them and weight them.

use crate::timing::{Clock, Stage};
use arrayvec::ArrayVec;
use smc_core::block::{BLOCK, LogSum};
use smc_core::columns::{BlockNoise, DrawHint, Draws, Recipe};
use smc_core::math::ln;
use smc_core::simd::{dispatch, dispatch_with, map_into, prefetch};
use smc_core::stages::{self, NoParents};
use smc_core::{FeynmanKac, Result, counter};
use smc_resample::{NoiseSource, Offspring};
use std::borrow::Borrow;
use std::mem::MaybeUninit;

/// The most bytes in a state that is worth copying so that its moves vectorise.
const SMALL_STATE: usize = 64;

/// Where a step's particles come from, and the weight that they carry into it.
pub(crate) enum Parents<'a, S> {
    /// Step 0.
    None,
    /// No resampling: each particle goes on, with its own normalised weight. It ends where `viable`,
    /// that log-weight with any look-ahead, is -∞.
    Same { particles: &'a [S], log_weights: &'a [f64], log_sum: LogSum, viable: &'a [f64] },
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
        clock: &impl Clock,
    ) -> Result<()> {
        let (first, len) = (block * BLOCK, states.len());
        // The block before has had its weights exponentiated.
        clock.lap(Stage::Weight);
        match self.parents {
            Parents::Same { particles, viable, .. }
                if viable[first..first + len].iter().all(is_dead) =>
            {
                states.clone_from_slice(&particles[first..first + len]);
                log_weights.fill(f64::NEG_INFINITY);
                Ok(())
            }
            Parents::None => {
                self.advance(block, NoParents, &self.equal.0, states, log_weights, clock)
            }
            // Small states are gathered side by side, where vectors can load them. Others stay put.
            _ if const {
                size_of::<F::State>() <= if F::IN_LANES { 8 } else { SMALL_STATE }
                    && !std::mem::needs_drop::<F::State>()
            } =>
            {
                self.with_parents(first, len, Clone::clone, |parents, carried| {
                    self.advance(block, parents, carried, states, log_weights, clock)
                })
            }
            _ => self.with_parents(first, len, std::convert::identity, |parents, carried| {
                self.advance(block, parents, carried, states, log_weights, clock)
            }),
        }
    }

    /// Moves and weights a block whose `parents` are at hand, with the log-weights that they carry.
    fn advance<C: Clock>(
        &self,
        block: usize,
        parents: impl stages::Parents<F::State>,
        carried: &[f64; BLOCK],
        states: &mut [F::State],
        log_weights: &mut [f64],
        clock: &C,
    ) -> Result<()> {
        clock.lap(Stage::Resampling);
        let supply = |dimension, out: &mut [f64]| {
            if let Some((source, _)) = self.source {
                source.fill(dimension, block * BLOCK, out);
            }
        };
        // A short move has no arithmetic to hide its writes behind, and making the noise has.
        prefetch(states);
        let mut noise = BlockNoise::new(Recipe {
            key: counter::key(self.key, &[(self.first_block + block) as u64]),
            len: states.len(),
            hint: self.hint,
            given: self.source.map_or_else(Draws::default, |(_, draws)| draws),
            supply: &supply,
        });
        clock.lap(Stage::Noise);
        let Self { model, proposal, t, .. } = *self;
        match self.observation {
            None => {
                proposal.predict_block(model, t, parents, &mut noise, states);
                clock.lap(Stage::Move);
                log_weights.copy_from_slice(&carried[..states.len()]);
            }
            Some(y) if const { F::IN_STAGES || C::RUNS } => {
                proposal.draw_block(model, t, parents, y, &mut noise, states);
                clock.lap(Stage::Move);
                // A draw that failed has left a state that the model may be unable to weigh.
                noise.finish()?;
                proposal.log_potential_block(model, t, parents, states, y, log_weights);
                carry(log_weights, carried);
                return Ok(());
            }
            Some(y) => self.in_one_loop(parents, y, carried, &mut noise, states, log_weights),
        }
        noise.finish()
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
        self.with_parents(index, 1, std::convert::identity, |parents, carried| {
            let previous = parents.first().copied();
            let potential = |y| self.proposal.log_potential(self.model, self.t, previous, state, y);
            *log_weight = times(carried[0], self.observation.map_or(0.0, potential));
            Ok(())
        })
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
        // The usual case: a whole block of equally weighted copies.
        if let Parents::Resampled { particles, offspring, log_look_ahead: None } = self.parents
            && let Ok(ancestors) = offspring.ancestors()[range.clone()].try_into()
            && offspring.weights().is_none()
            && let Some(parents) =
                fetch(particles, ancestors, &hold, &mut [const { MaybeUninit::uninit() }; BLOCK])
        {
            return job(parents, &self.equal.0);
        }
        let (mut parents, mut unequal) = (ArrayVec::<P, BLOCK>::new(), None);
        match self.parents {
            Parents::None => {}
            Parents::Same { particles, log_weights, log_sum, viable } => dispatch(
                #[inline(always)]
                || {
                    let (particles, viable) = (&particles[range.clone()], &viable[range.clone()]);
                    parents.extend(particles.iter().map(&hold));
                    let carried = &mut unequal.insert(*self.equal).0;
                    for (new, old) in carried.iter_mut().zip(&log_weights[range]) {
                        *new = log_sum.normalise(*old);
                    }
                    // The model may not be able to move an impossible state, so a live one stands in for it.
                    if viable.iter().fold(false, |any, log| any | is_dead(log)) {
                        let live =
                            &particles[viable.iter().position(|log| !is_dead(log)).unwrap_or(0)];
                        for k in (0..len).filter(|k| is_dead(&viable[*k])) {
                            (parents[k], carried[k]) = (hold(live), f64::NEG_INFINITY);
                        }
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
                    let mut own = [0.0; BLOCK];
                    self.proposal.log_look_ahead_block(
                        self.model,
                        self.t,
                        &parents[..],
                        y,
                        &mut own[..len],
                    );
                    let carried = &mut unequal.get_or_insert(*self.equal).0;
                    for (log_weight, own) in carried.iter_mut().zip(&own[..len]) {
                        *log_weight = times(*log_weight, log_mean - own);
                    }
                }
            }
        }
        job(&parents, &unequal.as_ref().unwrap_or(self.equal).0)
    }

    /// Moves and weights each particle in turn, for a proposal whose draw and density share work.
    fn in_one_loop(
        &self,
        parents: impl stages::Parents<F::State>,
        y: &F::Observation,
        carried: &[f64; BLOCK],
        noise: &mut BlockNoise<'_>,
        states: &mut [F::State],
        log_weights: &mut [f64],
    ) {
        let (proposal, t) = (self.proposal, self.t);
        noise.one_by_one(&mut |columns, rest| {
            dispatch_with(
                self.model,
                states,
                log_weights,
                #[inline(always)]
                move |model, states, log_weights| {
                    let len = states.len().min(log_weights.len()).min(parents.count()).min(BLOCK);
                    let mut most = Draws::default();
                    for _ in stages::once() {
                        for i in 0..len {
                            let mut noise = columns.noise(i, rest);
                            let state =
                                proposal.draw(model, t, parents.get(i), Some(y), &mut noise);
                            log_weights[i] = carried[i]
                                + proposal.log_potential(model, t, parents.get(i), &state, y);
                            states[i] = state;
                            most = most.max(noise.draws());
                        }
                    }
                    most
                },
            )
        });
    }
}

/// The parents of a whole block, unless one of its `ancestors` is not among the `particles`.
#[inline(never)]
fn fetch<'a, 'b, S, P>(
    particles: &'a [S],
    ancestors: &[u32; BLOCK],
    hold: impl Fn(&'a S) -> P,
    buffer: &'b mut [MaybeUninit<P>; BLOCK],
) -> Option<&'b [P]> {
    let (stand_in, mut all_copies) = (particles.first()?, true);
    let parents = map_into(ancestors, buffer, |ancestor| {
        hold(particles.get(*ancestor as usize).unwrap_or_else(|| {
            std::hint::cold_path();
            all_copies = false;
            stand_in
        }))
    });
    all_copies.then_some(parents)
}

/// Multiplies each potential by the weight that its particle carries.
fn carry(log_potentials: &mut [f64], carried: &[f64; BLOCK]) {
    dispatch_with(
        carried,
        log_potentials,
        &mut (),
        #[inline(always)]
        |carried, logs, ()| logs.iter_mut().zip(carried).for_each(|(log, carried)| *log += carried),
    );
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
