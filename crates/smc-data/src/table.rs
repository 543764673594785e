//! The stages of reading, in order.
//!
//! Bytes become [text], which a [delimiter] splits into a [grid] of cells, perhaps to [transpose].
//! Its [layout] says which rows are data, [groups] which of those are wanted, [columns] which of their
//! cells are [values], and [order] how they lie in time. Each stage adds to the notes whatever it
//! decided or left out, and refuses what it cannot decide.

use crate::message::{Reading, count};
use crate::options::{Options, Wanted};
use crate::{columns, delimiter, grid, groups, layout, order, text, times, transpose, values};
use std::io::Read;

/// What a caller needs of a file.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub wanted: Wanted,
    /// What is wrong with a value, given whether its step has any. A missing one is NaN.
    pub fault: fn(f64, bool) -> Option<&'static str>,
    /// Whether to work out the times, which reads the index a second time.
    pub timed: bool,
}

/// The numbers of a file, step by step.
pub(crate) struct Table {
    /// Of the columns of values. One without a name has its number.
    pub names: Vec<String>,
    /// NaN where missing.
    pub values: Vec<f64>,
    /// An error here is one only for a caller who needs the times.
    pub times: Reading<Vec<f64>>,
    /// Likewise: where the first value is missing.
    pub complete: Reading<()>,
    pub notes: Vec<String>,
}

pub(crate) fn parse(input: impl Read, options: &Options, request: Request) -> Reading<Table> {
    let mut notes = Vec::new();
    let (text, encoding) = text::decode(input, options.encoding.as_deref())?;
    let delimiter = delimiter::detect(&text, options)?;
    let grid = grid::Grid::new(&text, delimiter, options)?;
    if !options.transpose && !transpose::is_evident(&grid, options, request.wanted) {
        return read_table(&grid, encoding, options, request, notes);
    }
    let exchanged = "rows and columns were exchanged, so a line here is a column of the file";
    notes.push(exchanged.into());
    let (text, delimiter) = transpose::text(&grid, options, &mut notes)?;
    let options = &Options { lines: None, ..options.clone() };
    let grid = grid::Grid::new(&text, delimiter, options)?;
    read_table(&grid, encoding, options, request, notes)
        .map_err(|cause| format!("{cause} ({exchanged})"))
}

/// The series in a `grid` whose rows are steps.
fn read_table(
    grid: &grid::Grid,
    encoding: &str,
    options: &Options,
    request: Request,
    mut notes: Vec<String>,
) -> Reading<Table> {
    grid.check_width()?;
    let mut layout = layout::Layout::find(grid, options, &mut notes)?;
    groups::pick(grid, &mut layout, options, &mut notes)?;
    let hint = groups::hint(grid, &layout, options);
    let hinted = |cause| hint.iter().fold(cause, |cause, hint| format!("{cause}; but {hint}"));
    let roles = columns::Roles::assign(grid, &layout, options, request.wanted, &mut notes)
        .map_err(hinted)?;
    let rows = values::rows(grid, &layout, &roles, options, &mut notes)?;
    let values = values::read(grid, &layout, &roles, &rows, options, &mut notes)?;
    values::check(grid, &layout, &roles, &rows, &values, request.fault)?;
    let is_missing = |value: f64, _| value.is_nan().then_some("is a missing value");
    let complete = values::check(grid, &layout, &roles, &rows, &values, is_missing);
    let steps =
        order::arrange(grid, &layout, &roles, &rows, options, &mut notes).map_err(hinted)?;
    let values = steps.place(values, roles.values.len());
    let times = match request.timed {
        true => times::read(grid, &layout, &roles, &rows, &steps, options, &mut notes),
        false => Ok(Vec::new()),
    };
    notes.extend(hint.map(|hint| format!("the rows were read as one series, but {hint}")));

    let missing = values.iter().filter(|value| value.is_nan()).count();
    let summary = format!(
        "read {} from {}, lines {} to {}, with {} ({encoding}, {}, {})",
        count(values.len() / roles.values.len(), "step"),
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
    let complete = complete.and(match missing {
        0 => Ok(()),
        _ => Err("--fill-gaps added missing steps".into()),
    });
    let name = |column: &usize| match &*layout.names[*column] {
        "" => (column + 1).to_string(),
        name => name.into(),
    };
    Ok(Table { names: roles.values.iter().map(name).collect(), values, times, complete, notes })
}
