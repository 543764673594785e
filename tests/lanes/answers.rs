//! Models in lanes under each method, against exact answers.

use crate::sir::{Sir, Town, reports};
use crate::*;
use smc_kit::filter::smoothing::BackwardSampler;
use smc_kit::infer::{Mcmc, Pmmh, Prior};
use smc_kit::resample::AnyResampler;
use smc_testing::{
    assert_agrees, assert_distributed, assert_mean, assert_unbiased, mean_and_error,
};

/// Boys in bed with influenza, of 763 (British Medical Journal, 4 March 1978).
const IN_BED: [u64; 14] = [3, 8, 28, 76, 222, 293, 257, 237, 192, 126, 70, 28, 12, 5];

struct Influenza;

#[lanes]
impl StateSpaceModel for Influenza {
    type State = (f64, f64);
    type Observation = u64;

    fn initial<R: Real>(&self, _: &mut LaneNoise<R>) -> (R, R) {
        (R::from(760.0), R::from(3.0))
    }
    fn transition<R: Real>(&self, _: usize, (s, i): (R, R), noise: &mut LaneNoise<R>) -> (R, R) {
        let [infections] = noise.euler_multinomial(s, [2.3 * i / 763.0], 1.0);
        let [recoveries] = noise.euler_multinomial(i, [0.6], 1.0);
        (s - infections, i + infections - recoveries)
    }
    fn log_likelihood<R: Real>(&self, _: usize, x: &(R, R), y: &u64) -> R {
        log_density::negative_binomial(y, x.1, 20.0)
    }
}

#[test]
fn influenza_has_its_exact_likelihood_and_sqmc_spreads_its_counts() {
    let schemes = [
        AnyResampler::new(Systematic::new()),
        AnyResampler::new(Smg::new()),
        AnyResampler::new(Sqmc::new()),
    ];
    let [plain, _, sqmc] = schemes.map(|scheme| {
        let filter = ParticleFilter::new(1024).resampler(scheme).ess_threshold(1.0).threads(1);
        let run = |seed| filter.clone().seed(seed).run(Influenza, &IN_BED).unwrap().log_likelihood;
        let logs: Vec<f64> = (0..400).map(run).collect();
        assert_unbiased("influenza", logs.clone(), -56.654, 0.03);
        mean_and_error(logs).1
    });
    assert!(sqmc < 0.5 * plain, "{sqmc} against {plain}");
}

fn sir_cases() -> Vec<u64> {
    reports(&Sir::default(), Some("tests/data/sir.csv".as_ref()), 100).unwrap()
}

#[test]
fn sir_has_the_likelihood_that_other_programs_give() {
    let (filter, cases) = (ParticleFilter::new(8192), sir_cases());
    let run = |seed| filter.clone().seed(seed).run(Sir::default(), &cases).unwrap().log_likelihood;
    let (ratio, error) = mean_and_error((0..30).map(|seed| (run(seed) + 327.75).exp()));
    // Theirs has a standard error of 0.03.
    assert_agrees("sir", ratio, error.hypot(0.03), 1.0, 0.35);
}

#[test]
fn a_checkpoint_resumes_to_the_same_particles() {
    let (settings, cases, folder) =
        (ParticleFilter::new(300), sir_cases(), tempfile::tempdir().unwrap());
    let [mut first, mut second] = [(); 2].map(|()| settings.start(Sir::default()).unwrap());
    first.run(&cases[..10]).unwrap();
    first.save(folder.path().join("run"), "sir", &()).unwrap();
    second.resume::<()>(folder.path().join("run"), "sir").unwrap();
    assert_eq!(first.run(&cases[10..20]), second.run(&cases[10..20]));
    let particles: &[Town] = first.cloud().unwrap().particles();
    assert_eq!(particles, second.cloud().unwrap().particles());
}

#[test]
fn a_guided_walk_is_filtered_and_smoothed() {
    let filter =
        |particles, seed| ParticleFilter::new(particles).proposal(Auxiliary(Guided)).seed(seed);
    let logs = (0..4000).map(|seed| filter(8, seed).run(Walk, &WALKED).unwrap().log_likelihood);
    assert_unbiased("walk", logs, -3.382_261, 0.04);
    let smooth =
        |seed| filter(1000, seed).smooth(BackwardSampler::new(500), Walk, &[1.0, 2.0]).unwrap();
    assert_mean("smoothed", (0..100).map(|seed| smooth(seed).means[0][0]), 0.8, 0.03);
}

