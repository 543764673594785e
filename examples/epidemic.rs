//! How many people are infectious now, and how many cases will be reported next week?
//!
//! The state is whole numbers of people, moved by `rand_distr` draws. A day's transition adds up
//! several of them and has no usable density, which the bootstrap filter does not need.
//!
//! Small run: `--particles 5000`

mod common;

use clap::Parser;
use smc_kit::Error;
use smc_kit::distributions::NegativeBinomial;
use smc_kit::prelude::*;
use smc_kit::rand::RngExt;
use smc_kit::rand_distr::{Binomial, StandardNormal};
use std::process::ExitCode;

/// Tracks a simulated outbreak from daily case reports, and forecasts it.
#[derive(Parser)]
struct Flags {
    /// The number of particles.
    #[arg(long, default_value_t = 20_000)]
    particles: usize,
    /// The days of reports so far.
    #[arg(long, default_value_t = 40, value_parser = clap::value_parser!(u16).range(1..))]
    days: u16,
    /// How many days ahead to forecast.
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    horizon: u16,
    /// The people whom one case infects while everyone is susceptible.
    #[arg(long, default_value_t = 2.0)]
    reproduction_number: f64,
    /// The seed of the simulation and of the filter.
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

const POPULATION: u64 = 100_000;
const DAYS_EXPOSED: f64 = 2.0;
const DAYS_INFECTIOUS: f64 = 4.0;
const SUBSTEPS: u32 = 2;
const REPORTED_SHARE: f64 = 0.4;

#[derive(Clone)]
struct Town {
    susceptible: u64,
    exposed: u64,
    infectious: u64,
    /// Those who became infectious today.
    onsets: u64,
}

struct Seir {
    reproduction_number: f64,
}

impl Seir {
    /// Overdispersed, with a few false reports even on a day with no onset.
    fn reports(&self, town: &Town) -> NegativeBinomial {
        NegativeBinomial::from_mean(0.1 + REPORTED_SHARE * town.onsets as f64, 20.0)
    }
}

/// How many of `people` leave a compartment in one substep, at a daily `rate`.
fn leaving(people: u64, rate: f64, noise: &mut impl Noise) -> u64 {
    match Binomial::new(people, 1.0 - (-rate / f64::from(SUBSTEPS)).exp()) {
        Ok(binomial) => noise.sample(binomial),
        Err(_) => {
            noise.fail(Error::invalid("a daily rate", rate, "at least 0"));
            0
        }
    }
}

impl StateSpaceModel for Seir {
    type State = Town;
    type Observation = u64;

    fn initial(&self, noise: &mut impl Noise) -> Town {
        let infectious = noise.random_range(5..=50);
        Town { susceptible: POPULATION - infectious, exposed: 0, infectious, onsets: 0 }
    }

    fn transition(&self, _t: usize, yesterday: &Town, noise: &mut impl Noise) -> Town {
        // People mix more on some days than on others.
        let mixing = (0.2 * noise.sample::<f64, _>(StandardNormal) - 0.02).exp();
        let contact_rate = mixing * self.reproduction_number / DAYS_INFECTIOUS;
        let mut town = Town { onsets: 0, ..*yesterday };
        for _ in 0..SUBSTEPS {
            let infections = leaving(
                town.susceptible,
                contact_rate * town.infectious as f64 / POPULATION as f64,
                noise,
            );
            let onsets = leaving(town.exposed, 1.0 / DAYS_EXPOSED, noise);
            let recoveries = leaving(town.infectious, 1.0 / DAYS_INFECTIOUS, noise);
            town = Town {
                susceptible: town.susceptible - infections,
                exposed: town.exposed + infections - onsets,
                infectious: town.infectious + onsets - recoveries,
                onsets: town.onsets + onsets,
            };
        }
        town
    }

    fn log_likelihood(&self, _t: usize, town: &Town, reports: &u64) -> f64 {
        self.reports(town).log_density(reports)
    }

    fn validate(&self) -> smc_kit::Result<()> {
        Error::require_positive("--reproduction-number", self.reproduction_number)
    }
}

impl DrawObservation for Seir {
    fn draw_observation(&self, _t: usize, town: &Town, noise: &mut impl Noise) -> u64 {
        self.reports(town).draw(noise)
    }
}

fn print_interval(name: &str, quantiles: &[f64], truth: u64) {
    println!("{name}_5_50_95: {} {} {}", quantiles[0], quantiles[1], quantiles[2]);
    println!("{name}_true: {truth}");
}

fn run(flags: &Flags) -> common::Outcome {
    const LEVELS: [f64; 3] = [0.05, 0.5, 0.95];
    let (days, horizon) = (usize::from(flags.days), usize::from(flags.horizon));
    let model = Seir { reproduction_number: flags.reproduction_number };
    let outbreak = simulate(&model, days + horizon, flags.seed)?;
    // Nothing is counted on Sundays. The epidemic goes on, so those days stay in the series.
    let reports: Vec<_> =
        (0..days).map(|day| (day % 7 != 6).then_some(outbreak.observations[day])).collect();

    let mut filter = ParticleFilter::new(flags.particles).seed(flags.seed).start(&model)?;
    println!("log_likelihood: {:.2}", filter.run(&reports)?.log_likelihood);
    let today = filter.cloud().ok_or("there are no days")?;
    let infectious = today.quantiles(|town| town.infectious as f64, &LEVELS)?;
    print_interval("infectious", &infectious, outbreak.states[days - 1].infectious);

    let future =
        filter.forecast(horizon)?[horizon - 1].cloud().draw_observations(&model, flags.seed)?;
    let forecast = future.cloud().quantiles(|reports| *reports as f64, &LEVELS)?;
    print_interval("reports_at_horizon", &forecast, outbreak.observations[days + horizon - 1]);
    Ok(())
}

fn main() -> ExitCode {
    common::finish(run(&Flags::parse()))
}
