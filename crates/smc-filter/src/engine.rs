//! The one filtering loop: resample if needed, move, weight.

use crate::ParticleFilter;
use crate::advance::{Advance, Aligned, Parents, times};
use crate::cluster::Cluster;
use crate::log_weights::{Extent, LogWeights};
use rayon::prelude::*;
use smc_core::block::BLOCK;
use smc_core::columns::{CountingNoise, DrawHint, Draws};
use smc_core::math::ln;
use smc_core::parallel::Workers;
use smc_core::simd::dispatch_with;
use smc_core::{FeynmanKac, Result, Stream, counter, memory};
use smc_resample::{NoiseRequest, Offspring, Resampler};

/// The independent sources of randomness in a step. Each is keyed by (seed, step, source).
#[derive(Clone, Copy)]
pub(crate) enum Source {
    Move,
    Resampling,
    Points,
    Probe,
    Forecast,
}

impl Source {
    pub fn key(self, seed: u64, t: usize) -> u64 {
        counter::key(seed, &[t as u64, self as u64])
    }
}

/// The fewest and most moves that are tried on a separate stream, to learn how many draws the model
/// takes. Between them there is one for each block, so that a large filter finds rare branches too.
const PROBES: (usize, usize) = (4, 32);

/// A particle that the step must contain, and the index of its ancestor.
pub(crate) type Pinned<'a, S> = Option<(&'a S, usize)>;

/// What the steps change, and their buffers.
pub(crate) struct Engine<S> {
    /// The steps taken, which is the time of the next.
    pub t: usize,
    pub log_likelihood: f64,
    pub particles: Vec<S>,
    pub weights: LogWeights,
    /// A step writes these, and swaps them in only once it has succeeded.
    next_particles: Vec<S>,
    next_weights: LogWeights,
    look_ahead: LogWeights,
    pub offspring: Offspring<S>,
    /// For step 0, and for later ones.
    hints: [DrawHint; 2],
    pub equal: Box<Aligned>,
    pub ess_threshold: f64,
}

impl<S: Clone + Send + Sync> Engine<S> {
    pub fn new(extent: Extent, ess_threshold: f64) -> Self {
        let equal = Box::new(Aligned([-ln(extent.total as f64); BLOCK]));
        let weights = LogWeights::new(extent);
        Self {
            t: 0,
            log_likelihood: 0.0,
            particles: Vec::new(),
            next_particles: Vec::new(),
            next_weights: weights.clone(),
            look_ahead: weights.clone(),
            weights,
            offspring: Offspring::default(),
            hints: Default::default(),
            equal,
            ess_threshold,
        }
    }