/// Counts of mean `rate · x`, where each `x` is gamma of shape 2 and mean 1.
struct Mixed(f64);

#[lanes]
impl StateSpaceModel for Mixed {
    type State = f64;
    type Observation = u64;

    fn initial<R: Real>(&self, noise: &mut LaneNoise<R>) -> R {
        noise.gamma_from_scale(2.0, 0.5)
    }
    fn transition<R: Real>(&self, _: usize, _: R, noise: &mut LaneNoise<R>) -> R {
        self.initial(noise)
    }
    // A method can stay per particle.
    fn log_likelihood(&self, _: usize, x: &f64, y: &u64) -> f64 {
        smc_kit::distributions::Poisson::new(self.0 * x).log_density(y)
    }
}

#[test]
fn pmmh_finds_the_posterior() {
    let counts = [2, 9, 4];
    // The counts are negative binomial, so the posterior of the log-rate is one integral.
    let density = |log: f64| (-0.5 * log * log + 15.0 * log - 21.0 * (2.0 + log.exp()).ln()).exp();
    let grid = (-4000..4000).map(|k| f64::from(k) / 500.0);
    let exact =
        grid.clone().map(|log| log * density(log)).sum::<f64>() / grid.map(density).sum::<f64>();
    let method = Pmmh::new(ParticleFilter::new(32), |p| Mixed(p[0].exp()), &counts);
    let chains =
        Mcmc::new(Prior::new().real("log_rate", Normal::new(0.0, 1.0))).draws(4000).run(&method);
    let summary = &chains.unwrap().summary().unwrap()[0];
    assert_agrees("log-rate", summary.mean, summary.standard_error, exact, 0.07);
}

/// Keeps the normal and the uniform draws of a move from the 60th to the 139th.
struct Long;

#[lanes]
impl StateSpaceModel for Long {
    type State = Vec<[f64; 2]>;
    type Observation = ();

    fn initial<R: Real>(&self, noise: &mut LaneNoise<R>) -> Vec<[R; 2]> {
        (0..140).map(|_| [noise.normal(), noise.uniform()]).collect::<Vec<_>>().split_off(60)
    }
    fn transition<R: Real>(&self, _: usize, x: Vec<[R; 2]>, _: &mut LaneNoise<R>) -> Vec<[R; 2]> {
        x
    }
    fn log_likelihood(&self, _: usize, _: &Self::State, (): &()) -> f64 {
        0.0
    }
}

#[test]
fn late_draws_are_independent_of_each_other() {
    let mut filter = ParticleFilter::new(10_000).start(Long).unwrap();
    let step = filter.step(&()).unwrap();
    let levels: Vec<Vec<f64>> = (step.particles().iter())
        .map(|draws| draws.iter().flat_map(|[z, u]| [smc_kit::math::normal_cdf(*z), *u]).collect())
        .collect();
    let all = levels.concat();
    assert_distributed("levels", all.iter().copied(), |u| u);
    // Neighbours in a move, the two of a pair, the next run, and the next particles.
    for lag in [1, 2, 4, 64, 128, 160, 162, 160 * 32] {
        let centred = |k: usize| all[k] - 0.5;
        assert_mean("product", (lag..all.len()).map(|k| centred(k) * centred(k - lag)), 0.0, 5e-4);
        let spread = |k: usize| centred(k).abs() - 0.25;
        assert_mean("sizes", (lag..all.len()).map(|k| spread(k) * spread(k - lag)), 0.0, 1.3e-4);
    }
}

#[test]
fn timing_reports_every_stage() {
    let timing = ParticleFilter::new(300).timing(Influenza, &IN_BED).unwrap();
    let stages = [timing.noise, timing.moving, timing.weighting, timing.resampling];
    assert!(stages.iter().all(|time| *time > 0.0 && *time < timing.total()), "{timing:?}");
    assert_eq!(timing.moving_gain.is_some(), timing.instruction_set != "portable code");
    assert_eq!(timing.to_string().lines().count(), 7);
    assert!(ParticleFilter::new(300).timing(Influenza, &IN_BED[..0]).is_err());
}
