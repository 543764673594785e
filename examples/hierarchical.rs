//! Which method best finds the variance of a hundred latent variables, for the same work?
//!
//! The model is yₖ ~ N(xₖ, 1), xₖ ~ N(0, θ), θ ~ Inv-Gamma(1/2, 1/2). Eight methods each get about
//! N² evaluations for each group, and their posteriors for θ are compared with quadrature (section
//! 3.4 of Kuntz, Crucinio and Johansen, 2022).
//!
//! Small run: `--data tests/data/hierarchical.csv --samples 100`
mod common;

use clap::Parser;
use common::{Outcome, finish};
use smc_kit::data::{Order, Reader};
use smc_kit::infer::{Mcmc, Prior, PseudoMarginal};
use smc_kit::math::{SignedLog, exp, ln};
use smc_kit::prelude::*;
use smc_kit::product_form::{
    Factors, GroupedLikelihood, Hierarchical, ImportanceSquared, Marginal, Samples,
};
use smc_kit::rand::{Rng, RngExt};
use smc_kit::rand_distr::ChiSquared;
use smc_kit::{Error, Weights};
use std::io::{Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(Parser)]
#[command(about = "Compares eight methods on yₖ ~ N(xₖ, 1), xₖ ~ N(0, θ), θ ~ Inv-Gamma(1/2, 1/2)")]
pub(crate) struct Flags {
    /// A CSV file with one column of observations [default: 100 simulated with θ = 1]
    #[arg(long)]
    data: Option<PathBuf>,
    /// N: each method does about N² evaluations for each observation
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u16).range(2..))]
    samples: u16,
    /// Independent runs to average the errors over
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

/// Inv-Gamma(1/2, 1/2): the inverse square of a standard normal.
#[derive(Clone)]
pub(crate) struct VariancePrior;

impl Distribution for VariancePrior {
    type Value = f64;

    fn log_density(&self, theta: &f64) -> f64 {
        Normal::from_variance(0.0, *theta).log_density(&1.0) - ln(*theta)
    }
    fn draw(&self, noise: &mut impl Noise) -> f64 {
        noise.normal().powi(-2)
    }
    fn validate(&self) -> smc_kit::Result<()> {
        Ok(())
    }
}

/// The model, with each xₖ proposed from its prior given θ.
pub(crate) struct Model<'a>(pub(crate) &'a [f64]);

impl Hierarchical for Model<'_> {
    type Parameter = f64;
    type Latent = f64;

    fn groups(&self) -> usize {
        self.0.len()
    }
    fn draw_latent(&self, _: usize, theta: &f64, noise: &mut impl Noise) -> f64 {
        theta.sqrt() * noise.normal()
    }
    fn log_weight(&self, k: usize, _: &f64, x: &f64) -> f64 {
        Normal::new(*x, 1.0).log_density(&self.0[k])
    }
}

/// The model, with each xₖ proposed from N(0, 1) whatever θ is.
struct Blind<'a>(&'a [f64]);

impl Hierarchical for Blind<'_> {
    type Parameter = f64;
    type Latent = f64;

    fn groups(&self) -> usize {
        self.0.len()
    }
    fn draw_latent(&self, _: usize, _: &f64, noise: &mut impl Noise) -> f64 {
        noise.normal()
    }
    fn log_weight(&self, k: usize, theta: &f64, x: &f64) -> f64 {
        log_joint(self.0[k], *theta, *x) - Normal::new(0.0, 1.0).log_density(x)
    }
}

fn log_joint(y: f64, theta: f64, x: f64) -> f64 {
    Normal::from_variance(0.0, theta).log_density(&x) + Normal::new(x, 1.0).log_density(&y)
}

/// Values of θ, and weights that sum to 1.
type Atoms = Vec<(f64, f64)>;

fn atoms(marginal: &Marginal<f64>) -> Atoms {
    marginal.values.iter().copied().zip(marginal.weights.iter().copied()).collect()
}

fn equally_weighted(draws: Vec<f64>) -> Atoms {
    draws.iter().map(|theta| (*theta, 1.0 / draws.len() as f64)).collect()
}

