//! Weights as integers, and the staircase that couples two lists of them.
//!
//! In integers the sums of a coupling's rows and columns are exact, whatever is done to it.

use std::ops::SubAssign;

/// The integer that stands for a weight of 1: near 2⁶², and divisible into `parts` equal ones.
pub(crate) fn total_mass(parts: usize) -> u64 {
    (1 << 62) / parts as u64 * parts as u64
}

/// Replaces `masses` by integers in proportion to the normalised `weights`, with the sum `total`.
/// A weight of zero has no mass.
pub(crate) fn quantise(weights: impl Iterator<Item = f64>, total: u64, masses: &mut Vec<u64>) {
    masses.clear();
    masses.extend(weights.map(|weight| (weight * (1u64 << 62) as f64) as u64));
    let sum = u128::from(masses.iter().sum::<u64>());
    let (mut running, mut start) = (0, 0);
    for mass in masses {
        running += u128::from(*mass);
        let end = ((running * u128::from(total) + sum / 2) / sum) as u64;
        *mass = end - std::mem::replace(&mut start, end);
    }
}

/// Lays two lists of masses with equal sums end to end, and reports each overlap as
/// `(row, column, mass)`. Each report moves on by one row or by one column, so some masses are zero,
/// and the pairs form a spanning tree.
pub(crate) fn staircase<T: Copy + Ord + Default + SubAssign>(
    mut rows: impl Iterator<Item = T>,
    mut columns: impl Iterator<Item = T>,
    mut report: impl FnMut(usize, usize, T),
) {
    let (Some(mut row_left), Some(mut column_left)) = (rows.next(), columns.next()) else { return };
    let (mut row, mut column) = (0, 0);
    loop {
        let mass = row_left.min(column_left);
        report(row, column, mass);
        row_left -= mass;
        column_left -= mass;
        if row_left == T::default()
            && let Some(next) = rows.next()
        {
            (row, row_left) = (row + 1, next);
        } else if let Some(next) = columns.next() {
            (column, column_left) = (column + 1, next);
        } else {
            return;
        }
    }
}
