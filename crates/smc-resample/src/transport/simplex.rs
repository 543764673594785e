//! The exact solver: a network simplex that works from coarse to fine.
//!
//! Neighbouring points are merged in pairs, again and again. The coarsest
//! problem starts from its staircase. Each optimal tree is then split into a tree of the next finer
//! problem, which is already close to optimal. At each scale, pivots come from a shortlist of near
//! neighbours, and a scan of all pairs that leads to no pivot proves that the tree is optimal.
//! Where rounding could blur that proof, the solver goes on with exactly [reduced](super::reduced) costs.

use super::certificate::middle;
use super::cost::Costs;
use super::reduced::Reduction;
use super::scan::Scanner;
use super::shortlist::{Candidate, Shortlist};
use super::tree::{Arc, SHIFT, Tree, mass_of};
use super::{Entry, Side};
use crate::staircase::staircase;
use smc_core::{Error, Result};
use std::ops::Range;

/// A side of this many points or fewer is not made coarser.
const COARSEST: usize = 16;

/// A shortlist is replaced once a sweep yields this many times fewer pivots than its best did.
const WORN_OUT: usize = 50;

/// Far more scans than any true cost needs.
const MOST_SCANS: usize = 10_000;

/// Each refinement gains 10 bits or more, and an `f64` spans about 2,000.
const MOST_REFINEMENTS: usize = 200;

/// The rows and the columns at one scale. A merged point stands where its heavier half does.
#[derive(Debug, Clone, Default)]
struct Level {
    rows: Side<u128>,
    columns: Side<u128>,
}

impl Level {
    #[inline]
    fn cost(&self, costs: &dyn Costs, row: u32, column: u32) -> f64 {
        costs.get(self.rows.points[row as usize], self.columns.points[column as usize])
    }
}

impl Side<u128> {
    fn perturb(&mut self, side: &Side, extra: u128) {
        self.points.clone_from(&side.points);
        self.masses.clear();
        self.masses.extend(side.masses.iter().map(|mass| (u128::from(*mass) << SHIFT) + extra));
    }

