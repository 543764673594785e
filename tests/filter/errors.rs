//! Bad input is refused by name, and loses nothing.

use crate::*;
use smc_kit::distributions::Poisson;
use smc_kit::resample::Offspring;
use smc_kit::sqmc::PointSet;
use smc_kit::{Result, Weights};

#[track_caller]
fn assert_names<T>(outcome: Result<T>, cause: &str) {
    let message = outcome.err().expect("an error").to_string();
    assert!(message.contains(cause), "{message}");
}

#[test]
fn bad_settings_are_refused_by_name() {
    let filter = || ParticleFilter::new(10);
    assert_names(filter().particles(0).start(&RANDOM_WALK), "particles must be at least 1");
    assert_names(filter().particles(usize::MAX).start(&RANDOM_WALK), "particles is too large");
    for threshold in [-0.1, 1.5, f64::NAN] {
        assert_names(filter().ess_threshold(threshold).start(&RANDOM_WALK), "ESS threshold");
    }
    for threads in [0, usize::MAX] {
        assert_names(filter().threads(threads).start(&RANDOM_WALK), "threads");
    }
    assert_names(filter().start(LocalLevel { obs_var: -1.0, ..RANDOM_WALK }), "obs_var");
    assert_names(filter().resampler(Sqmc::new()).ess_threshold(0.5).start(&RANDOM_WALK), "sqmc");
    assert_names(filter().resampler(Smg::new()).ess_threshold(0.0).start(&RANDOM_WALK), "smg");
    for descendants in [0, 11] {
        assert_names(
            filter().resampler(Smg::new().descendants(descendants)).run(RANDOM_WALK, &SHORT),
            "descendants",
        );
    }
}

/// A model of constant states, which are large.
struct Heavy<S>(fn() -> S);

impl<S: Clone + Send + Sync> StateSpaceModel for Heavy<S> {
    type State = S;
    type Observation = f64;

    fn initial(&self, _: &mut impl Noise) -> S {
        self.0()
    }
    fn transition(&self, _: usize, x: &S, _: &mut impl Noise) -> S {
        x.clone()
    }
    fn log_likelihood(&self, _: usize, _: &S, _: &f64) -> f64 {
        0.0
    }
}

#[test]
fn more_particles_than_memory_holds_are_refused() {
    assert_names(ParticleFilter::new(4_000_000_000).start(Heavy(|| [0.0; 1024])), "GiB of memory");
    assert_names(
        ParticleFilter::new(10_000_000).run(Heavy(|| vec![1u8; 1 << 20]), &[0.0]),
        "GiB of memory",
    );
}

#[test]
fn a_failed_step_leaves_the_filter_as_it_was() {
    for scheme in schemes() {
        let settings = settings(700, scheme, 0.8).proposal(Auxiliary(Bootstrap));
        let (mut troubled, mut calm) =
            (settings.start(&RANDOM_WALK).unwrap(), settings.start(&RANDOM_WALK).unwrap());
        for y in &SHORT {
            assert!(troubled.step(&f64::NAN).is_err() && troubled.step(&f64::INFINITY).is_err());
            let view = |filter: &Filter<_, _, _>| {
                let cloud = filter
                    .cloud()
                    .map(|cloud| (cloud.particles().to_vec(), cloud.weights().to_vec()));
                (filter.steps(), filter.log_likelihood(), cloud)
            };
            assert_eq!(view(&troubled), view(&calm));
            troubled.step(y.as_ref()).unwrap();
            calm.step(y.as_ref()).unwrap();
        }
    }
}

#[test]
fn a_failure_while_weighting_restores_the_weights() {
    let mut filter = ParticleFilter::new(700).start(&RANDOM_WALK).unwrap();
    let before = filter.step(&1.0).unwrap().weights().to_vec();
    assert!(filter.step(&f64::NAN).is_err());
    assert_eq!(filter.cloud().unwrap().weights().to_vec(), before);
}

#[test]
fn a_model_changed_between_steps_is_checked_again() {
    let mut filter = ParticleFilter::new(10).start(RANDOM_WALK).unwrap();
    filter.step(&1.0).unwrap();
    filter.model_mut().state_var = f64::NAN;
    assert_names(filter.step(None), "state_var");
    filter.model_mut().state_var = 2.0;
    assert_eq!(filter.step(None).unwrap().t(), 1);
}

struct NegativeRate;

impl StateSpaceModel for NegativeRate {
    type State = u64;
    type Observation = f64;

    fn initial(&self, _: &mut impl Noise) -> u64 {
        0
    }
    fn transition(&self, _: usize, _: &u64, noise: &mut impl Noise) -> u64 {
        Poisson::new(-1.0).draw(noise)
    }
    fn log_likelihood(&self, _: usize, _: &u64, _: &f64) -> f64 {
        0.0
    }
}

#[test]
fn an_impossible_draw_is_an_error() {
    assert_names(ParticleFilter::new(10).run(NegativeRate, &SHORT), "at step 1, the rate");
}

#[derive(Clone)]
struct Broken;

impl Resampler<f64> for Broken {
    fn resample(
        &mut self,
        _: &[f64],
        _: &Weights,
        _: &mut Stream,
        offspring: &mut Offspring<f64>,
    ) -> Result<()> {
        offspring.ancestors_mut().fill(10);
        Ok(())
    }
}

impl PointSet for Broken {
    fn draw(&mut self, _: usize, dimension: usize, _: &mut Stream) -> Result<usize> {
        Ok(dimension)
    }
    fn fill(&self, _: usize, _: usize, out: &mut [f64]) {
        out.fill(0.0);
    }
}

#[test]
fn faulty_plug_ins_are_errors() {
    let filter = ParticleFilter::new(10).ess_threshold(1.0);
    assert_names(filter.clone().resampler(Broken).run(RANDOM_WALK, &SHORT), "ancestor");
    assert_names(
        filter.resampler(Sqmc::new().points(Broken)).run(RANDOM_WALK, &SHORT),
        "strictly between 0 and 1",
    );
}
