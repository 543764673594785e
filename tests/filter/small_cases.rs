//! Cases small enough to work by hand.

use crate::*;
use approx::assert_abs_diff_eq;
use smc_kit::Error;
use smc_kit::resample::{NoiseRequest, NoiseSource, Offspring};
use smc_testing::assert_unbiased;

/// Systematic resampling that makes particle `i`'s first draw `(i + ½) / N`, so that a test can
/// place its particles.
#[derive(Clone)]
struct Placed(usize);

impl NoiseSource for Placed {
    fn prepare(&mut self, _: &NoiseRequest, _: &mut Stream) -> smc_kit::Result<usize> {
        Ok(1)
    }
    fn fill(&self, _: usize, first: usize, out: &mut [f64]) {
        (first..).zip(out).for_each(|(i, u)| *u = (i as f64 + 0.5) / self.0 as f64);
    }
}

impl Resampler<usize> for Placed {
    fn resample(
        &mut self,
        particles: &[usize],
        weights: &smc_kit::Weights,
        noise: &mut Stream,
        offspring: &mut Offspring<usize>,
    ) -> smc_kit::Result<()> {
        Systematic::new().resample(particles, weights, noise, offspring)
    }
    fn noise_source(&mut self) -> Option<&mut dyn NoiseSource> {
        Some(self)
    }
}

/// Particles that stay where they start. An observation lists each place's log-likelihood.
struct Fixed<const N: usize> {
    look_ahead_factor: f64,
}

impl<const N: usize> StateSpaceModel for Fixed<N> {
    type State = usize;
    type Observation = [f64; N];

    fn initial(&self, noise: &mut impl Noise) -> usize {
        (noise.uniform() * N as f64) as usize
    }
    fn transition(&self, _: usize, place: &usize, _: &mut impl Noise) -> usize {
        *place
    }
    fn log_likelihood(&self, _: usize, place: &usize, logs: &[f64; N]) -> f64 {
        logs[*place]
    }
}

impl<const N: usize> LookAhead for Fixed<N> {
    fn log_look_ahead(&self, _: usize, place: &usize, logs: &[f64; N]) -> f64 {
        logs[*place] + self.look_ahead_factor.ln()
    }
}

/// A filter that never resamples, and whose two particles start in different places.
fn two_fixed_particles() -> Filter<Fixed<2>> {
    let start = |seed| {
        ParticleFilter::new(2)
            .ess_threshold(0.0)
            .seed(seed)
            .start(Fixed { look_ahead_factor: 1.0 })
            .unwrap()
    };
    start((0..).find(|seed| start(*seed).step(None).unwrap().particles() == [0, 1]).unwrap())
}

#[test]
fn a_weight_too_small_for_an_f64_can_come_back() {
    let mut filter = two_fixed_particles();
    let run = filter.run(&[[0.0, -800.0], [-1600.0, 0.0]]).unwrap();
    assert_eq!(filter.cloud().unwrap().weights().to_vec(), [0.0, 1.0]);
    assert_abs_diff_eq!(run.log_likelihood, -800.693, epsilon = 1e-3);
}

#[test]
fn weights_carry_into_the_likelihood_without_resampling() {
    let run = two_fixed_particles().run(&[[0.9, 0.1], [0.2, 0.8]].map(|y| y.map(f64::ln))).unwrap();
    assert_abs_diff_eq!(run.log_likelihood, -2.040_221, epsilon = 1e-6);
}

#[test]
fn a_missing_observation_leaves_the_weights_alone() {
    let mut filter = two_fixed_particles();
    let before = filter.step(&[0.9, 0.1].map(f64::ln)).unwrap().weights().to_vec();
    let step = filter.step(None).unwrap();
    assert_abs_diff_eq!(step.weights().to_vec()[..], before[..], epsilon = 1e-15);
    assert_eq!((step.t(), step.log_likelihood_increment()), (1, 0.0));
}

#[test]
fn the_scale_of_a_look_ahead_cancels() {
    for look_ahead_factor in [1.0, 7.0] {
        let settings = ParticleFilter::new(2).proposal(Auxiliary(Bootstrap)).resampler(Placed(2));
        let mut filter = settings.start(Fixed { look_ahead_factor }).unwrap();
        filter.step(None).unwrap();
        let step = filter.step(&[0.9, 0.1].map(f64::ln)).unwrap();
        assert_abs_diff_eq!(step.log_likelihood_increment(), 0.5f64.ln(), epsilon = 1e-14);
    }
}

#[test]
fn a_bad_log_weight_names_its_step_and_particle() {
    for bad in [f64::NAN, f64::INFINITY] {
        let settings = ParticleFilter::new(3).resampler(Placed(3));
        let error = settings
            .run(Fixed { look_ahead_factor: 1.0 }, &[[0.0; 3], [0.0, bad, 0.0]])
            .unwrap_err();
        assert!(matches!(error, Error::InvalidWeight { step: Some(1), particle: 1, .. }));
        assert!(error.to_string().starts_with("at step 1, particle 1 "), "{error}");
    }
}

