//! Stretches of time as a tree of targets.
//!
//! A stretch targets the model's own density, times a stand-in at each end for what lies beyond it. A
//! merge replaces the two stand-ins at its seam by the transition.

use crate::Tree;
use crate::tree::{halves, seam};
use smc_core::distributions::Distribution;
use smc_core::{Error, MaybeObserved, Noise, Result, TransitionDensity};
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

#[derive(Clone)]
pub(super) struct Segment<S> {
    // Copies of the path's ends, so that weighting follows no pointer.
    first: S,
    last: S,
    /// What the first step's term gains, besides the transition, when a stretch is put before it.
    log_entry: f64,
    /// The same for the last step, when a stretch is put after it.
    log_exit: f64,
    pub path: Vec<S>,
    /// For each step, the number of the draw that its state is a copy of.
    pub draws: Vec<u32>,
}

/// A weighted draw of one step, with the terms that its [`Segment`] keeps.
pub(super) struct Leaf<S> {
    pub state: S,
    pub log_weight: f64,
    pub log_entry: f64,
    pub log_exit: f64,
}

/// A way to draw each step on its own.
pub(super) trait Leaves<S>: Sync {
    fn draw(
        &self,
        t: usize,
        log_likelihood: impl Fn(&S) -> f64,
        noise: &mut impl Noise,
    ) -> Result<Leaf<S>>;
}

/// The user's proposals. Each has seen its step's observation, so it is the leaf's target as it is.
pub(super) struct Given<'a, M, Q> {
    pub model: &'a M,
    pub proposal: Q,
    pub steps: usize,
}

impl<M, Q, D> Leaves<M::State> for Given<'_, M, Q>
where
    M: TransitionDensity,
    Q: Fn(usize) -> D + Sync,
    D: Distribution<Value = M::State>,
{
    fn draw(
        &self,
        t: usize,
        log_likelihood: impl Fn(&M::State) -> f64,
        noise: &mut impl Noise,
    ) -> Result<Leaf<M::State>> {
        let proposal = (self.proposal)(t);
        let state = proposal.draw(noise);
        let log_proposal = proposal.log_density(&state);
        Error::require_finite("the log density of the proposal at its own draw", log_proposal)?;
        let log_ratio = log_likelihood(&state) - log_proposal;
        let term = log_ratio + if t == 0 { self.model.log_initial_density(&state) } else { 0.0 };
        let (log_weight, log_entry, log_exit) = match t {
            // An impossible state, or a NaN, must not reach a transition density.
            _ if !term.is_finite() || self.steps == 1 => (term, 0.0, 0.0),
            // Resampling by it now would lose a rare start that the next observation needs.
            0 => (0.0, 0.0, term),
            _ => (0.0, term, 0.0),
        };
        Ok(Leaf { state, log_weight, log_entry, log_exit })
    }
}

pub(super) struct Segments<'a, M, Y, L> {
    pub model: &'a M,
    pub data: &'a [Y],
    pub leaves: L,
    /// Numbers the draws. Only equality is asked of them, so their order among threads is no matter.
    pub drawn: AtomicU32,
}

impl<M, Y, L> Tree for Segments<'_, M, Y, L>
where
    M: TransitionDensity,
    Y: MaybeObserved<M::Observation>,
    L: Leaves<M::State>,
{
    type Node = Range<usize>;
    type Particle = Segment<M::State>;
    type Fresh = ();

    fn root(&self) -> Range<usize> {
        0..self.data.len()
    }

    fn children(&self, steps: &Range<usize>) -> Vec<Range<usize>> {
        halves(steps)
    }

    fn draw_leaf(&self, leaf: &Range<usize>, noise: &mut impl Noise) -> (Self::Particle, f64) {
        let (t, observation) = (leaf.start, self.data[leaf.start].observed());
        let log_likelihood =
            |state: &M::State| observation.map_or(0.0, |y| self.model.log_likelihood(t, state, y));
        let Leaf { state, log_weight, log_entry, log_exit } =
            self.leaves.draw(t, log_likelihood, noise).unwrap_or_else(|error| {
                noise.fail(error);
                let state = self.model.initial(noise);
                Leaf { state, log_weight: 0.0, log_entry: 0.0, log_exit: 0.0 }
            });
        let (path, draws) = (vec![state.clone()], vec![self.drawn.fetch_add(1, Relaxed)]);
        (
            Segment { first: state.clone(), last: state, log_entry, log_exit, path, draws },
            log_weight,
        )
    }

    #[inline(always)]
    fn log_weight(&self, steps: &Range<usize>, pair: &[&Self::Particle], _: &()) -> f64 {
        self.model.log_transition_density(seam(steps), &pair[0].last, &pair[1].first)
            + pair[0].log_exit
            + pair[1].log_entry
    }

    fn join(&self, _: &Range<usize>, pair: &[&Self::Particle], _: ()) -> Self::Particle {
        Segment {
            first: pair[0].first.clone(),
            last: pair[1].last.clone(),
            log_entry: pair[0].log_entry,
            log_exit: pair[1].log_exit,
            path: [&pair[0].path[..], &pair[1].path[..]].concat(),
            draws: [&pair[0].draws[..], &pair[1].draws[..]].concat(),
        }
    }

    fn locate(&self, steps: &Range<usize>, error: Error) -> Error {
        error.at_step(seam(steps))
    }
}
