//! The random-walk chains of one stage.

use crate::Chain;
use crate::mcmc::state::{Context, is_excusable, is_hopeless};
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

/// The checked log-likelihood at `point`. It is not asked for where the prior is zero. If
/// `excused`, a model that breaks down has likelihood zero.
pub(super) fn evaluate(
    log_likelihood: &impl Fn(&[f64], &mut Stream) -> Result<f64>,
    point: &Point,
    excused: bool,
    context: &mut Context<'_, ()>,
) -> Result<f64> {
    if point.log_prior == f64::NEG_INFINITY {
        return Ok(f64::NEG_INFINITY);
    }
    let estimate = context.evaluate(&point.parameters, |parameters, context| {
        Ok((log_likelihood(parameters, &mut context.noise)?, ()))
    });
    match estimate {
        Err(error) if excused && is_excusable(&error) => Ok(f64::NEG_INFINITY),
        estimate => Ok(estimate?.map_or(f64::NEG_INFINITY, |(value, ())| value)),
    }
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
            // The last stage is strict, which shows that no excused failure was near the posterior.
            let excused = is_hopeless(&point, &proposed)
                || (self.exponent < 1.0 && context.prior.is_extreme(&proposed));
            let new = evaluate(log_likelihood, &proposed, excused, context)?;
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
    names: &[String],
) -> Result<DMatrix<f64>> {
    let d = names.len();
    let particles = || groups.iter().flat_map(|group| group.positions.chunks(d)).zip(weights);
    // In units of each coordinate's range, squares neither overflow nor vanish.
    let (origin, mut units) = (&groups[0].positions[..d], vec![0.0f64; d]);
    for (position, _) in particles() {
        (0..d).for_each(|k| units[k] = units[k].max((position[k] - origin[k]).abs()));
    }
    if let Some(k) = units.iter().position(|unit| *unit == 0.0) {
        return Err(Error::Numerical(format!(
            "every particle has the same value of {}: if its prior or posterior is narrower than \
             an f64 can resolve, make it a constant; if not, use more chains and draws",
            names[k]
        )));
    }
    let scaled = |position: &[f64], k: usize| (position[k] - origin[k]) / units[k];
    let (mut mean, mut deviation) = (vec![0.0; d], DVector::zeros(d));
    for (position, weight) in particles() {
        (0..d).for_each(|k| mean[k] += weight * scaled(position, k));
    }
    let (mut covariance, floor) = (DMatrix::zeros(d, d), 1.0 / (size * weights.len() as f64));
    for (position, weight) in particles() {
        (0..d).for_each(|k| deviation[k] = scaled(position, k) - mean[k]);
        covariance.syger(weight + floor, &deviation, &deviation, 1.0);
    }
    let unscale = |row: usize, _, entry: f64| entry * units[row];
    let factor = covariance.cholesky().map(|factor| factor.unpack().map_with_location(unscale));
    factor.filter(|factor| factor.iter().all(|entry| entry.is_finite())).ok_or_else(|| {
        Error::Numerical("the particles' covariance is singular: use more chains and draws".into())
    })
}
