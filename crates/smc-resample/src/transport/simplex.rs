//! The exact solver: a network simplex that works from coarse to fine.
//!
//! Neighbouring points are merged in pairs, again and again. The coarsest
//! problem starts from its staircase. Each optimal tree is then split into a tree of the next finer
//! problem, which is already close to optimal. At each scale, pivots come from a shortlist of near
//! neighbours, and a scan of all pairs that leads to no pivot proves that the tree is optimal.

use super::cost::Costs;
use super::scan::Scanner;
use super::shortlist::{Candidate, Shortlist};
use super::tree::{Arc, Tree};
use super::{Entry, Side};
use crate::staircase::staircase;
use smc_core::{Error, Result};

/// A side of this many points or fewer is not made coarser.
const COARSEST: usize = 16;

/// A flow is a mass shifted by this many bits. Below them, each row has one more unit, and the last
/// column has them all (Orden's perturbation). No set of rows then has just the flow of a set of
/// columns, so every arc of every tree has a positive flow, and no pivot stalls.
const SHIFT: u32 = 32;

/// A shortlist is replaced once a sweep yields this many times fewer pivots than its best did.
const WORN_OUT: usize = 50;

/// Far more scans than any true cost needs.
const MOST_SCANS: usize = 10_000;

/// The rows and the columns at one scale. A merged point stands where its heavier half does.
#[derive(Debug, Clone, Default)]
struct Level {
    rows: Side<u128>,
    columns: Side<u128>,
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
}

impl Simplex {
    /// Appends an optimal plan between points of positive mass to `entries`, and its dual solution for
    /// the columns to `potentials`.
    pub fn solve(
        &mut self,
        (rows, columns): (&Side, &Side),
        costs: &mut dyn Costs,
        entries: &mut Vec<Entry>,
        potentials: &mut Vec<f64>,
    ) -> Result<()> {
        let coarsest = self.coarsen(rows, columns);
        let Level { rows, columns } = &self.levels[coarsest];
        self.arcs.clear();
        staircase(rows.masses.iter().copied(), columns.masses.iter().copied(), |i, j, flow| {
            self.arcs.push(Arc { row: i as u32, column: j as u32, flow });
        });
        self.optimise(coarsest, costs)?;
        for level in (0..coarsest).rev() {
            self.refine(level, costs);
            self.optimise(level, costs)?;
        }
        let unperturbed = self.tree.arcs().map(|Arc { row, column, flow }| Entry {
            row,
            column,
            mass: ((flow + (1 << (SHIFT - 1))) >> SHIFT) as u64,
        });
        entries.extend(unperturbed.filter(|entry| entry.mass > 0));
        // Measured from the heaviest column, since the root may be an outlier.
        let (columns, masses) = (self.tree.potentials().1, &self.levels[0].columns.masses);
        let origin = columns[(0..masses.len()).max_by_key(|column| masses[*column]).unwrap_or(0)];
        potentials.extend(columns.iter().map(|column| column.reduce(0.0, origin)));
        Ok(())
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
    fn refine(&mut self, level: usize, costs: &dyn Costs) {
        let (fine, coarse) = (&self.levels[level], &self.levels[level + 1]);
        self.arcs.clear();
        self.arcs.extend(self.tree.arcs());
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
        self.tree.build(rows.len(), &self.arcs, |row, column| {
            costs.get(rows.points[row as usize], columns.points[column as usize])
        });
        self.scanner.reset(&self.tree);
        for _ in 0..MOST_SCANS {
            let pairs = self.scanner.scan(&self.tree, costs);
            self.shortlist.candidates.clear();
            self.shortlist.candidates.extend(pairs.map(|(row, column)| {
                let cost = costs.get(rows.points[row as usize], columns.points[column as usize]);
                Candidate { row, column, cost }
            }));
            let mut pivots = self.shortlist.sweep(&mut self.tree);
            if pivots == 0 {
                return Ok(());
            }
            let mut most = pivots;
            while pivots * WORN_OUT > most {
                pivots = self.shortlist.sweep(&mut self.tree);
                most = most.max(pivots);
            }
        }
        Err(Error::Numerical(
            "the transport solver did not settle: the cost must be the same at every call".into(),
        ))
    }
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
