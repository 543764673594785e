//! What are the two variances of a local-level model? PMMH, with a plain filter and with SQMC.
//!
//! The priors are ln obs_var ~ N(9, 2²) and ln state_var ~ N(7, 2²), which suit the Nile's flow.
//!
//! Small run: `--particles 96 --chains 2 --draws 1000 --warm-up 500 --output target/pmmh.csv`
mod common;

use clap::Parser;
use common::Outcome;
use smc_kit::data::{Order, Reader};
use smc_kit::infer::{Chains, ChooseParticles, Mcmc, Pmmh, Prior, Progress, Summary};
use smc_kit::models::{LocalLevel, NILE};
use smc_kit::prelude::*;
use smc_kit::sqmc::Sqmc;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

/// Fits a local-level model by particle marginal Metropolis-Hastings.
#[derive(Parser)]
struct Flags {
    /// A CSV file with one column of values [default: the Nile data]
    #[arg(long)]
    data: Option<PathBuf>,
    /// Particles in each filter [default: enough for a log-likelihood variance of 0.5]
    #[arg(long)]
    particles: Option<usize>,
    /// Independent chains
    #[arg(long, default_value_t = 4)]
    chains: usize,
    /// Iterations of each chain that tune the proposal
    #[arg(long, default_value_t = 1000)]
    warm_up: usize,
    /// Draws that each chain keeps
    #[arg(long, default_value_t = 6000)]
    draws: usize,
    /// Writes the plain filter's draws to this CSV file
    #[arg(long)]
    output: Option<PathBuf>,
    /// The seed of all the randomness
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn model(parameters: &[f64]) -> LocalLevel {
    let (obs_var, state_var) = (parameters[0].exp(), parameters[1].exp());
    LocalLevel { obs_var, state_var, ..LocalLevel::default() }
}

/// Fits the model with one resampler, and prints its figures under `prefix`.
fn fit<R>(prefix: &str, resampler: R, flags: &Flags, data: &[f64]) -> Outcome<Chains>
where
    R: Resampler<f64> + Clone + Sync,
{
    let started = Instant::now();
    let prior = Prior::new()
        .real("ln_obs_var", Normal::new(9.0, 2.0))
        .real("ln_state_var", Normal::new(7.0, 2.0));
    let mcmc = Mcmc::new(prior).chains(flags.chains).seed(flags.seed);
    let filter = ParticleFilter::new(128).resampler(resampler);

    // The noise of a filter depends on the parameters, so a short pilot run finds where they lie.
    let particles = match flags.particles {
        Some(particles) => particles,
        None => {
            let pilot = mcmc.clone().warm_up(300).draws(100).run(&Pmmh::new(
                filter.clone(),
                model,
                data,
            ))?;
            let centre: Vec<f64> = pilot.summary()?.iter().map(|summary| summary.mean).collect();
            ChooseParticles::new(0.5).seed(flags.seed).run(&filter, model(&centre), data)?.particles
        }
    };
    let method = Pmmh::new(filter.particles(particles), model, data);
    let chains =
        mcmc.warm_up(flags.warm_up).draws(flags.draws).run_with(&method, Progress::show)?;
    let seconds = started.elapsed().as_secs_f64();

    let summaries = chains.summary()?;
    let print = |name: &str, digits: usize, figure: fn(&Summary) -> f64| {
        println!(
            "{prefix}{name}: {:.digits$} {:.digits$}",
            figure(&summaries[0]),
            figure(&summaries[1])
        );
    };
    print("posterior_mean", 4, |summary| summary.mean);
    print("posterior_sd", 4, |summary| summary.sd);
    print("standard_error", 4, |summary| summary.standard_error);
    print("r_hat", 3, |summary| summary.r_hat);
    print("effective_sample_size", 0, |summary| summary.effective_sample_size);
    let size = summaries[0].effective_sample_size.min(summaries[1].effective_sample_size);
    println!("{prefix}acceptance_rate: {:.3}", chains.acceptance_rate());
    println!("{prefix}particles: {particles}");
    println!("{prefix}seconds: {seconds:.2}");
    println!("{prefix}effective_samples_per_second: {:.0}", size / seconds);
    if summaries.iter().any(|summary| summary.r_hat > 1.05) {
        eprintln!("warning: the chains disagree; use more --warm-up, --draws or --particles");
    }
    Ok(chains)
}

fn run(flags: &Flags) -> Outcome {
    let data = match &flags.data {
        Some(path) => Reader::new().order(Order::File).series(path)?.into_complete()?,
        None => NILE.to_vec(),
    };
    let chains = fit("", Systematic::new(), flags, &data)?;
    if let Some(path) = &flags.output {
        let file =
            std::fs::File::create(path).map_err(|error| format!("{}: {error}", path.display()))?;
        chains.write_csv(file)?;
    }
    fit("sqmc_", Sqmc::new(), flags, &data).map(drop)
}

fn main() -> ExitCode {
    common::finish(run(&Flags::parse()))
}
