//! The choices that settle how a file is read.

use std::ops::RangeInclusive;

/// The settings of a [`Reader`](crate::Reader), whose methods describe them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    pub columns: Vec<String>,
    pub time: Option<String>,
    pub named_index_only: bool,
    pub groups: Vec<(String, String)>,
    pub transpose: bool,
    pub delimiter: Option<Delimiter>,
    pub decimal: Option<Decimal>,
    pub missing: Vec<String>,
    pub blank_lines: Option<BlankLines>,
    pub lines: Option<RangeInclusive<usize>>,
    pub order: Option<Order>,
    pub dates: Option<Dates>,
    pub fill_gaps: bool,
    pub encoding: Option<String>,
}

/// Which columns of values the caller takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    /// The only one.
    One,
    /// All but those that look like an index.
    All,
    /// All but those that tell the time.
    Covariates,
}

/// What separates the cells of a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delimiter {
    /// One tab.
    Tab,
    /// `;`
    Semicolon,
    /// `|`
    Pipe,
    /// `,`
    Comma,
    /// Any run of spaces and tabs.
    Space,
    /// Nothing: the file has one column.
    None,
}

/// The decimal mark. The other mark then groups thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// What a blank line among the data is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlankLines {
    /// A step with nothing observed.
    Missing,
    /// No step.
    Skip,
}

/// The order of the steps, where the rows are not in order of time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// Sort the rows by time.
    Time,
    /// Keep the file's order, and ignore its times.
    File,
}

/// How to read a date such as `01/02/2024`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dates {
    /// It is 1 February.
    DayFirst,
    /// It is 2 January.
    MonthFirst,
}
