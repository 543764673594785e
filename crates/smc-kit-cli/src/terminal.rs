//! Messages and progress, on standard error.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use smc_kit::Result;
use std::fmt::Display;
use std::io::Write;

/// Unlike `eprintln!`, it does not panic if nobody is listening.
pub fn say(message: impl Display) {
    let _ = writeln!(std::io::stderr(), "{message}");
}

pub fn warn(warning: impl Display) {
    say(format_args!("warning: {warning}"));
}

/// The outcome of two things that were both tried. If both failed, the `first` error is said here.
pub fn both<T, U>(first: Result<T>, second: Result<U>) -> Result<T> {
    if let (Err(error), Err(_)) = (&first, &second) {
        say(format_args!("error: {error}"));
    }
    second.and(first)
}

/// A bar that shows only on a terminal, and is gone once it is dropped.
pub fn progress(unit: &'static str, total: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} {prefix}, {eta} left");
    ProgressBar::new(total as u64)
        .with_style(style.expect("the template is valid"))
        .with_prefix(unit)
        .with_finish(ProgressFinish::AndClear)
}
