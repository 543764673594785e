//! What a model in lanes gets wrong is named.

use crate::*;
use smc_kit::Error;

/// Goes wrong in the way that its number picks, for the particles above a limit.
struct Faulty(usize, f64);

#[lanes]
impl StateSpaceModel for Faulty {
    type State = Vec<f64>;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> Vec<f64> {
        let x = noise.normal();
        vec![x; if self.0 == 0 && x > self.1 { 2 } else { 1 }]
    }
    fn transition<R: Real>(&self, _: usize, x: Vec<R>, noise: &mut LaneNoise<R>) -> Vec<R> {
        let wrong = noise.normal().greater_than(self.1);
        let bad = wrong.select(-2.5, 1.0);
        match self.0 {
            1 => _ = noise.poisson(bad),
            2 => _ = noise.binomial(bad.abs(), 0.5),
            3 => _ = noise.binomial(4, bad),
            4 => _ = noise.negative_binomial(1.0, bad),
            5 => _ = noise.gamma_from_scale(bad, 1.0),
            6 => _ = noise.euler_multinomial(4, [R::from(1.0), bad], 1.0),
            7 => _ = noise.categorical(&[bad]),
            8 => noise.require(!wrong, || Error::invalid("the wind", "a gale", "calm")),
            11 => _ = noise.poisson(2.0 * R::from(1.0).look_up_grid(bad + 1.0, &[1.0; 6], 3)),
            _ => {}
        }
        vec![bad * x[0].abs()]
    }
    fn log_likelihood<R: Real>(&self, t: usize, x: &Vec<R>, y: &f64) -> R {
        match self.0 {
            9 if t > 0 => 2.0 * log_density::normal(y, 0.0, x[0]) + 1.0,
            10 if t > 0 => x[0].min(0.5).look_up(&[1.0]),
            _ => R::from(0.0),
        }
    }
}

#[test]
fn each_fault_is_named() {
    let messages = [
        "the length of a vector",
        "at step 1, the rate of a Poisson distribution must be finite and at least 0, but is -2.5",
        "number of trials of a binomial distribution must be a whole number, at least 0, but is 2.5",
        "the probability of a binomial distribution",
        "the size of a negative binomial distribution",
        "the shape of a gamma distribution",
        "a rate of an Euler-multinomial distribution",
        "a weight of a categorical distribution",
        "the wind must be calm",
        "the standard deviation of a normal distribution must be at least 0",
        "the index of a look-up",
        "at step 1, the index of a look-up",
    ];
    for (way, message) in messages.into_iter().enumerate() {
        for error in smc_core::simd::at_each_level(|| {
            ParticleFilter::new(500).run(Faulty(way, 2.0), &[0.0; 2])
        }) {
            let error = error.unwrap_err().to_string();
            assert!(error.contains(message), "{way}: {error}");
        }
    }
}

#[test]
fn the_spare_lanes_of_a_pack_cannot_fail_a_step() {
    // One particle fails one time in 44. With 31 more draws beside it, that would be one in two.
    let fails = |seed| ParticleFilter::new(1).seed(seed).run(Faulty(1, 2.0), &[0.0; 2]).is_err();
    let exact = smc_kit::math::normal_cdf(-2.0);
    smc_testing::assert_mean("failures", (0..4000).map(|seed| f64::from(fails(seed))), exact, 0.02);
}
