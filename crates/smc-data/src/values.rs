//! The rows that are steps, and their numbers.

use crate::cell::{Kind, number};
use crate::columns::Roles;
use crate::grid::Grid;
use crate::layout::{Layout, note_skipped};
use crate::message::{Reading, count, quoted};
use crate::options::{BlankLines, Decimal, Delimiter, Options};

/// The rows of the body that are time steps. There is at least one.
pub(crate) fn rows(
    grid: &Grid,
    layout: &Layout,
    roles: &Roles,
    options: &Options,
    notes: &mut Vec<String>,
) -> Reading<Vec<usize>> {
    let (is_timed, width) = (!roles.times.is_empty(), layout.kinds.len());
    if is_timed && options.blank_lines == Some(BlankLines::Missing) {
        return Err(format!(
            "--blank-lines missing cannot apply, since {} gives the time; pass --fill-gaps",
            layout.describe(&roles.times)
        ));
    }
    let (mut steps, mut skipped) = (Vec::new(), Vec::new());
    for row in layout.rows() {
        let is_step = match options.blank_lines {
            _ if grid.is_comment(row) => false,
            _ if !grid.is_empty(row) => check_width(grid, layout, roles, row).map(|()| true)?,
            Some(stated) if grid.is_blank(row) => stated == BlankLines::Missing,
            None if grid.is_blank(row) && width == 1 => {
                return Err(format!(
                    "line {} is blank, which in a file of one column may be a missing value; pass \
                     --blank-lines missing or --blank-lines skip",
                    grid.line(row)
                ));
            }
            _ => !is_timed && !grid.is_blank(row),
        };
        if is_step { &mut steps } else { &mut skipped }.push(row);
    }
    let comments = skipped.iter().copied().filter(|row| !grid.is_empty(*row));
    note_skipped(grid, comments, "of comment among the data", notes);
    let empty = skipped.iter().copied().filter(|row| grid.is_empty(*row));
    note_skipped(grid, empty, "with no cell filled, among the data", notes);
    if let Some(row) = steps.iter().find(|row| grid.line(*row + 1) > grid.line(**row) + 1) {
        let (first, last) = (grid.line(*row), grid.line(row + 1) - 1);
        notes.push(format!("lines {first} to {last} are one row, since quotes span them"));
    }
    if steps.is_empty() { Err("there is no row of numbers".into()) } else { Ok(steps) }
}

/// Refuses a row whose cells may not be under their own columns.
fn check_width(grid: &Grid, layout: &Layout, roles: &Roles, row: usize) -> Reading<()> {
    let (cells, width) = (grid.kinds(row), layout.kinds.len());
    let fits = match cells.get(width..) {
        // A remark at the end may hold the delimiter.
        Some(extra) => {
            extra.iter().all(|kind| *kind == Kind::Empty)
                || (cells[width - 1] == Kind::Text && !layout.kinds[width - 1].is_value())
        }
        // A time alone is a step with nothing observed.
        None => {
            !layout.kinds[cells.len()..].iter().any(|kind| kind.is_value())
                || (cells.len() == 1 && cells[0].is_value() && roles.times == [0])
        }
    };
    // A number under an empty column with no name is most likely the end of one that was split.
    let strays = |((cell, kind), name): ((&Kind, &Kind), &String)| {
        cell.is_value() && *kind == Kind::Empty && name.is_empty()
    };
    if fits && !cells.iter().zip(&layout.kinds).zip(&layout.names).any(strays) {
        return Ok(());
    }
    Err(format!(
        "line {} has {} where others have {width}: {}; mend it, or pass --delimiter, or give the \
         lines of the data with --lines",
        grid.line(row),
        count(cells.len(), "cell"),
        quoted(grid.source(row))
    ))
}

