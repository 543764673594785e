//! Keeping the particles of past steps.

use crate::log_weights::LogWeights;
use crate::{Cloud, Step};
use smc_core::{Error, Result, memory};

/// An owned copy of a [`Cloud`].
#[derive(Debug, Clone)]
pub struct Snapshot<S> {
    pub(crate) t: usize,
    pub(crate) particles: Vec<S>,
    pub(crate) weights: LogWeights,
}

impl<S> Snapshot<S> {
    /// The particles, their weights and their summaries.
    pub fn cloud(&self) -> Cloud<'_, S> {
        Cloud::new(self.t, &self.particles, &self.weights)
    }

    /// Refuses `count` snapshots like this one, with ancestors, if they exceed memory. It cannot see
    /// what states own on the heap.
    pub(crate) fn check_room(&self, name: &str, count: usize) -> Result<()> {
        memory::check(
            name,
            count,
            2 * size_of::<Self>() + self.particles.len() * (size_of::<S>() + 20),
        )
    }
}

impl<S: Clone + Sync> Cloud<'_, S> {
    /// A copy that outlives the step. It is an error for a filter that is split over machines.
    pub fn snapshot(&self) -> Result<Snapshot<S>> {
        self.require_whole("snapshots and forecasts")?;
        Ok(Snapshot {
            t: self.t(),
            particles: self.particles().to_vec(),
            weights: self.weights.clone(),
        })
    }
}

/// Every step's particles, weights and ancestors. Its memory is O(steps × particles).
///
/// Pass `|step| history.record(step)` to [`ParticleFilter::run_with`](crate::ParticleFilter::run_with).
#[derive(Debug, Clone)]
pub struct History<S> {
    steps: Vec<(Snapshot<S>, Option<Vec<u32>>)>,
}

impl<S> Default for History<S> {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> History<S> {
    /// An empty history.
    pub fn new() -> Self {
        Self { steps: Vec::new() }
    }

    /// Adds `step`. Steps must be recorded in order from step 0, and must have
    /// [ancestors](Step::ancestors).
    pub fn record(&mut self, step: &Step<'_, S>) -> Result<()>
    where
        S: Clone + Sync,
    {
        Error::require(step.t() == self.len(), "the step to record", step.t(), self.len())?;
        let (ancestors, snapshot) = (step.ancestors()?.map(<[u32]>::to_vec), step.snapshot()?);
        snapshot.check_room("the history's number of steps", self.len() + 1)?;
        self.steps.push((snapshot, ancestors));
        Ok(())
    }

    /// How many steps it holds.
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Whether it holds no step.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// The particles of step `t`, if it was recorded.
    pub fn cloud(&self, t: usize) -> Option<Cloud<'_, S>> {
        self.steps.get(t).map(|(snapshot, _)| snapshot.cloud())
    }

    /// The index in step `t - 1` of the parent of step `t`'s `particle`, if there is one.
    pub fn ancestor(&self, t: usize, particle: usize) -> Option<usize> {
        let (_, ancestors) = self
            .steps
            .get(t)
            .filter(|(snapshot, _)| t > 0 && particle < snapshot.particles.len())?;
        Some(ancestors.as_ref().map_or(particle, |ancestors| ancestors[particle] as usize))
    }
}
