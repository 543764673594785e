//! The traits that a user's model implements.

use crate::{Noise, Result};
use std::sync::Arc;

/// A hidden Markov chain, observed with noise. This is all that a bootstrap filter needs.
///
/// Observation 0 belongs to the initial state, and `transition(t, ..)` makes state `t`. Controls,
/// covariates and irregular times live in the model and are looked up by `t`.
///
/// The methods must be pure functions of their arguments: they run on several threads, and may be
/// called more than once for one particle. A reference to a model is a model too, as is a `Box` or
/// an `Arc` of one.
///
/// There is no `dyn StateSpaceModel`, because the methods are compiled into the filter's loop. To
/// choose a model at run time, `match` and call a function that is generic over the model.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a state-space model",
    note = "implement `StateSpaceModel` for it: `initial`, `transition` and `log_likelihood`"
)]
pub trait StateSpaceModel: Sync {
    /// The hidden state: a number, an array, a vector, a struct or an enum.
    type State: Clone + Send + Sync;
    /// What is observed at one step.
    type Observation: Sync;

    /// Draws state 0.
    fn initial(&self, noise: &mut impl Noise) -> Self::State;

    /// Draws state `t`, given that state `t - 1` is `previous`.
    fn transition(&self, t: usize, previous: &Self::State, noise: &mut impl Noise) -> Self::State;

    /// `ln p(observation | state)` at step `t`. An impossible observation has -∞.
    fn log_likelihood(&self, t: usize, state: &Self::State, observation: &Self::Observation)
    -> f64;

    /// Checks the parameters. A filter calls this before its first step and whenever the model
    /// has been changed. [`Error::require`](crate::Error::require) makes each check one line.
    fn validate(&self) -> Result<()> {
        Ok(())
    }
}

/// A model whose dynamics have a density. Guided filters and backward smoothing need it.
#[diagnostic::on_unimplemented(
    message = "this method needs the transition density of `{Self}`",
    note = "implement `TransitionDensity` for it, or use the bootstrap filter and path or fixed-lag smoothing"
)]
pub trait TransitionDensity: StateSpaceModel {
    /// The log density of [`initial`](StateSpaceModel::initial) at `state`.
    fn log_initial_density(&self, state: &Self::State) -> f64;

    /// The log density of [`transition`](StateSpaceModel::transition) at `state`.
    fn log_transition_density(&self, t: usize, previous: &Self::State, state: &Self::State) -> f64;
}

/// A model that can draw a state with the step's observation in view.
///
/// `previous` is `None` at step 0. The proposal must be able to reach every state that has
/// positive posterior density. A step whose observation is missing uses the transition instead.
#[diagnostic::on_unimplemented(
    message = "a guided filter needs a proposal from `{Self}`",
    note = "implement `Proposal` and `TransitionDensity` for it, or use the bootstrap filter"
)]
pub trait Proposal: TransitionDensity {
    /// Draws state `t`.
    fn propose(
        &self,
        t: usize,
        previous: Option<&Self::State>,
        observation: &Self::Observation,
        noise: &mut impl Noise,
    ) -> Self::State;

    /// The log density of [`propose`](Self::propose) at `state`.
    fn log_proposal_density(
        &self,
        t: usize,
        previous: Option<&Self::State>,
        state: &Self::State,
        observation: &Self::Observation,
    ) -> f64;
}

/// A model that can judge a particle by the next observation, before moving it.
#[diagnostic::on_unimplemented(
    message = "an auxiliary filter needs a look-ahead from `{Self}`",
    note = "implement `LookAhead` for it, or use the bootstrap or the guided filter"
)]
pub trait LookAhead: StateSpaceModel {
    /// An approximation to `ln p(observation t | state t - 1)`, up to a constant. It must be
    /// finite wherever the true value is.
    fn log_look_ahead(
        &self,
        t: usize,
        previous: &Self::State,
        observation: &Self::Observation,
    ) -> f64;
}

/// A model that can draw observations. Simulation and forecasts of data need it.
#[diagnostic::on_unimplemented(
    message = "this method needs to draw observations from `{Self}`",
    note = "implement `DrawObservation` for it"
)]
pub trait DrawObservation: StateSpaceModel {
    /// Draws observation `t`, given state `t`.
    fn draw_observation(
        &self,
        t: usize,
        state: &Self::State,
        noise: &mut impl Noise,
    ) -> Self::Observation;
}

/// Gives a pointer every ability of the model behind it.
macro_rules! forward {
    ($pointer:ty $(, $bound:ident)?) => {
        impl<M: StateSpaceModel $(+ $bound)?> StateSpaceModel for $pointer {
            type State = M::State;
            type Observation = M::Observation;

            #[inline(always)]
            fn initial(&self, noise: &mut impl Noise) -> M::State {
                (**self).initial(noise)
            }
            #[inline(always)]
            fn transition(&self, t: usize, previous: &M::State, noise: &mut impl Noise) -> M::State {
                (**self).transition(t, previous, noise)
            }
            #[inline(always)]
            fn log_likelihood(&self, t: usize, state: &M::State, observation: &M::Observation) -> f64 {
                (**self).log_likelihood(t, state, observation)
            }
            fn validate(&self) -> Result<()> {
                (**self).validate()
            }
        }

        impl<M: TransitionDensity $(+ $bound)?> TransitionDensity for $pointer {
            #[inline(always)]
            fn log_initial_density(&self, state: &M::State) -> f64 {
                (**self).log_initial_density(state)
            }
            #[inline(always)]
            fn log_transition_density(&self, t: usize, previous: &M::State, state: &M::State) -> f64 {
                (**self).log_transition_density(t, previous, state)
            }
        }

        impl<M: Proposal $(+ $bound)?> Proposal for $pointer {
            #[inline(always)]
            fn propose(
                &self,
                t: usize,
                previous: Option<&M::State>,
                observation: &M::Observation,
                noise: &mut impl Noise,
            ) -> M::State {
                (**self).propose(t, previous, observation, noise)
            }
            #[inline(always)]
            fn log_proposal_density(
                &self,
                t: usize,
                previous: Option<&M::State>,
                state: &M::State,
                observation: &M::Observation,
            ) -> f64 {
                (**self).log_proposal_density(t, previous, state, observation)
            }
        }

        impl<M: LookAhead $(+ $bound)?> LookAhead for $pointer {
            #[inline(always)]
            fn log_look_ahead(
                &self,
                t: usize,
                previous: &M::State,
                observation: &M::Observation,
            ) -> f64 {
                (**self).log_look_ahead(t, previous, observation)
            }
        }

        impl<M: DrawObservation $(+ $bound)?> DrawObservation for $pointer {
            #[inline(always)]
            fn draw_observation(
                &self,
                t: usize,
                state: &M::State,
                noise: &mut impl Noise,
            ) -> M::Observation {
                (**self).draw_observation(t, state, noise)
            }
        }
    };
}

forward!(&M);
forward!(&mut M);
forward!(Box<M>);
forward!(Arc<M>, Send);
