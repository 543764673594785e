//! How fast does the variance that resampling adds fall with the number of offspring?
//!
//! Weighted points fill the unit cube, and far fewer offspring `m` estimate the mean of a smooth
//! function. Each variance is exact, from the scheme's matrix. Theory gives slopes of -1 for
//! multinomial resampling and -(1 + 2/d) along the Hilbert curve.
//!
//! Small run: `--points 32768`
mod common;

use clap::Parser;
use common::Outcome;
use smc_kit::prelude::*;
use smc_kit::resample::ResamplingMatrix;

/// The first `m`, and the least number of points for each offspring.
const FEWEST_OFFSPRING: usize = 32;
const POINTS_EACH: usize = 64;

#[derive(Parser)]
#[command(about = "Resampling variance against the number of offspring")]
struct Flags {
    /// Points in the cube. There are from 32 offspring up to 1/64 of this
    #[arg(long, default_value_t = 1 << 19, value_parser = clap::value_parser!(u32).range(4096..=1 << 22))]
    points: u32,
    /// The dimensions to measure
    #[arg(long, default_value = "1,2,3,5", value_delimiter = ',', value_parser = clap::value_parser!(u8).range(1..=20))]
    dimensions: Vec<u8>,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

/// The least-squares slope of `ln variance` on `ln m`.
fn slope(counts: &[usize], variances: &[f64]) -> f64 {
    let logs: Vec<f64> = counts.iter().map(|m| (*m as f64).ln()).collect();
    let centre = logs.iter().sum::<f64>() / logs.len() as f64;
    let rise: f64 = logs.iter().zip(variances).map(|(x, y)| (x - centre) * y.ln()).sum();
    rise / logs.iter().map(|x| (x - centre).powi(2)).sum::<f64>()
}

fn run(flags: Flags) -> Outcome {
    let n = flags.points as usize;
    let doubling = (0..).map(|k| FEWEST_OFFSPRING << k);
    let counts: Vec<usize> = doubling.take_while(|m| m * POINTS_EACH <= n).collect();
    println!("offspring: {}", counts.iter().map(usize::to_string).collect::<Vec<_>>().join(" "));
    for d in flags.dimensions {
        let mut noise = Stream::keyed(flags.seed, &[d.into()]);
        let points: Vec<Vec<f64>> =
            (0..n).map(|_| (0..d).map(|_| noise.uniform()).collect()).collect();
        let weights: Vec<f64> = (0..n).map(|_| noise.uniform()).collect();
        let values: Vec<f64> = points.iter().map(|x| x.iter().map(|x| x.sin()).sum()).collect();
        let schemes: [(&str, &dyn Fn(usize) -> _); 3] = [
            ("multinomial", &|m| ResamplingMatrix::multinomial(&weights, m)),
            ("stratified", &|m| ResamplingMatrix::stratified(&weights, m)),
            ("hilbert", &|m| ResamplingMatrix::hilbert(&points, &weights, m)),
        ];
        for (name, matrix) in schemes {
            let variances = counts.iter().map(|m| matrix(*m)?.variance(&values));
            let variances = variances.collect::<Result<Vec<_>, _>>()?;
            let shown: Vec<_> =
                variances.iter().map(|variance| format!("{variance:.3e}")).collect();
            println!("variance_{name}_d{d}: {}", shown.join(" "));
            println!("slope_{name}_d{d}: {:.3}", slope(&counts, &variances));
        }
        println!("theory_hilbert_d{d}: {:.3}", -(1.0 + 2.0 / f64::from(d)));
    }
    Ok(())
}

fn main() -> std::process::ExitCode {
    common::finish(run(Flags::parse()))
}
