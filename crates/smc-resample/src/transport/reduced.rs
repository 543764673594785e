//! Reduced costs whose signs are right, however far apart the costs' magnitudes are.
//!
//! Taking a potential from each row and each column changes every plan's cost by the same amount. With
//! a tree's own potentials it removes the large part of the costs that compete with the tree's arcs,
//! so the solver can go on to the differences that rounding hid (iterative refinement).

use super::tree::{Potential, Tree};
use std::cell::RefCell;

/// A reduced cost is computed exactly unless it is this many times the terms that were rounded, in
/// which case it is right to 2⁻²⁸ of itself.
const CLEAR: f64 = 1.0 / (1 << 20) as f64;

/// A sum of numbers without rounding, as parts of rising size whose bits do not overlap
/// (Shewchuk's expansion).
#[derive(Debug, Clone, Default)]
struct ExactSum(Vec<f64>);

impl ExactSum {
    fn add(&mut self, mut term: f64) {
        self.0.retain_mut(|part| {
            Potential { high: term, low: *part } = Potential::from(*part).plus(term);
            *part != 0.0
        });
        self.0.extend((term != 0.0).then_some(term));
    }

    fn rounded(&self) -> Potential {
        let Potential { high, low } = self.0.iter().copied().sum();
        Potential::from(high).plus(low)
    }
}

/// The exact potentials of a tree.
pub(super) struct Reduction {
    rows: usize,
    exact: Vec<ExactSum>,
    rounded: Vec<Potential>,
    scratch: RefCell<ExactSum>,
}

impl Reduction {
    pub fn new(tree: &Tree) -> Self {
        let (rows, columns) = tree.potentials();
        let mut exact = vec![ExactSum::default(); rows.len() + columns.len()];
        for (node, parent, rise) in tree.descent() {
            exact[node] = exact[parent].clone();
            exact[node].add(rise);
        }
        let rounded = exact.iter().map(ExactSum::rounded).collect();
        Self { rows: rows.len(), exact, rounded, scratch: RefCell::default() }
    }

    /// The `cost` between `row` and `column`, less the difference of their potentials.
    #[inline]
    pub fn reduce(&self, row: usize, column: usize, cost: f64) -> f64 {
        let column = self.rows + column;
        let (from, to) = (self.rounded[row], self.rounded[column]);
        let reduced = from.reduce(cost, to);
        if reduced.abs() > CLEAR * ((from.high - to.high).abs() + from.low.abs() + to.low.abs()) {
            return reduced;
        }
        let sum = &mut *self.scratch.borrow_mut();
        sum.0.clone_from(&self.exact[column].0);
        self.exact[row].0.iter().for_each(|part| sum.add(-part));
        sum.add(cost);
        sum.rounded().high
    }
}

#[cfg(test)]
mod tests {
    use super::ExactSum;

    #[test]
    fn a_sum_keeps_every_magnitude() {
        let (mut sum, terms) = (ExactSum::default(), [1e200, 0.1, -3e64, 7e-90, 1e32, 1e120]);
        terms.iter().for_each(|term| sum.add(*term));
        terms.iter().filter(|term| **term != 7e-90).for_each(|term| sum.add(-term));
        assert_eq!(sum.rounded().high, 7e-90);
    }
}
