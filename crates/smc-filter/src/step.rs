//! The view of one step.

use crate::Cloud;
use smc_core::{Error, Result};
use smc_resample::Offspring;
use std::ops::Deref;

/// What one step of a filter produced. It dereferences to the step's [`Cloud`], which has the
/// particles, the weights and their summaries.
pub struct Step<'a, S> {
    cloud: Cloud<'a, S>,
    offspring: Option<&'a Offspring<S>>,
    log_likelihood: f64,
    increment: f64,
}

impl<'a, S> Step<'a, S> {
    pub(crate) fn new(
        cloud: Cloud<'a, S>,
        offspring: Option<&'a Offspring<S>>,
        log_likelihood: f64,
        increment: f64,
    ) -> Self {
        Self { cloud, offspring, log_likelihood, increment }
    }

    /// The log of an unbiased estimate of the likelihood of the observations up to this one.
    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    /// This observation's term in the log-likelihood.
    pub fn log_likelihood_increment(&self) -> f64 {
        self.increment
    }

    /// Whether the step began by resampling.
    pub fn resampled(&self) -> bool {
        self.offspring.is_some()
    }

    /// For each particle, the index of its parent in the step before, or `None` if the step did
    /// not resample, so that each particle kept its index.
    ///
    /// It is an error where parents are not particles of that step: after the ensemble transform,
    /// and in a filter that is split over machines.
    pub fn ancestors(&self) -> Result<Option<&'a [u32]>> {
        if self.cloud.cluster.is_some() || self.offspring.is_some_and(Offspring::has_new_states) {
            let reason = "has no ancestry: its resampler makes new states, or its particles are on several machines";
            return Err(Error::Incompatible(format!("step {} {reason}", self.t())));
        }
        Ok(self.offspring.map(Offspring::ancestors))
    }
}

impl<'a, S> Deref for Step<'a, S> {
    type Target = Cloud<'a, S>;

    fn deref(&self) -> &Cloud<'a, S> {
        &self.cloud
    }
}
