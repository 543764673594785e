//! Pricing every pair, without storing the cost matrix.
//!
//! A scan keeps, for each row and each column, the few partners of least reduced cost: its near
//! neighbours, once the potentials are allowed for. It goes block by block, and remembers each
//! block's least reduced cost. Between scans that can fall only as far as the potentials move, so
//! most blocks are known to hold nothing negative, and are priced just once.

use super::tree::{Potential, Tree};
use smc_core::simd::dispatch_with;
use std::ops::Range;

/// A row keeps its best column among each `j mod ROW_PICKS`. Neighbours are adjacent in order, so
/// these are nearly its best few, and the search vectorises. Likewise for a column.
const ROW_PICKS: usize = 8;
const COLUMN_PICKS: usize = 4;

/// The rows and the columns of a block.
const HEIGHT: usize = 16;
const WIDTH: usize = 64;

/// The share by which a block's bound is lowered, to cover tags and rounding.
const SAFETY: f64 = 1e-5;

type Fill<'a> = dyn Fn(Range<usize>, Range<usize>, &mut [f64], usize) + 'a;

/// `value` with `tag` in its low bits, so that a minimum also says where it was found.
#[inline(always)]
pub(super) fn tagged(value: f64, tag: u64) -> f64 {
    f64::from_bits((value.to_bits() & !u64::from(u32::MAX)) | tag)
}

/// The other end of a pick of `own`. A tag is the exclusive or of the two ends, which also makes
/// duplicate points break their ties differently.
fn partner(own: usize, pick: f64) -> Option<u32> {
    pick.is_finite().then_some(pick.to_bits() as u32 ^ own as u32)
}

