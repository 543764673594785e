//! Eight coordinates, moved by a matrix.

use crate::Race;
use crate::by_hand::{Generator, filter, normal};
use smc_kit::lanes::*;
use smc_kit::nalgebra::{SMatrix, SVector};
use smc_kit::prelude::*;
use std::f64::consts::TAU;
use std::hint::black_box;

type Vector = SVector<f64, 8>;

#[derive(Clone, Copy)]
struct Coupled {
    matrix: SMatrix<f64, 8, 8>,
    sigma: f64,
    scale: f64,
}

impl StateSpaceModel for Coupled {
    type State = Vector;
    type Observation = Vector;

    fn initial(&self, noise: &mut impl Noise) -> Vector {
        Vector::from_fn(|_, _| noise.normal())
    }
    fn transition(&self, _t: usize, x: &Vector, noise: &mut impl Noise) -> Vector {
        self.matrix * x + self.sigma * Vector::from_fn(|_, _| noise.normal())
    }
    fn log_likelihood(&self, _t: usize, x: &Vector, y: &Vector) -> f64 {
        x.iter().zip(y).map(|(x, y)| Normal::new(*x, self.scale).log_density(y)).sum()
    }
}

impl DrawObservation for Coupled {
    fn draw_observation(&self, _t: usize, x: &Vector, noise: &mut impl Noise) -> Vector {
        x.map(|x| x + self.scale * noise.normal())
    }
}

struct CoupledLanes(Coupled);

#[lanes]
impl StateSpaceModel for CoupledLanes {
    type State = [f64; 8];
    type Observation = Vector;

    fn initial<R: Real>(&self, noise: &mut LaneNoise<R>) -> [R; 8] {
        std::array::from_fn(|_| noise.normal())
    }
    fn transition<R: Real>(&self, _t: usize, x: &[R; 8], noise: &mut LaneNoise<R>) -> [R; 8] {
        let mut next = [R::from(0.0); 8];
        for next in &mut next {
            *next = self.0.sigma * noise.normal();
        }
        add_product(&mut next, &self.0.matrix, x);
        next
    }
    fn log_likelihood<R: Real>(&self, _t: usize, x: &[R; 8], y: &Vector) -> R {
        let mut sum = R::from(0.0);
        for (x, y) in x.iter().zip(y) {
            sum += log_density::normal(y, x, self.0.scale);
        }
        sum
    }
}

pub fn race(race: &Race) -> smc_kit::Result<()> {
    let matrix = SMatrix::from_fn(|i, j| 0.4f64.powi(1 + i.abs_diff(j) as i32));
    let p = black_box(Coupled { matrix, sigma: 0.5, scale: 1.0 });
    race.run("vector", &p, &CoupledLanes(p), |n, data| {
        let normals = |generator: &mut Generator| Vector::from_fn(|_, _| normal(generator));
        let step =
            |x: &Vector, generator: &mut Generator| p.matrix * x + p.sigma * normals(generator);
        let (constant, factor) = (-4.0 * (TAU * p.scale * p.scale).ln(), 0.5 / (p.scale * p.scale));
        filter(n, data, normals, step, |&y| {
            move |x: &Vector| constant - factor * (y - x).norm_squared()
        })
    })
}
