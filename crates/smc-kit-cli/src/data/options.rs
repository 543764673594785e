//! The flags that settle how a file is read.

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use std::ops::RangeInclusive;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading --data (needed only where a message asks)")]
#[group(requires = "data")]
pub struct ReadOptions {
    /// A column of values, by name or by number from 1; repeat for each observed coordinate
    #[arg(long = "column", value_name = "NAME")]
    pub(super) columns: Vec<String>,
    /// Read only the rows that have this value in this column, where series are stacked; repeats
    #[arg(long = "group", value_name = "COLUMN=VALUE", value_parser = group)]
    pub(super) groups: Vec<(String, String)>,
    /// Each series lies along a row; --column then names rows
    #[arg(long)]
    pub(super) transpose: bool,
    /// What separates cells: comma, semicolon, tab, space, pipe, or none for one column
    #[arg(long, value_enum, hide_possible_values = true)]
    pub(super) delimiter: Option<Delimiter>,
    /// The decimal mark; the other mark then groups thousands
    #[arg(long, value_enum)]
    pub(super) decimal: Option<Decimal>,
    /// A further way to write a missing value, such as -999; repeats
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub(super) missing: Vec<String>,
    /// What a blank line among the data is
    #[arg(long, value_enum)]
    pub(super) blank_lines: Option<BlankLines>,
    /// The lines that hold the data, without the header, such as 5-104, 5- or -104
    #[arg(long, value_name = "FIRST-LAST", value_parser = lines, allow_hyphen_values = true)]
    pub(super) lines: Option<RangeInclusive<usize>>,
    /// Sort the rows by time, or keep the file's order whatever its dates say
    #[arg(long, value_enum)]
    pub(super) order: Option<Order>,
    /// How to read a date such as 01/02/2024
    #[arg(long, value_enum)]
    pub(super) dates: Option<Dates>,
    /// Insert a missing step for each time that the index column leaves out
    #[arg(long)]
    pub(super) fill_gaps: bool,
    /// The file's encoding, such as windows-1250 or utf-16le
    #[arg(long, value_parser = encoding)]
    pub(super) encoding: Option<&'static Encoding>,
}

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq)]
pub(super) enum Delimiter {
    #[value(alias = "\t", alias = "\\t")]
    Tab,
    #[value(alias = ";")]
    Semicolon,
    #[value(alias = "|")]
    Pipe,
    #[value(alias = ",")]
    Comma,
    /// Any run of spaces and tabs.
    #[value(alias = " ")]
    Space,
    None,
}

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq)]
pub(super) enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
pub(super) enum BlankLines {
    Missing,
    Skip,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
pub(super) enum Order {
    Time,
    File,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
pub(super) enum Dates {
    DayFirst,
    MonthFirst,
}

fn lines(text: &str) -> Result<RangeInclusive<usize>, &'static str> {
    let end = |text: &str, open| if text.is_empty() { Some(open) } else { text.parse().ok() };
    let range = text.split_once('-').and_then(|(a, b)| Some(end(a, 1)?..=end(b, usize::MAX)?));
    range.filter(|range| !range.is_empty()).ok_or("expected a range such as 5-104, 5- or -104")
}

fn group(text: &str) -> Result<(String, String), &'static str> {
    let (column, value) = text.split_once('=').ok_or("expected COLUMN=VALUE")?;
    Ok((column.trim().into(), value.trim().into()))
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("it is no known encoding")
}
