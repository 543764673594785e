//! A mixture of proposals, weighted by the balance heuristic.

use super::{ProposalDensity, guided_potential};
use crate::blocks::Sums;
use serde::{Deserialize, Serialize};
use smc_core::{Bootstrap, Error, FeynmanKac, Noise, Result, TransitionDensity, Weights};

/// Moves each particle by one of several proposals, chosen at random, and weights it against the
/// density of their whole mixture: the balance heuristic.
///
/// No weight exceeds that of any one part divided by the part's share. So a bold proposal can be
/// insured with a share of [`Bootstrap`], as in `MixtureProposal::new((0.8, Guided), (0.2, Bootstrap))`.
/// For a look-ahead, wrap the whole in [`Auxiliary`](smc_core::Auxiliary).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct MixtureProposal<A, B> {
    first: (f64, A),
    second: (f64, B),
}

impl<A, B> MixtureProposal<A, B> {
    /// Two proposals, each after its weight. Weights are positive, and on any scale.
    pub fn new(first: (f64, A), second: (f64, B)) -> Self {
        Self { first, second }
    }

    /// The mixture with one more proposal, whose weight is on the same scale.
    pub fn with<C>(self, next: (f64, C)) -> MixtureProposal<Self, C> {
        MixtureProposal::new((self.first.0 + self.second.0, self), next)
    }

    #[inline(always)]
    fn shares(&self) -> (f64, f64) {
        let total = self.first.0 + self.second.0;
        (self.first.0 / total, self.second.0 / total)
    }
}

impl<M, A, B> FeynmanKac<M> for MixtureProposal<A, B>
where
    M: TransitionDensity,
    A: ProposalDensity<M, State = M::State, Observation = M::Observation>,
    B: ProposalDensity<M, State = M::State, Observation = M::Observation>,
{
    type State = M::State;
    type Observation = M::Observation;

    const USES_CLOUD: bool = A::USES_CLOUD || B::USES_CLOUD;

    #[inline(always)]
    fn draw(
        &self,
        model: &M,
        t: usize,
        previous: Option<&M::State>,
        observation: Option<&M::Observation>,
        noise: &mut impl Noise,
    ) -> M::State {
        if observation.is_none() {
            Bootstrap.draw(model, t, previous, None, noise)
        } else if noise.uniform() < self.shares().0 {
            self.first.1.draw(model, t, previous, observation, noise)
        } else {
            self.second.1.draw(model, t, previous, observation, noise)
        }
    }

    #[inline(always)]
    fn log_potential(
        &self,
        model: &M,
        t: usize,
        previous: Option<&M::State>,
        state: &M::State,
        observation: &M::Observation,
    ) -> f64 {
        guided_potential(self, model, t, previous, state, observation)
    }

    fn prepare(
        &mut self,
        model: &M,
        t: usize,
        particles: &[M::State],
        weights: &Weights<'_>,
    ) -> Result<()> {
        self.first.1.prepare(model, t, particles, weights)?;
        self.second.1.prepare(model, t, particles, weights)
    }

    fn validate(&self, model: &M) -> Result<()> {
        self.first.1.validate(model)?;
        self.second.1.validate(model)?;
        Error::require_positive("the weight of a proposal", self.first.0)?;
        Error::require_positive("the weight of a proposal", self.second.0)?;
        Error::require_finite("the sum of the proposals' weights", self.first.0 + self.second.0)?;
        if A::LOOKS_AHEAD || B::LOOKS_AHEAD {
            return Err(Error::Incompatible(
                "a part of a mixture cannot look ahead: put `Auxiliary` around the whole mixture"
                    .into(),
            ));
        }
        Ok(())
    }

    fn name(&self) -> String {
        let (first, second) = (&self.first, &self.second);
        format!(
            "mixture of {} × {} and {} × {}",
            first.0,
            first.1.name(),
            second.0,
            second.1.name()
        )
    }
}

impl<M, A, B> ProposalDensity<M> for MixtureProposal<A, B>
where
    M: TransitionDensity,
    A: ProposalDensity<M, State = M::State, Observation = M::Observation>,
    B: ProposalDensity<M, State = M::State, Observation = M::Observation>,
{
    #[inline(always)]
    fn log_density(
        &self,
        model: &M,
        t: usize,
        previous: Option<&M::State>,
        state: &M::State,
        observation: &M::Observation,
    ) -> f64 {
        let first = self.first.1.log_density(model, t, previous, state, observation);
        let second = self.second.1.log_density(model, t, previous, state, observation);
        let shares = self.shares();
        let mut sum = Sums::<1>::new();
        sum.add(0, first, shares.0, shares.0);
        sum.add(0, second, shares.1, shares.1);
        sum.log(0)
    }
}
