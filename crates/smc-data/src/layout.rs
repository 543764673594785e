//! Which rows are the title, the header, the data and the notes.

use crate::cell::{Kind, may_be_spoilt};
use crate::grid::Grid;
use crate::message::{Reading, count, quoted};
use crate::names::{same_name, time_rank};
use crate::options::{Delimiter, Options};
use std::ops::Range;

/// How many lines of text above the data may be the header. The others are units or group names.
const HEADER_REACH: usize = 3;
const SUMMARIES: [&str; 6] = ["total", "totals", "grand total", "sum", "mean", "average"];

pub(crate) struct Layout {
    pub header: Option<usize>,
    /// The rows of data, among which may be empty ones and comments.
    pub body: Range<usize>,
    /// What each column mostly holds: numbers, dates, text or nothing.
    pub kinds: Vec<Kind>,
    /// Each column's name, which may be empty.
    pub names: Vec<String>,
    /// The columns that `--group` names, and the rows of the body that it picks.
    pub group: Option<(Vec<usize>, Vec<usize>)>,
}

/// The kinds of the columns of most `rows`.
fn column_kinds(grid: &Grid, rows: impl Iterator<Item = usize>) -> Vec<Kind> {
    // For each column, how many rows have a cell of each kind there.
    let mut tallies: Vec<[usize; 5]> = Vec::new();
    for kinds in rows.map(|row| grid.kinds(row)) {
        tallies.resize(tallies.len().max(kinds.len()), [0; 5]);
        tallies.iter_mut().zip(kinds).for_each(|(tally, kind)| tally[*kind as usize] += 1);
    }
    let rows: usize = tallies.first().map_or(0, |tally| tally.iter().sum());
    let common = tallies.iter().take_while(|tally| 2 * tally.iter().sum::<usize>() >= rows);
    // A column of numbers that many cells spoil must be refused, and not passed over as text.
    let kind = |&[_, _, numbers, dates, texts]: &[usize; 5]| match numbers + dates {
        0 if texts == 0 => Kind::Empty,
        values if 4 * values < texts => Kind::Text,
        _ if dates > numbers => Kind::Date,
        _ => Kind::Number,
    };
    common.map(kind).collect()
}

/// The cells of `row` as the names of the columns, whose data start at row `first`.
fn names_in(grid: &Grid, row: usize, first: usize, width: usize) -> Vec<String> {
    let cells = (0..grid.kinds(row).len()).map(|column| grid.cell(row, column)).collect();
    let uncommented = grid.source(row).strip_prefix('#').map(|rest| grid.delimiter.cells(rest));
    let mut names: Vec<&str> = uncommented.unwrap_or(cells);
    if grid.delimiter == Delimiter::Space && width == 1 {
        names = vec![grid.source(row)];
    }
    // R's `write.table` numbers the rows, and gives that column no name.
    if names.len() + 1 == width && grid.source(first).starts_with("\"1\"") {
        names.insert(0, "");
    }
    let tidy = |name: &str| name.split_whitespace().collect::<Vec<_>>().join(" ");
    names.into_iter().map(|name| tidy(name).replace("\"\"", "\"")).collect()
}

