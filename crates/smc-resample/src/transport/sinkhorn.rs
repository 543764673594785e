//! The approximate solver: Sinkhorn's iteration on log-potentials, rounded to exact marginals.

use super::cost::Costs;
use super::{Entry, Side};
use crate::staircase::staircase;
use serde::{Deserialize, Serialize};
use smc_core::math::{exp_weight, ln, maximum, sum_by};
use smc_core::simd::dispatch;
use smc_core::{Error, Result};

/// The regularisation starts at the range of the costs, and shrinks by this at each stage.
const COOLING: f64 = 0.5;

/// The share of the weight that may be misplaced at the end of any stage but the last, and the
/// iterations that such a stage may take.
const STAGE_TOLERANCE: f64 = 0.02;
const STAGE_ITERATIONS: usize = 20;

/// An entry below this share of its row is left to the rounding, which keeps the plan sparse.
const NEGLIGIBLE: f64 = 1e-12;

/// Settings for [`Transport::approximate`](crate::Transport::approximate): the plan that minimises
/// its cost less `regularisation` times its entropy (Cuturi, 2013).
///
/// However early the iteration stops, the plan is then rounded to exact marginals, so drawing from
/// it is unbiased.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct Sinkhorn {
    regularisation: f64,
    tolerance: f64,
    iterations: usize,
}

impl Sinkhorn {
    /// The most points on either side. The plan can have an entry for every pair.
    pub const MAX_POINTS: usize = 1 << 12;

    /// `regularisation` is in the units of the cost. A small one comes near the exact plan, slowly,
    /// and a large one near multinomial resampling.
    pub fn new(regularisation: f64) -> Self {
        Self { regularisation, tolerance: 1e-3, iterations: 1000 }
    }

    /// Stops once the marginals err by at most this in total. The default is 0.001.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = tolerance;
        self
    }

    /// Stops after this many iterations at the final regularisation. The default is 1000.
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.iterations = iterations;
        self
    }

    pub(super) fn check(&self) -> Result<()> {
        Error::require_positive("the regularisation", self.regularisation)?;
        Error::require_positive("the tolerance", self.tolerance)?;
        Error::require(self.iterations > 0, "iterations", self.iterations, "at least 1")
    }

    pub(super) fn describe(&self) -> String {
        let Self { regularisation, tolerance, iterations } = self;
        if *self == Self::new(*regularisation) {
            return format!("sinkhorn {regularisation:?}");
        }
        format!("sinkhorn {regularisation:?}, tolerance {tolerance:?}, iterations {iterations}")
    }
}

/// The state of the iteration. Row `i` of the plan is in proportion to `Wⱼ exp((vⱼ - cᵢⱼ) / ε)`.
#[derive(Debug, Clone, Default)]
pub(super) struct Scaling {
    /// `v`.
    pub potentials: Vec<f64>,
    /// The last `ε`.
    pub regularisation: f64,
    /// The share of the weight by which the marginals erred at the last iteration.
    misplaced: f64,
    log_weights: Vec<f64>,
    row: Vec<f64>,
    column_sums: Vec<f64>,
    /// The mass that each row and column has yet to place.
    left: [Vec<u64>; 2],
}

impl Scaling {
    /// Appends a plan between points of positive mass to `entries`.
    pub fn solve(
        &mut self,
        settings: &Sinkhorn,
        (rows, columns): (&Side, &Side),
        costs: &mut dyn Costs,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        costs.choose(&rows.points, &columns.points)?;
        let total = rows.masses.iter().sum::<u64>() as f64;
        self.log_weights.clear();
        self.log_weights.extend(columns.masses.iter().map(|mass| ln(*mass as f64 / total)));
        for buffer in [&mut self.potentials, &mut self.row, &mut self.column_sums] {
            buffer.clear();
            buffer.resize(columns.len(), 0.0);
        }
        let mut range = 0.0f64;
        for row in 0..rows.len() {
            costs.fill_row(row, &mut self.row);
            range =
                self.row.iter().fold(range, |range, cost| range.max((cost - self.row[0]).abs()));
        }
        // The limits bound the number of stages, and keep the exponents finite.
        let last = settings.regularisation.max(range * 1e-40).clamp(1e-300, 1e300);
        let mut epsilon = range;
        while epsilon > last {
            self.iterate(epsilon, STAGE_TOLERANCE, STAGE_ITERATIONS, (rows, columns), costs);
            epsilon *= COOLING;
        }
        self.iterate(last, settings.tolerance, settings.iterations, (rows, columns), costs);
        self.round(last, (rows, columns), costs, entries);
        self.regularisation = last;
        Ok(())
    }