/// The posterior and the log evidence, on a fine grid of ln θ. Given θ, each yₖ is N(0, θ + 1).
fn quadrature(y: &[f64]) -> Outcome<(Atoms, f64)> {
    const STEP: f64 = 5e-4;
    let spread = (y.iter().map(|y| y * y).sum::<f64>() / y.len() as f64).sqrt();
    Error::require(spread < 1e6, "the root mean square of the data", spread, "below 1e6")?;
    let grid: Vec<f64> = (-16_000..100_000).map(|k| exp(STEP * f64::from(k))).collect();
    let log_mass = |theta: &f64| {
        let each = Normal::from_variance(0.0, theta + 1.0).log_density(&spread);
        VariancePrior.log_density(theta) + y.len() as f64 * each + ln(theta * STEP)
    };
    let masses = Weights::from_log(&Vec::from_iter(grid.iter().map(log_mass)))?;
    let atoms = grid.into_iter().zip(masses.iter()).filter(|(_, mass)| *mass > 1e-30).collect();
    Ok((atoms, masses.log_sum()))
}

/// The area between two distribution functions (W1), and the largest gap between them (KS).
fn distances(a: &Atoms, b: &Atoms) -> [f64; 2] {
    let positive = a.iter().copied().filter(|(_, weight)| *weight > 0.0);
    let mut jumps: Atoms =
        positive.chain(b.iter().map(|(theta, weight)| (*theta, -weight))).collect();
    jumps.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut gap, mut area, mut largest) = (0.0, 0.0, 0.0);
    for pair in jumps.windows(2) {
        gap += pair[0].1;
        // Once both have reached 1, rounding must not count over the prior's enormous range.
        let size = if gap.abs() > 1e-11 { gap.abs() } else { 0.0 };
        (area, largest) = (area + size * (pair[1].0 - pair[0].0), size.max(largest));
    }
    [area, largest]
}

/// The θ of a chain, without the first fifth.
fn chain(steps: usize, step: impl FnMut(usize) -> f64) -> Atoms {
    equally_weighted((0..steps).map(step).collect::<Vec<_>>().split_off(steps / 5))
}

fn gibbs(y: &[f64], steps: usize, noise: &mut Stream) -> Outcome<Atoms> {
    let (chi_squared, mut theta) = (ChiSquared::new(1.0 + y.len() as f64)?, 1.0_f64);
    Ok(chain(steps, |_| {
        let shrink = theta / (theta + 1.0);
        let squares: f64 =
            y.iter().map(|y| (shrink * y + shrink.sqrt() * noise.normal()).powi(2)).sum();
        theta = (1.0 + squares) / noise.sample(chi_squared);
        theta
    }))
}

/// A random walk on θ and all the xₖ at once, tuned in the first fifth to accept a quarter.
fn random_walk(y: &[f64], steps: usize, noise: &mut Stream) -> Atoms {
    let log_target = |at: &[f64]| {
        let groups = y.iter().zip(&at[1..]).map(|(y, x)| log_joint(*y, at[0], *x));
        if at[0] > 0.0 {
            VariancePrior.log_density(&at[0]) + groups.sum::<f64>()
        } else {
            f64::NEG_INFINITY
        }
    };
    let mut at: Vec<f64> = [1.0].into_iter().chain(y.iter().map(|_| noise.normal())).collect();
    let (mut current, mut scale) = (log_target(&at), 1.0 / (y.len() as f64).sqrt());
    chain(steps, |step| {
        let proposed: Vec<f64> = at.iter().map(|value| value + scale * noise.normal()).collect();
        let candidate = log_target(&proposed);
        let chance = exp(candidate - current).min(1.0);
        if noise.uniform() < chance {
            (at, current) = (proposed, candidate);
        }
        if step < steps / 5 {
            scale *= exp((chance - 0.25) / (step as f64 + 1.0).sqrt());
        }
        at[0]
    })
}

