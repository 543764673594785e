//! Models of the kinds that users bring, and what they try first, through the public API alone.

use smc_kit::compare::Comparison;
use smc_kit::distributions::Poisson;
use smc_kit::filter::smoothing::BackwardSampler;
use smc_kit::models::{HiddenMarkov, LocalLevel};
use smc_kit::nalgebra::{DMatrix, DVector};
use smc_kit::prelude::*;
use smc_kit::{CoordinatesMut, Error, Result};
use smc_testing::{assert_mean, assert_unbiased};
use std::io::Write;
use std::sync::Arc;

const READINGS: [f64; 5] = [0.3, 1.0, -0.2, 2.0, 1.4];

/// A machine that wears out, seen through its daily count of faults.
struct Machine;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Condition {
    Sound,
    Worn,
    Broken,
}

const CONDITIONS: [Condition; 3] = [Condition::Sound, Condition::Worn, Condition::Broken];
const MOVES: [[f64; 3]; 3] = [[0.8, 0.2, 0.0], [0.0, 0.7, 0.3], [0.5, 0.0, 0.5]];
const FAULT_RATES: [f64; 3] = [0.5, 2.0, 6.0];

impl StateSpaceModel for Machine {
    type State = Condition;
    type Observation = u64;

    fn initial(&self, _: &mut impl Noise) -> Condition {
        Condition::Sound
    }
    fn transition(&self, _t: usize, x: &Condition, noise: &mut impl Noise) -> Condition {
        let k = *x as usize;
        if noise.uniform() < MOVES[k][k] { *x } else { CONDITIONS[(k + 1) % 3] }
    }
    fn log_likelihood(&self, _t: usize, x: &Condition, y: &u64) -> f64 {
        Poisson::new(FAULT_RATES[*x as usize]).log_density(y)
    }
}

/// Tanks whose levels wander, with one gauge for their total.
#[derive(Debug)]
struct Tanks {
    count: usize,
}

impl StateSpaceModel for Tanks {
    type State = Vec<f64>;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> Vec<f64> {
        (0..self.count).map(|_| noise.normal()).collect()
    }
    fn transition(&self, _t: usize, x: &Vec<f64>, noise: &mut impl Noise) -> Vec<f64> {
        x.iter().map(|level| level + 0.5 * noise.normal()).collect()
    }
    fn log_likelihood(&self, _t: usize, x: &Vec<f64>, y: &f64) -> f64 {
        Normal::new(x.iter().sum(), 1.0).log_density(y)
    }
}

/// A Brownian motion, read at irregular times.
#[derive(Debug)]
struct Drift<'a> {
    times: &'a [f64],
    rate: f64,
}

impl Drift<'_> {
    fn moved(&self, t: usize, x: f64) -> Normal {
        Normal::from_variance(x, self.rate * (self.times[t] - self.times[t - 1]))
    }
}

impl StateSpaceModel for Drift<'_> {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        noise.normal()
    }
    fn transition(&self, t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        self.moved(t, *x).draw(noise)
    }
    fn log_likelihood(&self, _t: usize, x: &f64, y: &f64) -> f64 {
        Normal::new(*x, 1.0).log_density(y)
    }
}

impl TransitionDensity for Drift<'_> {
    fn log_initial_density(&self, x: &f64) -> f64 {
        Normal::new(0.0, 1.0).log_density(x)
    }
    fn log_transition_density(&self, t: usize, previous: &f64, x: &f64) -> f64 {
        self.moved(t, *previous).log_density(x)
    }
}

#[test]
fn an_enum_state_matches_the_forward_algorithm() -> Result<()> {
    let faults = [0, 1, 3, 7, 0, 2];
    let emissions = FAULT_RATES.map(Poisson::new).to_vec();
    let exact = HiddenMarkov::new(&[1.0, 0.0, 0.0], &MOVES, emissions)?.forward(&faults)?;
    let (mut log_likelihoods, mut worn) = (Vec::new(), Vec::new());
    for seed in 0..200 {
        let mut filter = ParticleFilter::new(2000).seed(seed).start(Machine)?;
        log_likelihoods.push(filter.run(&faults)?.log_likelihood);
        worn.push(filter.cloud().unwrap().probability(|x| *x == Condition::Worn));
    }
    assert_unbiased("the likelihood", log_likelihoods, exact.log_likelihood, 0.035);
    assert_mean("the chance of wear", worn, exact.probabilities[5][1], 0.01);
    Ok(())
}