/// The decimal mark of these `cells`, given as (row, column).
pub(crate) fn decimal(
    grid: &Grid,
    cells: impl Iterator<Item = (usize, usize)>,
    options: &Options,
) -> Reading<Decimal> {
    if let Some(stated) = options.decimal {
        return Ok(stated);
    }
    // The first cell that only a decimal point fits, that only a comma fits, and that both fit.
    let (mut point, mut comma, mut either) = (None, None, None);
    let (mut has_whole, mut has_padded) = (false, false);
    for (row, column) in cells.filter(|(row, column)| grid.kind(*row, *column) == Kind::Number) {
        let cell = grid.cell(row, column);
        let has_comma = cell.contains(',');
        if !has_comma && (point.is_some() || !cell.contains('.')) {
            has_whole |= cell.len() > 1;
            continue;
        }
        let place = Some((grid.line(row), cell));
        match (number(cell, Decimal::Point), number(cell, Decimal::Comma)) {
            (_, None) => point = point.or(place),
            (None, _) => comma = comma.or(place),
            _ if has_comma && either.is_none_or(|(_, other): (_, &str)| !other.contains(',')) => {
                either = place
            }
            _ => (either, has_padded) = (either.or(place), has_padded || cell.ends_with('0')),
        }
    }
    // 1.234 is usually what it seems. It is in doubt among semicolons, which go with decimal commas,
    // and where 1.230 stands beside 963, as no fixed or shortest format would have it.
    let doubts_points = grid.delimiter == Delimiter::Semicolon
        || (grid.delimiter != Delimiter::Comma && has_whole && has_padded);
    let flags = "pass --decimal point or --decimal comma";
    match (point, comma, either) {
        (Some((a, point)), Some((b, comma)), _) => Err(format!(
            "line {a} has a decimal point, in {}, and line {b} a decimal comma, in {}; mend one",
            quoted(point),
            quoted(comma)
        )),
        (None, Some(_), _) => Ok(Decimal::Comma),
        (None, None, Some((line, cell))) if cell.contains(',') || doubts_points => Err(format!(
            "line {line}: the mark in {} may be a decimal one or may group thousands; {flags}",
            quoted(cell)
        )),
        _ => Ok(Decimal::Point),
    }
}

/// Refuses the first of the `values` that were [`read`] from `rows` for which `fault` has a complaint.
/// It is told whether the value's step has any that is not missing.
pub(crate) fn check(
    grid: &Grid,
    layout: &Layout,
    roles: &Roles,
    rows: &[usize],
    values: &[f64],
    fault: impl Fn(f64, bool) -> Option<&'static str>,
) -> Reading<()> {
    for (row, step) in rows.iter().zip(values.chunks(roles.values.len())) {
        let is_observed = step.iter().any(|value| !value.is_nan());
        for (column, value) in roles.values.iter().zip(step) {
            if let Some(fault) = fault(*value, is_observed) {
                let (line, cell) = (grid.line(*row), quoted(grid.cell(*row, *column)));
                return Err(format!(
                    "line {line}, {}: {cell} {fault}",
                    layout.describe(&[*column])
                ));
            }
        }
    }
    Ok(())
}

/// The values of `rows`, one after another, with NaN for a missing one.
pub(crate) fn read(
    grid: &Grid,
    layout: &Layout,
    roles: &Roles,
    rows: &[usize],
    options: &Options,
    notes: &mut Vec<String>,
) -> Reading<Vec<f64>> {
    let cells = || rows.iter().flat_map(|row| roles.values.iter().map(|column| (*row, *column)));
    smc_core::memory::check("its number of values", rows.len(), 24 * roles.values.len())
        .map_err(|error| error.to_string())?;
    let decimal = decimal(grid, cells(), options)?;
    let (mut values, mut example) = (Vec::with_capacity(rows.len() * roles.values.len()), None);
    for (row, column) in cells() {
        let cell = grid.cell(row, column);
        let value = match (grid.kind(row, column), number(cell, decimal)) {
            (Kind::Empty | Kind::Missing, _) => f64::NAN,
            (_, Some(value)) if value.is_finite() => value,
            (_, value) => {
                return Err(format!(
                    "line {}, {}: {} is not a {}number; mend it, or pass --missing with that text, \
                     or give the lines of the data with --lines",
                    grid.line(row),
                    layout.describe(&[column]),
                    quoted(cell),
                    if value.is_some() { "finite " } else { "" },
                ));
            }
        };
        let is_plain =
            || decimal == Decimal::Point && !cell.contains(',') || !cell.contains([',', '.']);
        if example.is_none() && !value.is_nan() && !is_plain() {
            example = Some(format!("numbers are written as {} for {value}", quoted(cell)));
        }
        values.push(value);
    }
    notes.extend(example);
    Ok(values)
}
