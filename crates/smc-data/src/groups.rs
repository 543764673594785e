//! Several series in one table, with a column that says which each row belongs to.

use crate::cell::Kind;
use crate::columns::find;
use crate::grid::Grid;
use crate::layout::Layout;
use crate::message::{Reading, count, quoted};
use crate::names::{names_time, same_name};
use crate::options::Options;
use std::collections::HashSet;
use std::hash::Hash;

/// The most rows that are searched for a column of groups that the user has not named.
const SAMPLE: usize = 100_000;
/// The most groups that a message lists.
const SHOWN: usize = 6;

/// Narrows `layout` to the rows that `--group` picks.
pub(crate) fn pick(
    grid: &Grid,
    layout: &mut Layout,
    options: &Options,
    notes: &mut Vec<String>,
) -> Reading<()> {
    for (name, value) in &options.groups {
        let column = find(layout, name, "--group")?;
        let (described, cell) = (layout.describe(&[column]), |row: &usize| grid.cell(*row, column));
        let is_written = |row: &usize| !grid.is_empty(*row) && !grid.is_comment(*row);
        let rows: Vec<usize> = layout.rows().filter(is_written).collect();
        // A group may be named on its first row alone, and the other rows would be lost in silence.
        if let Some(row) = rows.iter().find(|row| cell(row).is_empty() && grid.has_value(**row)) {
            return Err(format!(
                "line {} has nothing in {described}; give every row its group, or give the lines \
                 of one series with --lines",
                grid.line(*row)
            ));
        }
        let same_number = |a: &str, b: &str| a.parse::<f64>().is_ok_and(|a| b.parse() == Ok(a));
        let rules: [fn(&str, &str) -> bool; 3] =
            [|a, b| a.replace("\"\"", "\"") == b, same_name, same_number];
        let picked = (rules.iter())
            .map(|same| {
                rows.iter().copied().filter(|row| same(cell(row), value)).collect::<Vec<_>>()
            })
            .find(|picked| !picked.is_empty())
            .ok_or_else(|| {
                let groups = list(rows.iter().map(cell));
                format!("no row has {} in {described}: it has {groups}", quoted(value))
            })?;
        let (kept, value) = (count(picked.len(), "row"), quoted(value));
        notes.push(format!("picked the {kept} of {} with {value} in {described}", rows.len()));
        let (columns, rows) = layout.group.get_or_insert_default();
        columns.push(column);
        *rows = picked;
    }
    Ok(())
}

/// The first few distinct `cells`.
fn list<'a>(cells: impl Iterator<Item = &'a str>) -> String {
    let mut seen = HashSet::new();
    let first: Vec<_> = cells.filter(|cell| seen.insert(*cell)).take(SHOWN + 1).collect();
    let more = if first.len() > SHOWN { " and more" } else { "" };
    first.iter().take(SHOWN).map(|cell| quoted(cell)).collect::<Vec<_>>().join(", ") + more
}

fn distinct<T: Hash + Eq>(items: impl Iterator<Item = T>) -> usize {
    items.collect::<HashSet<_>>().len()
}

/// Advice to pass `--group`, if some column looks as if it names groups: times repeat, but not within
/// a group; or there are no times, and each label has one unbroken run of rows.
pub(crate) fn hint(grid: &Grid, layout: &Layout, options: &Options) -> Option<String> {
    let rows: Vec<usize> = layout.rows().filter(|row| grid.has_value(*row)).take(SAMPLE).collect();
    let is_time = |column: &usize| match layout.kinds[*column] {
        Kind::Date => true,
        kind => kind == Kind::Number && names_time(&layout.names[*column]),
    };
    let (times, others): (Vec<usize>, Vec<usize>) = (0..layout.kinds.len()).partition(is_time);
    let time =
        |row: &usize| times.iter().map(|column| grid.cell(*row, *column)).collect::<Vec<_>>();
    if others.len() < 2 || (!times.is_empty() && distinct(rows.iter().map(time)) == rows.len()) {
        return None;
    }
    let names_groups = |column: &&usize| {
        let (cell, name) = (|row: &usize| grid.cell(*row, **column), &layout.names[**column]);
        let is_label = layout.kinds[**column] == Kind::Text || same_name(name, "id");
        let is_code =
            || !times.is_empty() && rows.iter().all(|row| cell(row).parse::<u64>().is_ok());
        if options.columns.iter().any(|asked| same_name(asked, name)) || !(is_label || is_code()) {
            return false;
        }
        let groups = distinct(rows.iter().map(cell));
        (2..=rows.len() / 2).contains(&groups)
            && rows.iter().all(|row| !cell(row).is_empty())
            && match times[..] {
                [] => rows.chunk_by(|a, b| cell(a) == cell(b)).count() == groups,
                _ => distinct(rows.iter().map(|row| (cell(row), time(row)))) == rows.len(),
            }
    };
    let column = *others.iter().find(names_groups)?;
    let name = match &*layout.names[column] {
        "" => (column + 1).to_string(),
        name => name.into(),
    };
    Some(format!(
        "{} seems to name several series, {}: pick one as in --group {}",
        layout.describe(&[column]),
        list(rows.iter().map(|row| grid.cell(*row, column))),
        quoted(&format!("{name}={}", grid.cell(rows[0], column)))
    ))
}
