//! Choosing pivots among the near neighbours that a scan has found.

use super::scan::{least, tagged};
use super::tree::Tree;

/// Candidates of which a sweep tries one. They are mostly those of one row or column.
const GROUP: usize = 8;

/// A reduced cost above `-NOISE · |cost|` is taken for zero.
const NOISE: f64 = 1e-14;

#[derive(Debug, Clone, Copy)]
pub(super) struct Candidate {
    pub row: u32,
    pub column: u32,
    pub cost: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Shortlist {
    pub candidates: Vec<Candidate>,
    /// The bits of negative reduced costs, tagged with their candidates.
    suggested: Vec<u64>,
}

impl Shortlist {
    /// Tries the candidates that the potentials favour, best first, and returns the number of pivots.
    pub fn sweep(&mut self, tree: &mut Tree) -> usize {
        let (rows, columns) = tree.potentials();
        self.suggested.clear();
        for (first, group) in (0..).step_by(GROUP).zip(self.candidates.chunks(GROUP)) {
            let mut best = 0.0;
            for (index, Candidate { row, column, cost }) in (first..).zip(group) {
                let reduced = rows[*row as usize].reduce(*cost, columns[*column as usize]);
                best = least(best, tagged(reduced + NOISE * cost.abs(), index));
            }
            if best < 0.0 {
                self.suggested.push(best.to_bits());
            }
        }
        self.suggested.sort_unstable();
        let mut pivots = 0;
        for pick in self.suggested.iter().rev() {
            let Candidate { row, column, cost } = self.candidates[*pick as u32 as usize];
            pivots += usize::from(tree.pivot(row, column, cost));
        }
        if pivots > 0 {
            tree.refresh();
        }
        pivots
    }
}
