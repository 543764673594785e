//! The result of `filter` and `smooth`, as text, CSV and JSON.

use crate::output::{Files, Output};
use crate::problem::Description;
use crate::terminal;
use serde::{Deserialize, Serialize, Serializer};
use smc_kit::{Error, Result};
use std::io::{self, Write};
use std::process::ExitCode;

/// Figures for each step, one step after another. Checkpoints hold this, so its layout is fixed.
#[derive(Default, Serialize, Deserialize)]
pub struct Summaries {
    pub means: Vec<f64>,
    pub sds: Vec<f64>,
    /// Empty after smoothing.
    pub effective_sample_sizes: Vec<f64>,
}

impl Summaries {
    /// Adds a step's mean and variance of each coordinate.
    pub fn push(&mut self, means: &[f64], variances: &[f64]) {
        self.means.extend(means);
        self.sds.extend(variances.iter().map(|variance| variance.sqrt()));
    }
}

/// The settings and the likelihood of a run.
#[derive(Serialize)]
pub struct Headline<'a> {
    pub log_likelihood: f64,
    pub particles: usize,
    pub seed: u64,
    pub method: String,
    /// Why the estimates may be far off, and what to try.
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub description: &'a Description,
}

/// A list over steps of a list over coordinates.
struct ByStep<'a>(&'a [f64], usize);

impl Serialize for ByStep<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.chunks(self.1))
    }
}

#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    headline: &'a Headline<'a>,
    mean: ByStep<'a>,
    sd: ByStep<'a>,
    #[serde(skip_serializing_if = "<[f64]>::is_empty")]
    ess: &'a [f64],
}

impl Summaries {
    /// Writes the `output` file if there is one, and prints the result. For text alone, the means
    /// and deviations of the first and the last step are enough.
    pub fn publish(
        &self,
        headline: &Headline,
        files: &Files,
        output: Option<&Output>,
    ) -> Result<ExitCode> {
        let width = headline.description.dimension;
        if !self
            .means
            .iter()
            .chain(&self.sds)
            .chain([&headline.log_likelihood])
            .all(|x| x.is_finite())
        {
            let cause = "the estimates overflow; check the model's parameters and the data's scale";
            return Err(Error::Numerical(cause.into()));
        }
        headline.warnings.iter().for_each(terminal::warn);
        let written = output.map_or(Ok(()), |output| output.write(&|out| self.csv(width, out)));
        let (mean, sd) = (ByStep(&self.means, width), ByStep(&self.sds, width));
        let json = Json { headline, mean, sd, ess: &self.effective_sample_sizes };
        // A full disk should not cost the user the whole run.
        let printed = files.print(&json, &|out| self.text(headline, out));
        terminal::both(written, printed).map(|()| ExitCode::SUCCESS)
    }

    fn csv(&self, width: usize, out: &mut dyn Write) -> io::Result<()> {
        write!(out, "t")?;
        for figure in ["mean", "sd"] {
            match width {
                1 => write!(out, ",{figure}")?,
                _ => (1..=width).try_for_each(|k| write!(out, ",{figure}{k}"))?,
            }
        }
        writeln!(out, "{}", if self.effective_sample_sizes.is_empty() { "" } else { ",ess" })?;
        for (t, (means, sds)) in self.means.chunks(width).zip(self.sds.chunks(width)).enumerate() {
            write!(out, "{t}")?;
            let mut figures = means.iter().chain(sds).chain(self.effective_sample_sizes.get(t));
            figures.try_for_each(|figure| write!(out, ",{figure:?}"))?;
            writeln!(out)?;
        }
        Ok(())
    }

    fn text(&self, headline: &Headline, out: &mut dyn Write) -> io::Result<()> {
        let Headline { log_likelihood, particles, seed, method, description, .. } = headline;
        let Description { model, parameters, data, steps, dimension, proposal, .. } = description;
        writeln!(out, "model: {model} {}\ndata: {data}\nsteps: {steps}", parameters.describe())?;
        writeln!(
            out,
            "method: {method}\nproposal: {proposal}\nparticles: {particles}\nseed: {seed}"
        )?;
        writeln!(out, "log_likelihood: {log_likelihood:.6}")?;
        let list = |values: &[f64]| {
            let shown = |x: &f64| match x.abs() {
                0.0 | 1e-3..1e9 => format!("{x:.6}"),
                _ => format!("{x:.6e}"),
            };
            values.iter().map(shown).collect::<Vec<_>>().join(" ")
        };
        for (end, at) in [("first", 0), ("last", self.means.len() - dimension)] {
            writeln!(out, "{end}_mean: {}", list(&self.means[at..][..*dimension]))?;
            writeln!(out, "{end}_sd: {}", list(&self.sds[at..][..*dimension]))?;
        }
        match self.effective_sample_sizes.iter().copied().reduce(f64::min) {
            Some(least) => writeln!(out, "least_ess: {least:.1}"),
            None => Ok(()),
        }
    }
}
