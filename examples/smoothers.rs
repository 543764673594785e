//! Which smoother should I use? Their error against the Kalman smoother, and their time, on a
//! simulated local-level series.
//!
//! Small run: `--particles 500 --steps 200`

mod common;

use clap::{Parser, ValueEnum};
use smc_kit::filter::smoothing::{AncestralTree, BackwardSampler, FixedLag};
use smc_kit::models::LocalLevel;
use smc_kit::prelude::*;
use std::process::ExitCode;
use std::time::Instant;

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    Path,
    FixedLag,
    Backward,
    BackwardExact,
}

/// Compares the smoothers with the exact answer, on one thread.
#[derive(Parser)]
struct Flags {
    /// The number of particles, and of backward paths.
    #[arg(long, default_value_t = 1000)]
    particles: usize,
    /// The length of the series.
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    steps: u32,
    /// The lag of the fixed-lag smoother.
    #[arg(long, default_value_t = 15)]
    lag: usize,
    /// The Metropolis moves of backward sampling.
    #[arg(long, default_value_t = 2)]
    moves: usize,
    /// The smoothers to run.
    #[arg(long, value_delimiter = ',', default_value = "path,fixed-lag,backward,backward-exact")]
    methods: Vec<Method>,
    /// The seed of the simulation and of the filter.
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

fn run(flags: &Flags) -> common::Outcome {
    let model = LocalLevel::default();
    let data = simulate(&model, flags.steps as usize, flags.seed)?.observations;
    let exact = model.kalman_smoother(&data)?;
    let filter = ParticleFilter::new(flags.particles).seed(flags.seed).threads(1);
    let backward = || BackwardSampler::new(flags.particles);

    for method in &flags.methods {
        let started = Instant::now();
        let (name, smoothed) = match method {
            Method::Path => ("path", filter.smooth(AncestralTree::new(), model, &data)?),
            Method::FixedLag => {
                ("fixed_lag", filter.smooth(FixedLag::new(flags.lag), model, &data)?)
            }
            Method::Backward => {
                ("backward", filter.smooth(backward().moves(flags.moves), model, &data)?)
            }
            Method::BackwardExact => {
                ("backward_exact", filter.smooth(backward().exact(), model, &data)?)
            }
        };
        println!("{name}_seconds: {:.4}", started.elapsed().as_secs_f64());

        // In exact standard deviations, so that reporting a single draw would score 1.
        let square =
            |t: usize| (smoothed.means[t][0] - exact.means[t][0]).powi(2) / exact.covariances[t][0];
        println!(
            "{name}_error: {:.3}",
            ((0..data.len()).map(square).sum::<f64>() / data.len() as f64).sqrt()
        );
        println!("{name}_first_effective_sample_size: {:.1}", smoothed.effective_sample_sizes[0]);
    }
    Ok(())
}

fn main() -> ExitCode {
    common::finish(run(&Flags::parse()))
}
