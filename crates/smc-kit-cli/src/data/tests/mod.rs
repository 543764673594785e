//! Files as people save them.

mod cases;
mod properties;

use super::*;
use clap::Parser;

#[derive(Parser)]
struct Flags {
    #[arg(long)]
    data: String,
    #[command(flatten)]
    options: ReadOptions,
}

/// The values, with `None` for a missing one, and the notes as one text.
fn read(file: impl Read, flags: &str, wanted: Wanted) -> Reading<(Vec<Option<f64>>, String)> {
    let flags =
        Flags::parse_from(["smc", "--data", "-"].into_iter().chain(flags.split_whitespace()));
    let (series, notes) = parse(file, &flags.options, wanted)?;
    let values = series.values.iter().map(|value| Some(*value).filter(|value| !value.is_nan()));
    Ok((values.collect(), notes.join("\n")))
}
