//! An autoregression, seen through normal, Student t and Poisson noise.

use crate::Race;
use crate::by_hand::{filter, normal};
use smc_kit::distributions::{Poisson, StudentT};
use smc_kit::lanes::*;
use smc_kit::math::ln_gamma;
use smc_kit::prelude::*;
use std::f64::consts::{PI, TAU};
use std::hint::black_box;

/// The two models of a kind, which differ from the other kinds' only in their observations.
macro_rules! autoregression {
    ($plain:ident, $in_lanes:ident, $observation:ty, |$model:ident, $x:ident, $y:ident| $law:expr, $density:expr) => {
        struct $plain(Parameters);

        impl StateSpaceModel for $plain {
            type State = f64;
            type Observation = $observation;

            fn initial(&self, noise: &mut impl Noise) -> f64 {
                noise.normal()
            }
            fn transition(&self, _t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
                self.0.rho * x + self.0.sigma * noise.normal()
            }
            fn log_likelihood(&self, _t: usize, x: &f64, y: &$observation) -> f64 {
                let ($model, $x) = (&self.0, *x);
                $law.log_density(y)
            }
        }

        impl DrawObservation for $plain {
            fn draw_observation(&self, _t: usize, x: &f64, noise: &mut impl Noise) -> $observation {
                let ($model, $x) = (&self.0, *x);
                $law.draw(noise)
            }
        }

        struct $in_lanes(Parameters);

        #[lanes]
        impl StateSpaceModel for $in_lanes {
            type State = f64;
            type Observation = $observation;

            fn initial<R: Real>(&self, noise: &mut LaneNoise<R>) -> R {
                noise.normal()
            }
            fn transition<R: Real>(&self, _t: usize, x: R, noise: &mut LaneNoise<R>) -> R {
                self.0.rho * x + self.0.sigma * noise.normal()
            }
            fn log_likelihood<R: Real>(&self, _t: usize, $x: R, $y: &$observation) -> R {
                let $model = &self.0;
                $density
            }
        }
    };
}

#[derive(Clone, Copy)]
struct Parameters {
    rho: f64,
    sigma: f64,
    scale: f64,
    freedom: f64,
    log_rate: f64,
}

autoregression!(
    Gaussian,
    GaussianLanes,
    f64,
    |p, x, y| Normal::new(x, p.scale),
    log_density::normal(y, x, p.scale)
);
autoregression!(
    Heavy,
    HeavyLanes,
    f64,
    |p, x, y| StudentT::new(x, p.scale, p.freedom),
    log_density::student_t(y, x, p.scale, p.freedom)
);
autoregression!(
    Counts,
    CountsLanes,
    u64,
    |p, x, y| Poisson::from_log_rate(p.log_rate + x),
    log_density::poisson_from_log_rate(y, p.log_rate + x)
);

fn by_hand<Y, W: Fn(&f64) -> f64>(
    p: Parameters,
    n: usize,
    data: &[Y],
    weigher: impl Fn(&Y) -> W,
) -> f64 {
    filter(n, data, normal, |x, generator| p.rho * x + p.sigma * normal(generator), weigher)
}

pub fn race(race: &Race) -> smc_kit::Result<()> {
    let p = black_box(Parameters { rho: 0.9, sigma: 0.3, scale: 0.5, freedom: 4.0, log_rate: 2.0 });
    race.run("normal", &Gaussian(p), &GaussianLanes(p), |n, data| {
        let (constant, inverse) = (-p.scale.ln() - 0.5 * TAU.ln(), 1.0 / p.scale);
        by_hand(p, n, data, |&y| move |x| constant - 0.5 * ((y - x) * inverse).powi(2))
    })?;
    race.run("student-t", &Heavy(p), &HeavyLanes(p), |n, data| {
        let (half, inverse) = (0.5 * (p.freedom + 1.0), 1.0 / (p.freedom * p.scale * p.scale));
        let constant = ln_gamma(half) - ln_gamma(half - 0.5) + 0.5 * (inverse / PI).ln();
        by_hand(p, n, data, |&y| move |x| constant - half * (1.0 + (y - x).powi(2) * inverse).ln())
    })?;
    race.run("poisson", &Counts(p), &CountsLanes(p), |n, data| {
        by_hand(p, n, data, |&y| {
            let (y, constant) = (y as f64, ln_gamma(y as f64 + 1.0));
            move |x| y * (p.log_rate + x) - (p.log_rate + x).exp() - constant
        })
    })
}
