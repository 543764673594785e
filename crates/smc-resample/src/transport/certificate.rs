//! Potentials that prove how good a plan is.
//!
//! Every rounding here is downwards, so that the bound is never above the optimum. And of the many
//! potentials that are optimal, small ones are chosen, so that rounding takes little from the bound.

use super::cost::Costs;
use super::solver::Solver;
use super::tree::Potential;
use super::{Entry, Side};
use smc_core::math::maximum;
use smc_core::simd::dispatch;
use smc_core::{Result, Weights};

/// A dual solution: a potential for each of the caller's points.
pub(super) struct Certificate {
    pub sources: Vec<f64>,
    pub targets: Vec<f64>,
}

/// At most the number that was rounded to give `value`.
fn rounded_down(value: f64) -> f64 {
    value - f64::EPSILON * value.abs()
}

impl Certificate {
    /// At most the weighted mean of the sources' potentials plus that of the targets'.
    pub fn lower_bound(&self, source_weights: &Weights<'_>, target_weights: &Weights<'_>) -> f64 {
        let mean = |weights: &Weights<'_>, potentials: &[f64]| {
            let terms =
                || weights.iter().zip(potentials).map(|(weight, potential)| weight * potential);
            let size: f64 = terms().map(f64::abs).sum();
            // Normalised weights sum to 1 only up to rounding, which grows with their number.
            let total = weights.iter().sum::<Potential>().value();
            terms().sum::<Potential>().value() / total - 4.0 * f64::EPSILON * size
        };
        mean(source_weights, &self.sources) + mean(target_weights, &self.targets)
    }

    /// Gives each target the largest potential that the solver's sources allow, and then each source
    /// the largest that all the targets allow. That covers points of weight zero, and makes an
    /// approximate solution feasible. `columns` have the `potentials`.
    pub fn complete(
        (columns, potentials): (&Side, &[f64]),
        (sources, targets): (usize, usize),
        costs: &mut dyn Costs,
    ) -> Result<Self> {
        costs.choose(&Vec::from_iter(0..targets as u32), &Vec::from_iter(0..sources as u32))?;
        let mut known = vec![f64::NEG_INFINITY; sources];
        for (source, potential) in columns.points.iter().zip(potentials) {
            known[*source as usize] = *potential;
        }
        let (mut row, mut allowed) = (vec![0.0; sources], vec![f64::INFINITY; sources]);
        let mut excess = row.clone();
        let targets = (0..targets).map(|target| {
            costs.fill_row(target, &mut row);
            dispatch(
                #[inline(always)]
                || {
                    for ((excess, known), cost) in excess.iter_mut().zip(&known).zip(&row) {
                        *excess = known - cost;
                    }
                    let potential = rounded_down(-maximum(&excess));
                    for (source, cost) in allowed.iter_mut().zip(&row) {
                        *source = source.min(cost - potential);
                    }
                    potential
                },
            )
        });
        let targets = targets.collect();
        // The rounding of a far target's costs must not lower a potential that was feasible.
        let sources =
            allowed.into_iter().zip(known).map(|(allowed, known)| rounded_down(allowed).max(known));
        Ok(Self { sources: sources.collect(), targets })
    }

    /// The potentials that make each step of the staircase tight. For a convex function of distance,
    /// they are feasible everywhere once they are at the corners beside the staircase.
    pub fn on_a_line(Solver { rows, columns, entries, .. }: &Solver, costs: &impl Costs) -> Self {
        let cost = |row: u32, column: u32| {
            costs.get(rows.points[row as usize], columns.points[column as usize])
        };
        // A row's potential less a column's is the cost between them.
        let mut of_rows = vec![Potential::default(); rows.len()];
        let mut of_columns = vec![Potential::default(); columns.len()];
        // Outwards from the middle of the weight, so that an outlier's large potential comes last.
        let start = middle(entries.iter().map(|entry| entry.mass));
        let Entry { row, column, .. } = entries[start];
        of_rows[row as usize] = cost(row, column).into();
        let upwards = entries[start..].windows(2).map(|pair| (pair[0], pair[1]));
        let downwards = entries[..=start].windows(2).rev().map(|pair| (pair[1], pair[0]));
        for (before, Entry { row, column, .. }) in upwards.chain(downwards) {
            let (i, j, tight) = (row as usize, column as usize, cost(row, column));
            if row == before.row {
                of_columns[j] = of_rows[i].plus(-tight);
                continue;
            }
            if column != before.column {
                // No weight crosses here, so anything between the two corners' limits will do.
                let least = of_rows[before.row as usize].plus(-cost(before.row, column));
                let most = of_columns[before.column as usize].plus(cost(row, before.column));
                let most = most.plus(-tight);
                if least.value() > 0.0 {
                    of_columns[j] = least;
                } else if most.value() < 0.0 {
                    of_columns[j] = most;
                }
            }
            of_rows[i] = of_columns[j].plus(tight);
        }

        let mut targets = Vec::from_iter(of_rows.iter().map(|it| rounded_down(it.value())));
        let mut sources = Vec::from_iter(of_columns.iter().map(|it| rounded_down(-it.value())));
        // A point without mass is limited by the partners of the steps on either side of it. No cost
        // is negative, so a cap of 0 keeps two such points feasible together.
        let both = rows.masses.contains(&0) && columns.masses.contains(&0);
        let cap = if both { 0.0 } else { f64::INFINITY };
        let beside =
            |passed: usize| &entries[passed.saturating_sub(1)..entries.len().min(passed + 1)];
        for row in (0..rows.len() as u32).filter(|row| rows.masses[*row as usize] == 0) {
            let steps = beside(entries.partition_point(|step| step.row < row)).iter();
            let limits = steps.map(|step| cost(row, step.column) - sources[step.column as usize]);
            targets[row as usize] = rounded_down(limits.fold(cap, f64::min));
        }
        for column in (0..columns.len() as u32).filter(|k| columns.masses[*k as usize] == 0) {
            let steps = beside(entries.partition_point(|step| step.column < column)).iter();
            let limits = steps.map(|step| cost(step.row, column) - targets[step.row as usize]);
            sources[column as usize] = rounded_down(limits.fold(cap, f64::min));
        }
        Self { sources: by_point(columns, &sources), targets: by_point(rows, &targets) }
    }
}

/// The `values` of a side that has every point, in the caller's order.
fn by_point(side: &Side, values: &[f64]) -> Vec<f64> {
    let mut placed = vec![0.0; values.len()];
    side.points.iter().zip(values).for_each(|(point, value)| placed[*point as usize] = *value);
    placed
}

/// The index at which the running sum of `masses` reaches half of their sum.
pub(super) fn middle(mut masses: impl Iterator<Item = u64> + Clone) -> usize {
    let (half, mut sum) = (masses.clone().sum::<u64>() / 2, 0);
    let reached = masses.position(|mass| {
        sum += mass;
        sum >= half
    });
    reached.unwrap_or(0)
}
