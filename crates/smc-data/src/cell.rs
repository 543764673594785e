//! What one cell holds.

use crate::date;
use crate::options::{Dates, Decimal, Options};

const MISSING: [&str; 9] = [".", "NA", "N/A", "#N/A", "<NA>", "NaN", "-NaN", "null", "None"];
/// Marks that group thousands under either decimal mark.
const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Empty,
    /// A mark for a missing value.
    Missing,
    Number,
    Date,
    Text,
}

impl Kind {
    pub fn of(cell: &str, options: &Options) -> Self {
        let under = |decimal| {
            options
                .decimal
                .is_none_or(|stated| stated == decimal)
                .then(|| number(cell, decimal))
                .flatten()
        };
        let value = under(Decimal::Point).or_else(|| under(Decimal::Comma));
        // A code such as -999 also stands for -999.0.
        let is_code = |code: &String| {
            code.eq_ignore_ascii_case(cell) || value.is_some_and(|value| code.parse() == Ok(value))
        };
        let is_date = |order| date::seconds(cell, order).is_some();
        if cell.is_empty() {
            Self::Empty
        } else if options.missing.iter().any(is_code) {
            Self::Missing
        } else if value.is_some() {
            Self::Number
        } else if MISSING.iter().any(|mark| mark.eq_ignore_ascii_case(cell)) {
            Self::Missing
        } else if is_date(Dates::DayFirst) || is_date(Dates::MonthFirst) {
            Self::Date
        } else {
            Self::Text
        }
    }

    pub fn is_value(self) -> bool {
        matches!(self, Self::Number | Self::Date)
    }
}

/// The number in `cell`, which may be infinite, if it is one under this `decimal` mark.
pub(crate) fn number(cell: &str, decimal: Decimal) -> Option<f64> {
    let parse = |text: &str| text.parse().ok().filter(|value: &f64| !value.is_nan());
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if let Some(value) = parse(cell).filter(|_| mark == '.' || !cell.contains('.')) {
        return Some(value);
    }
    let (sign, unsigned) = match cell.strip_prefix(['-', '−', '–']) {
        Some(unsigned) => (-1.0, unsigned),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (whole, fraction) = unsigned.split_once(mark).unwrap_or((unsigned, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let digits = match whole.chars().find(|c| *c == other || GROUPING.contains(c)) {
        None if whole.starts_with(|c: char| c.is_ascii_digit()) || whole.is_empty() => whole.into(),
        None => return None,
        Some(separator) => {
            let mut groups = whole.split(separator);
            let leads = |first: &str| {
                (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0')
            };
            let grouped = groups.next().is_some_and(leads)
                && groups.all(|group| group.len() == 3 && is_digits(group));
            grouped.then(|| whole.replace(separator, ""))?
        }
    };
    let text = if unsigned.contains(mark) { format!("{digits}.{fraction}") } else { digits };
    parse(&text).map(|value| sign * value)
}

/// Whether text next to the data could be a spoilt value, such as `740*`, `ca. 740` or `#DIV/0!`,
/// as well as a header or a note.
pub(crate) fn may_be_spoilt(cell: &str) -> bool {
    let is_error = cell.starts_with('#') && cell.ends_with(['!', '?']) && !cell.contains(' ');
    let starts_as_number = |word: &str| {
        word.trim_start_matches(|c: char| !c.is_alphanumeric()).starts_with(char::is_numeric)
    };
    let is_short = cell.split_whitespace().count() <= 2 && !cell.contains(": ");
    let has_number = !cell.starts_with('#') && cell.split_whitespace().any(starts_as_number);
    is_error || (is_short && has_number) || ["-", "?", "–"].contains(&cell)
}
