//! One pass of a filter that is conditioned on a path, with ancestor sampling.

use smc_core::block::BlockSum;
use smc_core::distributions::{Categorical, Distribution};
use smc_core::simd::dispatch_with;
use smc_core::{Error, FeynmanKac, MaybeObserved, Result, Stream, TransitionDensity, memory};
use smc_filter::Filter;
use smc_resample::Multinomial;

/// The particles and ancestors of all steps, in buffers that one pass leaves to the next.
pub struct Genealogy<S> {
    particles: Vec<S>,
    /// From step 1 on.
    ancestors: Vec<u32>,
    log_weights: Vec<f64>,
    weights: Vec<f64>,
    /// For each step of the last path, whether it avoids the pinned particle.
    pub(super) renewed: Vec<bool>,
}

impl<S> Default for Genealogy<S> {
    fn default() -> Self {
        let (particles, ancestors) = (Vec::new(), Vec::new());
        Self {
            particles,
            ancestors,
            log_weights: Vec::new(),
            weights: Vec::new(),
            renewed: Vec::new(),
        }
    }
}

impl<S: Clone + Send + Sync> Genealogy<S> {
    /// Runs a fresh `filter` with one particle held on the `reference` path, if there is one, and
    /// returns the path of a last particle that is drawn by weight.
    pub(super) fn draw_path<M, F>(
        &mut self,
        filter: &mut Filter<M, F, Multinomial>,
        data: &[impl MaybeObserved<M::Observation>],
        reference: Option<&[S]>,
        noise: &mut Stream,
    ) -> Result<Vec<S>>
    where
        M: TransitionDensity<State = S>,
        F: FeynmanKac<M, State = S, Observation = M::Observation> + Send,
    {
        self.ancestors.clear();
        for (t, observation) in data.iter().enumerate() {
            let pinned = match reference {
                Some(path) if t > 0 => {
                    Some((&path[t], self.draw_ancestor(filter.model(), t, &path[t], noise)?))
                }
                _ => reference.map(|path| (&path[0], 0)),
            };
            let step = filter.step_pinned(observation.observed(), pinned)?;
            let (particles, n) = (step.particles(), step.particles().len());
            if t == 0 {
                let (name, stored) = ("steps × particles", data.len().saturating_mul(n));
                memory::check(name, stored, size_of::<S>() + size_of::<u32>())?;
                memory::resize(name, &mut self.particles, stored, particles[0].clone())?;
                self.weights.resize(n, 0.0);
            }
            self.particles[t * n..][..n].clone_from_slice(particles);
            self.ancestors.extend(step.ancestors()?.unwrap_or_default());
            self.log_weights.clear();
            self.log_weights.extend(step.log_weights());
        }
        let (n, mut index) = (self.weights.len(), self.draw_index(noise)?);
        let mut path = Vec::with_capacity(data.len());
        self.renewed.resize(data.len(), false);
        for t in (0..data.len()).rev() {
            self.renewed[t] = index != n - 1;
            path.push(self.particles[t * n + index].clone());
            if t > 0 {
                index = self.ancestors[(t - 1) * n + index] as usize;
            }
        }
        path.reverse();
        Ok(path)
    }

    /// Draws a parent for `state` among the particles of step `t - 1`, by weight × transition.
    fn draw_ancestor<M: TransitionDensity<State = S>>(
        &mut self,
        model: &M,
        t: usize,
        state: &S,
        noise: &mut Stream,
    ) -> Result<usize> {
        let (parents, own) =
            (&self.particles[(t - 1) * self.weights.len()..], self.weights.len() - 1);
        // A move with no variance leaves no choice of parent that densities could weigh.
        if model.log_transition_density(t, &parents[own], state) == f64::INFINITY {
            return Ok(own);
        }
        dispatch_with(
            model,
            &mut self.log_weights[..],
            &mut (),
            #[inline(always)]
            |model, log_weights, ()| {
                for (log_weight, parent) in log_weights.iter_mut().zip(parents) {
                    let product = *log_weight + model.log_transition_density(t, parent, state);
                    *log_weight =
                        if *log_weight == f64::NEG_INFINITY { *log_weight } else { product };
                }
            },
        );
        self.draw_index(noise).map_err(|error| {
            let fault = match error {
                Error::InvalidWeight { value, .. } => format!("is {value}"),
                _ => "rules out a move that was drawn".into(),
            };
            Error::Numerical(format!("the log transition density {fault}")).at_step(t)
        })
    }

    fn draw_index(&mut self, noise: &mut Stream) -> Result<usize> {
        let total = BlockSum::exponentiate(&self.log_weights, &mut self.weights);
        total.check(&self.log_weights, 0)?;
        if total.sum == 0.0 {
            return Err(Error::zero_weights());
        }
        Ok(Categorical::new(&self.weights[..]).draw(noise))
    }
}
