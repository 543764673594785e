//! The time of each step as one number: a number as it is, a date as days from 1 January 1970.

use crate::cell::{Kind, number};
use crate::clock::{Clock, is_time_of_day};
use crate::columns::Roles;
use crate::date::{self, DAY};
use crate::grid::Grid;
use crate::layout::Layout;
use crate::message::{Reading, quoted};
use crate::options::{Dates, Options, Order};
use crate::order::Steps;
use crate::values;

/// The rows that are steps, whose index cells are known to be numbers or dates.
struct Rows<'a> {
    grid: &'a Grid<'a>,
    layout: &'a Layout,
    roles: &'a Roles,
    rows: &'a [usize],
    options: &'a Options,
}

impl Rows<'_> {
    fn each(
        &self,
        columns: &[usize],
        time: impl Fn(usize, usize) -> Option<f64>,
    ) -> Reading<Vec<f64>> {
        let refusal = |row: usize| {
            let cells: Vec<_> = columns.iter().map(|column| self.grid.cell(row, *column)).collect();
            let (line, columns) = (self.grid.line(row), self.layout.describe(columns));
            format!("line {line}, {columns}: {} is not a time", quoted(&cells.join(" ")))
        };
        self.rows
            .iter()
            .enumerate()
            .map(|(at, row)| time(at, *row).ok_or_else(|| refusal(*row)))
            .collect()
    }

    fn numbers(&self, column: usize) -> Reading<Vec<f64>> {
        let Self { grid, rows, options, .. } = *self;
        let alone = || rows.iter().map(|row| (*row, column));
        let beside =
            rows.iter().flat_map(|row| self.roles.values.iter().map(|column| (*row, *column)));
        // The values may show which mark is the decimal one in a time such as 1,250.
        let decimal = values::decimal(grid, alone().chain(beside), options)
            .or_else(|_| values::decimal(grid, alone(), options))?;
        self.each(&[column], |_, row| number(grid.cell(row, column), decimal))
    }

    fn seconds(&self, column: usize, dates: Dates) -> Reading<Vec<f64>> {
        self.each(&[column], |_, row| date::seconds(self.grid.cell(row, column), dates))
    }

    /// The dates that columns of years, of `part`s of a year and perhaps of days spell, in seconds.
    fn calendar(&self, clock: &Clock, (part, months): (usize, u32)) -> Reading<Vec<f64>> {
        let (years, parts) = (self.numbers(clock.main)?, self.numbers(part)?);
        let days = clock.day.map(|column| self.numbers(column)).transpose()?;
        let whole = |x: f64| (x.fract() == 0.0 && (1.0..1e4).contains(&x)).then_some(x as u32);
        self.each(&clock.columns(), |at, _| {
            let day = days.as_ref().map_or(Some(1), |days| whole(days[at]))?;
            date::civil(whole(years[at])?, (whole(parts[at])? - 1) * months + 1, day)
        })
    }

    /// The time of each row, and what it counts unless that is the file's own unit.
    fn times(&self, clock: &Clock, dates: Dates) -> Reading<(Vec<f64>, Option<&'static str>)> {
        let mut seconds = if let Some(part) = clock.part {
            self.calendar(clock, part)?
        } else if is_time_of_day(self.grid, self.layout, clock.main) {
            let days = self.seconds(clock.main, dates)?.iter().map(|time| time / DAY).collect();
            return Ok((days, Some("days from midnight")));
        } else if self.layout.kinds[clock.main] == Kind::Date {
            self.seconds(clock.main, dates)?
        } else {
            let numbers = self.numbers(clock.main)?;
            match numbers.iter().map(|number| date::from_digits(*number)).collect() {
                Some(spelt) => spelt,
                None if clock.time_of_day.is_none() => return Ok((numbers, None)),
                None => return Err(Clock::divided(self.layout, &clock.columns())),
            }
        };
        if let Some(column) = clock.time_of_day {
            seconds
                .iter_mut()
                .zip(self.seconds(column, dates)?)
                .for_each(|(date, time)| *date += time);
        }
        Ok((seconds.into_iter().map(date::days).collect(), Some("days from 1970-01-01")))
    }
}

/// The times of the `steps`, which increase.
pub(crate) fn read(
    grid: &Grid,
    layout: &Layout,
    roles: &Roles,
    rows: &[usize],
    steps: &Steps,
    options: &Options,
    notes: &mut Vec<String>,
) -> Reading<Vec<f64>> {
    if options.order == Some(Order::File) {
        return Err("there are no times, since --order file ignores them".into());
    }
    let clock = Clock::among(grid, layout, &roles.times)?;
    let under = |dates| {
        let (times, unit) = Rows { grid, layout, roles, rows, options }.times(&clock, dates)?;
        match steps.order.is_sorted_by(|a, b| times[*a as usize] < times[*b as usize]) {
            true => Ok((times, unit)),
            false if roles.times.len() > 1 => Err(Clock::divided(layout, &roles.times)),
            false => Err(format!(
                "{} does not increase; pass --decimal point or --decimal comma",
                layout.describe(&roles.times)
            )),
        }
    };
    let (times, unit) = match options.dates {
        Some(stated) => under(stated)?,
        None if layout.kinds[clock.main] != Kind::Date => under(Dates::DayFirst)?,
        // Both ways may give the same steps, and still other times.
        None => match (under(Dates::DayFirst), under(Dates::MonthFirst)) {
            (Ok(a), Ok(b)) => match (0..rows.len()).find(|at| a.0[*at] != b.0[*at]) {
                Some(at) => {
                    return Err(format!(
                        "line {}: {} may have its day or its month first; pass --dates day-first or \
                         --dates month-first",
                        grid.line(rows[at]),
                        quoted(grid.cell(rows[at], clock.main))
                    ));
                }
                None => a,
            },
            (a, b) => a.or_else(|error| b.map_err(|_| error))?,
        },
    };
    if unit.is_some() || roles.times.len() > 1 {
        let columns = layout.describe(&clock.columns());
        notes
            .push(format!("the times are those of {columns}, as {}", unit.unwrap_or("they stand")));
    }
    let mut placed: Vec<f64> = Vec::with_capacity(times.len());
    for (row, skipped) in steps.iter() {
        let (before, time) = (placed.last().copied().unwrap_or_default(), times[row]);
        let interval = (time - before) / (skipped + 1) as f64;
        placed.extend((1..=skipped).map(|k| before + k as f64 * interval).chain([time]));
    }
    Ok(placed)
}
