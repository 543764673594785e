//! How often particle Gibbs replaces each state of its path.

use serde::{Deserialize, Serialize};

/// Counts since warm-up ended, or since the run was resumed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Renewals {
    sweeps: usize,
    /// For each time step, the sweeps that took its state from a particle that was not pinned.
    counts: Vec<usize>,
}

impl Renewals {
    pub(crate) fn record(&mut self, renewed: &[bool]) {
        self.add(1, renewed.iter().map(|new| usize::from(*new)));
    }

    pub(crate) fn pooled<'a>(chains: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut all = Self::default();
        chains.into_iter().for_each(|chain| all.add(chain.sweeps, chain.counts.iter().copied()));
        all
    }

    fn add(&mut self, sweeps: usize, counts: impl ExactSizeIterator<Item = usize>) {
        self.sweeps += sweeps;
        self.counts.resize(self.counts.len().max(counts.len()), 0);
        self.counts.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
    }

    /// A state is stuck if it is seldom replaced, and the run is too short to make up for that.
    pub(super) fn warning(&self) -> Option<String> {
        let (t, count) = self.counts.iter().enumerate().min_by_key(|(_, count)| **count)?;
        (self.sweeps >= 100 && *count < (self.sweeps / 20).min(100)).then(|| {
            format!(
                "the path is stuck: its state at step {t} was replaced in {count} of {} iterations. \
                 Use more particles or a better proposal, or PMMH if the dynamics have little noise.",
                self.sweeps
            )
        })
    }
}
