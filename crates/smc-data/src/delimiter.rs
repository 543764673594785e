//! Finding what separates the cells.

use crate::cell::Kind;
use crate::grid::Grid;
use crate::message::{Reading, quoted};
use crate::options::{Decimal, Delimiter, Options};

/// The most lines with digits that are looked at, and the bytes after which no more are.
const SAMPLE: (usize, usize) = (500, 1 << 20);

impl Delimiter {
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::Tab => "tabs",
            Self::Semicolon => "semicolons",
            Self::Pipe => "pipes",
            Self::Comma => "commas",
            Self::Space => "spaces",
            Self::None => "one column",
        }
    }
}

/// The start of `text`, from the line above the first that can be data.
fn sample<'a>(text: &'a str, options: &Options) -> &'a str {
    let lines = options.lines.clone().unwrap_or(1..=usize::MAX);
    let (mut start, mut end, mut seen, mut bytes) = (0, 0, 0, 0);
    for (line, number) in text.split_inclusive('\n').zip(1..=*lines.end()) {
        if number < *lines.start() {
            start = end;
        } else if !line.starts_with('#') && line.contains(|c: char| c.is_ascii_digit()) {
            (seen, bytes) = (seen + 1, bytes + line.len());
        }
        end += line.len();
        if seen == SAMPLE.0 || bytes > SAMPLE.1 {
            break;
        }
    }
    &text[start..end]
}

/// For each line of `sample`, how many digits lie in cells that are not text. The wrong delimiter
/// strands some in text.
fn digits_understood(grid: &Grid, sample: &str) -> Vec<usize> {
    let mut digits = vec![0; sample.lines().count()];
    for row in grid.rows().filter(|row| !grid.is_comment(*row)) {
        let cells = grid.kinds(row).iter().enumerate().filter(|(_, kind)| **kind != Kind::Text);
        let bytes = cells.flat_map(|(column, _)| grid.cell(row, column).bytes());
        digits[grid.line(row) - 1] = bytes.filter(u8::is_ascii_digit).count();
    }
    digits
}

/// Whether one reading understands more than an `other` on more lines than titles and notes explain.
fn is_better(digits: &[usize], other: &[usize]) -> bool {
    let lines =
        |is: fn(&usize, &usize) -> bool| digits.iter().zip(other).filter(|(a, b)| is(a, b)).count();
    lines(usize::gt) > lines(usize::lt) && 2 * lines(usize::gt) > lines(|a, b| a + b > 0)
}

pub(crate) fn detect(text: &str, options: &Options) -> Reading<Delimiter> {
    use Delimiter::{Comma, Pipe, Semicolon, Space, Tab};
    if let Some(stated) = options.delimiter {
        return Ok(stated);
    }
    let sample = sample(text, options);
    let mut best: Option<(Vec<usize>, Grid)> = None;
    // Among equals the first wins, since it is the least likely to be part of a cell.
    let occurs = |delimiter: &Delimiter| sample.bytes().any(|byte| delimiter.splits_at(byte));
    for delimiter in [Tab, Semicolon, Pipe, Comma, Space].into_iter().filter(occurs) {
        let grid = Grid::new(sample, delimiter, options)?;
        let rows = || grid.rows().filter(|row| grid.has_value(*row));
        let splits = 2 * rows().filter(|row| grid.kinds(*row).len() > 1).count() > rows().count();
        let digits = digits_understood(&grid, sample);
        if splits && best.as_ref().is_none_or(|(most, _)| is_better(&digits, most)) {
            best = Some((digits, grid));
        }
    }
    let Some((digits, grid)) = best else { return Ok(Delimiter::None) };
    let whole = digits_understood(&Grid::new(sample, Delimiter::None, options)?, sample);
    // Titles and notes start with text, and say nothing either way.
    let is_data = |row: &usize| {
        grid.has_value(*row) && !matches!(grid.kind(*row, 0), Kind::Text | Kind::Empty)
    };
    let rows: Vec<usize> = grid.rows().filter(is_data).collect();
    let is_one_value = |row: &usize| whole[grid.line(*row) - 1] >= digits[grid.line(*row) - 1];
    match grid.delimiter {
        _ if is_better(&whole, &digits) => Ok(Delimiter::None),
        delimiter if rows.is_empty() || !rows.iter().all(is_one_value) => Ok(delimiter),
        _ if rows.iter().all(|row| grid.kinds(*row).len() == 1) => Ok(Delimiter::None),
        Comma | Space => one_column_or_several(&grid, &rows, options),
        delimiter => Ok(delimiter),
    }
}

/// Decides whether `rows` such as `1871,1120` or `1 120` are one number or two.
fn one_column_or_several(grid: &Grid, rows: &[usize], options: &Options) -> Reading<Delimiter> {
    let width = |row: usize| grid.kinds(row).len();
    let header = (0..rows[0]).rfind(|row| !grid.is_empty(*row) && !grid.is_comment(*row));
    let first = |row: usize| grid.cell(row, 0).parse::<i64>().ok();
    let follows = |pair: &[usize]| {
        first(pair[0]).zip(first(pair[1])).is_some_and(|(a, b)| a.checked_add(1) == Some(b))
    };
    let is_even = rows.iter().all(|row| width(*row) == width(rows[0]));
    // Under a header of one name, a short run of counting could be chance.
    let counts = is_even
        && rows.len() > if header.is_some() { 4 } else { 1 }
        && rows.windows(2).all(follows);
    let has_decimal_commas = options.decimal == Some(Decimal::Comma);
    if has_decimal_commas && grid.delimiter == Delimiter::Comma {
        Ok(Delimiter::None)
    } else if header.is_some_and(|header| width(header) > 1) || counts {
        Ok(grid.delimiter)
    } else if header.is_some() || !is_even {
        Ok(Delimiter::None)
    } else {
        let name = grid.delimiter.describe().trim_end_matches('s');
        Err(format!(
            "{} may be one number or several; pass --delimiter none or --delimiter {name}",
            quoted(grid.source(rows[0]))
        ))
    }
}