#[test]
fn a_run_time_dimension_matches_the_kalman_filter_of_the_total() -> Result<()> {
    for count in [1, 3] {
        let n = count as f64;
        let total = LocalLevel { init_mean: 0.0, init_var: n, state_var: 0.25 * n, obs_var: 1.0 };
        let report = Comparison::new(&Tanks { count }, &READINGS)
            .method("plain", ParticleFilter::new(256))
            .method("sqmc", ParticleFilter::new(256).resampler(Sqmc::new()))
            .runs(400)
            .run()?;
        let exact = total.kalman_filter(&READINGS)?.log_likelihood;
        for row in report.rows {
            assert_unbiased(&row.method, row.log_likelihoods, exact, 0.05);
        }
    }
    Ok(())
}

#[test]
fn irregular_times_match_the_joint_normal() -> Result<()> {
    let model = Drift { times: &[0.0, 0.1, 2.0, 2.5, 6.0], rate: 0.7 };
    let prior = DMatrix::from_fn(5, 5, |i, j| 1.0 + model.rate * model.times[i.min(j)]);
    let joint = (&prior + DMatrix::identity(5, 5)).cholesky().unwrap();
    let y = DVector::from_row_slice(&READINGS);
    let solved = joint.solve(&y);
    let exact = -0.5 * (y.dot(&solved) + joint.ln_determinant() + 5.0 * std::f64::consts::TAU.ln());

    let smooth = |seed| {
        ParticleFilter::new(2000).seed(seed).smooth(BackwardSampler::new(200), &model, &READINGS)
    };
    let runs = (0..100).map(smooth).collect::<Result<Vec<_>>>()?;
    assert_unbiased("the likelihood", runs.iter().map(|run| run.log_likelihood), exact, 0.035);
    for (t, mean) in (prior * solved).iter().enumerate() {
        assert_mean("a smoothed mean", runs.iter().map(|run| run.means[t][0]), *mean, 0.05);
    }
    Ok(())
}

#[test]
fn a_pointer_to_a_model_has_its_abilities() -> Result<()> {
    let (filter, mut model) =
        (ParticleFilter::new(50).proposal(Auxiliary(Guided)), LocalLevel::default());
    let data = simulate(&Arc::new(model), 5, 1)?.observations;
    let run = filter.run(model, &data)?;
    assert_eq!(filter.run(Box::new(model), &data)?, run);
    assert_eq!(filter.run(Arc::new(model), &data)?, run);
    assert_eq!(filter.run(Box::new(&mut model), &data)?, run);
    Ok(())
}

#[test]
fn a_tuple_has_the_coordinates_of_its_parts() {
    let switching = (2_usize, vec![0.5, 1.5], true);
    let coordinates: Vec<_> = (0..switching.dimension()).map(|k| switching.coordinate(k)).collect();
    assert_eq!(coordinates, [2.0, 0.5, 1.5, 1.0]);

    let mut pose = ([0.0; 2], 0.0, [0.0; 2]);
    (0..5).for_each(|k| pose.set_coordinate(k, k as f64));
    assert_eq!(pose, ([0.0, 1.0], 2.0, [3.0, 4.0]));
}

#[test]
fn an_observer_passes_on_an_io_error() {
    let mut full: &mut [u8] = &mut [0; 3];
    let outcome = ParticleFilter::new(10).run_with(Machine, &[0, 1], |step| {
        writeln!(full, "{}", step.t())?;
        Ok(())
    });
    assert!(matches!(outcome, Err(Error::Io(_))));
}

#[test]
fn debug_output_is_readable_whatever_the_model() -> Result<()> {
    let error = ParticleFilter::new(0).start(Machine).unwrap_err();
    assert_eq!(format!("{error:?}"), error.to_string());

    let mut filter = ParticleFilter::new(10_000).start(Machine)?;
    let step = format!("{:?}", filter.step(&1)?);
    assert!(step.contains("particles: 10000") && step.len() < 200, "{step}");
    assert!(format!("{filter:?}").contains("steps: 1"));
    Ok(())
}
