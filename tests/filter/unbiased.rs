//! The likelihood is unbiased at small N, where a bias would be largest.

use crate::*;
use smc_kit::models::LinearGaussian;
use smc_kit::nalgebra::{DVector, Dyn};
use smc_kit::resample::Offspring;
use smc_kit::{Result, Weights};
use smc_testing::assert_unbiased;

fn every_filter<M>(model: &M, exact: f64)
where
    M: Proposal<State: Coordinates, Observation = f64> + LookAhead,
{
    for scheme in schemes() {
        for (particles, threshold) in [(4, 1.0), (7, 0.7)] {
            let (name, plain) = (
                format!("{}, N = {particles}", scheme.name()),
                settings(particles, scheme.clone(), threshold),
            );
            let check = |proposal: &str, estimates: Vec<f64>| {
                assert_unbiased(&format!("{proposal}, {name}"), estimates, exact, 0.05)
            };
            let runs = 10_000;
            check("bootstrap", replicates(&plain, model, &SHORT, 2 * runs));
            check("guided", replicates(&plain.clone().proposal(Guided), model, &SHORT, runs));
            check(
                "auxiliary",
                replicates(&plain.clone().proposal(Auxiliary(Bootstrap)), model, &SHORT, 2 * runs),
            );
            check("adapted", replicates(&plain.proposal(Auxiliary(Guided)), model, &SHORT, runs));
        }
    }
}

#[test]
fn every_filter_and_scheme_against_kalman() {
    every_filter(&RANDOM_WALK, RANDOM_WALK.kalman_filter(&SHORT).unwrap().log_likelihood);
}

#[test]
fn every_filter_and_scheme_against_the_forward_algorithm() {
    every_filter(&three_states(), three_states().forward(&SHORT).unwrap().log_likelihood);
}

#[test]
fn one_particle_and_no_resampling() {
    let exact = RANDOM_WALK.kalman_filter(&SHORT).unwrap().log_likelihood;
    for scheme in [
        AnyResampler::new(Systematic::new()),
        AnyResampler::new(Sqmc::new()),
        AnyResampler::new(Smg::new()),
    ] {
        assert_unbiased(
            "N = 1",
            replicates(&settings(1, scheme, 1.0), RANDOM_WALK, &SHORT, 120_000),
            exact,
            0.05,
        );
    }
    let never = settings(8, AnyResampler::new(Systematic::new()), 0.0);
    assert_unbiased("no resampling", replicates(&never, RANDOM_WALK, &SHORT, 20_000), exact, 0.05);
}

/// Resamples by the squares of the weights.
#[derive(Clone)]
struct Greedy;

impl Resampler<f64> for Greedy {
    fn resample(
        &mut self,
        particles: &[f64],
        weights: &Weights,
        noise: &mut Stream,
        offspring: &mut Offspring<f64>,
    ) -> Result<()> {
        let squares: Vec<f64> = weights.iter().map(|weight| weight * weight).collect();
        Systematic::new().resample(particles, &Weights::new(&squares)?, noise, offspring)
    }
}

#[test]
#[should_panic(expected = "misses")]
fn a_biased_resampler_is_caught() {
    let exact = RANDOM_WALK.kalman_filter(&SHORT).unwrap().log_likelihood;
    assert_unbiased(
        "greedy",
        replicates(&settings(4, AnyResampler::new(Greedy), 1.0), RANDOM_WALK, &SHORT, 20_000),
        exact,
        0.05,
    );
}

/// The random walk, with its normal made in one of three ways that take different numbers of draws.
struct Roundabout;

impl StateSpaceModel for Roundabout {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        (0..100).map(|_| noise.normal()).sum::<f64>() / 10.0
    }
    fn transition(&self, _: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        x + match noise.uniform() {
            0.0..0.3 => noise.normal(),
            0.3..0.5 => rand::RngExt::sample(noise, rand_distr::StandardNormal),
            _ => loop {
                let (u, v) = (2.0 * noise.uniform() - 1.0, 2.0 * noise.uniform() - 1.0);
                let s = u * u + v * v;
                if s < 1.0 {
                    break u * (-2.0 * s.ln() / s).sqrt();
                }
            },
        }
    }
    fn log_likelihood(&self, t: usize, x: &f64, y: &f64) -> f64 {
        RANDOM_WALK.log_likelihood(t, x, y)
    }
}

fn quasi<S: Coordinates + Sync>() -> [AnyResampler<S>; 3] {
    [
        AnyResampler::new(Systematic::new()),
        AnyResampler::new(Sqmc::new()),
        AnyResampler::new(Smg::new().descendants(4)),
    ]
}

#[test]
fn a_model_whose_number_of_draws_varies() {
    let exact = RANDOM_WALK.kalman_filter(&SHORT).unwrap().log_likelihood;
    for scheme in quasi() {
        assert_unbiased(
            &scheme.name(),
            replicates(&settings(11, scheme, 1.0), Roundabout, &SHORT, 7000),
            exact,
            0.05,
        );
    }
}

#[test]
fn state_dimensions_from_1_to_64() {
    for dimension in [1, 2, 5, 33, 64] {
        let model = LinearGaussian::toeplitz(Dyn(dimension), 0.4).unwrap();
        // Two observed coordinates keep the weights even enough to show a bias. All the noise reaches them.
        let observe = |y| {
            DVector::from_fn(
                dimension,
                |k, _| if k == 0 || k == dimension - 1 { y } else { f64::NAN },
            )
        };
        let data = [0.5, -1.0, 1.0].map(observe);
        let exact = model.kalman_filter(&data).unwrap().log_likelihood;
        for scheme in quasi().into_iter().skip(1) {
            let name = format!("{}, d = {dimension}", scheme.name());
            assert_unbiased(
                &name,
                replicates(&settings(10, scheme, 1.0), &model, &data, 5000),
                exact,
                0.05,
            );
        }
    }
}
