//! Which of the index columns tell the time, and how they combine.

use crate::cell::Kind;
use crate::grid::Grid;
use crate::layout::Layout;
use crate::message::Reading;
use crate::names::{DAY, MONTH, QUARTER, YEAR, same_name, time_rank};

pub(crate) struct Clock {
    /// Numbers, dates, or the years that `part` divides.
    pub main: usize,
    /// A column of months or of quarters, and how many months its unit is.
    pub part: Option<(usize, u32)>,
    pub day: Option<usize>,
    /// Cells such as `13:05`.
    pub time_of_day: Option<usize>,
}

/// Whether `column` holds times of day without a date.
pub(crate) fn is_time_of_day(grid: &Grid, layout: &Layout, column: usize) -> bool {
    let first = || layout.rows().find(|row| grid.kind(*row, column) == Kind::Date);
    let hours = |row| Some(grid.cell(row, column).split_once(':')?.0);
    layout.kinds[column] == Kind::Date
        && first().and_then(hours).is_some_and(|hours| hours.len() <= 2)
}

impl Clock {
    /// `index` has the most significant column first.
    pub fn among(grid: &Grid, layout: &Layout, index: &[usize]) -> Reading<Self> {
        let (clocks, others): (Vec<usize>, Vec<usize>) =
            index.iter().partition(|column| is_time_of_day(grid, layout, **column));
        let rank = |column: usize| {
            time_rank(&layout.names[column]).filter(|_| layout.kinds[column] == Kind::Number)
        };
        let ranked = |wanted| others.iter().copied().find(|column| rank(*column) == Some(wanted));
        let date = others.iter().copied().find(|column| layout.kinds[*column] == Kind::Date);
        let Some(main) = date.or(index.first().copied()) else {
            return Err("no column gives the time; name one with .time(..)".into());
        };
        let part =
            ranked(MONTH).map(|month| (month, 1)).or(ranked(QUARTER).map(|quarter| (quarter, 3)));
        let part = part.filter(|_| rank(main) == Some(YEAR));
        let day = ranked(DAY).filter(|_| matches!(part, Some((_, 1))));
        let time_of_day = clocks.first().copied().filter(|clock| *clock != main);
        let clock = Self { main, part, day, time_of_day };

        // Leaving out a finer column, as the week beside a year, would give times that are too coarse.
        let finest = day.or(part.map(|(column, _)| column)).unwrap_or(main);
        let is_finer = |column: &usize| match (rank(finest), rank(*column)) {
            _ if clock.columns().contains(column) => false,
            _ if same_name(&layout.names[*column], "hour") => time_of_day.is_none(),
            (Some(used), Some(other)) => (YEAR..other).contains(&used) && other <= DAY,
            _ => false,
        };
        match others.iter().any(is_finer) {
            true => Err(Self::divided(layout, index)),
            false => Ok(clock),
        }
    }

    /// The error for `columns` that tell the time together, in no way that is known here.
    pub fn divided(layout: &Layout, columns: &[usize]) -> String {
        format!(
            "{} do not combine into one time; put it in one column, and name that with .time(..)",
            layout.describe(columns)
        )
    }

    pub fn columns(&self) -> Vec<usize> {
        let parts =
            [Some(self.main), self.part.map(|(column, _)| column), self.day, self.time_of_day];
        parts.into_iter().flatten().collect()
    }
}
