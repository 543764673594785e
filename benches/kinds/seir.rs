//! An epidemic with sub-steps of gamma and binomial draws, and negative binomial reports.

use crate::Race;
use crate::by_hand::{Generator, filter};
use rand::RngExt;
use smc_kit::distributions::{Binomial, Gamma, NegativeBinomial};
use smc_kit::lanes::*;
use smc_kit::math::ln_gamma;
use smc_kit::prelude::*;
use std::hint::black_box;

const POPULATION: u64 = 100_000;
const SEEDS: u64 = 20;

#[derive(Clone, Copy)]
struct Seir {
    beta: f64,
    onset: f64,
    recovery: f64,
    /// The intensity of the noise in the contact rate.
    sigma: f64,
    reported: f64,
    size: f64,
    substeps: usize,
}

#[derive(Clone, Copy, Lanes)]
struct Town<R> {
    s: R,
    e: R,
    i: R,
    onsets: R,
}

const START: Town<u64> = Town { s: POPULATION - 2 * SEEDS, e: SEEDS, i: SEEDS, onsets: 0 };

impl Seir {
    fn dt(&self) -> f64 {
        1.0 / self.substeps as f64
    }

    fn reports(&self, x: &Town<u64>) -> NegativeBinomial {
        NegativeBinomial::from_mean(0.1 + self.reported * x.onsets as f64, self.size)
    }
}

impl StateSpaceModel for Seir {
    type State = Town<u64>;
    type Observation = u64;

    fn initial(&self, _noise: &mut impl Noise) -> Town<u64> {
        START
    }
    fn transition(&self, _t: usize, x: &Town<u64>, noise: &mut impl Noise) -> Town<u64> {
        let (mut x, dt, variance) = (Town { onsets: 0, ..*x }, self.dt(), self.sigma * self.sigma);
        for _ in 0..self.substeps {
            let time = Gamma::from_scale(dt / variance, variance).draw(noise);
            let force = self.beta * x.i as f64 / POPULATION as f64;
            let infections = Binomial::new(x.s, 1.0 - (-force * time).exp()).draw(noise);
            let onsets = Binomial::new(x.e, 1.0 - (-self.onset * dt).exp()).draw(noise);
            let recoveries = Binomial::new(x.i, 1.0 - (-self.recovery * dt).exp()).draw(noise);
            (x.s, x.e) = (x.s - infections, x.e + infections - onsets);
            (x.i, x.onsets) = (x.i + onsets - recoveries, x.onsets + onsets);
        }
        x
    }
    fn log_likelihood(&self, _t: usize, x: &Town<u64>, y: &u64) -> f64 {
        self.reports(x).log_density(y)
    }
}

impl DrawObservation for Seir {
    fn draw_observation(&self, _t: usize, x: &Town<u64>, noise: &mut impl Noise) -> u64 {
        self.reports(x).draw(noise)
    }
}

struct SeirLanes(Seir);

#[lanes]
impl StateSpaceModel for SeirLanes {
    type State = Town<f64>;
    type Observation = u64;

    fn initial<R: Real>(&self, _noise: &mut LaneNoise<R>) -> Town<R> {
        let [s, e, i, onsets] = [START.s, START.e, START.i, 0].map(|count| R::from(count as f64));
        Town { s, e, i, onsets }
    }
    fn transition<R: Real>(&self, _t: usize, mut x: Town<R>, noise: &mut LaneNoise<R>) -> Town<R> {
        let (p, dt) = (&self.0, self.0.dt());
        x.onsets = R::from(0.0);
        for _ in 0..p.substeps {
            let time = noise.gamma_white_noise(p.sigma, dt);
            let [infections] =
                noise.euler_multinomial(x.s, [p.beta * x.i / POPULATION as f64], time);
            let [onsets] = noise.euler_multinomial(x.e, [p.onset], dt);
            let [recoveries] = noise.euler_multinomial(x.i, [p.recovery], dt);
            (x.s, x.e) = (x.s - infections, x.e + infections - onsets);
            (x.i, x.onsets) = (x.i + onsets - recoveries, x.onsets + onsets);
        }
        x
    }
    fn log_likelihood<R: Real>(&self, _t: usize, x: &Town<R>, y: &u64) -> R {
        log_density::negative_binomial(y, 0.1 + self.0.reported * x.onsets, self.0.size)
    }
}

fn by_hand(p: Seir, n: usize, data: &[u64]) -> f64 {
    let (dt, variance) = (p.dt(), p.sigma * p.sigma);
    let white_noise = rand_distr::Gamma::new(dt / variance, variance).expect("it is positive");
    let (onset, recovery) = (1.0 - (-p.onset * dt).exp(), 1.0 - (-p.recovery * dt).exp());
    let day = |x: &Town<u64>, generator: &mut Generator| {
        let mut x = Town { onsets: 0, ..*x };
        for _ in 0..p.substeps {
            let hazard = p.beta * x.i as f64 / POPULATION as f64 * generator.sample(white_noise);
            let mut binomial = |n, p| {
                generator.sample(rand_distr::Binomial::new(n, p).expect("it is a probability"))
            };
            let infections = binomial(x.s, 1.0 - (-hazard).exp());
            let (onsets, recoveries) = (binomial(x.e, onset), binomial(x.i, recovery));
            (x.s, x.e) = (x.s - infections, x.e + infections - onsets);
            (x.i, x.onsets) = (x.i + onsets - recoveries, x.onsets + onsets);
        }
        x
    };
    filter(
        n,
        data,
        |_| START,
        day,
        |&y| {
            let (y, r) = (y as f64, p.size);
            let constant = ln_gamma(y + r) - ln_gamma(r) - ln_gamma(y + 1.0) + r * r.ln();
            move |x: &Town<u64>| {
                let mean = 0.1 + p.reported * x.onsets as f64;
                constant + y * mean.ln() - (y + r) * (mean + r).ln()
            }
        },
    )
}

pub fn race(race: &Race) -> smc_kit::Result<()> {
    // The gamma draws have the shape 0.57, and the binomials' means go from 1 to some hundreds.
    let p = Seir {
        beta: 0.6,
        onset: 0.5,
        recovery: 0.25,
        sigma: 0.5,
        reported: 0.4,
        size: 20.0,
        substeps: 7,
    };
    let p = black_box(p);
    race.run("seir", &p, &SeirLanes(p), |n, data| by_hand(p, n, data))
}
