//! The exact filters against brute force, and each model's densities against its draws.

mod abilities;
mod hidden_markov;
mod kalman;

use nalgebra::{DMatrix, DVector, Dyn};
use smc_core::distributions::MultivariateNormal;
use smc_core::{Noise, Stream};
use smc_models::LinearGaussian;

#[track_caller]
fn assert_refused<T>(outcome: smc_core::Result<T>, words: &str) {
    let message = outcome.err().expect("it was accepted").to_string();
    assert!(message.contains(words), "{message}");
}

/// The arguments of a linear-Gaussian model with no symmetry, zero or identity to hide a slip.
#[derive(Clone)]
struct Parts {
    initial: MultivariateNormal<Dyn>,
    transition: DMatrix<f64>,
    state_noise: MultivariateNormal<Dyn>,
    observation: DMatrix<f64>,
    observation_noise: MultivariateNormal<Dyn>,
}

impl Parts {
    /// The two covariances of the state have at most this `rank`.
    fn random(states: usize, observed: usize, rank: usize) -> Self {
        let mut noise = Stream::new(1);
        let mut matrix =
            |rows, columns| DMatrix::from_fn(rows, columns, |_, _| 0.5 * noise.normal());
        let mut normal = |size, rank| {
            let root = matrix(size, rank);
            MultivariateNormal::new(matrix(size, 1).column(0).into(), &root * root.transpose())
        };
        let (initial, state_noise) = (normal(states, rank), normal(states, rank));
        let observation_noise = normal(observed, 2 * observed);
        let (transition, observation) = (matrix(states, states), matrix(observed, states));
        Self { initial, transition, state_noise, observation, observation_noise }
    }

    fn model(self) -> smc_core::Result<LinearGaussian<Dyn>> {
        LinearGaussian::new(
            self.initial,
            self.transition,
            self.state_noise,
            self.observation,
            self.observation_noise,
        )
    }
}

/// An observation whose missing coordinates are the bits of `pattern`.
fn observation(size: usize, pattern: usize) -> DVector<f64> {
    DVector::from_fn(size, |k, _| {
        if pattern >> k & 1 == 1 { f64::NAN } else { ((k + 3 * pattern) as f64).sin() }
    })
}
