//! Reading a series from a file, as people save them.
//!
//! Bytes become [text], which a [delimiter] splits into a [grid] of [cell]s, perhaps to [transpose].
//! Its [layout] says which rows are data, [groups] which of those are wanted, [columns] which of their
//! cells are values, and [order] how they lie in time. Each stage adds to the notes whatever it
//! decided or left out, and refuses what it cannot decide.

mod cell;
mod columns;
mod date;
mod delimiter;
mod grid;
mod groups;
mod layout;
mod options;
mod order;
mod text;
mod transpose;
mod values;

#[cfg(test)]
mod tests;

pub use options::ReadOptions;

use smc_kit::Error;
use std::io::Read;
use std::path::Path;

/// An answer, or why the file is refused.
type Reading<T> = Result<T, String>;

/// How many columns of values a model takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    One,
    All,
}

/// Observations, step by step.
#[derive(Debug)]
pub struct Series {
    /// The number of values in a step.
    pub width: usize,
    /// NaN where missing.
    pub values: Vec<f64>,
}

impl Series {
    pub fn steps(&self) -> usize {
        self.values.len() / self.width
    }
}

/// What the user calls the input at `path`.
pub fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

/// The series at `path`, and sentences that say what was read.
pub fn read(
    path: &Path,
    options: &ReadOptions,
    wanted: Wanted,
) -> smc_kit::Result<(Series, Vec<String>)> {
    let outcome = text::open(path).and_then(|input| parse(input, options, wanted));
    outcome.map_err(|cause| Error::Io(format!("{}: {cause}", name(path))))
}

fn parse(
    input: impl Read,
    options: &ReadOptions,
    wanted: Wanted,
) -> Reading<(Series, Vec<String>)> {
    let mut notes = Vec::new();
    let (text, encoding) = text::decode(input, options.encoding)?;
    let delimiter = delimiter::detect(&text, options)?;
    let grid = grid::Grid::new(&text, delimiter, options)?;
    if !options.transpose && !transpose::is_evident(&grid, options, wanted) {
        return read_table(&grid, encoding, options, wanted, notes);
    }
    let exchanged = "rows and columns were exchanged, so a line here is a column of the file";
    notes.push(exchanged.into());
    let (text, delimiter) = transpose::text(&grid, options, &mut notes)?;
    let options = &ReadOptions { lines: None, ..options.clone() };
    let grid = grid::Grid::new(&text, delimiter, options)?;
    read_table(&grid, encoding, options, wanted, notes)
        .map_err(|cause| format!("{cause} ({exchanged})"))
}

/// The series in a `grid` whose rows are steps.
fn read_table(
    grid: &grid::Grid,
    encoding: &str,
    options: &ReadOptions,
    wanted: Wanted,
    mut notes: Vec<String>,
) -> Reading<(Series, Vec<String>)> {
    grid.check_width()?;
    let mut layout = layout::Layout::find(grid, options, &mut notes)?;
    groups::pick(grid, &mut layout, options, &mut notes)?;
    let hint = groups::hint(grid, &layout, options);
    let hinted = |cause| hint.iter().fold(cause, |cause, hint| format!("{cause}; but {hint}"));
    let roles =
        columns::Roles::assign(grid, &layout, options, wanted, &mut notes).map_err(hinted)?;
    let rows = values::rows(grid, &layout, &roles, options, &mut notes)?;
    let values = values::read(grid, &layout, &roles, &rows, options, &mut notes)?;
    let mut series = Series { width: roles.values.len(), values };
    order::arrange(&mut series, grid, &layout, &roles, &rows, options, &mut notes)
        .map_err(hinted)?;
    notes.extend(hint.map(|hint| format!("the rows were read as one series, but {hint}")));

    let missing = series.values.iter().filter(|value| value.is_nan()).count();
    let summary = format!(
        "read {} from {}, lines {} to {}, with {} ({encoding}, {}, {})",
        count(series.steps(), "step"),
        layout.describe(&roles.values),
        grid.line(rows[0]),
        grid.line(rows[rows.len() - 1]),
        count(missing, "missing value"),
        grid.delimiter.describe(),
        layout
            .header
            .map_or("no header".into(), |row| format!("header on line {}", grid.line(row))),
    );
    notes.insert(0, summary);
    Ok((series, notes))
}

fn count(number: usize, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}

/// Text from the file, short enough for a message and with its control characters escaped.
fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
