//! The random-walk chains of one stage.

use crate::Chain;
use crate::mcmc::state::Context;
use crate::mcmc::walk::displace;
use crate::prior::Point;
use nalgebra::{DMatrix, DVector};
use smc_core::math::exp;
use smc_core::{Error, Noise, Result, Stream};

/// One chain's particles, and their unconstrained positions, particle after particle.
pub(super) struct Group {
    pub chain: Chain,
    pub positions: Vec<f64>,
}

impl Group {
    pub fn push(&mut self, point: &Point, log_likelihood: f64, accepted: bool) {
        self.chain.push(&point.parameters, log_likelihood, f64::from(accepted));
        self.positions.extend(&point.position);
    }
}

/// The checked log-likelihood at `point`. It is not asked for where the prior is zero.
pub(super) fn evaluate(
    log_likelihood: &impl Fn(&[f64], &mut Stream) -> Result<f64>,
    point: &Point,
    context: &mut Context<'_, ()>,
) -> Result<f64> {
    if point.log_prior == f64::NEG_INFINITY {
        return Ok(f64::NEG_INFINITY);
    }
    let estimate = context.evaluate(&point.parameters, |parameters, context| {
        Ok((log_likelihood(parameters, &mut context.noise)?, ()))
    })?;
    Ok(estimate.map_or(f64::NEG_INFINITY, |(value, ())| value))
}

/// What the chains of a stage share.
pub(super) struct Moves {
    pub exponent: f64,
    pub factor: DMatrix<f64>,
    pub scale: f64,
    pub length: usize,
}

impl Moves {
    /// Fills `group` with a chain that starts at `point`, whose log-likelihood is `value`.
    pub fn run(
        &self,
        log_likelihood: &impl Fn(&[f64], &mut Stream) -> Result<f64>,
        mut point: Point,
        mut value: f64,
        group: &mut Group,
        context: &mut Context<'_, ()>,
    ) -> Result<()> {
        let mut proposed = point.clone();
        group.push(&point, value, false);
        for _ in 1..self.length {
            proposed.position.copy_from_slice(&point.position);
            displace(
                &mut proposed.position,
                self.factor.as_slice(),
                self.scale,
                &mut context.noise,
            );
            context.prior.locate(&mut proposed)?;
            let new = evaluate(log_likelihood, &proposed, context)?;
            let log_ratio = self.exponent * (new - value) + (proposed.log_prior - point.log_prior);
            let accepted = context.noise.uniform() < exp(log_ratio);
            if accepted {
                std::mem::swap(&mut point, &mut proposed);
                value = new;
            }
            group.push(&point, value, accepted);
        }
        Ok(())
    }
}

/// The Cholesky factor of the particles' weighted covariance. One effective particle's worth of
/// equal weights is mixed in, which keeps it positive definite where only a few have weight.
pub(super) fn covariance_factor(
    groups: &[Group],
    weights: &[f64],
    size: f64,
    d: usize,
) -> Result<DMatrix<f64>> {
    let particles = || groups.iter().flat_map(|group| group.positions.chunks(d)).zip(weights);
    let (mut mean, mut deviation) = (DVector::zeros(d), DVector::zeros(d));
    for (position, weight) in particles() {
        mean.iter_mut().zip(position).for_each(|(mean, x): (&mut f64, _)| *mean += weight * x);
    }
    let (mut covariance, floor) = (DMatrix::zeros(d, d), 1.0 / (size * weights.len() as f64));
    for (position, weight) in particles() {
        deviation.copy_from_slice(position);
        deviation -= &mean;
        covariance.syger(weight + floor, &deviation, &deviation, 1.0);
    }
    let factor = covariance.cholesky().map(|factor| factor.unpack());
    factor.filter(|factor| factor.iter().all(|entry| entry.is_finite())).ok_or_else(|| {
        Error::Numerical("the particles' covariance is singular: use more chains and draws".into())
    })
}
