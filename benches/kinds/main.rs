//! Races seven kinds of model against a filter written by hand, and prints
//! `workload,peer,n,value,unit,ratio`, where the ratio is the hand loop's time over the row's.
//!
//! `cargo bench --bench kinds -- [KIND]..`. Each kind is written three times: by hand, per particle
//! with no attribute, and in lanes. The three take turns, and each figure is the best of the rounds.

mod by_hand;
mod diffusion;
mod robot;
mod scalar;
mod seir;
mod vector;

use clap::Parser;
use smc_kit::Result;
use smc_kit::prelude::*;
use std::time::Instant;

const STEPS: usize = 50;

#[derive(Parser)]
struct Race {
    /// The kinds to time; all by default.
    kinds: Vec<String>,
    #[arg(long, default_value_t = 1 << 14)]
    particles: usize,
    #[arg(long, default_value_t = 7)]
    rounds: usize,
    /// Also show where the time goes.
    #[arg(long)]
    stages: bool,
    /// Passed by Cargo.
    #[arg(long, hide = true)]
    bench: bool,
}

impl Race {
    /// `by_hand(particles, data)` returns a log-likelihood, as the two filters do.
    fn run<P: DrawObservation>(
        &self,
        kind: &str,
        plain: &P,
        in_lanes: &impl StateSpaceModel<Observation = P::Observation>,
        by_hand: impl Fn(usize, &[P::Observation]) -> f64,
    ) -> Result<()> {
        if !self.kinds.is_empty() && !self.kinds.iter().any(|name| name == kind) {
            return Ok(());
        }
        let (n, data) = (self.particles, simulate(plain, STEPS, 1)?.observations);
        let filter = ParticleFilter::new(n).ess_threshold(1.0).threads(1);
        let entrants: [(&str, &dyn Fn() -> Result<f64>); 3] = [
            ("by hand", &|| Ok(by_hand(n, &data))),
            ("smc-kit per particle", &|| Ok(filter.run(plain, &data)?.log_likelihood)),
            ("smc-kit in lanes", &|| Ok(filter.run(in_lanes, &data)?.log_likelihood)),
        ];
        let (mut best, mut answers) = ([f64::INFINITY; 3], [f64::NAN; 3]);
        for _ in 0..self.rounds {
            for (k, (_, job)) in entrants.iter().enumerate() {
                let started = Instant::now();
                answers[k] = job()?;
                best[k] = best[k].min(1e9 * started.elapsed().as_secs_f64() / (n * STEPS) as f64);
            }
        }
        eprintln!("{kind}: log-likelihoods {answers:.2?}");
        for ((name, _), time) in entrants.iter().zip(best) {
            println!("{kind},{name},{n},{time:.2},ns/particle-step,{:.2}", best[0] / time);
        }
        if self.stages {
            eprintln!("{}\n{}", filter.timing(plain, &data)?, filter.timing(in_lanes, &data)?);
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let race = Race::parse();
    println!("workload,peer,n,value,unit,ratio");
    scalar::race(&race)?;
    seir::race(&race)?;
    vector::race(&race)?;
    diffusion::race(&race)?;
    robot::race(&race)
}
