//! What is E exp(x₁ ⋯ x_K), for independent xₖ uniform on [0, a]?
//!
//! The answer comes from the rare points where every xₖ is near `a`, which plain Monte Carlo never
//! sees. The exponential series is a sum of products, so all Nᴷ combinations of N samples can be
//! averaged in linear time (example 4 of Kuntz, Crucinio and Johansen, 2022).
//!
//! Small run: `--samples 100000 --ordinary`
mod common;

use clap::Parser;
use common::{Outcome, finish};
use smc_kit::math::SignedLog;
use smc_kit::product_form::{Ordinary, Samples, SumOfProducts};
use smc_kit::{Error, Noise};
use std::io::{Write, stdout};
use std::process::ExitCode;

#[derive(Parser)]
#[command(about = "Estimates E exp(x₁ ⋯ x_K), for independent xₖ uniform on [0, a]")]
pub(crate) struct Flags {
    #[arg(long, default_value_t = 1.5, allow_negative_numbers = true)]
    a: f64,
    /// The number of components
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(i32).range(1..=10_000_000))]
    k: i32,
    /// Samples of each component
    #[arg(long, default_value_t = 1_000_000)]
    samples: usize,
    /// The highest power in the series [default: enough for the bias to vanish beside the error]
    #[arg(long)]
    terms: Option<u16>,
    /// Also print the plain average of the same samples
    #[arg(long)]
    ordinary: bool,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[arg(long)]
    threads: Option<usize>,
}

pub(crate) fn run(flags: &Flags, out: &mut impl Write) -> Outcome {
    Error::require_positive("--a", flags.a)?;
    let largest = SignedLog::from(flags.a).powi(flags.k);
    let limit = "at most 10000, since the series needs about that many terms";
    Error::require(
        largest.to_f64() <= 1e4,
        "a to the power k",
        format_args!("{largest:.1}"),
        limit,
    )?;

    // With xₖ = a uₖ, term j is (aᴷ)ʲ / j! · Π uₖʲ, and E uʲ = 1 / (j + 1).
    let coefficients = (0..).scan(SignedLog::ONE, |next, j| {
        Some(std::mem::replace(next, *next * largest / SignedLog::from(f64::from(j + 1))))
    });
    let expected = |(c, j): (SignedLog, i32)| c / SignedLog::from(f64::from(j + 1)).powi(flags.k);
    let series: Vec<_> = coefficients.clone().zip(0..20_000).map(expected).collect();
    let exact: SignedLog = series.iter().copied().sum();
    let negligible = 0.01 / (flags.samples as f64).sqrt();
    let needed = series.iter().rposition(|term| (*term / exact).to_f64() > negligible).unwrap_or(0);
    let terms = flags.terms.map_or(needed, usize::from);

    let sizes = vec![flags.samples; flags.k as usize];
    let mut samples = Samples::draw(&sizes, flags.seed, |_, noise| noise.uniform())?;
    if let Some(threads) = flags.threads {
        samples = samples.threads(threads);
    }
    let powers = |j, _, u: &f64, previous: f64| if j == 0 { 1.0 } else { previous * u };
    let estimate = samples.mean(&SumOfProducts::recurrent(coefficients.take(terms + 1), powers))?;
    writeln!(out, "estimate: {}", estimate.value)?;
    writeln!(out, "standard_error: {}", estimate.standard_error)?;
    writeln!(out, "exact: {exact}")?;
    writeln!(out, "terms: {terms}")?;
    if flags.ordinary {
        let top = largest.to_f64();
        let plain = samples.mean(&Ordinary::new(|u: &[f64]| {
            SignedLog::from_log(top * u.iter().product::<f64>())
        }))?;
        writeln!(out, "ordinary_estimate: {}", plain.value)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    finish(run(&Flags::parse(), &mut stdout()))
}
