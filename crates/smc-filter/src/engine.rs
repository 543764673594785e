//! The one filtering loop: resample if needed, move, weight.

use crate::ParticleFilter;
use crate::advance::{Advance, Aligned, Parents, times};
use crate::cluster::Cluster;
use crate::log_weights::{Extent, LogWeights};
use crate::timing::{Clock, Stage};
use rayon::prelude::*;
use smc_core::block::BLOCK;
use smc_core::columns::{CountingNoise, DrawHint, Draws};
use smc_core::math::ln;
use smc_core::parallel::Workers;
use smc_core::{FeynmanKac, Result, Stream, counter, memory};
use smc_resample::{NoiseRequest, NoiseSource, Offspring, Resampler};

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

/// What a step is given, beside the model and the settings.
pub(crate) struct StepInput<'a, S, Y, C> {
    pub observation: Option<&'a Y>,
    pub pinned: Pinned<'a, S>,
    pub cluster: Option<&'a dyn Cluster>,
    pub workers: Workers,
    pub clock: &'a C,
}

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
        input: StepInput<'_, S, F::Observation, impl Clock>,
    ) -> Result<(f64, bool)> {
        let ParticleFilter { options, proposal, resampler } = settings;
        let StepInput { observation, pinned, cluster, workers, clock } = input;
        let (t, seed) = (self.t, options.seed);
        if F::USES_CLOUD && t > 0 {
            proposal.prepare(model, t, &self.particles, &self.weights.view())?;
        }
        let proposal = &*proposal;

        // 1. The look-ahead comes first, since no move may be tried from a parent that it rules out.
        let steering = observation.filter(|_| F::LOOKS_AHEAD && t > 0);
        if let Some(observation) = steering {
            self.look_ahead(model, proposal, observation, cluster, workers)?;
        }
        let steered = steering.is_some();
        clock.lap(Stage::Weight);

        // 2. Trial moves count the draws, for a resampler that supplies them.
        let probe = |k: usize, previous: Option<&S>| {
            let mut noise =
                CountingNoise::new(Stream::keyed(Source::Probe.key(seed, t), &[k as u64]));
            (proposal.draw(model, t, previous, observation, &mut noise), noise.draws())
        };
        self.make_room(workers, &|| probe(0, None).0)?;
        let given = match resampler.noise_source() {
            Some(source) => {
                self.prepare_points(source, &|k, x| probe(k, x).1, steered, seed, workers)?
            }
            None => Draws::default(),
        };
        clock.lap(Stage::Noise);

        // 3. Resampling.
        let resampled = self.resample(resampler, steered, pinned, seed, workers)?;
        clock.lap(Stage::Resampling);

        // 4. Each block is moved and weighted.
        self.next_weights.values = std::mem::take(&mut self.weights.values);
        let (particles, weights) = (&self.particles[..], &self.weights);
        let parents = if resampled {
            let log_look_ahead = steered.then(|| self.look_ahead.log_sum().value());
            Parents::Resampled { particles, offspring: &self.offspring, log_look_ahead }
        } else if t > 0 {
            let viable = if steered { &self.look_ahead.logs } else { &weights.logs };
            Parents::Same {
                particles,
                log_weights: &weights.logs,
                log_sum: weights.log_sum(),
                viable,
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
            key: Source::Move.key(seed, t),
            first_block: weights.extent.blocks.start,
            hint: &self.hints[t.min(1)],
            source: resampler.noise_source().map(|source| (&*source, given)),
        };
        let last = weights.extent.len().saturating_sub(1);
        let blocks = self.next_particles.par_chunks_mut(BLOCK);
        let written = self.next_weights.write(workers, blocks, &|block, states: &mut [S], logs| {
            advance.block(block, states, logs, clock)?;
            pinned.filter(|_| block == last / BLOCK).map_or(Ok(()), |(state, _)| {
                advance.pin(last, state, &mut states[last % BLOCK], &mut logs[last % BLOCK])
            })
        });

        // 5. The blocks' sums are added.
        self.normalise(written, cluster, workers)?;
        clock.lap(Stage::Weight);

        // 6. Only now does the filter change.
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
                proposal.log_look_ahead_block(model, t, particles, observation, logs);
                for (log, carried) in logs.iter_mut().zip(carried) {
                    *log = times(log_sum.normalise(*carried), *log);
                }
                Ok(())
            },
        );
        self.look_ahead.normalise(written, cluster)
    }

    /// States have no default, so a new buffer is filled with copies of one: at step 0, of `first()`.
    fn make_room(&mut self, workers: Workers, first: &dyn Fn() -> S) -> Result<()> {
        let held = self.weights.extent.len();
        if self.next_particles.len() >= held {
            return Ok(());
        }
        let filler = if self.t > 0 { self.particles[0].clone() } else { first() };
        memory::resize_states(workers, "particles", &mut self.next_particles, held, filler, 2)
    }

    /// Has `source` draw points for as many draws as the probes take. Returns those that it covers.
    fn prepare_points(
        &self,
        source: &mut dyn NoiseSource,
        probe: &dyn Fn(usize, Option<&S>) -> Draws,
        steered: bool,
        seed: u64,
        workers: Workers,
    ) -> Result<Draws> {
        let (t, held) = (self.t, self.weights.extent.len());
        let viable = if steered { &self.look_ahead } else { &self.weights };
        let probes = (held / BLOCK).clamp(PROBES.0, PROBES.1);
        let parent =
            |k: usize| (t > 0).then(|| &self.particles[viable.alive_from(k * held / probes)]);
        let draws = (0..probes).fold(Draws::default(), |most, k| most.max(probe(k, parent(k))));
        let Draws { normals, uniforms } = draws.in_columns();
        let request = NoiseRequest::new(t, held, normals + uniforms, workers);
        let covered = source.prepare(&request, &mut Stream::new(Source::Points.key(seed, t)))?;
        let normals = normals.min(covered);
        Ok(Draws { normals, uniforms: uniforms.min(covered - normals) })
    }

    /// Writes the offspring if the weights call for it, and says whether they did.
    fn resample(
        &mut self,
        resampler: &mut impl Resampler<S>,
        steered: bool,
        pinned: Pinned<'_, S>,
        seed: u64,
        workers: Workers,
    ) -> Result<bool> {
        let (weights, extent) =
            (if steered { &self.look_ahead } else { &self.weights }.view(), &self.weights.extent);
        let degenerate = weights.effective_sample_size() < self.ess_threshold * extent.total as f64;
        if self.t == 0 || !(degenerate || self.ess_threshold == 1.0) {
            return Ok(false);
        }
        self.offspring.reset(
            extent.len(),
            extent.len() - usize::from(pinned.is_some()),
            workers,
        )?;
        let mut noise = Stream::new(Source::Resampling.key(seed, self.t));
        resampler.resample(&self.particles, &weights, &mut noise, &mut self.offspring)?;
        if let Some((_, ancestor)) = pinned {
            self.offspring.push(ancestor as u32);
        }
        Ok(true)
    }

    /// Completes the new weights. If that fails, the old ones get back the buffer that they lent.
    fn normalise(
        &mut self,
        written: Result<()>,
        cluster: Option<&dyn Cluster>,
        workers: Workers,
    ) -> Result<()> {
        let outcome = self.next_weights.normalise(written, cluster);
        if outcome.is_err() {
            self.weights.values = std::mem::take(&mut self.next_weights.values);
            if self.t > 0 {
                self.weights.refresh(workers)?;
            }
        }
        outcome
    }
}
