//! A linear-Gaussian model's abilities. Each runs one [`Kernel`], on a particle or on [`packs`].

use super::system::System;
use super::update::{Kernel, Update};
use super::{Dimensions, LinearGaussian, TABULATED, packs, zero_if_missing};
use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OVector};
use smc_core::lanes::blocks::{BlockNoise, Parents, alone};
use smc_core::stages::{NoParents, draw_each, existing, weigh_each};
use smc_core::{DrawObservation, LookAhead, Noise, Proposal, StateSpaceModel, TransitionDensity};
use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Weak};

/// The latest [`Update`] that was in no table, with its model and its missing coordinates. All the
/// particles of a step need the same one.
type Latest = (Weak<System>, Vec<bool>, Rc<dyn Any>);

thread_local!(static LATEST: RefCell<Option<Latest>> = const { RefCell::new(None) });

#[inline(always)]
fn draw_one<R: Dim, C: Dim>(
    kernel: &Kernel<R, C>,
    input: &[f64],
    noise: &mut impl Noise,
) -> OVector<f64, R>
where
    DefaultAllocator: Allocator<R> + Allocator<R, R> + Allocator<R, C>,
{
    let mut output = kernel.blank();
    kernel.draw(input, output.as_mut_slice(), &mut alone(noise));
    output
}

impl<D: Dim, P: Dim> LinearGaussian<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    /// With at most eight coordinates in a state and an observation, all of a fixed number, the compiler vectorises a particle's whole
    /// move in registers, which is faster than rearranging the states into packs.
    const IS_SMALL: bool = size_of::<OVector<f64, D>>() + size_of::<OVector<f64, P>>() <= 64
        && !std::mem::needs_drop::<(OVector<f64, D>, OVector<f64, P>)>();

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
            |update| choose(update).log_density(x.as_slice(), observed.as_mut_slice()),
        )
    }

    /// [`log_observed`](Self::log_observed) for a block.
    fn log_observed_block(
        &self,
        states: impl Parents<OVector<f64, D>>,
        y: &OVector<f64, P>,
        choose: impl Fn(&Update<D, P>) -> &Kernel<P, D> + Copy,
        out: &mut [f64],
    ) {
        if const { Self::IS_SMALL } {
            return weigh_each(
                self,
                NoParents,
                states,
                out,
                #[inline(always)]
                move |model, _, x| model.log_observed(x, y, choose),
            );
        }
        if !self.fits(y) {
            return out.fill(f64::NAN);
        }
        self.with_update(y.as_slice(), |update| {
            let kernel = choose(update);
            packs::weigh(
                states,
                NoParents,
                y.len(),
                out,
                #[inline(always)]
                |x, observed| {
                    for (observed, y) in observed.iter_mut().zip(y) {
                        *observed = zero_if_missing(*y).into();
                    }
                    kernel.log_density(x, observed)
                },
            );
        });
    }

    #[inline(always)]
    fn dimension(&self) -> usize {
        self.system.initial.offset.len()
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
        draw_one(&self.initial, &[], noise)
    }
    #[inline(always)]
    fn transition(&self, _t: usize, x: &Self::State, noise: &mut impl Noise) -> Self::State {
        draw_one(&self.transition, x.as_slice(), noise)
    }
    #[inline(always)]
    fn log_likelihood(&self, _t: usize, x: &Self::State, y: &Self::Observation) -> f64 {
        self.log_observed(x, y, |update| &update.likelihood)
    }

    const IN_LANES: bool = !Self::IS_SMALL;

    fn initial_block(&self, noise: &mut BlockNoise<'_>, out: &mut [Self::State]) {
        packs::draw(NoParents, self.dimension(), noise, out, &|_, x, noise| {
            self.initial.draw(&[], x, noise)
        });
    }
    fn transition_block(
        &self,
        _t: usize,
        parents: impl Parents<Self::State>,
        noise: &mut BlockNoise<'_>,
        out: &mut [Self::State],
    ) {
        if const { Self::IS_SMALL } {
            return draw_each(
                self,
                parents,
                noise,
                out,
                #[inline(always)]
                |model, previous, noise| model.transition(0, existing(previous), noise),
            );
        }
        packs::draw(parents, self.dimension(), noise, out, &|previous, x, noise| {
            self.transition.draw(previous, x, noise)
        });
    }
    fn log_likelihood_block(
        &self,
        _t: usize,
        states: &[Self::State],
        y: &Self::Observation,
        out: &mut [f64],
    ) {
        self.log_observed_block(states, y, |update| &update.likelihood, out);
    }
}

impl<D: Dim, P: Dim> TransitionDensity for LinearGaussian<D, P>
where
    DefaultAllocator: Dimensions<D, P>,
{
    #[inline(always)]
    fn log_initial_density(&self, x: &Self::State) -> f64 {
        self.initial.log_density(&[], x.clone().as_mut_slice())
    }
    #[inline(always)]
    fn log_transition_density(&self, _t: usize, previous: &Self::State, x: &Self::State) -> f64 {
        self.transition.log_density(previous.as_slice(), x.clone().as_mut_slice())
    }

    fn log_transition_density_block(
        &self,
        _t: usize,
        parents: impl Parents<Self::State>,
        states: &[Self::State],
        out: &mut [f64],
    ) {
        packs::weigh(parents, states, self.dimension(), out, |previous, x| {
            self.transition.log_density(previous, x)
        });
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
            return self.initial.blank();
        }
        self.with_update(
            y.as_slice(),
            #[inline(always)]
            |update| {
                let (mut x, input) =
                    (self.initial.blank(), previous.map_or(&[][..], |x| x.as_slice()));
                let posterior = update.posterior(previous.is_some());
                posterior.draw(input, y.as_slice(), x.as_mut_slice(), &mut alone(noise));
                x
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
                let input = previous.map_or(&[][..], |x| x.as_slice());
                update.posterior(previous.is_some()).log_density(
                    input,
                    y.as_slice(),
                    x.clone().as_mut_slice(),
                )
            },
        )
    }

    fn propose_block(
        &self,
        _t: usize,
        parents: impl Parents<Self::State>,
        y: &Self::Observation,
        noise: &mut BlockNoise<'_>,
        out: &mut [Self::State],
    ) {
        if let Err(error) = self.system.check_length(y.len()) {
            return noise.fail(error);
        }
        self.with_update(y.as_slice(), |update| {
            let posterior = update.posterior(parents.get(0).is_some());
            packs::draw(parents, self.dimension(), noise, out, &|previous, x, noise| {
                posterior.draw(previous, y.as_slice(), x, noise)
            });
        });
    }
    fn log_proposal_density_block(
        &self,
        _t: usize,
        parents: impl Parents<Self::State>,
        states: &[Self::State],
        y: &Self::Observation,
        out: &mut [f64],
    ) {
        if !self.fits(y) {
            return out.fill(f64::NAN);
        }
        self.with_update(y.as_slice(), |update| {
            let posterior = update.posterior(parents.get(0).is_some());
            packs::weigh(
                parents,
                states,
                self.dimension(),
                out,
                #[inline(always)]
                |previous, x| posterior.log_density(previous, y.as_slice(), x),
            );
        });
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

    fn log_look_ahead_block(
        &self,
        _t: usize,
        parents: impl Parents<Self::State>,
        y: &Self::Observation,
        out: &mut [f64],
    ) {
        self.log_observed_block(parents, y, |update| &update.predictive, out);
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
        draw_one(&self.updates[0].likelihood, x.as_slice(), noise)
    }
}
