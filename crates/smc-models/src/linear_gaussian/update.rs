//! The distributions that a particle needs, worked out ahead for one pattern of missing coordinates.

use super::system::{Affine, System};
use super::{Dimensions, zero_if_missing};
use nalgebra::allocator::Allocator;
use nalgebra::{DMatrix, DefaultAllocator, Dim, OMatrix, OVector};
use smc_core::distributions::MultivariateNormal;
use smc_core::lanes::{LaneNoise, Real, add_product, log_density};

fn sized<R: Dim, C: Dim>(matrix: &DMatrix<f64>) -> OMatrix<f64, R, C>
where
    DefaultAllocator: Allocator<R, C>,
{
    OMatrix::from_column_slice_generic(
        R::from_usize(matrix.nrows()),
        C::from_usize(matrix.ncols()),
        matrix.as_slice(),
    )
}

/// An [`Affine`] in the model's own sizes: `matrix · input + noise`.
#[derive(Debug, Clone)]
pub(super) struct Kernel<R: Dim, C: Dim>
where
    DefaultAllocator: Allocator<R> + Allocator<R, R> + Allocator<R, C>,
{
    matrix: OMatrix<f64, R, C>,
    negated: OMatrix<f64, R, C>,
    noise: MultivariateNormal<R>,
}

impl<R: Dim, C: Dim> Kernel<R, C>
where
    DefaultAllocator: Allocator<R> + Allocator<R, R> + Allocator<R, C>,
{
    pub fn new(map: &Affine) -> Self {
        let mean = DMatrix::from_column_slice(map.offset.len(), 1, map.offset.as_slice());
        Self {
            matrix: sized(&map.matrix),
            negated: sized(&-&map.matrix),
            noise: MultivariateNormal::new(sized(&mean), sized(&map.covariance)),
        }
    }

    /// An output to be written over.
    #[inline(always)]
    pub fn blank(&self) -> OVector<f64, R> {
        self.noise.mean().clone()
    }

    /// An empty `input` counts as zero.
    #[inline(always)]
    pub fn draw<X: Real>(&self, input: &[X], output: &mut [X], noise: &mut LaneNoise<X>) {
        noise.multivariate_normal(&self.noise, output);
        if !input.is_empty() {
            add_product(output, &self.matrix, input);
        }
    }

    /// It uses up the `output`.
    #[inline(always)]
    pub fn log_density<X: Real>(&self, input: &[X], output: &mut [X]) -> X {
        if !input.is_empty() {
            add_product(output, &self.negated, input);
        }
        log_density::multivariate_normal(output, &self.noise)
    }
}

/// The state, given the one before and its observation: `kernel(previous) + gain · y`.
#[derive(Debug, Clone)]
pub(super) struct Posterior<D: Dim, P: Dim>
where
    DefaultAllocator: Dimensions<D, P>,
{
    kernel: Kernel<D, D>,
    gain: OMatrix<f64, D, P>,
}

impl<D: Dim, P: Dim> Posterior<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    fn new(prior: &Affine, observation: &Affine) -> Self {
        let correction = observation.correct(&prior.covariance);
        let map = Affine {
            matrix: &correction.kept * &prior.matrix,
            offset: &correction.kept * &prior.offset - &correction.gain * &observation.offset,
            covariance: correction.covariance,
        };
        Self { kernel: Kernel::new(&map), gain: sized(&correction.gain) }
    }

    #[inline(always)]
    pub fn draw<X: Real>(
        &self,
        previous: &[X],
        y: &[f64],
        state: &mut [X],
        noise: &mut LaneNoise<X>,
    ) {
        self.kernel.draw(previous, state, noise);
        self.add_gain(state, 1.0, y);
    }

    /// It uses up the `state`.
    #[inline(always)]
    pub fn log_density<X: Real>(&self, previous: &[X], y: &[f64], state: &mut [X]) -> X {
        self.add_gain(state, -1.0, y);
        self.kernel.log_density(previous, state)
    }

    #[inline(always)]
    fn add_gain<X: Real>(&self, state: &mut [X], sign: f64, y: &[f64]) {
        let (gain, rows) = (self.gain.as_slice(), self.gain.nrows());
        for (i, x) in state.iter_mut().enumerate().take(rows) {
            let mut shift = 0.0;
            for (j, y) in y.iter().enumerate() {
                shift += gain[j * rows + i] * zero_if_missing(*y);
            }
            *x += sign * shift;
        }
    }
}

/// All that depends on which coordinates of an observation are missing.
#[derive(Debug, Clone)]
pub(super) struct Update<D: Dim, P: Dim>
where
    DefaultAllocator: Dimensions<D, P>,
{
    pub likelihood: Kernel<P, D>,
    /// The observation, given the state before its own.
    pub predictive: Kernel<P, D>,
    first: Posterior<D, P>,
    later: Posterior<D, P>,
}

impl<D: Dim, P: Dim> Update<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    pub fn new(system: &System, missing: &[bool]) -> Self {
        let observation = system.observation.without(missing);
        Self {
            likelihood: Kernel::new(&observation),
            predictive: Kernel::new(&observation.after(&system.transition)),
            first: Posterior::new(&system.initial, &observation),
            later: Posterior::new(&system.transition, &observation),
        }
    }

    /// The posterior of a state that `has_parent`, or of the first.
    #[inline(always)]
    pub fn posterior(&self, has_parent: bool) -> &Posterior<D, P> {
        if has_parent { &self.later } else { &self.first }
    }
}
