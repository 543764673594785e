//! Reproducibility, the smallest inputs, and refusals.

use crate::{WALK, assert_refused};
use smc_core::simd::at_each_level;
use smc_core::{Noise, Result, StateSpaceModel, Stream, TransitionDensity, Weights};
use smc_filter::ParticleFilter;
use smc_filter::smoothing::{AncestralTree, BackwardSampler, FixedLag, Smoothed};
use smc_models::{LocalLevel, NILE};
use smc_resample::{Offspring, Resampler};
use std::ops::ControlFlow;

fn by_each_smoother<R: Resampler<f64> + Clone>(
    filter: &ParticleFilter<smc_core::Bootstrap, R>,
    data: &[f64],
) -> [Result<Smoothed>; 4] {
    let model = LocalLevel::default();
    [
        filter.smooth(AncestralTree::new(), model, data),
        filter.smooth(FixedLag::new(2), model, data),
        filter.smooth(BackwardSampler::new(20_001), model, data),
        filter.smooth(BackwardSampler::new(9).exact(), model, data),
    ]
}

#[test]
fn one_seed_gives_the_same_bits_on_any_threads_and_instruction_set() {
    let smooth = |seed, threads| {
        by_each_smoother(&ParticleFilter::new(5001).seed(seed).threads(threads), &NILE[..6])
            .map(Result::unwrap)
    };
    let first = smooth(1, 1);
    assert!([2, 3, 8].into_iter().all(|threads| smooth(1, threads) == first));
    assert!(at_each_level(|| smooth(1, 1)).iter().all(|level| *level == first));
    assert!(smooth(2, 1).iter().zip(&first).all(|(other, first)| other.means != first.means));
}

#[test]
fn one_particle_one_observation_and_none() {
    for (particles, steps) in [(1, 5), (1001, 1), (10, 0)] {
        for smoothed in
            by_each_smoother(&ParticleFilter::new(particles), &NILE[..steps]).map(Result::unwrap)
        {
            assert_eq!(
                [
                    smoothed.means.len(),
                    smoothed.variances.len(),
                    smoothed.effective_sample_sizes.len()
                ],
                [steps; 3]
            );
            assert!(
                smoothed
                    .means
                    .iter()
                    .chain(&smoothed.variances)
                    .flatten()
                    .all(|value| value.is_finite())
            );
        }
    }
}

#[test]
fn an_observer_that_stops_the_run_gets_the_steps_so_far() {
    let (filter, model) = (ParticleFilter::new(100), LocalLevel::default());
    let stopped = filter.smooth_with(BackwardSampler::new(50), model, &NILE, |step| {
        if step.t() == 9 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert_eq!(
        stopped.unwrap(),
        filter.smooth(BackwardSampler::new(50), model, &NILE[..10]).unwrap()
    );
}

#[test]
fn bad_options_are_refused_by_name() {
    let smooth = |sampler| ParticleFilter::new(10).smooth(sampler, WALK, &[1.0, 2.0]);
    assert_refused(smooth(BackwardSampler::new(0)), "paths must be at least 1");
    assert_refused(smooth(BackwardSampler::new(usize::MAX)), "paths is too large");
    assert_refused(smooth(BackwardSampler::new(5).moves(0)), "moves must be at least 1");
    assert_refused(smooth(BackwardSampler::new(5).moves(3).exact()), "moves must be left unset");
    assert_refused(smooth(BackwardSampler::new(5).threads(0)), "threads");

    let (large, long) = (ParticleFilter::new(10_000_000), vec![0.0; 1_000_000]);
    assert_refused(large.smooth(BackwardSampler::new(5), WALK, &long), "steps × particles");
    assert_refused(large.smooth(FixedLag::new(usize::MAX), WALK, &long), "the lag is too large");
}

#[test]
fn a_skipped_step_or_another_filter_is_refused() {
    let [mut filter, mut other] =
        [10, 20].map(|particles| ParticleFilter::new(particles).start(WALK).unwrap());
    let (mut tree, mut window) = (AncestralTree::new(), FixedLag::new(1));
    let step = filter.step(&0.0).unwrap();
    tree.record(&step).unwrap();
    window.record(&step).unwrap();
    other.step(&0.0).unwrap();
    for words in ["the number of particles", "the step to record must be 1"] {
        let step = other.step(&0.0).unwrap();
        assert_refused(tree.record(&step), words);
        assert_refused(window.record(&step), words);
    }
}

#[derive(Clone)]
struct NewStates;

impl Resampler<f64> for NewStates {
    fn resample(
        &mut self,
        _: &[f64],
        _: &Weights<'_>,
        _: &mut Stream,
        offspring: &mut Offspring<f64>,
    ) -> Result<()> {
        let index = offspring.add_state(1000.0);
        offspring.ancestors_mut().fill(index);
        Ok(())
    }
}

#[test]
fn a_scheme_without_ancestors_is_refused() {
    for outcome in
        by_each_smoother(&ParticleFilter::new(10).resampler(NewStates).ess_threshold(1.0), &NILE)
    {
        assert_refused(outcome, "no ancestry");
    }
}

/// [`WALK`], with this log density for the move to step 2.
struct Faulty(f64);

impl StateSpaceModel for Faulty {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        WALK.initial(noise)
    }
    fn transition(&self, t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        WALK.transition(t, x, noise)
    }
    fn log_likelihood(&self, t: usize, x: &f64, y: &f64) -> f64 {
        WALK.log_likelihood(t, x, y)
    }
}

impl TransitionDensity for Faulty {
    fn log_initial_density(&self, x: &f64) -> f64 {
        WALK.log_initial_density(x)
    }
    fn log_transition_density(&self, t: usize, previous: &f64, x: &f64) -> f64 {
        if t == 2 { self.0 } else { WALK.log_transition_density(t, previous, x) }
    }
}

#[test]
fn a_faulty_transition_density_is_reported_with_its_step() {
    for sampler in [BackwardSampler::new(5), BackwardSampler::new(5).exact()] {
        let smooth = |log| ParticleFilter::new(10).smooth(sampler.clone(), Faulty(log), &[0.0; 4]);
        assert_refused(smooth(f64::NAN), "at step 2, the log transition density is NaN");
        assert_refused(smooth(f64::NEG_INFINITY), "at step 2, the transition density is zero");
    }
}
