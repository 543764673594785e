//! Weights as integers, and the staircase that couples two lists of them.
//!
//! In integers the sums of a coupling's rows and columns are exact, whatever is done to it.

use smc_core::math::maximum;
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

/// Masses with equal sums for two lists of checked weights, if each can be scaled as a whole: as equal
/// weights can, or small whole numbers, or the same weights in another order.
///
/// Groups of equal weight then have equal mass. [`quantise`] can leave them a unit apart, and a plan
/// would have to carry that unit across, at whatever cost.
pub(crate) fn common_masses(weights: [&[f64]; 2]) -> Option<[Vec<u64>; 2]> {
    let mut masses = weights.map(lowest_terms);
    let [first, second] = masses.each_ref().map(|masses| masses.iter().sum::<u64>());
    let multiple = (first / gcd(first, second)).checked_mul(second).filter(|it| *it < 1 << 63)?;
    let total = multiple * ((1 << 62) / multiple).max(1);
    for (masses, factor) in masses.iter_mut().zip([total / first, total / second]) {
        masses.iter_mut().for_each(|mass| *mass *= factor);
    }
    Some(masses)
}

/// The least whole numbers in proportion to `weights`, or if their sum would pass 2⁶³, rounded ones.
fn lowest_terms(weights: &[f64]) -> Vec<u64> {
    let power_below =
        |x: f64| f64::from_bits(x.max(f64::MIN_POSITIVE).to_bits() & f64::INFINITY.to_bits());
    let mut divisor = 0;
    for weight in weights.iter().filter(|weight| **weight > 0.0) {
        let significand = (weight / power_below(*weight) / f64::EPSILON) as u64;
        divisor = gcd(divisor, significand >> significand.trailing_zeros());
        if divisor == 1 {
            break;
        }
    }
    // These divisions are exact.
    let unit = power_below(maximum(weights));
    let reduced = weights.iter().map(|weight| weight / unit / divisor as f64);
    // Normalised weights sum to about a power of 2. The factor keeps their order from deciding which.
    let scale = (1u64 << 62) as f64 / power_below(1.3 * reduced.clone().sum::<f64>());
    let mut masses = Vec::from_iter(reduced.map(|weight| (weight * scale).round() as u64));
    let zeros = masses.iter().fold(0, |bits, mass| bits | mass).trailing_zeros();
    masses.iter_mut().for_each(|mass| *mass >>= zeros);
    masses
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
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
