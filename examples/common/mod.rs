//! What the examples share: reading a table of numbers, and ending with a plain message.
#![allow(dead_code, reason = "each example uses its own part")]

use std::path::Path;
use std::process::ExitCode;

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// Turns an example's result into its message and exit code.
pub fn finish(outcome: Outcome) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// The rows of a plain CSV file of finite numbers under a header, without any leading index column
/// (`t`, `k`, `day`, `week` or `year`).
pub fn read_rows(path: &Path) -> Outcome<Vec<Vec<f64>>> {
    let place = |problem: &dyn std::fmt::Display| format!("{}: {problem}", path.display());
    let mut reader = csv::ReaderBuilder::new()
        .trim(csv::Trim::All)
        .from_path(path)
        .map_err(|error| place(&error))?;
    let header = reader.headers().map_err(|error| place(&error))?.clone();
    let first = header.get(0).unwrap_or_default().to_lowercase();
    if first.parse::<f64>().is_ok() {
        return Err(place(&"the first line must name the columns").into());
    }
    let skipped = usize::from(
        header.len() > 1 && ["t", "k", "day", "week", "year"].contains(&first.as_str()),
    );
    let mut rows = Vec::new();
    for record in reader.records() {
        let record = record.map_err(|error| place(&error))?;
        let line = record.position().map_or(0, csv::Position::line);
        let number = |(name, cell): (&str, &str)| {
            (cell.parse().ok().filter(|value: &f64| value.is_finite())).ok_or_else(|| {
                place(&format_args!("line {line}, column {name}: {cell:?} is not a finite number"))
            })
        };
        rows.push(header.iter().zip(&record).skip(skipped).map(number).collect::<Result<_, _>>()?);
    }
    if rows.is_empty() {
        return Err(place(&"there are no rows").into());
    }
    Ok(rows)
}

/// The values of a file that has one column of them.
pub fn read_series(path: &Path) -> Outcome<Vec<f64>> {
    let rows = read_rows(path)?;
    if rows[0].len() != 1 {
        return Err(format!(
            "{}: expected one column of values, found {}",
            path.display(),
            rows[0].len()
        )
        .into());
    }
    Ok(rows.concat())
}
