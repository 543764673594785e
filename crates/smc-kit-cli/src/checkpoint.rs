//! Saving and resuming `smc filter`. `docs/command.md` gives the layout of what is saved.

use crate::models::BuiltIn;
use crate::output::{Output, is_same};
use crate::problem::{Description, Problem};
use crate::signals::Signals;
use crate::summaries::Summaries;
use crate::{cannot_apply, terminal};
use smc_kit::filter::Filter;
use smc_kit::filter::checkpoint::{follow_links, is_checkpoint, refusal};
use smc_kit::resample::Resampler;
use smc_kit::{Error, FeynmanKac, Result};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(5);
/// By default, filtering goes on for at least this many times as long as the last save took.
const WORK_PER_SAVE: u32 = 20;

fn label(description: &Description) -> String {
    let Description { model, parameters, dimension, .. } = description;
    format!("{model} {} dimension={dimension}", parameters.describe())
}

/// Whether there is anything at `path` to resume from, or to lose.
pub fn has_contents(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.len() > 0)
}

/// Gives the file at `path` a second name, `path.~N~` as `cp --backup=numbered` would.
fn back_up(path: &Path) -> io::Result<PathBuf> {
    let (path, mut number) = (follow_links(path)?, 0);
    let backup = loop {
        number += 1;
        let backup = path.with_added_extension(format!("~{number}~"));
        if backup.symlink_metadata().is_err() {
            break backup;
        }
    };
    // Not every file system has hard links.
    if std::fs::hard_link(&path, &backup).is_err() {
        io::copy(&mut File::open(&path)?, &mut File::create_new(&backup)?)
            .inspect_err(|_| drop(std::fs::remove_file(&backup)))?;
    }
    Ok(backup)
}

/// Decides when to save, and saves.
pub struct Saver {
    pub path: PathBuf,
    /// Whether `path` still holds a checkpoint that this run did not go on from.
    holds_another_run: bool,
    signals: Signals,
    interval: Option<Duration>,
    last_save: Instant,
    last_cost: Duration,
}

impl Saver {
    /// `resumed` is the checkpoint that the run goes on from.
    pub fn new(output: Output, interval: Option<Duration>, resumed: Option<&Path>) -> Result<Self> {
        let refuse =
            |fault| cannot_apply("--checkpoint", format!("{} {fault}", output.path.display()));
        if !output.is_regular_file() {
            return Err(refuse("is not a regular file".into()));
        }
        let is_taken = has_contents(&output.path);
        let unreadable = |error| refuse(format!("cannot be read: {error}"));
        if is_taken && !is_checkpoint(&output.path).map_err(unreadable)? {
            return Err(refuse(
                "is not an smc-kit checkpoint; remove it, or name another file".into(),
            ));
        }
        Ok(Self {
            holds_another_run: is_taken && !resumed.is_some_and(|path| is_same(path, &output.path)),
            path: output.path,
            signals: Signals::default(),
            interval,
            last_save: Instant::now(),
            last_cost: Duration::ZERO,
        })
    }

    /// From now on a signal to stop asks for a save.
    pub fn start(&mut self) -> Result<()> {
        self.signals
            .catch()
            .map_err(|error| Error::Io(format!("cannot catch signals: {error}")))?;
        terminal::say(format_args!("saving to {}; Ctrl-C saves and stops", self.path.display()));
        self.last_save = Instant::now();
        Ok(())
    }

    /// The exit code, once a signal has asked the run to stop.
    pub fn interruption(&self) -> Option<u8> {
        self.signals.exit_code()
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
        let saved = (self.keep_other_run()).and_then(|()| {
            filter.save(&self.path, &label(&problem.description), &(seen, summaries))
        });
        (self.last_save, self.last_cost) = (Instant::now(), started.elapsed());
        saved
    }

    fn keep_other_run(&mut self) -> Result<()> {
        if self.holds_another_run && has_contents(&self.path) {
            let path = self.path.display();
            let backup = back_up(&self.path).map_err(|error| {
                Error::Io(format!("cannot keep the earlier checkpoint {path}: {error}"))
            })?;
            terminal::say(format_args!(
                "{path} held an earlier run, which is kept as {}; --continue would have gone on from it",
                backup.display()
            ));
        }
        self.holds_another_run = false;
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
