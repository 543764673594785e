//! The filter that a careful user would write: xoshiro, `rand_distr`, `std` maths, and all that
//! depends on the observation or the parameters alone taken out of the loop.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, StandardNormal};

pub type Generator = rand_xoshiro::Xoshiro256PlusPlus;

#[inline(always)]
pub fn normal(generator: &mut Generator) -> f64 {
    StandardNormal.sample(generator)
}

/// The log-likelihood, with systematic resampling at every step. `weigher(y)` gives the log density
/// of `y` as a function of the state.
pub fn filter<S: Copy, Y, W: Fn(&S) -> f64>(
    n: usize,
    data: &[Y],
    first: impl Fn(&mut Generator) -> S,
    step: impl Fn(&S, &mut Generator) -> S,
    weigher: impl Fn(&Y) -> W,
) -> f64 {
    let mut generator = Generator::seed_from_u64(1);
    let mut moved: Vec<S> = (0..n).map(|_| first(&mut generator)).collect();
    let (mut parents, mut weights, mut total) = (moved.clone(), vec![0.0; n], 0.0);
    for (t, y) in data.iter().enumerate() {
        if t > 0 {
            moved
                .iter_mut()
                .zip(&parents)
                .for_each(|(x, parent)| *x = step(parent, &mut generator));
        }
        let weigh = weigher(y);
        weights.iter_mut().zip(&moved).for_each(|(weight, x)| *weight = weigh(x));
        let top = weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        weights.iter_mut().for_each(|weight| *weight = (*weight - top).exp());
        let mean = weights.iter().sum::<f64>() / n as f64;
        total += top + mean.ln();
        let (offset, mut reached, mut j) = (generator.random::<f64>(), weights[0], 0);
        for (i, parent) in parents.iter_mut().enumerate() {
            while reached < (i as f64 + offset) * mean && j + 1 < n {
                j += 1;
                reached += weights[j];
            }
            *parent = moved[j];
        }
    }
    total
}
