//! A plan between two weighted samples, with the proof of how good it is.

use super::certificate::Certificate;
use super::cost::{Chosen, Cost, Costs, PointCosts};
use super::solver::{Solver, checked_weights};
use super::tree::Potential;
use super::{Entry, Transport};
use crate::ResamplingMatrix;
use crate::alone::one_weight_each;
use serde::{Deserialize, Serialize};
use smc_core::block::check_count;
use smc_core::math::ln;
use smc_core::{Coordinates, Result};
use std::fmt::{self, Display, Formatter};

/// The share of its cost by which an exact plan, and an approximate one beyond what its entropy
/// accounts for, may differ from its bound without a warning.
const EXACT_GAP: f64 = 1e-6;
const APPROXIMATE_GAP: f64 = 0.1;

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
/// cost between them, so no plan can cost less than `lower_bound`. It prints as its cost and that
/// bound, followed by any [`warnings`](Self::warnings).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TransportPlan {
    /// By target, and then by source. They sum to the normalised weights of both samples. An exact
    /// plan has fewer than there are points in all.
    pub flows: Vec<Flow>,
    /// The sum of each flow's weight times its cost.
    pub cost: f64,
    /// The weighted mean of the sources' potentials plus that of the targets'. It is rounded down,
    /// and for an exact plan it is otherwise `cost`.
    pub lower_bound: f64,
    /// The dual variable of each source.
    pub source_potentials: Vec<f64>,
    /// The dual variable of each target.
    pub target_potentials: Vec<f64>,
    #[serde(default)]
    warning: Option<String>,
}

impl TransportPlan {
    /// What is wrong with the plan, and what to try: Sinkhorn's iteration did not converge, or the
    /// certificate does not confirm the cost. It is empty for a sound plan.
    pub fn warnings(&self) -> Vec<String> {
        Vec::from_iter(self.warning.clone())
    }
}

impl Display for TransportPlan {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { flows, cost, lower_bound, .. } = self;
        write!(f, "flows: {}\ncost: {cost:?}\nlower_bound: {lower_bound:?}", flows.len())?;
        self.warning.iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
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
        let of_sources = checked_weights(sources, source_weights, dimension, "source")?;
        let of_targets = checked_weights(targets, target_weights, dimension, "target")?;
        let cost = self.least_cost((sources, source_weights), (targets, target_weights))?;
        let mut flows: Vec<Flow> = self.flows().collect();
        flows.sort_unstable_by_key(|flow| (flow.target, flow.source));

        let (mut chosen, counts) = (Chosen::default(), (sources.len(), targets.len()));
        let mut costs = PointCosts::new(&self.cost, sources, targets, &mut chosen);
        let certificate = if self.sorts(dimension) {
            Certificate::on_a_line(&self.solver, &costs)
        } else {
            let Solver { columns, simplex, scaling, .. } = &mut self.solver;
            let potentials = match self.sinkhorn {
                Some(_) => scaling.potentials.clone(),
                None => simplex.potentials(columns, &mut costs)?,
            };
            Certificate::complete((columns, &potentials), counts, &mut costs)?
        };
        let bound = certificate.lower_bound(&of_sources, &of_targets);
        let warning = self.warning(cost - bound, &flows, counts, &costs);
        costs.check()?;
        Ok(TransportPlan {
            flows,
            cost,
            lower_bound: bound.min(cost),
            source_potentials: certificate.sources,
            target_potentials: certificate.targets,
            warning,
        })
    }

    /// Why to doubt a plan of these `flows`, whose cost exceeds its bound by `gap`.
    fn warning(
        &self,
        gap: f64,
        flows: &[Flow],
        (sources, targets): (usize, usize),
        costs: &impl Costs,
    ) -> Option<String> {
        let size = |target: usize, source: usize| costs.get(target as u32, source as u32).abs();
        let mean: f64 = flows.iter().map(|flow| flow.weight * size(flow.target, flow.source)).sum();
        if let Some(settings) = &self.sinkhorn {
            let scaling = &self.solver.scaling;
            // A plan's entropy is between 0 and the log of the number of pairs.
            let excess = gap - scaling.regularisation * ln(sources as f64 * targets as f64 + 1.0);
            return scaling.warning(settings).or_else(|| {
                (excess > APPROXIMATE_GAP * mean).then(|| {
                    format!(
                        "the cost may be {gap:.1e} above the least, far more than the regularisation \
                         explains, because rounding to exact marginals moved weight a long way; \
                         lower the tolerance, or use the exact plan"
                    )
                })
            });
        }
        // A plan that costs next to nothing is measured against the cost between near neighbours.
        let nearest = || {
            let rows = (0..targets).step_by(targets.div_ceil(16));
            let sizes =
                rows.flat_map(|target| (0..sources).map(move |source| size(target, source)));
            sizes.filter(|size| *size > 0.0).fold(f64::INFINITY, f64::min)
        };
        (gap.abs() > EXACT_GAP * mean && gap.abs() > EXACT_GAP * nearest()).then(|| {
            format!(
                "the cost is uncertain by {:.1e}, because some costs are so large that the rounding \
                 of the weights counts; give the weights as whole numbers, cap the costs, or solve \
                 far groups apart",
                gap.abs()
            )
        })
    }

    /// Solves between two checked samples, and returns the cost.
    pub(crate) fn least_cost<S: Coordinates + Sync>(
        &mut self,
        sources: (&[S], &[f64]),
        targets: (&[S], &[f64]),
    ) -> Result<f64>
    where
        C: Cost<S>,
    {
        self.solve_between(sources, targets)?;
        let cost = |flow: Flow| self.cost.between(&sources.0[flow.source], &targets.0[flow.target]);
        Ok(self.flows().map(|flow| flow.weight * cost(flow)).sum::<Potential>().value())
    }

    /// Those of the latest plan.
    pub(crate) fn flows(&self) -> impl Iterator<Item = Flow> {
        let Solver { rows, columns, total, entries, .. } = &self.solver;
        entries.iter().map(|entry| Flow {
            source: columns.points[entry.column as usize] as usize,
            target: rows.points[entry.row as usize] as usize,
            weight: entry.mass as f64 / *total as f64,
        })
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
