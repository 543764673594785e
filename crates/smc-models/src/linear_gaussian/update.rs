//! The distributions that a particle needs, worked out ahead for one pattern of missing coordinates.

use super::system::{Affine, System};
use super::{Dimensions, zero_if_missing};
use nalgebra::allocator::Allocator;
use nalgebra::{DMatrix, DefaultAllocator, Dim, OMatrix, OVector};
use smc_core::Noise;
use smc_core::distributions::{Distribution, MultivariateNormal};

/// Adds `sign · matrix · input` to `out`, for a column-major `matrix`. These are plain loops
/// because nalgebra's products do not always inline, and one call keeps a filter's loop scalar.
#[inline(always)]
fn add_product(out: &mut [f64], sign: f64, matrix: &[f64], input: &[f64]) {
    let rows = out.len();
    for (j, x) in input.iter().enumerate() {
        let column = &matrix[j * rows..][..rows];
        for i in 0..rows {
            out[i] += column[i] * (sign * x);
        }
    }
}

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
            noise: MultivariateNormal::new(sized(&mean), sized(&map.covariance)),
        }
    }

    /// An empty `input` counts as zero.
    #[inline(always)]
    pub fn draw(&self, input: &[f64], noise: &mut impl Noise) -> OVector<f64, R> {
        let mut output = self.noise.draw(noise);
        add_product(output.as_mut_slice(), 1.0, self.matrix.as_slice(), input);
        output
    }

    #[inline(always)]
    pub fn log_density(&self, input: &[f64], mut output: OVector<f64, R>) -> f64 {
        if output.len() != self.matrix.nrows() || input.len() > self.matrix.ncols() {
            return f64::NAN;
        }
        add_product(output.as_mut_slice(), -1.0, self.matrix.as_slice(), input);
        self.noise.log_density(&output)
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
    pub fn draw(&self, previous: &[f64], y: &[f64], noise: &mut impl Noise) -> OVector<f64, D> {
        let mut state = self.kernel.draw(previous, noise);
        self.add_gain(state.as_mut_slice(), 1.0, y);
        state
    }

    #[inline(always)]
    pub fn log_density(&self, previous: &[f64], y: &[f64], mut state: OVector<f64, D>) -> f64 {
        self.add_gain(state.as_mut_slice(), -1.0, y);
        self.kernel.log_density(previous, state)
    }

    #[inline(always)]
    fn add_gain(&self, state: &mut [f64], sign: f64, y: &[f64]) {
        for (j, y) in y.iter().enumerate() {
            add_product(
                state,
                sign,
                &self.gain.as_slice()[j * state.len()..],
                &[zero_if_missing(*y)],
            );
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

    /// The posterior of the state that follows `previous`, and the input to give it.
    #[inline(always)]
    pub fn posterior<'a>(
        &self,
        previous: Option<&'a OVector<f64, D>>,
    ) -> (&Posterior<D, P>, &'a [f64]) {
        match previous {
            Some(previous) => (&self.later, previous.as_slice()),
            None => (&self.first, &[]),
        }
    }
}
