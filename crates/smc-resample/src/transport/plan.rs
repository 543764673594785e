//! A plan between two weighted samples, with the proof of how good it is.

use super::cost::{Chosen, Cost, Costs, PointCosts};
use super::solver::{Solver, checked_weights};
use super::{Entry, Transport};
use crate::ResamplingMatrix;
use crate::alone::one_weight_each;
use crate::staircase::staircase;
use serde::{Deserialize, Serialize};
use smc_core::block::check_count;
use smc_core::math::maximum;
use smc_core::simd::dispatch;
use smc_core::{Coordinates, Result, Weights};

/// Weight that a [`TransportPlan`] moves.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Flow {
    /// The index of the source.
    pub source: usize,
    /// The index of the target.
    pub target: usize,
    /// The weight, which is positive.
    pub weight: f64,
}

/// The result of [`Transport::plan`].
///
/// The potentials certify it. For every pair, the source's and the target's sum to no more than the
/// cost between them, so no plan can cost less than `lower_bound`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TransportPlan {
    /// By target, and then by source. They sum to the normalised weights of both samples. An exact
    /// plan has fewer than there are points in all.
    pub flows: Vec<Flow>,
    /// The sum of each flow's weight times its cost.
    pub cost: f64,
    /// The weighted mean of the sources' potentials plus that of the targets'. For an exact plan it is
    /// `cost`, up to rounding.
    pub lower_bound: f64,
    /// The dual variable of each source.
    pub source_potentials: Vec<f64>,
    /// The dual variable of each target.
    pub target_potentials: Vec<f64>,
}