    /// Returns the log-likelihood increment, and whether it resampled.
    pub fn step<M: Sync, F: FeynmanKac<M, State = S>, R: Resampler<S>>(
        &mut self,
        model: &M,
        settings: &mut ParticleFilter<F, R>,
        cluster: Option<&dyn Cluster>,
        observation: Option<&F::Observation>,
        pinned: Pinned<'_, S>,
        workers: Workers,
    ) -> Result<(f64, bool)> {
        let ParticleFilter { options, proposal, resampler } = settings;
        let (t, held) = (self.t, self.weights.extent.len());
        let stream = |source: Source| Stream::new(source.key(options.seed, t));
        if F::USES_CLOUD && t > 0 {
            proposal.prepare(model, t, &self.particles, &self.weights.view())?;
        }
        let proposal = &*proposal;

        let probes = (held / BLOCK).clamp(PROBES.0, PROBES.1);
        let probe = |k: usize| {
            let mut noise =
                CountingNoise::new(Stream::keyed(Source::Probe.key(options.seed, t), &[k as u64]));
            let previous =
                (t > 0).then(|| &self.particles[self.weights.alive_from(k * held / probes)]);
            (proposal.draw(model, t, previous, observation, &mut noise), noise.draws())
        };
        if self.next_particles.len() < held {
            // States have no default, so a new buffer is filled with copies of one.
            let filler = if t > 0 { self.particles[0].clone() } else { probe(0).0 };
            memory::resize_states(workers, "particles", &mut self.next_particles, held, filler, 2)?;
        }
        let mut given = Draws::default();
        if let Some(source) = resampler.noise_source() {
            let draws = (0..probes).fold(given, |most, k| most.max(probe(k).1)).in_columns();
            let request = NoiseRequest::new(t, held, draws.normals + draws.uniforms, workers);
            let covered = source.prepare(&request, &mut stream(Source::Points))?;
            given.normals = draws.normals.min(covered);
            given.uniforms = draws.uniforms.min(covered - given.normals);
        }

        let looks_ahead = observation.filter(|_| F::LOOKS_AHEAD && t > 0);
        if let Some(observation) = looks_ahead {
            self.look_ahead(model, proposal, observation, cluster, workers)?;
        }
        let weights =
            if looks_ahead.is_some() { self.look_ahead.view() } else { self.weights.view() };
        let degenerate =
            weights.effective_sample_size() < self.ess_threshold * options.particles as f64;
        let resampled = t > 0 && (degenerate || self.ess_threshold == 1.0);
        if resampled {
            self.offspring.reset(held, held - usize::from(pinned.is_some()), workers)?;
            resampler.resample(
                &self.particles,
                &weights,
                &mut stream(Source::Resampling),
                &mut self.offspring,
            )?;
            if let Some((_, ancestor)) = pinned {
                self.offspring.push(ancestor as u32);
            }
        }

        let particles = &self.particles[..];
        let parents = if resampled {
            let log_look_ahead = looks_ahead.map(|_| self.look_ahead.log_sum().value());
            Parents::Resampled { particles, offspring: &self.offspring, log_look_ahead }
        } else if t > 0 {
            Parents::Same {
                particles,
                log_weights: &self.weights.logs,
                log_sum: self.weights.log_sum(),
            }
        } else {
            Parents::None
        };
        let advance = Advance {
            model,
            proposal,
            t,
            observation,
            parents,
            equal: &self.equal,
            key: Source::Move.key(options.seed, t),
            first_block: self.weights.extent.blocks.start,
            hint: &self.hints[t.min(1)],
            source: resampler.noise_source().map(|source| (&*source, given)),
        };
        self.next_weights.values = std::mem::take(&mut self.weights.values);
        let written = self.next_weights.write(
            workers,
            self.next_particles.par_chunks_mut(BLOCK),
            &|block, states: &mut [S], logs| {
                advance.block(block, states, logs)?;
                match pinned.filter(|_| block == (held - 1) / BLOCK) {
                    Some((state, _)) => advance.pin(
                        held - 1,
                        state,
                        &mut states[(held - 1) % BLOCK],
                        &mut logs[(held - 1) % BLOCK],
                    ),
                    None => Ok(()),
                }
            },
        );
        if let Err(error) = self.next_weights.normalise(written, cluster) {
            self.weights.values = std::mem::take(&mut self.next_weights.values);
            if t > 0 {
                self.weights.refresh(workers)?;
            }
            return Err(error);
        }

        let reweighted = observation.is_some() || (resampled && self.offspring.weights().is_some());
        let increment = if reweighted { self.next_weights.log_sum().value() } else { 0.0 };
        std::mem::swap(&mut self.particles, &mut self.next_particles);
        std::mem::swap(&mut self.weights, &mut self.next_weights);
        self.log_likelihood += increment;
        self.t += 1;
        Ok((increment, resampled))
    }

    /// Computes the weights by which an auxiliary filter resamples.
    fn look_ahead<M: Sync, F: FeynmanKac<M, State = S>>(
        &mut self,
        model: &M,
        proposal: &F,
        observation: &F::Observation,
        cluster: Option<&dyn Cluster>,
        workers: Workers,
    ) -> Result<()> {
        let (t, log_sum) = (self.t, self.weights.log_sum());
        let blocks = self.particles.par_chunks(BLOCK).zip(self.weights.logs.par_chunks(BLOCK));
        let written = self.look_ahead.write(
            workers,
            blocks,
            &|_, (particles, carried): (&[S], &[f64]), logs| {
                dispatch_with(
                    model,
                    logs,
                    &mut (),
                    #[inline(always)]
                    |model, logs, ()| {
                        for ((log, particle), carried) in
                            logs.iter_mut().zip(particles).zip(carried)
                        {
                            *log = times(
                                log_sum.normalise(*carried),
                                proposal.log_look_ahead(model, t, particle, observation),
                            );
                        }
                    },
                );
                Ok(())
            },
        );
        self.look_ahead.normalise(written, cluster)
    }
}
