//! Resampling outside a filter.

use crate::{Offspring, Resampler};
use serde::{Deserialize, Serialize};
use smc_core::block::check_count;
use smc_core::parallel::Workers;
use smc_core::{Error, Result, Stream, Weights, memory};

/// Checks the `weights` of so many `points`.
pub(crate) fn one_weight_each(points: usize, weights: &[f64]) -> Result<Weights<'_>> {
    let (name, given) = ("the number of weights", weights.len());
    check_count(name, given)?;
    Error::require(given == points, name, given, format_args!("{points}, one for each point"))?;
    Weights::new(weights)
}

fn run<S>(
    scheme: &mut impl Resampler<S>,
    points: &[S],
    weights: &[f64],
    count: usize,
    noise: &mut Stream,
) -> Result<Offspring<S>> {
    let weights = one_weight_each(points.len(), weights)?;
    check_count("the number of offspring", count)?;
    memory::check(
        "the number of offspring",
        count,
        size_of::<(S, u32)>() + scheme.scratch_bytes(),
    )?;
    let mut offspring = Offspring::default();
    offspring.reset(points.len(), count, Workers::One)?;
    scheme.resample(points, &weights, noise, &mut offspring)?;
    Ok(offspring)
}

/// Draws `count` equally weighted offspring by `weights`, which need not sum to 1, and returns the
/// index of each one's ancestor.
///
/// The indices come out sorted or nearly so: shuffle them before pairing them with anything else.
pub fn resample(
    scheme: &mut impl Resampler<()>,
    weights: &[f64],
    count: usize,
    noise: &mut Stream,
) -> Result<Vec<u32>> {
    let offspring = run(scheme, &vec![(); weights.len()], weights, count, noise)?;
    if offspring.weights().is_some() || offspring.has_new_states() {
        let name = scheme.name();
        return Err(Error::Incompatible(format!(
            "{name} resampling returns more than ancestors: call resample_points"
        )));
    }
    Ok(offspring.into_ancestors())
}

/// The result of [`resample_points`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Resampled<S> {
    /// The new points.
    pub points: Vec<S>,
    /// Their weights, which sum to 1. Most schemes make them equal.
    pub weights: Vec<f64>,
    /// The index of the point that each one copies, unless the scheme makes points of its own.
    pub ancestors: Option<Vec<u32>>,
}

/// Draws `count` offspring from `points` with `weights`, which need not sum to 1.
pub fn resample_points<S: Clone>(
    scheme: &mut impl Resampler<S>,
    points: &[S],
    weights: &[f64],
    count: usize,
    noise: &mut Stream,
) -> Result<Resampled<S>> {
    let offspring = run(scheme, points, weights, count, noise)?;
    let mut parents = Vec::with_capacity(count);
    offspring.extend_with_parents(&mut parents, points, 0..count, S::clone)?;
    Ok(Resampled {
        points: parents,
        weights: offspring
            .weights()
            .map_or_else(|| vec![1.0 / count as f64; count], <[f64]>::to_vec),
        ancestors: (!offspring.has_new_states()).then(|| offspring.into_ancestors()),
    })
}