impl<C> Transport<C> {
    /// The cheapest way to move the weights of `sources` onto `targets`. Each list of weights is
    /// normalised first, and a weight counts to within 2⁻⁶¹.
    pub fn plan<S: Coordinates + Sync>(
        &mut self,
        sources: &[S],
        source_weights: &[f64],
        targets: &[S],
        target_weights: &[f64],
    ) -> Result<TransportPlan>
    where
        C: Cost<S>,
    {
        let dimension = sources.first().map_or(0, S::dimension);
        let source_weights = checked_weights(sources, source_weights, dimension, "source")?;
        let target_weights = checked_weights(targets, target_weights, dimension, "target")?;
        let cost = self.least_cost((sources, &source_weights), (targets, &target_weights))?;
        let mut flows: Vec<Flow> = self.solver.flows().collect();
        flows.sort_unstable_by_key(|flow| (flow.target, flow.source));

        let mut chosen = Chosen::default();
        let mut costs = PointCosts::new(&self.cost, sources, targets, &mut chosen);
        let (source_potentials, target_potentials) = if self.sorts(dimension) {
            self.solver.potentials_on_a_line(&costs)
        } else {
            self.solver.feasible_potentials(sources.len(), targets.len(), &mut costs)?
        };
        costs.check()?;
        let mean = |weights: &Weights<'_>, potentials: &[f64]| -> f64 {
            weights.iter().zip(potentials).map(|(weight, potential)| weight * potential).sum()
        };
        let lower_bound =
            mean(&source_weights, &source_potentials) + mean(&target_weights, &target_potentials);
        Ok(TransportPlan { flows, cost, lower_bound, source_potentials, target_potentials })
    }

    /// Solves between two checked samples, and returns the cost.
    pub(crate) fn least_cost<S: Coordinates + Sync>(
        &mut self,
        sources: (&[S], &Weights<'_>),
        targets: (&[S], &Weights<'_>),
    ) -> Result<f64>
    where
        C: Cost<S>,
    {
        self.solve_between(sources, targets)?;
        let cost = |flow: Flow| self.cost.between(&sources.0[flow.source], &targets.0[flow.target]);
        Ok(self.solver.flows().map(|flow| flow.weight * cost(flow)).sum())
    }

    /// The matrix from which this scheme draws `count` offspring of the weighted `points`.
    pub fn matrix<S: Coordinates + Sync>(
        &mut self,
        points: &[S],
        weights: &[f64],
        count: usize,
    ) -> Result<ResamplingMatrix>
    where
        C: Cost<S>,
    {
        let weights = one_weight_each(points.len(), weights)?;
        check_count("the number of offspring", count)?;
        self.solve_to_equal(points, &weights, count)?;
        let mut rows = vec![&[][..]; count];
        for (offspring, entries) in self.solver.offspring() {
            rows[offspring] = entries;
        }
        let Solver { columns, total, .. } = &self.solver;
        let row_mass = (total / count as u64) as f64;
        let share =
            |entry: &Entry| (columns.points[entry.column as usize], entry.mass as f64 / row_mass);
        let mut matrix = ResamplingMatrix::empty(&weights, count)?;
        rows.iter().for_each(|entries| matrix.push_row(entries.iter().map(share)));
        Ok(matrix)
    }
}

impl Solver {
    fn flows(&self) -> impl Iterator<Item = Flow> {
        self.entries.iter().map(|entry| Flow {
            source: self.columns.points[entry.column as usize] as usize,
            target: self.rows.points[entry.row as usize] as usize,
            weight: entry.mass as f64 / self.total as f64,
        })
    }

    /// Gives each target the largest potential that the solver's sources allow, and then each source
    /// the largest that all the targets allow. That covers points of weight zero, and makes an
    /// approximate solution feasible.
    fn feasible_potentials(
        &self,
        sources: usize,
        targets: usize,
        costs: &mut dyn Costs,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        costs.choose(&Vec::from_iter(0..targets as u32), &Vec::from_iter(0..sources as u32))?;
        let mut known = vec![f64::NEG_INFINITY; sources];
        for (source, potential) in self.columns.points.iter().zip(&self.potentials) {
            known[*source as usize] = *potential;
        }
        let (mut row, mut source_potentials) = (vec![0.0; sources], vec![f64::INFINITY; sources]);
        let mut excess = row.clone();
        let target_potentials = (0..targets).map(|target| {
            costs.fill_row(target, &mut row);
            dispatch(
                #[inline(always)]
                || {
                    for ((excess, known), cost) in excess.iter_mut().zip(&known).zip(&row) {
                        *excess = known - cost;
                    }
                    let potential = -maximum(&excess);
                    for (source, cost) in source_potentials.iter_mut().zip(&row) {
                        *source = source.min(cost - potential);
                    }
                    potential
                },
            )
        });
        let target_potentials = target_potentials.collect();
        // The rounding of a far target's costs must not lower a potential that was feasible.
        for (potential, known) in source_potentials.iter_mut().zip(known) {
            *potential = potential.max(known);
        }
        Ok((source_potentials, target_potentials))
    }

    /// The potentials that make each step of the staircase tight. On a line it meets every point.
    fn potentials_on_a_line(&self, costs: &impl Costs) -> (Vec<f64>, Vec<f64>) {
        let (rows, columns) = (&self.rows, &self.columns);
        let (mut sources, mut targets) = (vec![0.0; columns.len()], vec![0.0; rows.len()]);
        let mut steps = Vec::new();
        staircase(rows.masses.iter().copied(), columns.masses.iter().copied(), |i, j, mass| {
            steps.push((rows.points[i], columns.points[j], mass));
        });
        // Outwards from the heaviest step, so that an outlier's large potential comes last.
        let start = (0..steps.len()).max_by_key(|step| steps[*step].2).unwrap_or(0);
        let upwards = (start..steps.len()).map(|step| (step, start.max(step.saturating_sub(1))));
        for (step, before) in upwards.chain((0..start).rev().map(|step| (step, step + 1))) {
            let (target, source, _) = steps[step];
            let cost = costs.get(target, source);
            if target == steps[before].0 {
                sources[source as usize] = cost - targets[target as usize];
            } else {
                targets[target as usize] = cost - sources[source as usize];
            }
        }
        (sources, targets)
    }
}
