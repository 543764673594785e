//! What the `smc` command needs: plain numbers, and messages that name its flags.

use crate::reader::Reader;
use crate::table::{self, Request};
use crate::text;
use smc_core::{Error, Result};
use std::path::Path;

pub use crate::options::Wanted;

/// Observations, step by step.
#[derive(Debug)]
pub struct Series {
    /// The number of values in a step.
    pub width: usize,
    /// NaN where missing.
    pub values: Vec<f64>,
}

impl Series {
    pub fn steps(&self) -> usize {
        self.values.len() / self.width
    }
}

/// The series in `file`, or else on standard input, and sentences that say what was read.
pub fn read(
    reader: &Reader,
    file: Option<&Path>,
    name: &str,
    wanted: Wanted,
) -> Result<(Series, Vec<String>)> {
    let request = Request { wanted, fault: |_, _| None, timed: false };
    let table = match file {
        Some(path) => {
            text::open(path).and_then(|file| table::parse(file, &reader.options, request))
        }
        None => table::parse(std::io::stdin(), &reader.options, request),
    };
    let table = table.map_err(|cause| Error::Io(format!("{name}: {cause}")))?;
    Ok((Series { width: table.names.len(), values: table.values }, table.notes))
}

pub fn is_encoding(label: &str) -> bool {
    text::encoding(label).is_some()
}
