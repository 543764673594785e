//! How fast does each method's error fall with the number of particles, as the dimension grows?
//!
//! Small run: `--largest 8 --runs 10 --output target/sqmc_rates`

mod common;

use clap::Parser;
use common::Outcome;
use smc_kit::compare::Comparison;
use smc_kit::models::LinearGaussian;
use smc_kit::nalgebra::Const;
use smc_kit::prelude::*;
use std::path::PathBuf;

#[derive(Parser)]
struct Flags {
    /// log₂ of the largest number of particles.
    #[arg(long, default_value_t = 14, value_parser = clap::value_parser!(u32).range(8..=24))]
    largest: u32,
    /// Replicates of each filter.
    #[arg(long, default_value_t = 100)]
    runs: usize,
    /// The folder for the plots, one for each dimension.
    #[arg(long, default_value = "target/sqmc_rates")]
    output: PathBuf,
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

fn study<const D: usize>(flags: &Flags) -> Outcome {
    let model = LinearGaussian::<Const<D>>::default();
    let data = simulate(&model, 20, flags.seed)?.observations;
    // The guided filter keeps all four dimensions in the range where rates can be seen.
    let filter = || ParticleFilter::new(1).proposal(Guided).ess_threshold(1.0);
    let report = Comparison::new(&model, &data)
        .exact_log_likelihood(model.kalman_filter(&data)?.log_likelihood)
        .method("systematic", filter())
        .method("hilbert", filter().resampler(Ordered::hilbert()))
        .method("smg", filter().resampler(Smg::new()))
        .method("sqmc", filter().resampler(Sqmc::new()))
        .particles((6..=flags.largest).map(|exponent| 1 << exponent))
        .runs(flags.runs)
        .seed(flags.seed)
        .run()?;
    for row in report.final_rows() {
        let slope = report.slope(&row.method).ok_or_else(|| {
            format!("{} has no slope. {}", row.method, report.warnings().join(" "))
        })?;
        println!("slope_d{D}_{}: {:.2}", row.method, slope.value);
    }
    if D >= 2 {
        println!("smg_bound_d{D}: {:.2}", -(1.0 + 4.0 / (D * (D + 4)) as f64));
    }
    let plot = flags.output.join(format!("d{D}.svg"));
    std::fs::write(&plot, report.error_against_particles_svg())?;
    println!("plot_d{D}: {}", plot.display());
    Ok(())
}

fn run(flags: &Flags) -> Outcome {
    std::fs::create_dir_all(&flags.output)
        .map_err(|error| format!("{}: {error}", flags.output.display()))?;
    [study::<1>, study::<2>, study::<4>, study::<8>].iter().try_for_each(|study| study(flags))
}

fn main() -> std::process::ExitCode {
    common::finish(run(&Flags::parse()))
}
