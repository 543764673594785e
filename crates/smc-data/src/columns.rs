//! Which columns hold the values, and which the time.

use crate::cell::Kind;
use crate::clock::Clock;
use crate::grid::Grid;
use crate::layout::Layout;
use crate::message::{Reading, quoted};
use crate::names::{COUNTER, is_row_number, names_time, same_name, time_rank};
use crate::options::{Options, Wanted};

/// How many rows must count up before a column with a name of its own is taken for an index.
const COUNTING_ROWS: usize = 5;

pub(crate) struct Roles {
    pub values: Vec<usize>,
    /// The columns that give the time, the most significant first.
    pub times: Vec<usize>,
}

/// Whether `column` holds whole numbers that nearly all go up by one, or down by one.
fn counts(grid: &Grid, layout: &Layout, column: usize, wanted: Wanted) -> bool {
    let (mut previous, mut steps, mut up, mut down) = (None, 0, 0, 0);
    for row in layout.rows().filter(|row| grid.has_value(*row)) {
        let cell = grid.cell(row, column).parse::<f64>().ok();
        let Some(value) = cell.filter(|value| value.fract() == 0.0) else { return false };
        if let Some(previous) = previous.replace(value) {
            steps += 1;
            up += usize::from(value - previous == 1.0);
            down += usize::from(value - previous == -1.0);
        }
    }
    // A few rows may count by chance. That is risked only where two columns could not be read anyway.
    let may_be_short = wanted == Wanted::One && column == 0 && layout.names[column].is_empty();
    let is_long = steps + 1 >= COUNTING_ROWS;
    (is_long && 4 * up.max(down) >= 3 * steps) || (may_be_short && steps > 0 && up == steps)
}

/// Whether an index `column` is more than row numbers or a trend. Beside a true time such as `age`,
/// covariates would be interpolated against those unnoticed.
fn is_surely_time(layout: &Layout, column: usize) -> bool {
    let name = &layout.names[column];
    let is_row_name = layout.header.is_some() && (name.is_empty() || is_row_number(name));
    layout.kinds[column] == Kind::Date || (!is_row_name && (column == 0 || names_time(name)))
}

/// The column that the user calls `asked` in the option `flag`.
pub(crate) fn find(layout: &Layout, asked: &str, flag: &str) -> Reading<usize> {
    let all: Vec<usize> = (0..layout.names.len()).collect();
    let matching = |same: fn(&str, &str) -> bool| -> Vec<usize> {
        all.iter().copied().filter(|column| same(&layout.names[*column], asked)).collect()
    };
    let numbered = asked.parse::<usize>().ok().and_then(|number| all.get(number.checked_sub(1)?));
    match (&matching(|a, b| a == b)[..], &matching(same_name)[..], numbered) {
        ([column], ..) | (_, [column], _) | (_, [], Some(column)) => Ok(*column),
        (_, [], None) => {
            Err(format!("there is no column {}: it has {}", quoted(asked), layout.describe(&all)))
        }
        (_, [first, second, ..], _) => Err(format!(
            "columns {} and {} are both named {}; give {flag} one of those numbers",
            first + 1,
            second + 1,
            quoted(asked)
        )),
    }
}