    /// How the latest plan falls short of `settings`, if it does.
    pub fn warning(&self, settings: &Sinkhorn) -> Option<String> {
        let Sinkhorn { regularisation, tolerance, iterations } = settings;
        if self.misplaced > *tolerance {
            return Some(format!(
                "Sinkhorn's iteration did not converge: after {iterations} iterations the marginals \
                 erred by {:.1e}, against a tolerance of {tolerance:e}; raise `max_iterations` or the \
                 regularisation, or use the exact plan",
                self.misplaced
            ));
        }
        (self.regularisation > *regularisation).then(|| {
            format!(
                "the costs range so widely that the regularisation was raised from \
                 {regularisation:e} to {:.1e}; use the exact plan",
                self.regularisation
            )
        })
    }

    /// Sets `row` in proportion to row `index` of the plan, and returns its sum.
    fn fill_row(&mut self, index: usize, epsilon: f64, costs: &dyn Costs) -> f64 {
        costs.fill_row(index, &mut self.row);
        let (row, potentials, log_weights) =
            (&mut self.row[..], &self.potentials, &self.log_weights);
        dispatch(
            #[inline(always)]
            move || {
                for ((value, potential), log) in row.iter_mut().zip(potentials).zip(log_weights) {
                    *value = (potential - *value) + epsilon * log;
                }
                let (top, sharpness) = (maximum(row), epsilon.recip());
                for value in row.iter_mut() {
                    *value = exp_weight((*value - top) * sharpness);
                }
                sum_by(row, row, |value, _| value)
            },
        )
    }

    fn iterate(
        &mut self,
        epsilon: f64,
        tolerance: f64,
        iterations: usize,
        (rows, columns): (&Side, &Side),
        costs: &dyn Costs,
    ) {
        let total = rows.masses.iter().sum::<u64>() as f64;
        // The earlier stages leave a common offset, which would round away this one's finer detail.
        let heaviest = (0..columns.len()).max_by_key(|column| columns.masses[*column]);
        let offset = self.potentials[heaviest.unwrap_or(0)];
        self.potentials.iter_mut().for_each(|potential| *potential -= offset);
        for _ in 0..iterations {
            self.column_sums.fill(0.0);
            for (row, mass) in rows.masses.iter().enumerate() {
                let scale = *mass as f64 / self.fill_row(row, epsilon, costs);
                dispatch(
                    #[inline(always)]
                    || {
                        for (sum, value) in self.column_sums.iter_mut().zip(&self.row) {
                            *sum += scale * value;
                        }
                    },
                );
            }
            let sums = self.column_sums.iter().zip(columns.masses.iter().map(|mass| *mass as f64));
            self.misplaced =
                sums.clone().map(|(sum, mass)| (sum - mass).abs()).sum::<f64>() / total;
            if self.misplaced <= tolerance {
                return;
            }
            for (potential, (sum, mass)) in self.potentials.iter_mut().zip(sums) {
                // A sum that underflowed is raised in several steps.
                *potential -= epsilon * ln((sum / mass).max(1e-300));
            }
        }
    }

    /// Keeps as much of each entry as its row and column have room for, and couples what is left of
    /// them by a staircase.
    fn round(
        &mut self,
        epsilon: f64,
        (rows, columns): (&Side, &Side),
        costs: &dyn Costs,
        entries: &mut Vec<Entry>,
    ) {
        self.left[0].clone_from(&rows.masses);
        self.left[1].clone_from(&columns.masses);
        for row in 0..rows.len() {
            let sum = self.fill_row(row, epsilon, costs);
            let (scale, [rows_left, columns_left]) =
                (rows.masses[row] as f64 / sum, &mut self.left);
            for (column, (value, left)) in (0..).zip(self.row.iter().zip(columns_left)) {
                let mass = ((scale * value) as u64).min(*left).min(rows_left[row]);
                if *value > NEGLIGIBLE * sum && mass > 0 {
                    entries.push(Entry { row: row as u32, column, mass });
                    rows_left[row] -= mass;
                    *left -= mass;
                }
            }
        }
        let kept = entries.len();
        staircase(self.left[0].iter().copied(), self.left[1].iter().copied(), |i, j, mass| {
            let entry = Entry { row: i as u32, column: j as u32, mass };
            match entries[..kept].binary_search_by_key(&entry.place(), Entry::place) {
                Ok(found) => entries[found].mass += mass,
                Err(_) if mass > 0 => entries.push(entry),
                Err(_) => {}
            }
        });
    }
}
