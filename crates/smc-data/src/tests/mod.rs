//! Files as people save them.

mod cases;
mod covariates;
mod properties;
mod series;

use crate::message::Reading;
use crate::options::Wanted;
use crate::table::{Request, parse};
use crate::*;
use std::io::Read;

/// The reader that these flags of the command stand for, which keep a table of cases short.
fn reader(flags: &str) -> Reader {
    let (mut reader, mut words) = (Reader::new(), flags.split_whitespace());
    while let Some(flag) = words.next() {
        let is_switch = ["--transpose", "--fill-gaps"].contains(&flag);
        reader = match (flag, if is_switch { "" } else { words.next().unwrap() }) {
            ("--transpose", _) => reader.transpose(),
            ("--fill-gaps", _) => reader.fill_gaps(),
            ("--column", name) => reader.column(name),
            ("--missing", text) => reader.missing(text),
            ("--encoding", label) => reader.encoding(label),
            ("--delimiter", "none") => reader.delimiter(Delimiter::None),
            ("--decimal", "point") => reader.decimal(Decimal::Point),
            ("--decimal", "comma") => reader.decimal(Decimal::Comma),
            ("--blank-lines", "missing") => reader.blank_lines(BlankLines::Missing),
            ("--blank-lines", "skip") => reader.blank_lines(BlankLines::Skip),
            ("--order", "time") => reader.order(Order::Time),
            ("--order", "file") => reader.order(Order::File),
            ("--dates", "day-first") => reader.dates(Dates::DayFirst),
            ("--dates", "month-first") => reader.dates(Dates::MonthFirst),
            ("--group", pair) => {
                let (column, value) = pair.split_once('=').unwrap();
                reader.group(column, value)
            }
            ("--lines", range) => {
                let (first, last) = range.split_once('-').unwrap();
                reader.lines(first.parse().unwrap_or(1)..=last.parse().unwrap())
            }
            other => panic!("{other:?}"),
        };
    }
    reader
}

/// The values, with `None` for a missing one, and the notes as one text.
fn read(file: impl Read, flags: &str, wanted: Wanted) -> Reading<(Vec<Option<f64>>, String)> {
    let request = Request { wanted, fault: |_, _| None, timed: false };
    let table = parse(file, &reader(flags).options, request)?;
    let values = table.values.iter().map(|value| Some(*value).filter(|value| !value.is_nan()));
    Ok((values.collect(), table.notes.join("\n")))
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: smc_core::Result<T>, cause: &str) {
    let message = outcome.expect_err(cause).to_string();
    assert!(message.contains(cause), "{message}");
}
