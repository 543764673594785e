//! Finding where a chain starts.

use super::Mcmc;
use super::state::{Context, McmcMethod, State, is_excusable};
use super::walk::Walk;
use crate::prior::Point;
use smc_core::{Error, Result};

/// A chain starts at the best of this many points of positive likelihood, out of at most `ATTEMPTS`.
const CANDIDATES: usize = 10;
const ATTEMPTS: usize = 1000;

/// A model may fail at this many draws from the prior, which can be absurd, before it is at fault.
const FAILURES: usize = 100;

/// Sweeps of a climb at one length of step, at most.
const SWEEPS: usize = 8;

struct Candidate<L> {
    point: Point,
    log_likelihood: f64,
    latent: L,
}

impl<L> Candidate<L> {
    fn at<K: McmcMethod<Latent = L>>(
        point: Point,
        method: &K,
        context: &mut Context<'_, K::Buffers>,
    ) -> Result<Option<Self>> {
        let estimate = context.evaluate(&point.parameters, |parameters, context| {
            method.estimate(parameters, context)
        })?;
        Ok(estimate.map(|(log_likelihood, latent)| Self { point, log_likelihood, latent }))
    }

    fn height(&self) -> f64 {
        self.log_likelihood + self.point.log_prior
    }

    /// Moves uphill, one coordinate at a time, by `steps` that are halved until they are below 1.
    /// The best draw of a very vague prior is further from the posterior than warm-up can walk.
    ///
    /// Returns each coordinate's shortest step that changed the height much.
    fn climb<K: McmcMethod<Latent = L>>(
        &mut self,
        mut steps: Vec<f64>,
        method: &K,
        context: &mut Context<'_, K::Buffers>,
    ) -> Result<Vec<f64>> {
        let mut widths = steps.clone();
        while steps.iter().any(|step| *step >= 1.0) {
            for _ in 0..SWEEPS {
                let before = self.height();
                for (k, step) in steps.iter().enumerate().filter(|(_, step)| **step >= 1.0) {
                    for shift in [*step, -step] {
                        let mut point = self.point.clone();
                        point.position[k] += shift;
                        let prior = context.prior;
                        let outcome = prior.locate(&mut point).and_then(|()| {
                            let usable = point.log_prior.is_finite() && !prior.is_beyond(&point);
                            if usable { Self::at(point, method, context) } else { Ok(None) }
                        });
                        if !matches!(&outcome, Ok(Some(next)) if (next.height() - self.height()).abs() < 1.0)
                        {
                            widths[k] = *step;
                        }
                        match outcome {
                            Ok(Some(next)) if next.height() > self.height() => *self = next,
                            Err(error) if !is_excusable(&error) => return Err(error),
                            _ => {}
                        }
                    }
                }
                if self.height() < before + 1.0 {
                    break;
                }
            }
            steps.iter_mut().for_each(|step| *step /= 2.0);
        }
        Ok(widths)
    }
}

pub(super) fn first_state<K: McmcMethod>(
    settings: &Mcmc,
    method: &K,
    context: &mut Context<'_, K::Buffers>,
) -> Result<State<K::Latent>> {
    let spreads = settings.prior.spreads(&mut context.noise)?;
    let mut found = candidates(settings, method, context)?;
    let best_first = |a: &Candidate<_>, b: &Candidate<_>| b.height().total_cmp(&a.height());
    found.sort_by(best_first);
    let steps = settings.prior.vague_spreads(&spreads);
    // A prior can be far wider than the posterior, so only a climb justifies long steps.
    let mut widths: Vec<f64> = spreads.iter().map(|spread| spread.min(1.0)).collect();
    if settings.initial.is_none() && steps.iter().any(|step| *step > 0.0) {
        found.truncate(3);
        let mut least = steps.clone();
        for start in &mut found {
            let seen = start.climb(steps.clone(), method, context)?;
            least.iter_mut().zip(seen).for_each(|(least, width)| *least = least.min(width));
        }
        widths.iter_mut().zip(least).for_each(|(width, least)| *width = width.max(least));
        found.sort_by(best_first);
    }
    let mut walk = Walk::new(&widths);
    // The third best shows how far the best is from the top, and the worst only how bad a tail is.
    let mut values: Vec<f64> = found.iter().map(|start| start.log_likelihood).collect();
    values.sort_by(f64::total_cmp);
    if let ([.., third, _, first], true) = (&values[..], K::MARGINAL) {
        walk.flatten(first - third);
    }
    let Candidate { point, log_likelihood, latent } = found.swap_remove(0);
    Ok(State { point, log_likelihood, walk, latent })
}

/// At least one point of positive likelihood.
fn candidates<K: McmcMethod>(
    settings: &Mcmc,
    method: &K,
    context: &mut Context<'_, K::Buffers>,
) -> Result<Vec<Candidate<K::Latent>>> {
    let prior = &settings.prior;
    let fixed = settings.initial.is_some() || prior.dimension() == 0;
    let (mut found, mut failures) = (Vec::new(), Vec::new());
    for _ in 0..ATTEMPTS {
        let point = match &settings.initial {
            Some(values) => prior.point("the initial point", values.clone(), &mut context.noise),
            None => prior.draw_start(&mut context.noise),
        };
        match point.and_then(|point| Candidate::at(point, method, context)) {
            Ok(candidate) => found.extend(candidate),
            Err(error) if !fixed && is_excusable(&error) => failures.push(error),
            Err(error) => return Err(error),
        }
        if found.len() == if fixed { 1 } else { CANDIDATES } || failures.len() == FAILURES {
            break;
        }
    }
    if !found.is_empty() {
        return Ok(found);
    }
    Err(failures.into_iter().next().unwrap_or_else(|| {
        let place = if fixed { "tries at the initial point" } else { "draws from the prior" };
        Error::Numerical(format!(
            "the likelihood was zero in {ATTEMPTS} {place}: set a better initial point, or use more particles"
        ))
    }))
}
