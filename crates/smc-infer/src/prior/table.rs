//! Drawing from a density by a table of its distribution function, where bounds keep so little of a
//! distribution that its own draws never fall inside them.

use smc_core::math::exp;
use smc_core::{Noise, Stream};

/// A cell is halved until the density's change across it moves less than this share of the mass.
const TOLERANCE: f64 = 1e-7;
const MOST_PASSES: usize = 40;
const MOST_NODES: usize = 1 << 16;

/// A log density below this is rounded by over 0.01, so it has no shape left.
const LOWEST: f64 = -0.01 / f64::EPSILON;

/// Positions in unconstrained space, each with the mass up to it.
pub(super) struct Table(Vec<(f64, f64)>);

impl Table {
    /// The table of `log_density`, or `None` if no mass can be found.
    pub fn new(log_density: impl Fn(f64) -> f64) -> Option<Self> {
        // Even steps span the logarithms of all floats. Beyond them there are only smooth tails.
        let half = (1..6000)
            .map(|k| f64::from(k) / 4.0)
            .chain((0..40).map(|k| 1500.0 * exp(f64::from(k) / 2.0)));
        let grid = half.clone().rev().map(|position| -position).chain([0.0]).chain(half);
        let node = |position| (position, log_density(position).max(f64::NEG_INFINITY));
        let mut nodes: Vec<(f64, f64)> = grid.map(node).collect();
        for pass in 1.. {
            let top = nodes.iter().map(|node| node.1).fold(f64::NEG_INFINITY, f64::max);
            if !(LOWEST..f64::INFINITY).contains(&top) {
                break;
            }
            let (mut table, mut changes) = (vec![(nodes[0].0, 0.0)], Vec::new());
            let mut total = 0.0;
            for cell in nodes.windows(2) {
                let (width, left, right) =
                    (cell[1].0 - cell[0].0, exp(cell[0].1 - top), exp(cell[1].1 - top));
                total += width * (left + right) / 2.0;
                table.push((cell[1].0, total));
                changes.push(width * (left - right).abs());
            }
            let coarse =
                nodes.windows(2).zip(changes).filter(|(_, change)| *change > TOLERANCE * total);
            let middles: Vec<_> =
                coarse.map(|(cell, _)| node(cell[0].0.midpoint(cell[1].0))).collect();
            if middles.is_empty() || pass == MOST_PASSES || nodes.len() > MOST_NODES {
                return Some(Self(table));
            }
            nodes.extend(middles);
            nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        None
    }

    /// One position.
    pub fn draw(&self, noise: &mut Stream) -> f64 {
        let level = noise.uniform() * self.0[self.0.len() - 1].1;
        let cell = self.0.partition_point(|(_, mass)| *mass < level).max(1);
        let (left, right) = (self.0[cell - 1].0, self.0[cell].0);
        left + noise.uniform() * (right - left)
    }
}
