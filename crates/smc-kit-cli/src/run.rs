//! The options that every subcommand shares.

use crate::cannot_apply;
use crate::method::{Method, State};
use clap::{Args, ValueEnum};
use smc_kit::Result;
use smc_kit::filter::ParticleFilter;
use smc_kit::resample::AnyResampler;

#[derive(ValueEnum, Clone, Copy, Default, PartialEq)]
pub enum ProposalKind {
    /// Move by the model's transition
    #[default]
    Bootstrap,
    /// Move towards the observation
    Guided,
    /// Guided, and resample with the next observation in view
    Auxiliary,
}

#[derive(Args)]
#[command(next_help_heading = "Run options")]
pub struct RunOptions {
    /// How particles are moved [default: bootstrap]
    #[arg(long, value_enum)]
    pub proposal: Option<ProposalKind>,
    /// Resample when the effective sample size is below this share of the particles: 1 is always
    /// and 0 never [default: 0.5; sqmc and smg always resample]
    #[arg(long, value_name = "FRACTION", value_parser = fraction)]
    pub ess: Option<f64>,
    /// Descendants of each survivor, for smg and fearnhead-clifford
    #[arg(long, value_name = "R", value_parser = positive)]
    pub descendants: Option<usize>,
    /// One seed gives the same result on any number of threads
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// The most threads to use [default: one for each core]
    #[arg(long, value_name = "T", value_parser = positive)]
    pub threads: Option<usize>,
    /// Print one JSON object, and nothing else, on standard output
    #[arg(long)]
    pub json: bool,
}

pub fn positive(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|count| *count > 0).ok_or("expected a whole number of at least 1")
}

fn fraction(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|x| (0.0..=1.0).contains(x)).ok_or("expected a number from 0 to 1")
}

/// The name of `value` on the command line.
pub fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().map_or_else(String::new, |value| value.get_name().into())
}

impl RunOptions {
    /// Refuses an option that none of `methods` takes. Returns a sentence for each that only some do.
    pub fn check(&self, methods: &[Method]) -> Result<Vec<String>> {
        let names = |keep: &dyn Fn(Method) -> bool| {
            let kept = methods.iter().copied().filter(|method| keep(*method));
            kept.map(name).collect::<Vec<_>>().join(", ")
        };
        let mut notes = Vec::new();
        if let Some(ess) = self.ess.filter(|ess| *ess < 1.0) {
            let others = names(&Method::always_resamples);
            if methods.iter().all(|method| method.always_resamples()) {
                let reason = format!("under {others}, every step resamples");
                return Err(cannot_apply(&format!("--ess {ess}"), reason));
            } else if !others.is_empty() {
                notes.push(format!("--ess {ess} applies to all but {others}."));
            }
        }
        if let Some(descendants) = self.descendants {
            let takers = names(&Method::takes_descendants);
            if takers.is_empty() {
                return Err(cannot_apply("--descendants", "it is for smg and fearnhead-clifford"));
            } else if !methods.iter().all(|method| method.takes_descendants()) {
                notes.push(format!("--descendants {descendants} applies only to {takers}."));
            }
        }
        Ok(notes)
    }

    /// The filter of `method`, with those of the options that it takes.
    pub fn filter<S: State, F>(
        &self,
        particles: usize,
        proposal: F,
        method: Method,
    ) -> ParticleFilter<F, AnyResampler<S>> {
        let filter = ParticleFilter::new(particles).seed(self.seed).proposal(proposal);
        let mut filter = filter.resampler(method.scheme(self.descendants));
        if let Some(ess) = self.ess.filter(|_| !method.always_resamples()) {
            filter = filter.ess_threshold(ess);
        }
        if let Some(threads) = self.threads {
            filter = filter.threads(threads);
        }
        filter
    }
}
