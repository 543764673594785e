//! The Kalman filter and smoother.

use super::system::{Correction, System, symmetric};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use smc_core::distributions::{Distribution, MultivariateNormal};
use smc_core::{Error, Result, memory};

/// The exact answer for a linear-Gaussian model: a normal distribution for each state.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Kalman {
    /// The log-likelihood of all the observations.
    pub log_likelihood: f64,
    /// The mean of the state at each step.
    pub means: Vec<DVector<f64>>,
    /// The covariance of the state at each step.
    pub covariances: Vec<DMatrix<f64>>,
}

/// What the smoother needs of one step's observation.
struct Innovation {
    /// `Hᵀ S⁻¹ (y - predicted)`.
    score: DVector<f64>,
    /// `Hᵀ S⁻¹ H`.
    information: DMatrix<f64>,
    /// `I - K H`.
    kept: DMatrix<f64>,
}

impl System {
    /// Filters `data`, and goes on to `smooth` if asked.
    pub fn kalman(&self, data: &[Option<&[f64]>], smooth: bool) -> Result<Kalman> {
        let states = self.initial.offset.len();
        memory::check("the number of steps", data.len(), 24 * states * (states + 1))?;
        let nothing = vec![f64::NAN; self.observation.offset.len()];
        let (mut answer, mut innovations) = (Kalman::default(), Vec::new());
        for (t, y) in data.iter().enumerate() {
            let innovation =
                self.step(&mut answer, y.unwrap_or(&nothing)).map_err(|error| error.at_step(t))?;
            innovations.extend(smooth.then_some(innovation));
        }
        if smooth {
            self.smooth(&mut answer, &innovations);
        }
        Ok(answer)
    }

    fn step(&self, answer: &mut Kalman, y: &[f64]) -> Result<Innovation> {
        self.check_length(y.len())?;
        let missing: Vec<bool> = y.iter().map(|y| y.is_nan()).collect();
        let y = DVector::from_iterator(y.len(), y.iter().copied().map(super::zero_if_missing));
        y.iter().try_for_each(|y| Error::require_finite("the observation", *y))?;
        let (mean, covariance) = match answer.means.last().zip(answer.covariances.last()) {
            Some((mean, covariance)) => self.transition.push(mean, covariance),
            None => (self.initial.offset.clone(), self.initial.covariance.clone()),
        };
        let observation = self.observation.without(&missing);
        let (predicted, spread) = observation.push(&mean, &covariance);
        let (residual, correction) = (&y - &predicted, observation.correct(&covariance));
        let mean = mean + correction.gain * &residual;
        if missing.contains(&false) {
            answer.log_likelihood += MultivariateNormal::new(predicted, spread).log_density(&y);
        }
        if !mean
            .iter()
            .chain(&correction.covariance)
            .chain([&answer.log_likelihood])
            .all(|x| x.is_finite())
        {
            return Err(Error::Numerical(
                "the Kalman filter overflowed, or the observation has no variance, perhaps through rounding".into(),
            ));
        }
        answer.means.push(mean);
        answer.covariances.push(correction.covariance);
        let weighted = observation.matrix.transpose() * correction.precision;
        Ok(Innovation {
            score: &weighted * residual,
            information: weighted * observation.matrix,
            kept: correction.kept,
        })
    }

    /// The modified Bryson-Frazier recursion. It inverts no covariance of the state, so the state
    /// noise may be singular.
    fn smooth(&self, answer: &mut Kalman, innovations: &[Innovation]) {
        let (states, transition) = (self.initial.offset.len(), &self.transition.matrix);
        let (mut score, mut information) = (DVector::zeros(states), DMatrix::zeros(states, states));
        for (t, innovation) in innovations.iter().enumerate().rev() {
            let filtered = &answer.covariances[t];
            (answer.means[t], answer.covariances[t]) =
                self.smooth_vague(answer, t).unwrap_or_else(|| {
                    (
                        &answer.means[t] + filtered * &score,
                        symmetric(filtered - filtered * &information * filtered),
                    )
                });
            let kept = &innovation.kept;
            score = transition.tr_mul(&(&innovation.score + kept.tr_mul(&score)));
            information = transition
                .tr_mul(&(&innovation.information + kept.tr_mul(&information) * kept))
                * transition;
        }
    }

    /// Smooths step `t` from the next one, if that shrinks a variance a thousandfold, as it does
    /// after a vague prior. The recursion above would lose digits there by subtracting, and this
    /// form of the Rauch-Tung-Striebel step only adds.
    fn smooth_vague(&self, answer: &Kalman, t: usize) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let (mean, filtered) = (&answer.means[t], &answer.covariances[t]);
        let (next_mean, next_covariance) = (answer.means.get(t + 1)?, &answer.covariances[t + 1]);
        let Correction { gain, covariance, .. } = self.transition.correct(filtered);
        let smoothed = symmetric(covariance + &gain * next_covariance * gain.transpose());
        let shrinks = (0..mean.len()).any(|k| smoothed[(k, k)] < 1e-3 * filtered[(k, k)]);
        shrinks
            .then(|| (mean + gain * (next_mean - self.transition.push(mean, filtered).0), smoothed))
    }
}
