//! Each particle's ancestor at the far end of a sliding window of steps.

use crate::Step;
use smc_core::{Error, Result};
use std::collections::VecDeque;

/// The ancestors of `step`, once it is known to follow the `recorded` steps, each of `particles`.
pub(crate) fn next_ancestors<'a, S>(
    step: &Step<'a, S>,
    recorded: usize,
    particles: usize,
) -> Result<Option<&'a [u32]>> {
    Error::require(step.t() == recorded, "the step to record", step.t(), recorded)?;
    let count = step.particles().len();
    Error::require(
        recorded == 0 || count == particles,
        "the number of particles to record",
        count,
        particles,
    )?;
    step.ancestors()
}

/// A queue of ancestor maps whose composition is always at hand, for O(N) a step on average
/// however long the window is.
///
/// One step in the window is the pivot. Maps before it lead from the pivot to their own step, and
/// later ones lead back one step. When the pivot is about to leave, the newest step takes its place.
#[derive(Debug, Clone, Default)]
pub(crate) struct Lineage {
    maps: VecDeque<Vec<u32>>,
    before_pivot: usize,
    /// From the newest step to the pivot.
    to_pivot: Vec<u32>,
    scratch: Vec<u32>,
    /// The buffer of the map that was dropped last.
    spare: Vec<u32>,
}

/// Replaces `earlier` by the map that follows `later` and then `earlier`.
fn compose(earlier: &mut Vec<u32>, later: &[u32], scratch: &mut Vec<u32>) {
    scratch.clear();
    scratch.extend(later.iter().map(|index| earlier[*index as usize]));
    std::mem::swap(earlier, scratch);
}

impl Lineage {
    /// A window of one step.
    pub fn new(particles: usize) -> Self {
        Self { to_pivot: (0..particles as u32).collect(), ..Self::default() }
    }

    pub fn particles(&self) -> usize {
        self.to_pivot.len()
    }

    /// Adds a step to a window whose oldest step will never be dropped. It keeps no map.
    pub fn extend(&mut self, ancestors: Option<&[u32]>) {
        if let Some(ancestors) = ancestors {
            compose(&mut self.to_pivot, ancestors, &mut self.scratch);
        }
    }

    /// Adds a step.
    pub fn push(&mut self, ancestors: Option<&[u32]>) {
        self.extend(ancestors);
        let mut map = std::mem::take(&mut self.spare);
        map.clear();
        match ancestors {
            Some(ancestors) => map.extend_from_slice(ancestors),
            None => map.extend(0..self.particles() as u32),
        }
        self.maps.push_back(map);
    }

    /// Drops the oldest step, unless it is the only one.
    pub fn drop_oldest(&mut self) {
        if self.before_pivot == 0 {
            let mut newest_first = self.maps.iter_mut().rev();
            let Some(mut later) = newest_first.next() else { return };
            for earlier in newest_first {
                compose(earlier, later, &mut self.scratch);
                later = earlier;
            }
            self.to_pivot.iter_mut().zip(0..).for_each(|(entry, index)| *entry = index);
            self.before_pivot = self.maps.len();
        }
        self.spare = self.maps.pop_front().unwrap_or_default();
        self.before_pivot -= 1;
    }

    /// Writes, for each particle of the oldest step, the sum of `values` over its descendants in
    /// the newest.
    pub fn sum_by_ancestor(&self, values: impl Iterator<Item = f64>, sums: &mut Vec<f64>) {
        sums.clear();
        sums.resize(self.particles(), 0.0);
        let onward = (self.before_pivot > 0).then(|| &self.maps[0]);
        values.enumerate().for_each(|(particle, value)| {
            let at_pivot = self.to_pivot[particle] as usize;
            sums[onward.map_or(at_pivot, |map| map[at_pivot] as usize)] += value;
        });
    }
}
