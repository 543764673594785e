//! What a linear-Gaussian model does for one particle.

use super::system::System;
use super::update::{Kernel, Update};
use super::{Dimensions, LinearGaussian, TABULATED, zero_if_missing};
use nalgebra::{DefaultAllocator, Dim, OVector};
use smc_core::distributions::Distribution;
use smc_core::{DrawObservation, LookAhead, Noise, Proposal, StateSpaceModel, TransitionDensity};
use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Weak};

/// The latest [`Update`] that was in no table, with its model and its missing coordinates. All the
/// particles of a step need the same one.
type Latest = (Weak<System>, Vec<bool>, Rc<dyn Any>);

thread_local!(static LATEST: RefCell<Option<Latest>> = const { RefCell::new(None) });

impl<D: Dim, P: Dim> LinearGaussian<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    #[inline(always)]
    fn fits(&self, y: &OVector<f64, P>) -> bool {
        P::try_to_usize().is_some() || y.len() == self.system.observation.offset.len()
    }

    /// Runs `job` with the update for the missing coordinates of `y`, which must [fit](Self::fits).
    #[inline(always)]
    fn with_update<T>(&self, y: &[f64], job: impl FnOnce(&Update<D, P>) -> T) -> T {
        let mut bits = 0;
        for (k, y) in y.iter().enumerate() {
            bits |= usize::from(y.is_nan()) << k.min(TABULATED);
        }
        if y.len() <= TABULATED || bits == 0 {
            job(&self.updates[bits])
        } else {
            job(&self.untabulated(y))
        }
    }

    #[inline(never)]
    fn untabulated(&self, y: &[f64]) -> Rc<Update<D, P>> {
        let missing = || y.iter().map(|y| y.is_nan());
        LATEST.with_borrow_mut(|latest| {
            let known = latest.as_ref().filter(|(system, pattern, _)| {
                system.as_ptr() == Arc::as_ptr(&self.system)
                    && missing().eq(pattern.iter().copied())
            });
            known.and_then(|(.., update)| Rc::clone(update).downcast().ok()).unwrap_or_else(|| {
                let pattern: Vec<bool> = missing().collect();
                let update = Rc::new(Update::new(&self.system, &pattern));
                *latest = Some((Arc::downgrade(&self.system), pattern, update.clone()));
                update
            })
        })
    }

    /// The log density of `y` under the kernel that `choose` takes from its update.
    #[inline(always)]
    fn log_observed(
        &self,
        x: &OVector<f64, D>,
        y: &OVector<f64, P>,
        choose: impl FnOnce(&Update<D, P>) -> &Kernel<P, D>,
    ) -> f64 {
        if !self.fits(y) {
            return f64::NAN;
        }
        let mut observed = y.clone();
        for y in observed.as_mut_slice() {
            *y = zero_if_missing(*y);
        }
        self.with_update(
            y.as_slice(),
            #[inline(always)]
            |update| choose(update).log_density(x.as_slice(), observed),
        )
    }
}

impl<D: Dim, P: Dim> StateSpaceModel for LinearGaussian<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    type State = OVector<f64, D>;
    type Observation = OVector<f64, P>;

    #[inline(always)]
    fn initial(&self, noise: &mut impl Noise) -> Self::State {
        self.initial.draw(noise)
    }
    #[inline(always)]
    fn transition(&self, _t: usize, x: &Self::State, noise: &mut impl Noise) -> Self::State {
        self.transition.draw(x.as_slice(), noise)
    }
    #[inline(always)]
    fn log_likelihood(&self, _t: usize, x: &Self::State, y: &Self::Observation) -> f64 {
        self.log_observed(x, y, |update| &update.likelihood)
    }
}

impl<D: Dim, P: Dim> TransitionDensity for LinearGaussian<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    #[inline(always)]
    fn log_initial_density(&self, x: &Self::State) -> f64 {
        self.initial.log_density(x)
    }
    #[inline(always)]
    fn log_transition_density(&self, _t: usize, previous: &Self::State, x: &Self::State) -> f64 {
        self.transition.log_density(previous.as_slice(), x.clone())
    }
}

impl<D: Dim, P: Dim> Proposal for LinearGaussian<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    #[inline(always)]
    fn propose(
        &self,
        _t: usize,
        previous: Option<&Self::State>,
        y: &Self::Observation,
        noise: &mut impl Noise,
    ) -> Self::State {
        if !self.fits(y) {
            self.system.check_length(y.len()).unwrap_or_else(|error| noise.fail(error));
            return self.initial.mean().clone();
        }
        self.with_update(
            y.as_slice(),
            #[inline(always)]
            |update| {
                let (posterior, input) = update.posterior(previous);
                posterior.draw(input, y.as_slice(), noise)
            },
        )
    }
    #[inline(always)]
    fn log_proposal_density(
        &self,
        _t: usize,
        previous: Option<&Self::State>,
        x: &Self::State,
        y: &Self::Observation,
    ) -> f64 {
        if !self.fits(y) {
            return f64::NAN;
        }
        self.with_update(
            y.as_slice(),
            #[inline(always)]
            |update| {
                let (posterior, input) = update.posterior(previous);
                posterior.log_density(input, y.as_slice(), x.clone())
            },
        )
    }
}

impl<D: Dim, P: Dim> LookAhead for LinearGaussian<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    #[inline(always)]
    fn log_look_ahead(&self, _t: usize, previous: &Self::State, y: &Self::Observation) -> f64 {
        self.log_observed(previous, y, |update| &update.predictive)
    }
}

impl<D: Dim, P: Dim> DrawObservation for LinearGaussian<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    #[inline(always)]
    fn draw_observation(
        &self,
        _t: usize,
        x: &Self::State,
        noise: &mut impl Noise,
    ) -> Self::Observation {
        self.updates[0].likelihood.draw(x.as_slice(), noise)
    }
}