#[inline(always)]
pub(super) fn least(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The columns of a block, and what they have picked.
#[repr(C, align(64))]
struct Strip {
    /// The parts of their potentials. A place beyond the last column has the largest.
    high: [f64; WIDTH],
    low: [f64; WIDTH],
    picks: [[f64; WIDTH]; COLUMN_PICKS],
    first: usize,
}

/// Aligned, since a vector that straddles two cache lines is slow to store.
#[repr(align(64))]
struct Block([[f64; WIDTH]; HEIGHT]);

impl Strip {
    fn new(first: usize, potentials: &[Potential]) -> Self {
        let picks = [[f64::INFINITY; WIDTH]; COLUMN_PICKS];
        let mut strip = Self { first, high: [f64::MAX; WIDTH], low: [0.0; WIDTH], picks };
        for (k, potential) in potentials.iter().enumerate() {
            (strip.high[k], strip.low[k]) = (potential.high, potential.low);
        }
        strip
    }

    /// Lowers the picks by a block of `costs`, and returns its least reduced cost.
    fn price(
        &mut self,
        costs: &Block,
        (first_row, potentials): (usize, &[Potential]),
        row_picks: &mut [[f64; ROW_PICKS]],
    ) -> f64 {
        dispatch_with(
            costs,
            self,
            row_picks,
            #[inline(always)]
            move |costs, strip, row_picks| {
                let first = strip.first;
                let mut lowest = [f64::INFINITY; ROW_PICKS];
                for (row, ((costs, potential), picks)) in
                    (first_row..).zip(costs.0.iter().zip(potentials).zip(row_picks))
                {
                    let mut values = [0.0; WIDTH];
                    for (k, pick) in strip.picks[row % COLUMN_PICKS].iter_mut().enumerate() {
                        let column = Potential { high: strip.high[k], low: strip.low[k] };
                        let tag = (first ^ row ^ k) as u64;
                        values[k] = tagged(potential.reduce(costs[k], column), tag);
                        *pick = pick.min(values[k]);
                    }
                    // Opaque here and below, or the compiler vectorises across rows, with gathers.
                    let mut best = [f64::INFINITY; ROW_PICKS];
                    for group in std::hint::black_box(&values).as_chunks::<ROW_PICKS>().0 {
                        best = std::array::from_fn(|lane| least(best[lane], group[lane]));
                    }
                    *picks = std::array::from_fn(|lane| picks[lane].min(best[lane]));
                    lowest = std::array::from_fn(|lane| lowest[lane].min(best[lane]));
                    std::hint::black_box(&mut lowest);
                }
                lowest.into_iter().fold(f64::INFINITY, least)
            },
        )
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Scanner {
    /// For each block, a strip at a time, a number that no reduced cost in it is below.
    bounds: Vec<f64>,
    /// The potentials of the rows and of the columns for which the bounds hold.
    potentials: [Vec<Potential>; 2],
    /// For each block's rows, the most that their potentials have lowered a reduced cost.
    falls: Vec<f64>,
    row_picks: Vec<[f64; ROW_PICKS]>,
    column_picks: Vec<(u32, u32)>,
}

/// At least the largest rise from `before` to `after`.
fn largest_rise(before: &[Potential], after: &[Potential]) -> f64 {
    let rises = before.iter().zip(after).map(|(before, after)| before.reduce(0.0, *after));
    let largest = rises.fold(f64::NEG_INFINITY, f64::max);
    largest + 4.0 * f64::EPSILON * largest.abs()
}

impl Scanner {
    /// Forgets all that it knows, for a new problem with this `tree`.
    pub fn reset(&mut self, tree: &Tree) {
        let (rows, columns) = tree.potentials();
        self.bounds.clear();
        let blocks = rows.len().div_ceil(HEIGHT) * columns.len().div_ceil(WIDTH);
        self.bounds.resize(blocks, f64::NEG_INFINITY);
        self.remember(tree);
    }

    fn remember(&mut self, tree: &Tree) {
        let (rows, columns) = tree.potentials();
        rows.clone_into(&mut self.potentials[0]);
        columns.clone_into(&mut self.potentials[1]);
    }

    /// Returns pairs of a row and a column, among them the most negative of each row and column that
    /// has one. `fill` writes blocks of costs, as [`Costs::fill`](super::Costs::fill) does.
    pub fn scan(&mut self, tree: &Tree, fill: &Fill<'_>) -> impl Iterator<Item = (u32, u32)> {
        let (rows, columns) = tree.potentials();
        self.falls.clear();
        let moves = self.potentials[0].chunks(HEIGHT).zip(rows.chunks(HEIGHT));
        self.falls.extend(moves.map(|(before, after)| largest_rise(before, after)));
        self.column_picks.clear();
        self.row_picks.clear();
        self.row_picks.resize(rows.len(), [f64::INFINITY; ROW_PICKS]);
        let mut block = Block([[0.0; WIDTH]; HEIGHT]);
        for (first, bounds) in (0..).step_by(WIDTH).zip(self.bounds.chunks_mut(self.falls.len())) {
            let span = first..columns.len().min(first + WIDTH);
            let fall = largest_rise(&columns[span.clone()], &self.potentials[1][span.clone()]);
            let mut strip = Strip::new(first, &columns[span.clone()]);
            for (top, (bound, row_fall)) in
                (0..).step_by(HEIGHT).zip(bounds.iter_mut().zip(&self.falls))
            {
                *bound -= row_fall + fall;
                if *bound > 0.0 {
                    continue;
                }
                let band = top..rows.len().min(top + HEIGHT);
                fill(band.clone(), span.clone(), block.0.as_flattened_mut(), WIDTH);
                let lowest =
                    strip.price(&block, (top, &rows[band.clone()]), &mut self.row_picks[band]);
                *bound = lowest - SAFETY * lowest.abs() - f64::MIN_POSITIVE;
            }
            for column in span {
                let picked =
                    strip.picks.iter().filter_map(|it| partner(column, it[column - first]));
                self.column_picks.extend(picked.map(|row| (row, column as u32)));
            }
        }
        self.remember(tree);

        let row_picks = &self.row_picks;
        let by_rows = row_picks.iter().enumerate().flat_map(|(row, picks)| {
            picks.iter().filter_map(move |pick| Some((row as u32, partner(row, *pick)?)))
        });
        let by_columns = self.column_picks.iter().copied().filter(|(row, column)| {
            let row = *row as usize;
            partner(row, row_picks[row][*column as usize % ROW_PICKS]) != Some(*column)
        });
        let columns = columns.len() as u32;
        by_rows.filter(move |(_, column)| *column < columns).chain(by_columns)
    }
}
