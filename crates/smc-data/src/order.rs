//! Checking the rows against their index: their order in time, and the gaps between them.

use crate::cell::{Kind, number};
use crate::columns::Roles;
use crate::date::{self, DAY};
use crate::grid::Grid;
use crate::layout::Layout;
use crate::message::{Reading, count, quoted};
use crate::options::{Dates, Decimal, Options, Order};
use crate::values;
use std::cmp::Ordering;

/// The share of a step by which rounded times may miss it.
const SLACK: f64 = 0.05;
const MONTH: f64 = 365.2425 / 12.0 * DAY;
/// `--fill-gaps` makes no series longer than this, so that a slip in a date cannot fill the memory.
const MOST_FILLED_VALUES: f64 = 1e8;

/// The index columns of the rows that are steps.
struct Index<'a> {
    grid: &'a Grid<'a>,
    layout: &'a Layout,
    columns: &'a [usize],
    rows: &'a [usize],
    options: &'a Options,
}

/// How the rows become steps.
#[derive(PartialEq)]
struct Plan {
    /// The rows in order of time, by their place in the file.
    order: Vec<u32>,
    /// For each of those that comes after a gap: its place in that order, and how many times the
    /// shortest interval the gap is.
    gaps: Vec<(usize, f64)>,
}

impl Index<'_> {
    /// The time in `column` of each row, and whether it is a date in seconds.
    fn times(&self, column: usize, dates: Dates) -> Reading<(Vec<f64>, bool)> {
        let Self { grid, layout, rows, .. } = self;
        let is_date = layout.kinds[column] == Kind::Date;
        let cells = rows.iter().map(|row| (*row, column));
        // Where either mark fits all the cells, both give them the same order.
        let decimal = values::decimal(grid, cells, self.options).unwrap_or(Decimal::Point);
        let time = |row: &usize| {
            let cell = grid.cell(*row, column);
            let time = if is_date { date::seconds(cell, dates) } else { number(cell, decimal) };
            time.filter(|time| time.is_finite()).ok_or_else(|| {
                format!(
                    "line {}, {}: {} is not a time; mend it, or give the lines of the data with \
                     --lines, or pass --order file to ignore the times",
                    grid.line(*row),
                    layout.describe(&[column]),
                    quoted(cell)
                )
            })
        };
        let times = rows.iter().map(time).collect::<Reading<Vec<f64>>>()?;
        let spelt: Option<Vec<f64>> = times.iter().map(|time| date::from_digits(*time)).collect();
        Ok(spelt.filter(|_| !is_date).map_or((times, is_date), |dates| (dates, true)))
    }

    fn place(&self, position: u32) -> String {
        let row = self.rows[position as usize];
        let cells: Vec<_> =
            self.columns.iter().map(|column| self.grid.cell(row, *column)).collect();
        format!("{} on line {}", quoted(&cells.join(" ")), self.grid.line(row))
    }

    fn plan(&self, keys: &[(Vec<f64>, bool)]) -> Reading<Plan> {
        let compare = |a: &u32, b: &u32| {
            let by_key = keys.iter().map(|(key, _)| key[*a as usize].total_cmp(&key[*b as usize]));
            by_key.fold(Ordering::Equal, Ordering::then)
        };
        let mut order: Vec<u32> = (0..self.rows.len() as u32).collect();
        if self.options.order == Some(Order::Time) {
            order.sort_by(compare);
        }
        if let Some(pair) = order.windows(2).find(|pair| compare(&pair[0], &pair[1]).is_ge()) {
            let (fault, sort) = match compare(&pair[0], &pair[1]) {
                Ordering::Equal => ("repeats a time", ""),
                _ => ("is out of order", "--order time to sort the rows, or "),
            };
            return Err(format!(
                "{} {fault}: {} follows {}; pass {sort}--order file to take the rows as they stand",
                self.layout.describe(&self.columns[..1]),
                self.place(pair[1]),
                self.place(pair[0]),
            ));
        }
        let (times, is_date) = &keys[0];
        let seconds = || order.windows(2).map(|p| times[p[1] as usize] - times[p[0] as usize]);
        // Months and years differ in length, and are still even steps.
        let in_months = *is_date
            && seconds().all(|gap| {
                gap >= 28.0 * DAY && (gap - (gap / MONTH).round() * MONTH).abs() < 4.0 * DAY
            });
        let intervals = || seconds().map(|gap| if in_months { (gap / MONTH).round() } else { gap });
        let shortest = intervals().fold(f64::INFINITY, f64::min);
        if shortest == 0.0 && self.options.fill_gaps {
            return Err("--fill-gaps needs the time in one column".into());
        }
        let gaps = (1..).zip(intervals().map(|interval| interval / shortest));
        let gaps = gaps.filter(|(_, length)| shortest > 0.0 && *length > 1.0 + SLACK).collect();
        Ok(Plan { order, gaps })
    }

    /// The plan under whichever order of day and month fits.
    fn settle(&self, notes: &mut Vec<String>) -> Reading<Plan> {
        let keys = |dates| -> Reading<Vec<_>> {
            self.columns.iter().map(|column| self.times(*column, dates)).collect()
        };
        let has_dates = self.columns.iter().any(|column| self.layout.kinds[*column] == Kind::Date);
        if self.options.dates.is_some() && !has_dates {
            return Err("--dates cannot apply: no column holds dates".into());
        } else if self.options.dates.is_some() || !has_dates {
            return self.plan(&keys(self.options.dates.unwrap_or(Dates::DayFirst))?);
        }
        let (day_first, month_first) = match (keys(Dates::DayFirst), keys(Dates::MonthFirst)) {
            (Ok(a), Ok(b)) if a != b => (self.plan(&a), self.plan(&b)),
            (Ok(keys), _) | (_, Ok(keys)) => return self.plan(&keys),
            (Err(error), _) => return Err(error),
        };
        let moves_rows = self.options.order == Some(Order::Time) || self.options.fill_gaps;
        match (day_first, month_first) {
            (Ok(a), Ok(b)) if a != b && moves_rows => Err(format!(
                "{} may have its day or its month first; pass --dates day-first or --dates month-first",
                self.place(0)
            )),
            (Ok(a), Ok(b)) => Ok(if a.gaps.len() <= b.gaps.len() { a } else { b }),
            (Ok(plan), Err(_)) | (Err(_), Ok(plan)) => {
                notes.push("day and month were read the one way that puts the dates in order; --dates states it".into());
                Ok(plan)
            }
            (Err(error), Err(_)) => Err(error),
        }
    }
}

