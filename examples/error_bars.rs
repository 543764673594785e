//! Can one run tell how wrong it is? Standard errors from the genealogy of single runs on the Nile
//! data, against the spread of those runs.
//!
//! Small run: `--particles 2000 --runs 50 --lag 10`

mod common;

use clap::Parser;
use smc_kit::filter::variance::ErrorBars;
use smc_kit::models::{LocalLevel, NILE};
use smc_kit::prelude::*;
use std::process::ExitCode;

/// Compares single-run standard errors with replicate runs.
#[derive(Parser)]
struct Flags {
    /// The number of particles.
    #[arg(long, default_value_t = 10_000)]
    particles: usize,
    /// The number of runs.
    #[arg(long, default_value_t = 400, value_parser = clap::value_parser!(u32).range(2..))]
    runs: u32,
    /// Counts families from this many steps back, rather than from the first step.
    #[arg(long)]
    lag: Option<usize>,
}

/// An estimate, and its standard error unless that was refused.
type Estimate = (f64, smc_kit::Result<f64>);

/// The log-likelihood, and the mean of the last level.
fn estimates(flags: &Flags, seed: u32) -> smc_kit::Result<(Estimate, Estimate)> {
    let settings =
        ParticleFilter::new(flags.particles).resampler(Multinomial::new()).seed(seed.into());
    let mut error_bars = match flags.lag {
        Some(lag) => ErrorBars::with_lag(&settings, lag)?,
        None => ErrorBars::new(&settings)?,
    };
    let mut filter = settings.start(LocalLevel::default())?;
    let [earlier @ .., last] = &NILE;
    filter.run_with(earlier, |step| error_bars.record(step))?;
    let step = filter.step(last)?;
    error_bars.record(&step)?;
    Ok((
        (step.log_likelihood(), error_bars.log_likelihood_standard_error()),
        (step.mean(|x| *x), error_bars.mean_standard_error(&step, |x| *x)),
    ))
}

fn report(name: &str, runs: &[Estimate]) -> common::Outcome {
    let errors: Vec<f64> = runs.iter().filter_map(|(_, error)| error.clone().ok()).collect();
    if errors.is_empty() {
        runs[0].1.clone()?;
    }
    let mean = runs.iter().map(|(value, _)| value).sum::<f64>() / runs.len() as f64;
    let spread =
        runs.iter().map(|(value, _)| (value - mean).powi(2)).sum::<f64>() / (runs.len() - 1) as f64;
    let claimed = errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64;
    println!("{name}_sd_over_runs: {:.4}", spread.sqrt());
    println!("{name}_rms_standard_error: {:.4}", claimed.sqrt());
    println!("{name}_refusals: {}", runs.len() - errors.len());
    Ok(())
}

fn run(flags: &Flags) -> common::Outcome {
    let (log_likelihoods, means): (Vec<_>, Vec<_>) =
        (0..flags.runs).map(|seed| estimates(flags, seed)).collect::<smc_kit::Result<_>>()?;
    report("log_likelihood", &log_likelihoods)?;
    report("last_mean", &means)
}

fn main() -> ExitCode {
    common::finish(run(&Flags::parse()))
}