#[test]
fn an_impossible_observation_names_its_step() {
    let impossible = [0.0, 1.0, 2.0]
        .map(|x| smc_kit::distributions::Uniform::new(x - 1.0, x + 1.0).log_density(&10.0));
    let error = ParticleFilter::new(3)
        .run(Fixed { look_ahead_factor: 1.0 }, &[[0.0; 3], impossible])
        .unwrap_err();
    assert!(matches!(error, Error::ZeroWeights { step: Some(1), .. }), "{error}");
}

#[test]
fn a_missing_observation_keeps_its_time_step() {
    let filter = ParticleFilter::new(1001);
    assert_unbiased(
        "one observation",
        replicates(&filter, RANDOM_WALK, &[1.0], 400),
        -1.515_512,
        0.01,
    );
    assert_unbiased(
        "a gap",
        replicates(&filter, RANDOM_WALK, &[Some(1.0), None, Some(2.0)], 400),
        -3.382_261,
        0.02,
    );
}

#[test]
fn no_observations_have_likelihood_one() {
    let run = ParticleFilter::new(10).run(RANDOM_WALK, &[0.0; 0]).unwrap();
    assert_eq!((run.log_likelihood, run.effective_sample_sizes.len()), (0.0, 0));
}

/// A Feynman-Kac model with no state-space model behind it: a walk that is killed below zero.
#[derive(Clone)]
struct StaysPositive;

impl FeynmanKac<()> for StaysPositive {
    type State = f64;
    type Observation = ();

    fn draw(
        &self,
        (): &(),
        _: usize,
        x: Option<&f64>,
        _: Option<&()>,
        noise: &mut impl Noise,
    ) -> f64 {
        x.unwrap_or(&0.0) + noise.normal()
    }
    fn log_potential(&self, (): &(), _: usize, _: Option<&f64>, x: &f64, (): &()) -> f64 {
        if *x > 0.0 { 0.0 } else { f64::NEG_INFINITY }
    }
}

#[test]
fn a_feynman_kac_model_runs_alone() {
    // Sparre Andersen: a symmetric walk stays positive for n steps with probability C(2n, n) / 4ⁿ.
    let estimates =
        replicates(&ParticleFilter::new(100).proposal(StaysPositive), (), &[(); 5], 2000);
    assert_unbiased("survival", estimates, (252.0f64 / 1024.0).ln(), 0.03);
}

#[test]
fn huge_log_weights_are_still_normalised() {
    let mut filter = two_fixed_particles();
    filter.step(&[-1e300; 2]).unwrap();
    assert_abs_diff_eq!(
        filter.step(&[0.0; 2]).unwrap().log_likelihood_increment(),
        0.0,
        epsilon = 1e-15
    );
}

/// A walk that is impossible below the observation, and cannot move on from there.
struct Fragile;

impl StateSpaceModel for Fragile {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        noise.normal()
    }
    fn transition(&self, _: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        assert!(*x > 0.0, "an impossible state was moved");
        x + noise.normal()
    }
    fn log_likelihood(&self, _: usize, x: &f64, floor: &f64) -> f64 {
        f64::from(x > floor).ln()
    }
}

#[test]
fn a_particle_of_weight_zero_is_never_moved() {
    for scheme in [AnyResampler::new(Systematic::new()), AnyResampler::new(Sqmc::new())] {
        // The last block has one particle, so it often dies whole.
        let estimates = replicates(&settings(257, scheme, 0.0), Fragile, &[0.0; 5], 1000);
        assert_unbiased("survival", estimates, (252.0f64 / 1024.0).ln(), 0.03);
    }
}

/// Takes a uniform, and then a normal in half of its moves.
struct Branching;

impl StateSpaceModel for Branching {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        self.transition(0, &0.0, noise)
    }
    fn transition(&self, _: usize, _: &f64, noise: &mut impl Noise) -> f64 {
        if noise.uniform() < 0.5 { noise.normal() } else { 0.0 }
    }
    fn log_likelihood(&self, _: usize, _: &f64, _: &f64) -> f64 {
        0.0
    }
}

#[test]
fn sqmc_spreads_the_draws_of_a_branch_at_every_step() {
    // Were the normals pseudo-random, the mean would have this standard error at some steps.
    let plain_error = (0.5f64 / 8192.0).sqrt();
    let settings = ParticleFilter::new(8192).resampler(Sqmc::new());
    let close = |mean: f64| assert!(mean.abs() < plain_error / 4.0, "{mean}");
    settings.run_with(Branching, &[0.0; 200], |step| close(step.mean(|x| *x))).unwrap();
}
