//! What does it cost to move a weighted cloud onto the same points with equal weights, and how much
//! noise does resampling by that plan save?
//!
//! Small run: `--data tests/data/cloud2.csv`
mod common;

use clap::Parser;
use common::Outcome;
use smc_kit::data::{Order, Reader};
use smc_kit::prelude::*;
use smc_kit::resample::{ResamplingMatrix, Sinkhorn, Transport, resample_points};
use std::path::PathBuf;
use std::time::Instant;

#[derive(Parser)]
#[command(about = "Optimal transport from a weighted cloud to equal weights")]
struct Flags {
    /// A CSV file with the columns weight, x1, x2, ..
    #[arg(long, conflicts_with_all = ["points", "dimension", "seed"])]
    data: Option<PathBuf>,
    /// Without a file: so many standard normal points, with log-normal weights
    #[arg(long, default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    points: u32,
    /// Their number of coordinates
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..=100))]
    dimension: u8,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Approximate the plan by Sinkhorn's iteration, with this regularisation
    #[arg(long, allow_negative_numbers = true)]
    sinkhorn: Option<f64>,
}

fn cloud(flags: &Flags) -> Outcome<(Vec<f64>, Vec<Vec<f64>>)> {
    let Some(path) = &flags.data else {
        let mut noise = Stream::new(flags.seed);
        let draw =
            |_| (noise.normal().exp(), (0..flags.dimension).map(|_| noise.normal()).collect());
        return Ok((0..flags.points).map(draw).unzip());
    };
    // These rows are no series in time, and a coordinate on a grid may count by one.
    let reader = Reader::new().order(Order::File).named_index_only();
    let rows: Vec<Vec<f64>> = reader.series(path)?.into_complete()?;
    if rows[0].len() < 2 {
        return Err(format!("{}: expected the columns weight, x1, x2, ..", path.display()).into());
    }
    Ok(rows.into_iter().map(|mut row| (row.remove(0), row)).unzip())
}

fn run(flags: Flags) -> Outcome {
    let (weights, points) = cloud(&flags)?;
    let (n, axes) = (points.len(), 0..points[0].len());
    let mut transport = match flags.sinkhorn {
        Some(regularisation) => Transport::new().approximate(Sinkhorn::new(regularisation)),
        None => Transport::new(),
    };
    let started = Instant::now();
    let plan = transport.plan(&points, &weights, &points, &vec![1.0; n])?;
    let seconds = started.elapsed().as_secs_f64();
    println!("points: {n}");
    println!("cost: {:.12}", plan.cost);
    println!("lower_bound: {:.12}", plan.lower_bound);
    println!("flows: {}", plan.flows.len());
    println!("seconds: {seconds:.4}");

    // The ensemble transform has the weighted mean of the cloud, with equal weights.
    let mut transform = transport.clone().ensemble_transform();
    let moved = resample_points(&mut transform, &points, &weights, n, &mut Stream::new(0))?.points;
    let mean = |k: usize| format!("{:.6}", moved.iter().map(|x| x[k]).sum::<f64>() / n as f64);
    println!("mean: {}", axes.clone().map(mean).collect::<Vec<_>>().join(" "));

    // What each scheme adds to the variance of the mean, summed over the coordinates.
    for (name, matrix) in [
        ("multinomial", ResamplingMatrix::multinomial(&weights, n)?),
        ("residual", ResamplingMatrix::residual_multinomial(&weights, n)?),
        ("stratified", ResamplingMatrix::stratified(&weights, n)?),
        ("hilbert", ResamplingMatrix::hilbert(&points, &weights, n)?),
        ("transport", transport.matrix(&points, &weights, n)?),
    ] {
        let along = |k: usize| matrix.variance(&points.iter().map(|x| x[k]).collect::<Vec<_>>());
        println!("variance_{name}: {:.3e}", axes.clone().map(along).sum::<Result<f64, _>>()?);
    }
    Ok(())
}

fn main() -> std::process::ExitCode {
    common::finish(run(Flags::parse()))
}
