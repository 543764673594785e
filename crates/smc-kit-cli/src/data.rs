//! Reading `--data`, and the flags that settle how.

use clap::{Args, ValueEnum};
use smc_kit::data::{self, Reader, command};
use std::ops::RangeInclusive;
use std::path::Path;

pub use command::{Series, Wanted};

/// What the user calls the input at `path`.
pub fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

/// The series at `path`, and sentences that say what was read.
pub fn read(
    path: &Path,
    options: &ReadOptions,
    wanted: Wanted,
) -> smc_kit::Result<(Series, Vec<String>)> {
    let file = Some(path).filter(|path| *path != Path::new("-"));
    command::read(&options.reader(), file, &name(path), wanted)
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading --data (needed only where a message asks)")]
#[group(requires = "data")]
pub struct ReadOptions {
    /// A column of values, by name or by number from 1; repeat for each observed coordinate
    #[arg(long = "column", value_name = "NAME")]
    columns: Vec<String>,
    /// Read only the rows that have this value in this column, where series are stacked; repeats
    #[arg(long = "group", value_name = "COLUMN=VALUE", value_parser = group)]
    groups: Vec<(String, String)>,
    /// Each series lies along a row; --column then names rows
    #[arg(long)]
    transpose: bool,
    /// What separates cells: comma, semicolon, tab, space, pipe, or none for one column
    #[arg(long, value_enum, hide_possible_values = true)]
    delimiter: Option<Delimiter>,
    /// The decimal mark; the other mark then groups thousands
    #[arg(long, value_enum)]
    decimal: Option<Decimal>,
    /// A further way to write a missing value, such as -999; repeats
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// What a blank line among the data is
    #[arg(long, value_enum)]
    blank_lines: Option<BlankLines>,
    /// The lines that hold the data, without the header, such as 5-104, 5- or -104
    #[arg(long, value_name = "FIRST-LAST", value_parser = lines, allow_hyphen_values = true)]
    lines: Option<RangeInclusive<usize>>,
    /// Sort the rows by time, or keep the file's order whatever its dates say
    #[arg(long, value_enum)]
    order: Option<Order>,
    /// How to read a date such as 01/02/2024
    #[arg(long, value_enum)]
    dates: Option<Dates>,
    /// Insert a missing step for each time that the index column leaves out
    #[arg(long)]
    fill_gaps: bool,
    /// The file's encoding, such as windows-1250 or utf-16le
    #[arg(long, value_parser = encoding)]
    encoding: Option<String>,
}

impl ReadOptions {
    fn reader(&self) -> Reader {
        let mut reader = self.columns.iter().fold(Reader::new(), Reader::column);
        reader = self.missing.iter().fold(reader, Reader::missing);
        for (column, value) in &self.groups {
            reader = reader.group(column, value);
        }
        if self.transpose {
            reader = reader.transpose();
        }
        if self.fill_gaps {
            reader = reader.fill_gaps();
        }
        if let Some(lines) = &self.lines {
            reader = reader.lines(lines.clone());
        }
        if let Some(label) = &self.encoding {
            reader = reader.encoding(label);
        }
        if let Some(delimiter) = self.delimiter {
            reader = reader.delimiter(match delimiter {
                Delimiter::Tab => data::Delimiter::Tab,
                Delimiter::Semicolon => data::Delimiter::Semicolon,
                Delimiter::Pipe => data::Delimiter::Pipe,
                Delimiter::Comma => data::Delimiter::Comma,
                Delimiter::Space => data::Delimiter::Space,
                Delimiter::None => data::Delimiter::None,
            });
        }
        if let Some(decimal) = self.decimal {
            reader = reader.decimal(match decimal {
                Decimal::Point => data::Decimal::Point,
                Decimal::Comma => data::Decimal::Comma,
            });
        }
        if let Some(blank_lines) = self.blank_lines {
            reader = reader.blank_lines(match blank_lines {
                BlankLines::Missing => data::BlankLines::Missing,
                BlankLines::Skip => data::BlankLines::Skip,
            });
        }
        if let Some(order) = self.order {
            reader = reader.order(match order {
                Order::Time => data::Order::Time,
                Order::File => data::Order::File,
            });
        }
        if let Some(dates) = self.dates {
            reader = reader.dates(match dates {
                Dates::DayFirst => data::Dates::DayFirst,
                Dates::MonthFirst => data::Dates::MonthFirst,
            });
        }
        reader
    }
}

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq)]
enum Delimiter {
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
enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
enum BlankLines {
    Missing,
    Skip,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
enum Order {
    Time,
    File,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
enum Dates {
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

fn encoding(label: &str) -> Result<String, &'static str> {
    command::is_encoding(label).then(|| label.into()).ok_or("it is no known encoding")
}