impl Roles {
    pub fn assign(
        grid: &Grid,
        layout: &Layout,
        options: &Options,
        wanted: Wanted,
        notes: &mut Vec<String>,
    ) -> Reading<Self> {
        let asked = options.columns.iter().map(|name| find(layout, name, "--column"));
        let asked = asked.collect::<Reading<Vec<usize>>>()?;
        if let Some(twice) = (1..asked.len()).find(|k| asked[..*k].contains(&asked[*k])) {
            return Err(format!("--column names {} twice", layout.describe(&[asked[twice]])));
        }
        let (all, kinds) = (0..layout.kinds.len(), &layout.kinds);
        let candidates =
            all.clone().filter(|k| kinds[*k].is_value() && !layout.is_group(*k)).count();
        let is_alone = candidates == 1;
        let stated =
            options.time.as_ref().map(|name| find(layout, name, ".time(..)")).transpose()?;
        let may_count = !is_alone && stated.is_none() && !options.named_index_only;
        let rank = |column: usize| {
            let name = &layout.names[column];
            let is_named = !name.is_empty() || (layout.header.is_some() && !is_alone);
            match (kinds[column], time_rank(name).filter(|_| is_named)) {
                _ if asked.contains(&column) || layout.is_group(column) => None,
                (Kind::Date, _) if grid.cell(layout.body.end - 1, column).len() > 8 => Some(0),
                (Kind::Date, named) => Some(named.unwrap_or(0)),
                (Kind::Number, Some(named)) => Some(named),
                (Kind::Number, None) if may_count && counts(grid, layout, column, wanted) => {
                    Some(COUNTER)
                }
                _ => None,
            }
        };
        let mut ranked: Vec<_> =
            all.clone().filter_map(|column| Some((rank(column)?, column))).collect();
        ranked.sort_unstable();
        // Values may count up too, as in `0,1` `1,2` `2,3`.
        let is_all_time = ranked.len() == candidates;
        if asked.is_empty() && is_all_time {
            ranked.pop_if(|(rank, _)| *rank == COUNTER);
        }
        let mut index: Vec<usize> = ranked.into_iter().map(|(_, column)| column).collect();
        let mut times = stated.map_or_else(|| index.clone(), |column| vec![column]);
        if wanted == Wanted::Covariates {
            times.retain(|column| stated.is_some() || is_surely_time(layout, *column));
            // A trend counts by one and `T` is a temperature, so only what tells the time is kept back.
            times = Clock::among(grid, layout, &times)?.columns();
            index.retain(|column| layout.names[*column].is_empty());
        }
        index.extend(times.iter().filter(|time| !index.contains(time)).collect::<Vec<_>>());
        let values = if asked.is_empty() { choose(grid, layout, &index, wanted)? } else { asked };
        if wanted == Wanted::One && values.len() > 1 {
            return Err(format!(
                "--column is given {} times, and the model observes one number at each step",
                values.len()
            ));
        }
        let is_unused = |column: &usize| {
            let is_void = kinds[*column] == Kind::Empty && layout.names[*column].is_empty();
            !is_void
                && !layout.is_group(*column)
                && !values.contains(column)
                && !times.contains(column)
        };
        let unused: Vec<usize> = all.filter(is_unused).collect();
        notes.extend((!unused.is_empty()).then(|| format!("ignored {}", layout.describe(&unused))));
        Ok(Self { values, times })
    }
}

/// The columns of values, where `--column` names none.
fn choose(grid: &Grid, layout: &Layout, times: &[usize], wanted: Wanted) -> Reading<Vec<usize>> {
    let of_kind = |kind| -> Vec<usize> {
        let all = (0..layout.kinds.len()).filter(|column| !layout.is_group(*column));
        all.filter(|column| layout.kinds[*column] == kind && !times.contains(column)).collect()
    };
    // Cells such as $5 or 12% make their column a candidate, and not text to pass over.
    let is_dressed = |column: &usize| {
        let bare =
            grid.cell(layout.body.end - 1, *column).trim_matches(|c: char| !c.is_alphanumeric());
        bare.parse::<f64>().is_ok_and(f64::is_finite)
    };
    let mut numbers = of_kind(Kind::Number);
    numbers.extend(of_kind(Kind::Text).into_iter().filter(is_dressed));
    numbers.sort_unstable();
    let mut empty = of_kind(Kind::Empty);
    let marked = |column| layout.rows().any(|row| grid.kind(row, column) == Kind::Missing);
    empty.retain(|column| !layout.names[*column].is_empty() || marked(*column));
    if let (Some(column), true) = (empty.first(), numbers.is_empty() || wanted != Wanted::One) {
        let column = layout.describe(&[*column]);
        return Err(format!("{column} has no values; name the columns to read with --column"));
    }
    if numbers.len() > 1 && wanted == Wanted::One {
        let columns = layout.describe(&numbers);
        let is_wide = numbers.len() > layout.rows().count();
        let or = if is_wide { ", or pass --transpose if a series lies along a row" } else { "" };
        return Err(format!("{columns} could each be the series; choose one with --column{or}"));
    }
    match (&numbers[..], of_kind(Kind::Text).first()) {
        // Reading it names the first cell that is not a number.
        ([], Some(text)) => Ok(vec![*text]),
        ([], None) => Err(format!(
            "there are no values beside the time in {}; to read that as the series, pass --column",
            layout.describe(times)
        )),
        _ => Ok(numbers),
    }
}
