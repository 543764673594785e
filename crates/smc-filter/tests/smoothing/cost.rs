//! Memory and work, counted in states and densities rather than in bytes and seconds.

use crate::WALK;
use smc_core::{Noise, StateSpaceModel, TransitionDensity, simulate};
use smc_filter::smoothing::{AncestralTree, BackwardSampler, FixedLag};
use smc_filter::{History, ParticleFilter, Step};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Each state holds a handle on the counter of densities, so the handles count the live states.
type State = (f64, Arc<AtomicUsize>);

#[derive(Default)]
struct Counted(Arc<AtomicUsize>);

impl StateSpaceModel for Counted {
    type State = State;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> State {
        (WALK.initial(noise), self.0.clone())
    }
    fn transition(&self, t: usize, x: &State, noise: &mut impl Noise) -> State {
        (WALK.transition(t, &x.0, noise), self.0.clone())
    }
    fn log_likelihood(&self, t: usize, x: &State, y: &f64) -> f64 {
        WALK.log_likelihood(t, &x.0, y)
    }
}

impl TransitionDensity for Counted {
    fn log_initial_density(&self, x: &State) -> f64 {
        WALK.log_initial_density(&x.0)
    }
    fn log_transition_density(&self, t: usize, previous: &State, x: &State) -> f64 {
        self.0.fetch_add(1, Relaxed);
        WALK.log_transition_density(t, &previous.0, &x.0)
    }
}

const PARTICLES: usize = 100;

/// Filters a series of `steps`, and returns the most states that were alive after one of them.
fn peak_states(model: &Counted, steps: usize, mut record: impl FnMut(&Step<'_, State>)) -> usize {
    let (data, mut peak) = (simulate(&WALK, steps, 1).unwrap().observations, 0);
    let observe = |step: &Step<'_, State>| {
        record(step);
        peak = peak.max(Arc::strong_count(&model.0) - 1);
    };
    ParticleFilter::new(PARTICLES).run_with(model, &data, observe).unwrap();
    peak
}

#[test]
fn a_fixed_lag_holds_the_same_states_for_ten_times_the_steps() {
    for steps in [200, 2000] {
        let mut window = FixedLag::new(10);
        let peak = peak_states(&Counted::default(), steps, |step| _ = window.record(step).unwrap());
        // The filter has two clouds of its own.
        assert_eq!(peak, (11 + 2) * PARTICLES);
    }
}

#[test]
fn the_tree_grows_by_two_states_a_step() {
    let crown = 10.0 * PARTICLES as f64 * (PARTICLES as f64).ln();
    for steps in [1000, 10_000] {
        let mut tree = AncestralTree::new();
        let peak = peak_states(&Counted::default(), steps, |step| tree.record(step).unwrap());
        assert!(peak < 2 * steps + crown as usize, "{peak} states for {steps} steps");
    }
}

#[test]
fn metropolis_work_is_linear_in_steps_and_paths() {
    for steps in [11, 101] {
        let (model, mut history) = (Counted::default(), History::new());
        peak_states(&model, steps, |step| history.record(step).unwrap());
        BackwardSampler::new(70).moves(3).run(&model, &history).unwrap();
        assert_eq!(model.0.swap(0, Relaxed), (steps - 1) * 70 * (1 + 3));
        BackwardSampler::new(70).exact().run(&model, &history).unwrap();
        assert_eq!(model.0.load(Relaxed), (steps - 1) * 70 * (1 + PARTICLES));
    }
}
