//! Which resampler is best for my model? Replicates each on a population model that is defined here,
//! and for which no exact likelihood is known.
//!
//! Small run: `--particles 64,256 --runs 20 --report target/compare_resamplers.html`
mod common;

use clap::Parser;
use smc_kit::compare::{Comparison, Estimate, Row};
use smc_kit::math::exp;
use smc_kit::prelude::*;
use std::path::PathBuf;
use std::process::ExitCode;

/// A population that grows towards its capacity. The state and the census are its logarithm.
struct Population {
    growth: f64,
    capacity: f64,
    state_sd: f64,
    census_sd: f64,
}

impl StateSpaceModel for Population {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        2.0 + 0.5 * noise.normal()
    }
    fn transition(&self, _t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        x + self.growth * (1.0 - exp(*x) / self.capacity) + self.state_sd * noise.normal()
    }
    fn log_likelihood(&self, _t: usize, x: &f64, y: &f64) -> f64 {
        Normal::new(*x, self.census_sd).log_density(y)
    }
}

impl DrawObservation for Population {
    fn draw_observation(&self, _t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        x + self.census_sd * noise.normal()
    }
}

#[derive(Parser)]
struct Flags {
    /// Numbers of particles
    #[arg(long, value_delimiter = ',', default_value = "256,1024,4096")]
    particles: Vec<usize>,
    /// Runs of each method at each number
    #[arg(long, default_value_t = 100)]
    runs: usize,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Write an HTML report here
    #[arg(long)]
    report: Option<PathBuf>,
}

fn compare(flags: Flags) -> common::Outcome {
    let model = Population { growth: 0.15, capacity: 200.0, state_sd: 0.1, census_sd: 0.4 };
    let data = simulate(&model, 100, flags.seed)?.observations;

    // Resampling at every step shows the schemes' differences best.
    let filter = || ParticleFilter::new(1000).ess_threshold(1.0);
    let report = Comparison::new(&model, &data)
        .method("multinomial", filter().resampler(Multinomial::new()))
        .method("residual", filter().resampler(Residual::multinomial()))
        .method("stratified", filter().resampler(Stratified::new()))
        .method("systematic", filter().resampler(Systematic::new()))
        .method("ssp", filter().resampler(Ssp::new()))
        .method("hilbert", filter().resampler(Ordered::hilbert()))
        .method("sqmc", filter().resampler(Sqmc::new()))
        .particles(flags.particles)
        .filtered_means()
        .plot_observations(|y| *y)
        .description("A population model, on data simulated from it.")
        .runs(flags.runs)
        .seed(flags.seed)
        .run()?;
    println!("{report}\n");

    let list = |cell: &dyn Fn(&Row) -> String| {
        report.final_rows().iter().map(cell).collect::<Vec<_>>().join(" ")
    };
    let figure =
        |figure: Option<Estimate>| figure.map_or("-".into(), |f| format!("{:.3e}", f.value));
    println!("methods: {}", list(&|row| row.method.clone()));
    println!("variance: {}", list(&|row| figure(row.variance)));
    println!("gain: {}", list(&|row| figure(row.gain)));
    if let Some(path) = flags.report {
        std::fs::write(&path, report.to_html())
            .map_err(|error| format!("{}: {error}", path.display()))?;
    }
    Ok(())
}

fn main() -> ExitCode {
    common::finish(compare(Flags::parse()))
}
