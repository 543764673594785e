//! Finding arcs to bring into the tree, without storing the cost matrix.
//!
//! A scan of every pair keeps, for each row and each column, the few partners of least reduced cost:
//! its near neighbours, once the potentials are allowed for. Pivots then come from that shortlist
//! until it has no more. A scan that leads to no pivot proves that the plan is optimal.

use super::cost::Costs;
use super::tree::{Potential, Tree};
use smc_core::simd::dispatch_with;

/// A row keeps its best column among each `j mod ROW_PICKS`. Neighbours are adjacent in order, so
/// these are nearly its best few, and the search vectorises. Likewise for a column.
const ROW_PICKS: usize = 8;
const COLUMN_PICKS: usize = 4;

/// Columns that are scanned together, so that all their data stay in the fastest cache.
const TILE: usize = 256;

/// A reduced cost above `-NOISE · |cost|` is taken for zero.
const NOISE: f64 = 1e-14;

#[derive(Debug, Clone, Copy)]
struct Candidate {
    row: u32,
    column: u32,
    cost: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Shortlist {
    candidates: Vec<Candidate>,
    row_picks: Vec<[f64; ROW_PICKS]>,
    suggested: Vec<(f64, u32)>,
}

/// `reduced` with `index` in its low bits, so that a minimum also says where it was found.
#[inline(always)]
fn tagged(reduced: f64, index: u64) -> f64 {
    f64::from_bits((reduced.to_bits() & !u64::from(u32::MAX)) | index)
}

fn tag(pick: f64) -> Option<u32> {
    pick.is_finite().then_some(pick.to_bits() as u32)
}

/// The potentials of some columns. Unused places have the largest cost.
struct Tile {
    first: usize,
    high: [f64; TILE],
    low: [f64; TILE],
    costs: [f64; TILE],
}

impl Tile {
    fn new(first: usize, potentials: &[Potential]) -> Self {
        let mut tile = Self { first, high: [0.0; TILE], low: [0.0; TILE], costs: [f64::MAX; TILE] };
        for (k, potential) in potentials.iter().enumerate() {
            (tile.high[k], tile.low[k]) = (potential.high, potential.low);
        }
        tile
    }

    /// Lowers the picks by the first `width` costs, which are those of `row`.
    fn price(
        &self,
        (row, potential): (usize, Potential),
        width: usize,
        row_picks: &mut [f64; ROW_PICKS],
        column_picks: &mut [f64; TILE],
    ) {
        dispatch_with(
            self,
            row_picks,
            column_picks,
            #[inline(always)]
            move |tile, row_picks, column_picks| {
                let least = |a: f64, b: f64| if a < b { a } else { b };
                let mut picks = *row_picks;
                for group in 0..width.min(TILE).div_ceil(ROW_PICKS) {
                    for (lane, pick) in picks.iter_mut().enumerate() {
                        let k = group * ROW_PICKS + lane;
                        let column = Potential { high: tile.high[k], low: tile.low[k] };
                        let reduced = potential.reduce(tile.costs[k], column);
                        *pick = least(*pick, tagged(reduced, tile.first.wrapping_add(k) as u64));
                        column_picks[k] = least(column_picks[k], tagged(reduced, row as u64));
                    }
                    // Keeps the vectors along the lanes. Across groups they would need gathers.
                    std::hint::black_box(());
                }
                *row_picks = picks;
            },
        );
    }
}

impl Shortlist {
    /// Prices every pair. The `columns` must be the chosen sources of `costs`.
    pub fn scan(&mut self, tree: &Tree, rows: &[u32], columns: &[u32], costs: &dyn Costs) {
        let (row_potentials, column_potentials) = tree.potentials();
        let candidate = |row: u32, column: u32| Candidate {
            row,
            column,
            cost: costs.get(rows[row as usize], columns[column as usize]),
        };
        self.candidates.clear();
        self.row_picks.clear();
        self.row_picks.resize(rows.len(), [f64::INFINITY; ROW_PICKS]);
        for (first, potentials) in (0..).step_by(TILE).zip(column_potentials.chunks(TILE)) {
            let (mut tile, width) = (Tile::new(first, potentials), potentials.len());
            let mut column_picks = [[f64::INFINITY; TILE]; COLUMN_PICKS];
            for (row, picks) in self.row_picks.iter_mut().enumerate() {
                costs.fill(rows[row], first, &mut tile.costs[..width]);
                let column_picks = &mut column_picks[row % COLUMN_PICKS];
                tile.price((row, row_potentials[row]), width, picks, column_picks);
            }
            for k in 0..width {
                let picked = column_picks.iter().filter_map(|picks| tag(picks[k]));
                self.candidates.extend(picked.map(|row| candidate(row, (first + k) as u32)));
            }
        }
        self.candidates.retain(|Candidate { row, column, .. }| {
            tag(self.row_picks[*row as usize][*column as usize % ROW_PICKS]) != Some(*column)
        });
        for (row, picks) in (0..).zip(&self.row_picks) {
            let picked = picks.iter().filter_map(|pick| tag(*pick));
            let real = picked.filter(|column| (*column as usize) < columns.len());
            self.candidates.extend(real.map(|column| candidate(row, column)));
        }
    }

    /// Tries the candidates that the potentials favour, best first, and returns the number of pivots.
    pub fn sweep(&mut self, tree: &mut Tree) -> usize {
        let (rows, columns) = tree.potentials();
        self.suggested.clear();
        for (first, group) in (0..).step_by(ROW_PICKS).zip(self.candidates.chunks(ROW_PICKS)) {
            let mut best = 0.0f64;
            for (index, Candidate { row, column, cost }) in (first..).zip(group) {
                let reduced = rows[*row as usize].reduce(*cost, columns[*column as usize]);
                let pick = tagged(reduced + NOISE * cost.abs(), index);
                best = if pick < best { pick } else { best };
            }
            if best < 0.0 {
                self.suggested.push((best, best.to_bits() as u32));
            }
        }
        self.suggested.sort_unstable_by_key(|(reduced, _)| !reduced.to_bits());
        let mut pivots = 0;
        for (_, index) in &self.suggested {
            let Candidate { row, column, cost } = self.candidates[*index as usize];
            pivots += usize::from(tree.pivot(row, column, cost));
        }
        if pivots > 0 {
            tree.refresh();
        }
        pivots
    }
}
