//! Which way of using several proposals has the least variance? Six schemes on a finite space.
//!
//! Each line named after a scheme is the variance of its estimate of the integrand's sum, over
//! independent runs of one draw a proposal. The exact variances follow.
//!
//! Small run: `--integrand 1,2,4 --proposal .7,.2,.1 --proposal .1,.6,.3 --proposal .2,.2,.6 --runs 20000`
mod common;

use clap::Parser;
use smc_kit::Error;
use smc_kit::distributions::Categorical;
use smc_kit::importance::{MultipleImportance, Proposals, Scheme};
use std::num::ParseFloatError;

#[derive(Parser)]
#[command(about = "Simulated and exact variances of six multiple importance sampling schemes")]
struct Flags {
    /// The integrand's value at each point
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, default_value = "1,2,4")]
    integrand: Vec<f64>,
    /// The points' probabilities under one proposal; repeat it for each proposal
    #[arg(long, value_parser = numbers, default_values = [".7,.2,.1", ".1,.6,.3", ".2,.2,.6"])]
    proposal: Vec<Numbers>,
    /// Independent runs of each scheme
    #[arg(long, default_value_t = 200_000)]
    runs: usize,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

type Numbers = Vec<f64>;

fn numbers(list: &str) -> Result<Numbers, ParseFloatError> {
    list.split(',').map(|number| number.trim().parse()).collect()
}

fn compare(Flags { integrand, proposal, runs, seed }: Flags) -> common::Outcome {
    Error::require(runs >= 2, "--runs", runs, "at least 2")?;
    // N3 asks the least of the proposals, so what it refuses no scheme can use.
    Scheme::ALL[5].exact_variance(&integrand, &proposal)?;
    let proposals: Proposals<usize> = proposal.iter().map(Categorical::new).collect();

    let mut means = Vec::new();
    for scheme in Scheme::ALL {
        let sample = MultipleImportance::new(scheme, runs).seed(seed).run(&proposals, |_| 0.0)?;
        let terms: Vec<f64> = (sample.points().iter().zip(sample.weights()))
            .map(|(point, weight)| integrand[*point] * weight.to_f64())
            .collect();
        // Each round is one run, and its weights are divided by the number of rounds.
        let estimates =
            terms.chunks(proposal.len()).map(|round| round.iter().sum::<f64>() * runs as f64);
        let mean: f64 = terms.iter().sum();
        let squares: f64 = estimates.map(|estimate| (estimate - mean).powi(2)).sum();
        println!("{scheme}: {}", squares / (runs - 1) as f64);
        means.push(mean.to_string());
    }
    for scheme in Scheme::ALL {
        match scheme.exact_variance(&integrand, &proposal) {
            Ok(variance) => println!("exact_{scheme}: {variance}"),
            Err(reason) => eprintln!("no exact variance: {reason}"),
        }
    }
    println!("means: {}", means.join(" "));
    println!("exact_mean: {}", integrand.iter().sum::<f64>());
    Ok(())
}

fn main() -> std::process::ExitCode {
    common::finish(compare(Flags::parse()))
}
