//! Saving and resuming `smc filter`. `docs/command.md` gives the layout of what is saved.

use crate::models::BuiltIn;
use crate::output::Output;
use crate::problem::{Description, Problem};
use crate::summaries::Summaries;
use crate::{cannot_apply, terminal};
use smc_kit::filter::Filter;
use smc_kit::filter::checkpoint::refusal;
use smc_kit::resample::Resampler;
use smc_kit::{Error, FeynmanKac, Result};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The exit code of a process that Ctrl-C has ended.
pub const INTERRUPTED: u8 = 130;
const DEFAULT_INTERVAL: Duration = Duration::from_secs(5);
/// By default, filtering goes on for at least this many times as long as the last save took.
const WORK_PER_SAVE: u32 = 20;

static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

fn label(description: &Description) -> String {
    let Description { model, parameters, dimension, .. } = description;
    format!("{model} {} dimension={dimension}", parameters.describe())
}

/// Decides when to save, and saves.
pub struct Saver {
    pub path: PathBuf,
    interval: Option<Duration>,
    last_save: Instant,
    last_cost: Duration,
}

impl Saver {
    pub fn new(output: Output, interval: Option<Duration>) -> Result<Self> {
        if !output.is_regular_file() {
            let reason = format!("{} is not a regular file", output.path.display());
            return Err(cannot_apply("--checkpoint", reason));
        }
        Ok(Self {
            path: output.path,
            interval,
            last_save: Instant::now(),
            last_cost: Duration::ZERO,
        })
    }

    /// From now on Ctrl-C asks for a save. A second one ends the process at once.
    pub fn start(&mut self) -> Result<()> {
        let handler = || {
            if IS_INTERRUPTED.swap(true, Relaxed) {
                std::process::exit(INTERRUPTED.into());
            }
        };
        ctrlc::set_handler(handler)
            .map_err(|error| Error::Io(format!("cannot catch Ctrl-C: {error}")))?;
        terminal::say(format_args!("saving to {}; Ctrl-C saves and stops", self.path.display()));
        self.last_save = Instant::now();
        Ok(())
    }

    pub fn is_interrupted(&self) -> bool {
        IS_INTERRUPTED.load(Relaxed)
    }

    pub fn is_due(&self) -> bool {
        let default = DEFAULT_INTERVAL.max(self.last_cost * WORK_PER_SAVE);
        self.last_save.elapsed() >= self.interval.unwrap_or(default)
    }

    pub fn save<'m, M: BuiltIn>(
        &mut self,
        filter: &Filter<&'m M, impl FeynmanKac<&'m M, State = M::State>, impl Resampler<M::State>>,
        problem: &Problem<M>,
        summaries: &Summaries,
    ) -> Result<()> {
        let started = Instant::now();
        let seen = &problem.series.values[..filter.steps() * problem.series.width];
        filter.save(&self.path, &label(&problem.description), &(seen, summaries))?;
        (self.last_save, self.last_cost) = (Instant::now(), started.elapsed());
        Ok(())
    }
}

/// Puts `filter` where the checkpoint at `path` stopped, and returns the summaries up to there.
pub fn resume<'m, M: BuiltIn>(
    filter: &mut Filter<&'m M, impl FeynmanKac<&'m M, State = M::State>, impl Resampler<M::State>>,
    problem: &Problem<M>,
    path: &Path,
) -> Result<Summaries> {
    let (seen, summaries): (Vec<f64>, Summaries) =
        filter.resume(path, &label(&problem.description))?;
    check(&seen, &summaries, filter.steps(), &problem.series)
        .map_err(|cause| refusal(path, cause))?;
    let (done, steps) = (filter.steps(), problem.data.len());
    terminal::say(format_args!("resuming from {}, after {done} of {steps} steps", path.display()));
    Ok(summaries)
}

/// Whether the checkpoint was made from the first `steps` of `series`.
fn check(
    seen: &[f64],
    summaries: &Summaries,
    steps: usize,
    series: &crate::data::Series,
) -> Result<(), String> {
    let lengths = [seen.len(), summaries.means.len(), summaries.sds.len()];
    if summaries.effective_sample_sizes.len() != steps || lengths != [steps * series.width; 3] {
        return Err("its contents contradict its settings".into());
    }
    if steps > series.steps() {
        return Err(format!(
            "it has filtered {steps} steps, and the data have only {}; give them from their first row",
            series.steps()
        ));
    }
    let differ = |(then, now): &(&f64, &f64)| then != now && !(then.is_nan() && now.is_nan());
    let Some((at, (then, now))) =
        seen.iter().zip(&series.values).enumerate().find(|(_, pair)| differ(pair))
    else {
        return Ok(());
    };
    let shown = |value: &f64| if value.is_nan() { "missing".into() } else { format!("{value:?}") };
    Err(format!(
        "the data have changed: at step {}, counting from 0, {} is now {}; give the same data from \
         their first row",
        at / series.width,
        shown(then),
        shown(now)
    ))
}