impl Layout {
    pub fn find(grid: &Grid, options: &Options, notes: &mut Vec<String>) -> Reading<Self> {
        let lines = options.lines.clone().unwrap_or(1..=usize::MAX);
        let allowed = || grid.rows().filter(|row| lines.contains(&grid.line(*row)));
        let kinds = column_kinds(grid, allowed().filter(|row| grid.has_value(*row)));
        let key = kinds.iter().position(|kind| kind.is_value());
        let is_data = |row: &usize| key.is_some_and(|key| is_data(grid, *row, &kinds, key));
        let (Some(key), Some(mut first), Some(mut last)) =
            (key, allowed().find(is_data), allowed().rfind(is_data))
        else {
            return Err(no_data(grid, allowed()));
        };
        if first < last && options.lines.is_none() && is_pandas_header(grid, first, kinds.len()) {
            first += 1;
        }
        let (is_first_stated, is_last_stated) = (*lines.start() > 1, *lines.end() < usize::MAX);
        first = allowed().next().filter(|_| is_first_stated).unwrap_or(first);
        last = allowed().next_back().filter(|_| is_last_stated).unwrap_or(last);

        // Only a blank line sets text apart from the data. A row of empty cells may be a step.
        let is_written = |row: &usize| !grid.is_empty(*row) || grid.is_blank(*row);
        let above = (0..first).rfind(is_written).filter(|_| !is_first_stated);
        let below = (last + 1..grid.rows().end).find(is_written).filter(|_| !is_last_stated);
        if let Some(row) =
            above.into_iter().chain(below).find(|row| may_be_data(grid, *row, &kinds, key))
        {
            return Err(format!(
                "line {}: {} is next to the data, and is not a value; mend it, or pass --missing \
                 with that text, or leave it out with --lines {}-{}",
                grid.line(row),
                quoted(grid.cell(row, key)),
                grid.line(first),
                grid.line(last)
            ));
        }

        let mut layout =
            Self { header: None, body: first..last + 1, kinds, names: Vec::new(), group: None };
        layout.find_header(grid, options)?;
        if let Some(header) = layout.header.filter(|_| !is_first_stated) {
            // Under a header, empty rows may be steps, and a row with any value is one.
            let is_words = |row: &usize| !grid.is_empty(*row) && !grid.has_value(*row);
            layout.body.start = (header..first).rfind(is_words).unwrap_or(header) + 1;
        }
        let above = (0..layout.body.start).filter(|row| Some(*row) != layout.header);
        note_skipped(grid, above.filter(|row| !grid.is_empty(*row)), "above the data", notes);
        let below = (last + 1..grid.rows().end).filter(|row| !grid.is_empty(*row));
        note_skipped(grid, below, "below the data", notes);
        let empty = (last + 1..grid.rows().end).filter(|row| grid.is_empty(*row));
        note_skipped(grid, empty, "with no cell filled, after the data", notes);
        Ok(layout)
    }

    fn find_header(&mut self, grid: &Grid, options: &Options) -> Reading<()> {
        let (first, width) = (self.body.start, self.kinds.len());
        let needed = self.kinds.iter().rposition(|kind| kind.is_value()).map_or(0, |last| last + 1);
        // Rows of data that `--lines` leaves out lie between the header and the first that is read.
        let key = self.kinds.iter().position(|kind| kind.is_value()).unwrap_or(0);
        let is_left_out = |row| options.lines.is_some() && is_data(grid, row, &self.kinds, key);
        let candidates: Vec<(usize, Vec<String>)> = (0..first)
            .rev()
            .filter(|row| !grid.is_empty(*row) && !is_left_out(*row))
            .take(HEADER_REACH)
            .map(|row| (row, names_in(grid, row, first, width)))
            .collect();
        let names_all = |names: &[String]| {
            names.len() >= needed
                && (1..needed).all(|k| !self.kinds[k].is_value() || !names[k].is_empty())
        };
        let is_asked = |name: &String| {
            options.columns.iter().chain(&options.time).any(|asked| same_name(asked, name))
        };
        let is_time = |name: &String| !name.is_empty() && time_rank(name).is_some();
        // A line of words is preferred to one with values, and then the nearest to the data.
        let score = |(row, names): &&(usize, Vec<String>)| {
            let is_timed = names.len() > 1 && names.iter().any(is_time);
            (names_all(names), !grid.has_value(*row), names.iter().any(is_asked), is_timed, *row)
        };
        let best =
            candidates.iter().filter(|line| score(line).0 || score(line).3).max_by_key(score);
        if let Some((row, names)) = best {
            if !names_all(names) {
                return Err(format!(
                    "line {} does not name all the columns of line {}: {} against {}; quote any \
                     cell that holds the delimiter, or pass --delimiter",
                    grid.line(*row),
                    grid.line(first),
                    quoted(grid.source(*row)),
                    quoted(grid.source(first)),
                ));
            }
            (self.header, self.names) = (Some(*row), names.clone());
        }
        // Spaces may also lie within a name, and then names and columns cannot be paired.
        if grid.delimiter == Delimiter::Space && self.names.len() > width {
            (self.header, self.names) = (None, Vec::new());
        }
        let width = width.max(self.names.len());
        self.names.resize(width, String::new());
        self.kinds.resize(width, Kind::Empty);
        Ok(())
    }