    fn merge(&mut self, finer: &Self, in_pairs: bool) {
        let group = 1 + usize::from(in_pairs);
        self.points.clear();
        self.masses.clear();
        for (points, masses) in finer.points.chunks(group).zip(finer.masses.chunks(group)) {
            self.points.push(points[usize::from(masses[masses.len() - 1] > masses[0])]);
            self.masses.push(masses.iter().sum());
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Simplex {
    /// The finest first.
    levels: Vec<Level>,
    tree: Tree,
    scanner: Scanner,
    shortlist: Shortlist,
    arcs: Vec<Arc>,
    /// Arcs, each with the cost of its first half less that of its second.
    splitting: Vec<(Arc, f64)>,
    /// Whether the latest plan needed refining, after which the tree no longer holds true costs.
    refined: bool,
}

impl Simplex {
    /// Appends an optimal plan between points of positive mass to `entries`.
    pub fn solve(
        &mut self,
        (rows, columns): (&Side, &Side),
        costs: &mut dyn Costs,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        let coarsest = self.coarsen(rows, columns);
        let Level { rows, columns } = &self.levels[coarsest];
        self.arcs.clear();
        staircase(rows.masses.iter().copied(), columns.masses.iter().copied(), |i, j, flow| {
            self.arcs.push(Arc { row: i as u32, column: j as u32, flow });
        });
        self.optimise(coarsest, costs)?;
        for level in (0..coarsest).rev() {
            self.split(level, costs);
            self.optimise(level, costs)?;
        }
        self.refined = self.tree.is_coarse();
        if self.refined {
            self.refine(costs)?;
        }
        let entry = |Arc { row, column, flow }| Entry { row, column, mass: mass_of(flow) };
        entries.extend(self.tree.arcs().map(entry).filter(|entry| entry.mass > 0));
        Ok(())
    }

    /// The dual solution for the `columns` of the latest plan, whose `costs` these must be.
    pub fn potentials(&mut self, columns: &Side, costs: &mut dyn Costs) -> Result<Vec<f64>> {
        if self.refined {
            // A costly arc that carries nothing sets the potentials beyond it far apart. A cap that
            // no cycle can recover from the plan's own arcs leaves the plan optimal, and potentials
            // that are feasible under it are feasible without it.
            let Level { rows, columns } = &self.levels[0];
            costs.choose(&rows.points, &columns.points)?;
            let used = self.tree.arcs().filter(|arc| mass_of(arc.flow) > 0);
            let size = |arc: Arc| self.levels[0].cost(costs, arc.row, arc.column).abs();
            let cap = 2.0 * used.map(size).sum::<f64>();
            self.keep_arcs();
            self.settle(0, costs, |_, _, cost| cost.min(cap))?;
        }
        // Measured from their weighted median, since the root may be an outlier.
        let potentials = self.tree.potentials().1;
        let mut order = Vec::from_iter(0..columns.len());
        order.sort_by(|a, b| potentials[*a].high.total_cmp(&potentials[*b].high));
        let origin = potentials[order[middle(order.iter().map(|k| columns.masses[*k]))]];
        Ok(potentials.iter().map(|column| column.reduce(0.0, origin)).collect())
    }

    fn keep_arcs(&mut self) {
        self.arcs.clear();
        self.arcs.extend(self.tree.arcs());
    }

    /// Makes the finest tree exactly optimal. Under its own reduced costs all its potentials are 0,
    /// so a scan that leads to no pivot has rounded nothing that matters.
    fn refine(&mut self, costs: &dyn Costs) -> Result<()> {
        for _ in 0..MOST_REFINEMENTS {
            self.keep_arcs();
            let level = &self.levels[0];
            self.tree.build(level.rows.len(), &self.arcs, |i, j| level.cost(costs, i, j));
            let reduction = Reduction::new(&self.tree);
            if !self.settle(0, costs, |row, column, cost| reduction.reduce(row, column, cost))? {
                return Ok(());
            }
        }
        Err(unsettled())
    }

    /// Makes the levels, and returns the number of the coarsest.
    fn coarsen(&mut self, rows: &Side, columns: &Side) -> usize {
        let longest = rows.len().max(columns.len());
        let coarsest = longest.div_ceil(COARSEST).next_power_of_two().ilog2() as usize;
        self.levels.resize_with(self.levels.len().max(coarsest + 1), Level::default);
        self.levels[0].rows.perturb(rows, 1);
        self.levels[0].columns.perturb(columns, 0);
        self.levels[0].columns.masses[columns.len() - 1] += rows.len() as u128;
        for level in 0..coarsest {
            let (finer, coarser) = self.levels.split_at_mut(level + 1);
            let Level { rows, columns } = &finer[level];
            // The shorter side waits for the longer.
            let halved = |side: &Side<u128>| side.len() > COARSEST << (coarsest - level - 1);
            coarser[0].rows.merge(rows, halved(rows));
            coarser[0].columns.merge(columns, halved(columns));
        }
        coarsest
    }

    /// Sets `arcs` to a feasible tree of `level`, from the optimal one of the level above.
    fn split(&mut self, level: usize, costs: &dyn Costs) {
        self.keep_arcs();
        let (fine, coarse) = (&self.levels[level], &self.levels[level + 1]);
        let transpose = |arcs: &mut [Arc]| {
            arcs.iter_mut().for_each(|arc| std::mem::swap(&mut arc.row, &mut arc.column));
        };
        if fine.rows.len() > coarse.rows.len() {
            split_rows(&mut self.arcs, &mut self.splitting, &fine.rows, |point, column| {
                costs.get(point, coarse.columns.points[column as usize])
            });
        }
        if fine.columns.len() > coarse.columns.len() {
            transpose(&mut self.arcs);
            split_rows(&mut self.arcs, &mut self.splitting, &fine.columns, |point, row| {
                costs.get(fine.rows.points[row as usize], point)
            });
            transpose(&mut self.arcs);
        }
    }

    /// Pivots from `arcs` to an optimal tree of `level`.
    fn optimise(&mut self, level: usize, costs: &mut dyn Costs) -> Result<()> {
        let Level { rows, columns } = &self.levels[level];
        costs.choose(&rows.points, &columns.points)?;
        self.settle(level, costs, |_, _, cost| cost).map(drop)
    }

    /// Pivots from `arcs` to a tree that is optimal under `adjust(row, column, cost)`, and says whether
    /// that took any pivot. `costs` must have chosen the points of `level`.
    fn settle(
        &mut self,
        level: usize,
        costs: &dyn Costs,
        adjust: impl Fn(usize, usize, f64) -> f64,
    ) -> Result<bool> {
        let level = &self.levels[level];
        let cost = |i: u32, j: u32| adjust(i as usize, j as usize, level.cost(costs, i, j));
        let fill = |rows: Range<usize>, columns: Range<usize>, out: &mut [f64], stride: usize| {
            costs.fill(rows.clone(), columns.clone(), out, stride);
            for (row, out) in rows.zip(out.chunks_mut(stride)) {
                for (column, cost) in columns.clone().zip(out) {
                    *cost = adjust(row, column, *cost);
                }
            }
        };
        self.tree.build(level.rows.len(), &self.arcs, cost);
        self.scanner.reset(&self.tree);
        for scan in 0..MOST_SCANS {
            let pairs = self.scanner.scan(&self.tree, &fill);
            let candidate = |(row, column)| Candidate { row, column, cost: cost(row, column) };
            self.shortlist.candidates.clear();
            self.shortlist.candidates.extend(pairs.map(candidate));
            let mut pivots = self.shortlist.sweep(&mut self.tree);
            if pivots == 0 {
                return Ok(scan > 0);
            }
            let mut most = pivots;
            while pivots * WORN_OUT > most {
                pivots = self.shortlist.sweep(&mut self.tree);
                most = most.max(pivots);
            }
        }
        Err(unsettled())
    }
}

fn unsettled() -> Error {
    Error::Numerical(
        "the transport solver did not settle: the cost must be the same at every call".into(),
    )
}

/// Replaces each row by its two halves in `fine`. They share its arcs in the cheapest way, which cuts
/// just one arc in two, so the result is again a tree.
fn split_rows(
    arcs: &mut Vec<Arc>,
    splitting: &mut Vec<(Arc, f64)>,
    fine: &Side<u128>,
    cost: impl Fn(u32, u32) -> f64,
) {
    let halves = |row: u32| 2 * row as usize..fine.len().min(2 * row as usize + 2);
    splitting.clear();
    splitting.extend(arcs.drain(..).map(|arc| {
        let points = &fine.points[halves(arc.row)];
        (arc, cost(points[0], arc.column) - cost(points[points.len() - 1], arc.column))
    }));
    splitting.sort_unstable_by(|(a, a_gap), (b, b_gap)| {
        a.row.cmp(&b.row).then_with(|| a_gap.total_cmp(b_gap).then(a.column.cmp(&b.column)))
    });
    for group in splitting.chunk_by(|(a, _), (b, _)| a.row == b.row) {
        let row = group[0].0.row;
        let (masses, flows) = (&fine.masses[halves(row)], group.iter().map(|(arc, _)| arc.flow));
        staircase(masses.iter().copied(), flows, |half, k, flow| {
            arcs.push(Arc { row: 2 * row + half as u32, column: group[k].0.column, flow });
        });
    }
}