/// Where the rows lie among the steps.
pub(crate) struct Steps {
    /// The rows in order of time, by their place in the file.
    pub order: Vec<u32>,
    /// For each gap that is filled: the place in that order of the row after it, and its steps.
    filled: Vec<(usize, usize)>,
}

impl Steps {
    /// Each row's place in the file, with the number of missing steps that go before it.
    pub fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        let mut filled = self.filled.iter().peekable();
        self.order.iter().enumerate().map(move |(at, row)| {
            (*row as usize, filled.next_if(|(next, _)| *next == at).map_or(0, |(_, steps)| *steps))
        })
    }

    /// The `values` of the rows, `width` to each, as those of the steps.
    pub fn place(&self, values: Vec<f64>, width: usize) -> Vec<f64> {
        if self.filled.is_empty() && self.order.is_sorted() {
            return values;
        }
        let mut placed = Vec::new();
        for (row, skipped) in self.iter() {
            placed.resize(placed.len() + skipped * width, f64::NAN);
            placed.extend_from_slice(&values[row * width..][..width]);
        }
        placed
    }
}

/// Checks that `rows` are in order of time. Sorts them and fills their gaps if the options ask.
pub(crate) fn arrange(
    grid: &Grid,
    layout: &Layout,
    roles: &Roles,
    rows: &[usize],
    options: &Options,
    notes: &mut Vec<String>,
) -> Reading<Steps> {
    if roles.times.is_empty() || options.order == Some(Order::File) {
        let flags = [
            (options.fill_gaps, "--fill-gaps"),
            (options.dates.is_some(), "--dates"),
            (options.order == Some(Order::Time), "--order time"),
        ];
        if let Some((_, flag)) = flags.iter().find(|(given, _)| *given) {
            let cause = if roles.times.is_empty() {
                "no column gives the time"
            } else {
                "--order file ignores the times"
            };
            return Err(format!("{flag} cannot apply: {cause}"));
        }
        notes.extend(
            (!roles.times.is_empty()).then(|| format!("ignored {}", layout.describe(&roles.times))),
        );
        return Ok(Steps { order: (0..rows.len() as u32).collect(), filled: Vec::new() });
    }
    let index = Index { grid, layout, columns: &roles.times, rows, options };
    let Plan { order, gaps } = index.settle(notes)?;
    let sorted = if order.is_sorted() { "" } else { ", and the rows were sorted by it" };
    let (first, last) = (index.place(order[0]), index.place(order[order.len() - 1]));
    notes.push(format!(
        "the time is in {}, from {first} to {last}{sorted}",
        layout.describe(&roles.times)
    ));

    let filled = if options.fill_gaps { &gaps[..] } else { &[] };
    if let Some((at, _)) = filled.iter().find(|(_, gap)| (gap - gap.round()).abs() > 4.0 * SLACK) {
        let place = index.place(order[*at]);
        return Err(format!("--fill-gaps cannot apply: {place} is not a whole number of steps on"));
    }
    let added: f64 = filled.iter().map(|(_, gap)| gap.round() - 1.0).sum();
    if added * roles.values.len() as f64 > MOST_FILLED_VALUES {
        return Err(format!("--fill-gaps would add {added:e} steps, over the limit of 10⁸ values"));
    }
    if let Some((at, _)) = gaps.first() {
        let outcome = match options.fill_gaps {
            true => format!("filled with {}", count(added as usize, "missing step")),
            false => "each row is still one step, unless you pass --fill-gaps".into(),
        };
        let (number, place) = (count(gaps.len(), "gap"), index.place(order[*at]));
        notes.push(format!("the times have {number}, the first before {place}: {outcome}"));
    }
    let filled = filled.iter().map(|(at, gap)| (*at, gap.round() as usize - 1)).collect();
    Ok(Steps { order, filled })
}