    /// The rows of the body, or those of them that `--group` picks.
    pub fn rows(&self) -> impl DoubleEndedIterator<Item = usize> {
        let (all, picked) = match &self.group {
            Some((_, rows)) => (0..0, &rows[..]),
            None => (self.body.clone(), &[][..]),
        };
        all.chain(picked.iter().copied())
    }

    /// Whether `--group` names `column`.
    pub fn is_group(&self, column: usize) -> bool {
        self.group.as_ref().is_some_and(|(columns, _)| columns.contains(&column))
    }

    /// `column "volume"`, or `columns 2, 3` where they have no names.
    pub fn describe(&self, columns: &[usize]) -> String {
        let name = |column: &usize| match &*self.names[*column] {
            "" => (column + 1).to_string(),
            name => quoted(name),
        };
        let mut names: Vec<String> = columns.iter().take(8).map(name).collect();
        names.extend((columns.len() > 8).then(|| format!("and {} more", columns.len() - 8)));
        format!("column{} {}", if columns.len() == 1 { "" } else { "s" }, names.join(", "))
    }
}

/// Whether `row` is surely data, by its cell in column `key`, the first of numbers or dates.
fn is_data(grid: &Grid, row: usize, kinds: &[Kind], key: usize) -> bool {
    let is_summary = |(column, kind): (usize, &Kind)| {
        let label = || grid.cell(row, column).trim_end_matches(':');
        *kind == Kind::Text && SUMMARIES.iter().any(|word| word.eq_ignore_ascii_case(label()))
    };
    let fits = match grid.kind(row, key) {
        Kind::Missing => true,
        // pandas writes a missing value that is alone on its line as "".
        Kind::Empty if kinds.len() == 1 => grid.source(row) == "\"\"",
        Kind::Empty if grid.has_value(row) || grid.kinds(row).contains(&Kind::Missing) => true,
        Kind::Empty => key > 0 && grid.kind(row, 0) == Kind::Text && may_be_labelled(grid, row),
        kind => kind == kinds[key],
    };
    fits && !grid.is_comment(row) && !grid.kinds(row).iter().enumerate().any(is_summary)
}

/// Whether `row` could be data whose cell in column `key` is spoilt. Words in a second column of
/// values show that it is not.
fn may_be_data(grid: &Grid, row: usize, kinds: &[Kind], key: usize) -> bool {
    let has_words =
        |column: usize| kinds[column].is_value() && grid.kind(row, column) == Kind::Text;
    has_words(key) && may_be_spoilt(grid.cell(row, key)) && !(key + 1..kinds.len()).any(has_words)
}

/// Whether `row` is `,0,1`, the header that pandas gives to columns without names.
fn is_pandas_header(grid: &Grid, row: usize, width: usize) -> bool {
    let is_numbered = |column: usize| grid.cell(row, column) == (column - 1).to_string();
    width > 1 && grid.kind(row, 0) == Kind::Empty && (1..width).all(is_numbered)
}

/// Whether a row with a label and no value is a missing step rather than a title or a note: it is
/// if its label is as long as that of the row on one side of it, which has a value.
fn may_be_labelled(grid: &Grid, row: usize) -> bool {
    let neighbours = row.checked_sub(1).into_iter().chain([row + 1]);
    neighbours.filter(|other| grid.rows().contains(other) && grid.has_value(*other)).any(|other| {
        grid.kinds(row).len() == grid.kinds(other).len()
            && grid.cell(row, 0).len().abs_diff(grid.cell(other, 0).len()) <= 1
    })
}

fn no_data(grid: &Grid, rows: impl DoubleEndedIterator<Item = usize>) -> String {
    match rows.filter(|row| !grid.is_empty(*row)).take(2).last() {
        Some(row) => format!(
            "there is no row of numbers; line {} is {}",
            grid.line(row),
            quoted(grid.source(row))
        ),
        None => "there is no data: it is empty".into(),
    }
}

/// Says that these `rows` were left out, and shows the first.
pub(crate) fn note_skipped(
    grid: &Grid,
    mut rows: impl Iterator<Item = usize>,
    place: &str,
    notes: &mut Vec<String>,
) {
    if let Some(first) = rows.next() {
        let (lines, line) = (count(1 + rows.count(), "line"), grid.line(first));
        let text = if grid.is_empty(first) {
            String::new()
        } else {
            format!(": {}", quoted(grid.source(first)))
        };
        notes.push(format!("skipped {lines} {place}, from line {line}{text}"));
    }
}
