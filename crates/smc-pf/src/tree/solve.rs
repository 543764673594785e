//! The walk over a tree.

use super::collapse::Collapse;
use super::layout::Layout;
use super::temper::Bridge;
use super::{Merge, Population, Tree};
use crate::work::{self, resample};
use smc_core::math::ln;
use smc_core::parallel::Workers;
use smc_core::{Error, Result, Stream, Weights, counter};
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Particles in one piece of parallel work. A particle may be a whole lattice, so these are few.
pub(super) const PIECE: usize = 16;

/// At or below this effective size one draw has nearly all the weight, and the error has no bound.
const ONE_DRAW: f64 = 1.5;

/// What a node uses a random stream for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Draw,
    Shuffle,
    Resample,
    Move,
}

/// The work at one node.
pub struct Job<'a, T: Tree> {
    pub(super) tree: &'a T,
    pub(super) node: &'a T::Node,
    pub(super) particles: usize,
    pub(super) merge: Merge,
    pub(super) workers: Workers,
    key: u64,
}

impl<T: Tree> Job<'_, T> {
    pub(super) fn stream(&self, purpose: Purpose, stage: usize, index: usize) -> Stream {
        Stream::keyed(self.key, &[purpose as u64, stage as u64, index as u64])
    }

    /// Whether this node has collapsed, if it keeps this many draws in effect.
    pub(super) fn collapse(&self, effective_sample_size: f64) -> Option<Collapse> {
        if effective_sample_size > ONE_DRAW && self.tree.is_slight_node(self.node) {
            return None;
        }
        Collapse::at(self.node, effective_sample_size, self.particles)
    }

    /// Resamples `particles`, and returns the log of their mean weight, and their ancestors.
    pub(super) fn select(
        &self,
        particles: &mut Vec<T::Particle>,
        weights: &Weights<'_>,
        stage: usize,
    ) -> Result<(f64, Vec<u32>)> {
        let mut noise = self.stream(Purpose::Resample, stage, 0);
        let ancestors = resample(weights, self.particles, &mut noise)?;
        *particles = ancestors.iter().map(|index| particles[*index as usize].clone()).collect();
        Ok((weights.log_sum() - ln(self.particles as f64), ancestors))
    }

    fn leaf(&self) -> Result<Population<T::Particle>> {
        let draws = work::pieces(self.workers, self.particles, PIECE, |piece| {
            let mut noise = self.stream(Purpose::Draw, 0, piece.start);
            let draws = piece.map(|_| self.tree.draw_leaf(self.node, &mut noise)).collect();
            noise.check().map(|()| draws)
        })?;
        let (mut particles, log_weights): (Vec<_>, Vec<_>) = draws.into_iter().unzip();
        let weights = Weights::from_log(&log_weights)?;
        let (log_evidence, ancestors) = self.select(&mut particles, &weights, 0)?;
        let identities = ancestors.into_iter().map(u64::from).collect();
        let collapse = self.collapse(weights.effective_sample_size());
        Ok(Population { particles, log_evidence, collapse, identities })
    }
}

type Solved<P> = BTreeMap<usize, Population<P>>;

pub(super) struct Solver<'a, T: Tree> {
    pub tree: &'a T,
    pub layout: Layout<T::Node>,
    pub particles: usize,
    pub merge: Merge,
    pub seed: u64,
    pub workers: Workers,
    /// Results that wait for their parent, by place.
    pub solved: Mutex<Solved<T::Particle>>,
}

impl<T: Tree> Solver<'_, T> {
    /// A dominant child is reached by a loop. Every recursive call then has at most three quarters
    /// of its caller's nodes, so a tree of any depth needs little stack.
    pub fn solve<B: Bridge<T>>(&self, top: usize) -> Result<Population<T::Particle>> {
        if let Some(population) = self.solved().remove(&top) {
            return Ok(population);
        }
        let next = |place: &usize| {
            self.layout.dominant_child(*place).filter(|child| !self.solved().contains_key(child))
        };
        let spine: Vec<usize> = std::iter::successors(next(&top), next).collect();
        for place in spine.into_iter().rev() {
            let population = self.solve_node::<B>(place)?;
            self.solved().insert(place, population);
        }
        self.solve_node::<B>(top)
    }

    fn solved(&self) -> MutexGuard<'_, Solved<T::Particle>> {
        self.solved.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn solve_node<B: Bridge<T>>(&self, place: usize) -> Result<Population<T::Particle>> {
        let Self { tree, particles, merge, workers, .. } = *self;
        let below = &self.layout.children[place];
        let children = work::each(workers, below.len(), |k| self.solve::<B>(below.start + k))?;
        let (node, key) = (&self.layout.nodes[place], counter::key(self.seed, &[place as u64]));
        let job = Job { tree, node, particles, merge, workers, key };
        let inherited: f64 = children.iter().map(|child| child.log_evidence).sum();
        let below = Collapse::worst(children.iter().map(|child| child.collapse.clone()));
        let outcome = match children.len() {
            0 => job.leaf(),
            _ => B::merge(&job, children),
        };
        let mut population = outcome.map_err(|error| tree.locate(node, error))?;
        population.log_evidence += inherited;
        population.collapse = Collapse::worst([below, population.collapse]);
        if !population.log_evidence.is_finite() {
            return Err(Error::Numerical(format!("at node {node:?}, the log evidence overflows")));
        }
        Ok(population)
    }
}
