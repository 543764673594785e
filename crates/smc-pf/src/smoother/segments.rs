//! Stretches of time as a tree of targets.
//!
//! A stretch targets the model's own density, except at its first step `t > 0`. There the proposal
//! stands in for the transition from the unknown state before, until a merge supplies that state.

use crate::Tree;
use crate::tree::{halves, seam};
use smc_core::distributions::Distribution;
use smc_core::{Error, MaybeObserved, Noise, TransitionDensity};
use std::ops::Range;

#[derive(Clone)]
pub(super) struct Segment<S> {
    // Copies of the path's ends, so that weighting follows no pointer.
    first: S,
    last: S,
    /// What the first step's term gains, besides the transition, when a stretch is put before it.
    log_entry: f64,
    pub path: Vec<S>,
}

pub(super) struct Segments<'a, M, Y, Q> {
    pub model: &'a M,
    pub data: &'a [Y],
    pub proposal: Q,
    /// Whether the proposals have yet to see their own step's observation. If so, a leaf is
    /// weighted by it. If not, that would count it twice and make the leaf too narrow.
    pub predictive: bool,
}

impl<M, Y, Q, D> Tree for Segments<'_, M, Y, Q>
where
    M: TransitionDensity,
    Y: MaybeObserved<M::Observation>,
    Q: Fn(usize) -> D + Sync,
    D: Distribution<Value = M::State>,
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
        let (t, proposal) = (leaf.start, (self.proposal)(leaf.start));
        let state = proposal.draw(noise);
        let log_proposal = proposal.log_density(&state);
        let log_likelihood =
            self.data[t].observed().map_or(0.0, |y| self.model.log_likelihood(t, &state, y));
        let (log_weight, log_entry) = match (t, self.predictive) {
            (0, _) => (self.model.log_initial_density(&state) + log_likelihood - log_proposal, 0.0),
            (_, true) => (log_likelihood, -log_proposal),
            (_, false) => (0.0, log_likelihood - log_proposal),
        };
        if !log_proposal.is_finite() {
            let name = "the log density of the proposal at its own draw";
            noise.fail(Error::invalid(name, log_proposal, "finite"));
        }
        let path = vec![state.clone()];
        (Segment { first: state.clone(), last: state, log_entry, path }, log_weight)
    }

    #[inline(always)]
    fn log_weight(&self, steps: &Range<usize>, pair: &[&Self::Particle], _: &()) -> f64 {
        self.model.log_transition_density(seam(steps), &pair[0].last, &pair[1].first)
            + pair[1].log_entry
    }

    fn join(&self, _: &Range<usize>, pair: &[&Self::Particle], _: ()) -> Self::Particle {
        Segment {
            first: pair[0].first.clone(),
            last: pair[1].last.clone(),
            log_entry: pair[0].log_entry,
            path: [&pair[0].path[..], &pair[1].path[..]].concat(),
        }
    }

    fn locate(&self, steps: &Range<usize>, error: Error) -> Error {
        error.at_step(seam(steps))
    }
}
