//! A particle in a double well, with 120 Euler sub-steps between observations.

use crate::Race;
use crate::by_hand::{Generator, filter, normal};
use smc_kit::lanes::*;
use smc_kit::prelude::*;
use std::f64::consts::TAU;
use std::hint::black_box;

#[derive(Clone, Copy)]
struct Well {
    depth: f64,
    sigma: f64,
    scale: f64,
    substeps: usize,
}

impl Well {
    /// The factors of the drift and of the noise in a sub-step.
    fn factors(&self) -> (f64, f64) {
        let dt = 1.0 / self.substeps as f64;
        (self.depth * dt, self.sigma * dt.sqrt())
    }
}

impl StateSpaceModel for Well {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        noise.normal()
    }
    fn transition(&self, _t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        let (mut x, (drift, sd)) = (*x, self.factors());
        for _ in 0..self.substeps {
            x += drift * x * (1.0 - x * x) + sd * noise.normal();
        }
        x
    }
    fn log_likelihood(&self, _t: usize, x: &f64, y: &f64) -> f64 {
        Normal::new(*x, self.scale).log_density(y)
    }
}

impl DrawObservation for Well {
    fn draw_observation(&self, _t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        Normal::new(*x, self.scale).draw(noise)
    }
}

struct WellLanes(Well);

#[lanes]
impl StateSpaceModel for WellLanes {
    type State = f64;
    type Observation = f64;

    fn initial<R: Real>(&self, noise: &mut LaneNoise<R>) -> R {
        noise.normal()
    }
    fn transition<R: Real>(&self, _t: usize, mut x: R, noise: &mut LaneNoise<R>) -> R {
        let (drift, sd) = self.0.factors();
        for _ in 0..self.0.substeps {
            x += drift * x * (1.0 - x * x) + sd * noise.normal();
        }
        x
    }
    fn log_likelihood<R: Real>(&self, _t: usize, x: R, y: &f64) -> R {
        log_density::normal(y, x, self.0.scale)
    }
}

pub fn race(race: &Race) -> smc_kit::Result<()> {
    let p = black_box(Well { depth: 1.0, sigma: 0.7, scale: 0.5, substeps: 120 });
    race.run("diffusion", &p, &WellLanes(p), |n, data| {
        let (drift, sd) = p.factors();
        let step = |x: &f64, generator: &mut Generator| {
            (0..p.substeps)
                .fold(*x, |x, _| x + (drift * x * (1.0 - x * x) + sd * normal(generator)))
        };
        let (constant, inverse) = (-p.scale.ln() - 0.5 * TAU.ln(), 1.0 / p.scale);
        filter(n, data, normal, step, |&y| {
            move |x: &f64| constant - 0.5 * ((y - x) * inverse).powi(2)
        })
    })
}