/// Every θ meets every combination of the xₖ. Component 0 is θ.
fn product_form_importance(y: &[f64], n: usize, seed: u64) -> Outcome<Atoms> {
    let draw =
        |k, noise: &mut Stream| if k == 0 { VariancePrior.draw(noise) } else { noise.normal() };
    let weight = (0..y.len()).fold(Factors::new().budget(u64::MAX), |weight, k| {
        weight.factor([0, k + 1], move |at: &[f64]| {
            SignedLog::from_log(Blind(y).log_weight(k, &at[0], &at[1]))
        })
    });
    Ok(atoms(&Samples::draw(&vec![n; y.len() + 1], seed, draw)?.marginals(&weight)?[0]))
}

fn gimh(
    model: &Model<'_>,
    likelihood: GroupedLikelihood,
    steps: usize,
    seed: u64,
) -> Outcome<Atoms> {
    let method =
        PseudoMarginal::new(|theta, noise| likelihood.log_likelihood(model, &theta[0], noise));
    let sampler =
        Mcmc::new(Prior::new().positive("theta", VariancePrior)).chains(1).initial(&[1.0]);
    let chains = sampler.warm_up(steps / 5).draws(steps - steps / 5).seed(seed).run(&method)?;
    Ok(equally_weighted(chains.draws(0).collect()))
}

pub(crate) fn run(flags: &Flags, out: &mut impl Write) -> Outcome {
    let mut noise = Stream::new(flags.seed);
    let y = &match &flags.data {
        Some(path) => Reader::new().order(Order::File).series(path)?.into_complete()?,
        None => {
            writeln!(out, "data: simulated")?;
            (0..100).map(|_| noise.normal() + noise.normal()).collect()
        }
    };
    let (model, n) = (Model(y), usize::from(flags.samples));
    let (exact, log_evidence) = quadrature(y)?;
    writeln!(
        out,
        "exact_mean: {:.6}",
        exact.iter().map(|(theta, mass)| theta * mass).sum::<f64>()
    )?;
    writeln!(out, "exact_log_evidence: {log_evidence:.6}")?;

    let names = ["gibbs", "rwm", "is", "pfis", "is2", "pfis2", "gimh", "pfgimh"];
    let mut errors = [[0.0; 2]; 8];
    for repeat in 0..flags.repeats {
        let seeds: [u64; 6] = std::array::from_fn(|_| noise.next_u64());
        let squared = ImportanceSquared::new(n, n);
        let pfis2 = squared.clone().seed(seeds[0]).run(&model, &VariancePrior)?;
        if repeat == 0 {
            let (mean, evidence) = (pfis2.mean(|theta| *theta)?, pfis2.evidence());
            writeln!(out, "pfis2_mean: {:.6}", mean.value.to_f64())?;
            writeln!(out, "pfis2_mean_standard_error: {:.6}", mean.standard_error.to_f64())?;
            writeln!(out, "pfis2_log_evidence: {:.6}", evidence.value.log_abs())?;
            writeln!(out, "pfis2_log_evidence_standard_error: {:.6}", evidence.relative_error())?;
        }
        // With one draw of each xₖ for each θ, IS² is plain importance sampling.
        let plain = ImportanceSquared::new(n * n, 1).seed(seeds[1]);
        let plain = atoms(plain.run(&Blind(y), &VariancePrior)?.parameter());
        let posteriors = [
            gibbs(y, n * n, &mut noise)?,
            random_walk(y, n * n, &mut noise),
            plain,
            product_form_importance(y, n, seeds[2])?,
            atoms(squared.ordinary().seed(seeds[3]).run(&model, &VariancePrior)?.parameter()),
            atoms(pfis2.parameter()),
            gimh(&model, GroupedLikelihood::new(n).ordinary(), n, seeds[4])?,
            gimh(&model, GroupedLikelihood::new(n), n, seeds[5])?,
        ];
        for (sums, posterior) in errors.iter_mut().zip(&posteriors) {
            let [w1, ks] =
                distances(posterior, &exact).map(|error| error / f64::from(flags.repeats));
            *sums = [sums[0] + w1, sums[1] + ks];
        }
    }
    for (name, [w1, ks]) in names.iter().zip(errors) {
        writeln!(out, "{name}_w1: {w1:.4}\n{name}_ks: {ks:.4}")?;
    }
    Ok(())
}

fn main() -> ExitCode {
    finish(run(&Flags::parse(), &mut stdout()))
}
