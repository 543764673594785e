//! How volatile is this series now? A stochastic volatility model, from scratch.
//!
//! Small run:
use smc_kit::prelude::*;

struct Volatility {
    mu: f64,
    rho: f64,
    sigma: f64,
}

impl StateSpaceModel for Volatility {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        self.mu + self.sigma / (1.0 - self.rho * self.rho).sqrt() * noise.normal()
    }
    fn transition(&self, _t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        self.mu + self.rho * (x - self.mu) + self.sigma * noise.normal()
    }
    fn log_likelihood(&self, _t: usize, x: &f64, y: &f64) -> f64 {
        Normal::from_log_variance(0.0, *x).log_density(y)
    }
}

fn main() -> smc_kit::Result<()> {
    let model = Volatility { mu: -1.02, rho: 0.9702, sigma: 0.178 };
    let returns = [-0.24, 0.30, -0.57, 1.41, -1.63, 0.92];
    let run = ParticleFilter::new(100_000).run_with(&model, &returns, |step| {
        println!("day {}: volatility {:.3}", step.t(), step.mean(|x| (x / 2.0).exp()));
    })?;
    println!("log_likelihood: {:.3}", run.log_likelihood);
    Ok(())
}
