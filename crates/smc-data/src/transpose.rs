//! Series that lie along rows. They are written again as columns, and then read like any other.

use crate::cell::Kind;
use crate::grid::Grid;
use crate::layout::{Layout, note_skipped};
use crate::message::Reading;
use crate::names::names_time;
use crate::options::{Delimiter, Options, Wanted};

/// Two numbers on a line are a time and a value.
const FEWEST_STEPS: usize = 3;

/// The rows within `--lines` that hold anything but a comment.
fn written(grid: &Grid, options: &Options) -> impl Iterator<Item = usize> + Clone {
    let is_allowed =
        |row| options.lines.as_ref().is_none_or(|lines| lines.contains(&grid.line(row)));
    grid.rows()
        .filter(move |row| is_allowed(*row) && !grid.is_empty(*row) && !grid.is_comment(*row))
}

/// The number of cells in `row`, without empty ones at its end.
fn extent(grid: &Grid, row: usize) -> usize {
    grid.kinds(row).iter().rposition(|kind| *kind != Kind::Empty).map_or(0, |last| last + 1)
}

/// The rows of the table, and its width. Titles and notes are much shorter, or are text alone.
fn table(grid: &Grid, options: &Options) -> (impl Iterator<Item = usize> + Clone, usize) {
    let with_values = written(grid, options).filter(|row| grid.has_value(*row));
    let width = with_values.map(|row| extent(grid, row)).max().unwrap_or(0);
    let is_part = move |row: &usize| match grid.has_value(*row) {
        true => 2 * grid.kinds(*row).len() > width,
        false => 2 * extent(grid, *row) > width,
    };
    (written(grid, options).filter(is_part), width)
}

/// Whether the file makes sense only with its rows as series: it is one row of numbers for a model
/// that observes one, or its first row is a named time above labelled rows.
pub(crate) fn is_evident(grid: &Grid, options: &Options, wanted: Wanted) -> bool {
    let (mut rows, width) = table(grid, options);
    let Some(first) = rows.next().filter(|_| width >= FEWEST_STEPS) else { return false };
    let is_labelled = |row| grid.kind(row, 0) == Kind::Text;
    let cells = &grid.kinds(first)[usize::from(is_labelled(first))..extent(grid, first)];
    if rows.clone().next().is_none() {
        let is_open =
            wanted == Wanted::One && options.columns.is_empty() && options.lines.is_none();
        let is_alone = written(grid, options).filter(|row| grid.has_value(*row)).count() == 1;
        let has_index = cells.contains(&Kind::Date);
        let numbers = cells.iter().filter(|kind| **kind == Kind::Number).count();
        let is_series = !has_index && cells.len() >= FEWEST_STEPS && numbers > 1;
        // Under a header, even one in a comment, the row is one step.
        let is_headed = || {
            Layout::find(grid, options, &mut Vec::new()).is_ok_and(|layout| layout.header.is_some())
        };
        return is_open && is_alone && is_series && !is_headed();
    }
    let label = grid.cell(first, 0);
    names_time(label)
        && cells.iter().all(|kind| kind.is_value())
        && rows.all(|row| is_labelled(row) && grid.cell(row, 0) != label)
}

/// The table in `grid` with a line for each of its columns, and the delimiter of that text.
pub(crate) fn text(
    grid: &Grid,
    options: &Options,
    notes: &mut Vec<String>,
) -> Reading<(String, Delimiter)> {
    let (rows, _) = table(grid, options);
    let rows: Vec<usize> = rows.collect();
    let outside =
        grid.rows().filter(|row| !grid.is_empty(*row) && rows.binary_search(row).is_err());
    note_skipped(grid, outside, "of the file outside the table", notes);
    let width =
        rows.iter().map(|row| extent(grid, *row)).max().ok_or("there is no row of numbers")?;
    if rows.iter().any(|row| grid.kinds(*row).len() > width) {
        notes.push("skipped the empty cells at the end of every row".into());
    }
    smc_core::memory::check("its number of cells", width, 48 * rows.len())
        .map_err(|error| error.to_string())?;
    // The delimiter is kept where it can be, since it is evidence for the decimal mark.
    let (delimiter, mark) = match grid.delimiter {
        Delimiter::Comma => (Delimiter::Comma, ','),
        Delimiter::Semicolon => (Delimiter::Semicolon, ';'),
        Delimiter::Pipe => (Delimiter::Pipe, '|'),
        Delimiter::Tab | Delimiter::Space | Delimiter::None => (Delimiter::Tab, '\t'),
    };
    let mut text = String::new();
    for column in 0..width {
        for row in &rows {
            // Quotes also keep an empty cell from becoming a blank line.
            text.extend(["\"", &grid.cell(*row, column).replace('\n', " "), "\""]);
            text.push(mark);
        }
        text.pop();
        text.push('\n');
    }
    Ok((text, delimiter))
}
