//! Text split into rows and cells.
//!
//! A CSV parser would drop blank lines, which may be time steps, and knows neither padding before a
//! quote nor runs of spaces as a delimiter.

use crate::cell::{Kind, may_be_spoilt};
use crate::message::Reading;
use crate::options::{Delimiter, Options};
use smc_core::memory;
use std::ops::Range;

pub(crate) const MOST_COLUMNS: usize = 10_000;

/// Where a row starts.
struct Row {
    line: u32,
    byte: u32,
    cell: u32,
}

pub(crate) struct Grid<'a> {
    text: &'a str,
    pub delimiter: Delimiter,
    /// One more than there are rows.
    rows: Vec<Row>,
    cells: Vec<Range<u32>>,
    kinds: Vec<Kind>,
}

impl Delimiter {
    pub(crate) fn splits_at(self, byte: u8) -> bool {
        match self {
            Self::Tab => byte == b'\t',
            Self::Semicolon => byte == b';',
            Self::Pipe => byte == b'|',
            Self::Comma => byte == b',',
            Self::Space => byte == b' ' || byte == b'\t',
            Self::None => false,
        }
    }

    /// The first place from `at` on that is not padding.
    fn skip_padding(self, bytes: &[u8], at: usize) -> usize {
        let pads = |byte: &&u8| **byte == b' ' || (**byte == b'\t' && self != Self::Tab);
        at + bytes[at..].iter().take_while(pads).count()
    }

    /// The contents of the cell at `start`, and the place of the delimiter or line end after it.
    fn cell(self, bytes: &[u8], start: usize) -> (Range<usize>, usize) {
        let ends = |at: usize| bytes.get(at).is_none_or(|b| *b == b'\n' || self.splits_at(*b));
        let mut at = start + 1;
        while bytes.get(start) == Some(&b'"')
            && let Some(offset) = bytes[at..].iter().position(|byte| *byte == b'"')
        {
            let quote = at + offset;
            if bytes.get(quote + 1) == Some(&b'"') {
                at = quote + 2;
                continue;
            }
            match [quote + 1, self.skip_padding(bytes, quote + 1)].into_iter().find(|at| ends(*at))
            {
                Some(end) => return (start + 1..quote, end),
                // A quote that no cell's end matches is ordinary text.
                None => break,
            }
        }
        let end = (start..bytes.len()).find(|at| ends(*at)).unwrap_or(bytes.len());
        (start..end, end)
    }

    /// Shows `found` each cell of the row at `start`, trimmed, and returns where the next row starts.
    fn split(self, text: &str, start: usize, mut found: impl FnMut(Range<usize>)) -> usize {
        let bytes = text.as_bytes();
        let ends_row = |at: usize| bytes.get(at).is_none_or(|byte| *byte == b'\n');
        let pads = |c: char| c.is_whitespace() || c == '\u{feff}' || c == '\'';
        let mut at = self.skip_padding(bytes, start);
        loop {
            let (cell, mut end) = self.cell(bytes, at);
            let rest = text[cell.clone()].trim_start_matches(pads);
            let first = cell.end - rest.len();
            found(first..first + rest.trim_end_matches(pads).len());
            if self == Self::Space && ends_row(self.skip_padding(bytes, end)) {
                end = self.skip_padding(bytes, end);
            }
            if ends_row(end) {
                return text.len().min(end + 1);
            }
            at = self.skip_padding(bytes, end + 1);
        }
    }

    /// The cells of one row.
    pub(crate) fn cells(self, row: &str) -> Vec<&str> {
        let mut cells = Vec::new();
        self.split(row, 0, |cell| cells.push(&row[cell]));
        cells
    }
}

impl<'a> Grid<'a> {
    /// `text` must be shorter than 4 GiB.
    pub fn new(text: &'a str, delimiter: Delimiter, options: &Options) -> Reading<Self> {
        let ends = text.bytes().filter(|byte| *byte == b'\n' || delimiter.splits_at(*byte)).count();
        memory::check("its number of cells", ends, 48).map_err(|error| error.to_string())?;
        let mut grid = Self { text, delimiter, rows: vec![], cells: vec![], kinds: vec![] };
        let (mut line, mut byte) = (1, 0);
        loop {
            let first = grid.cells.len();
            grid.rows.push(Row { line, byte: byte as u32, cell: first as u32 });
            if byte == text.len() {
                return Ok(grid);
            }
            let next = delimiter.split(text, byte, |cell| {
                grid.cells.push(cell.start as u32..cell.end as u32);
                grid.kinds.push(Kind::of(&text[cell], options));
            });
            line +=
                1 + text.as_bytes()[byte..next - 1].iter().filter(|b| **b == b'\n').count() as u32;
            byte = next;
        }
    }

    /// Refuses a row with too many cells to be one step.
    pub fn check_width(&self) -> Reading<()> {
        let Some(row) = self.rows().find(|row| self.kinds(*row).len() > MOST_COLUMNS) else {
            return Ok(());
        };
        Err(format!(
            "line {} has more than the limit of {MOST_COLUMNS} columns; if it is a series, pass \
             --transpose",
            self.line(row)
        ))
    }

    pub fn rows(&self) -> Range<usize> {
        0..self.rows.len() - 1
    }

    /// The line of the file on which `row` starts, from 1.
    pub fn line(&self, row: usize) -> usize {
        self.rows[row].line as usize
    }

    /// The row as it is written.
    pub fn source(&self, row: usize) -> &'a str {
        self.text[self.rows[row].byte as usize..self.rows[row + 1].byte as usize].trim()
    }

    pub fn kinds(&self, row: usize) -> &[Kind] {
        &self.kinds[self.rows[row].cell as usize..self.rows[row + 1].cell as usize]
    }

    /// The kind of a cell, which is empty if the row is too short to have it.
    pub fn kind(&self, row: usize, column: usize) -> Kind {
        self.kinds(row).get(column).copied().unwrap_or(Kind::Empty)
    }

    pub fn cell(&self, row: usize, column: usize) -> &'a str {
        let cells = &self.cells[self.rows[row].cell as usize..self.rows[row + 1].cell as usize];
        cells.get(column).map_or("", |cell| &self.text[cell.start as usize..cell.end as usize])
    }

    /// Whether every cell is empty.
    pub fn is_empty(&self, row: usize) -> bool {
        self.kinds(row).iter().all(|kind| *kind == Kind::Empty)
    }

    /// Whether the row has not even a delimiter or quotes.
    pub fn is_blank(&self, row: usize) -> bool {
        self.kinds(row) == [Kind::Empty] && self.source(row).is_empty()
    }

    /// Whether the row starts with a `#` that begins no value such as `#N/A` or `#DIV/0!`.
    pub fn is_comment(&self, row: usize) -> bool {
        self.kind(row, 0) == Kind::Text
            && self.source(row).starts_with('#')
            && !may_be_spoilt(self.cell(row, 0))
            // A spreadsheet fills a cell that is too narrow with these.
            && !(self.cell(row, 0).starts_with("###") && self.cell(row, 0).bytes().all(|b| b == b'#'))
    }

    /// Whether the row has a number or a date, and is no comment.
    pub fn has_value(&self, row: usize) -> bool {
        self.kinds(row).iter().any(|kind| kind.is_value()) && !self.is_comment(row)
    }
}
