//! What it costs to move one point to another.

use serde::{Deserialize, Serialize};
use smc_core::math::{exp, ln};
use smc_core::simd::dispatch_with;
use smc_core::{Coordinates, Error, Result, memory};
use std::cell::Cell;
use std::ops::Range;

/// Bounds that keep sums of costs far from overflow.
const LARGEST_COORDINATE: f64 = 1e100;
const LARGEST_COST: f64 = 1e250;

/// The cost of moving a unit of weight: [`SquaredDistance`], or any closure `|source, target|`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a transport cost for points of type `{S}`",
    note = "pass a closure `|source: &{S}, target: &{S}| -> f64`"
)]
pub trait Cost<S> {
    /// The cost from `source` to `target`. It must be finite, and the same at every call.
    fn between(&self, source: &S, target: &S) -> f64;

    /// `(p, scale)` if the cost is `(scale · distance)ᵖ` with `p ≥ 1`.
    #[doc(hidden)]
    fn as_power(&self) -> Option<(f64, f64)> {
        None
    }
}

impl<S, F: Fn(&S, &S) -> f64> Cost<S> for F {
    #[inline]
    fn between(&self, source: &S, target: &S) -> f64 {
        self(source, target)
    }
}

/// The squared Euclidean distance, which is the default [`Cost`].
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SquaredDistance;

impl<S: Coordinates> Cost<S> for SquaredDistance {
    #[inline]
    fn between(&self, source: &S, target: &S) -> f64 {
        squared_distance(source, target, 1.0)
    }

    fn as_power(&self) -> Option<(f64, f64)> {
        Some((2.0, 1.0))
    }
}

/// `(scale · distance)ᵖ`.
pub(crate) struct PowerOfDistance {
    pub p: f64,
    pub scale: f64,
}

impl<S: Coordinates> Cost<S> for PowerOfDistance {
    fn between(&self, source: &S, target: &S) -> f64 {
        power_of_root(squared_distance(source, target, self.scale), self.p)
    }

    fn as_power(&self) -> Option<(f64, f64)> {
        Some((self.p, self.scale))
    }
}

#[inline(always)]
fn squared_distance<S: Coordinates>(a: &S, b: &S, scale: f64) -> f64 {
    (0..a.dimension()).fold(0.0, |sum, k| {
        let gap = a.coordinate(k) * scale - b.coordinate(k) * scale;
        sum + gap * gap
    })
}

#[inline(always)]
fn power_of_root(square: f64, p: f64) -> f64 {
    if p == 2.0 {
        square
    } else if p == 1.0 {
        square.sqrt()
    } else {
        exp(0.5 * p * ln(square))
    }
}

/// Refuses a point that is not in `dimension` coordinates of moderate size. It is `noun` `index`.
#[inline]
pub(crate) fn check_point(
    point: &impl Coordinates,
    dimension: usize,
    noun: &str,
    index: usize,
) -> Result<()> {
    let given = point.dimension();
    Error::require(
        given == dimension,
        format_args!("the dimension of {noun} {index}"),
        given,
        format_args!("{dimension}, like that of the others"),
    )?;
    (0..dimension).try_for_each(|k| {
        let value = point.coordinate(k);
        Error::require(
            value.abs() <= LARGEST_COORDINATE,
            format_args!("coordinate {k} of {noun} {index}"),
            format_args!("{value:e}"),
            format_args!("finite, and at most {LARGEST_COORDINATE:e} in size"),
        )
    })
}

/// A cost matrix that is computed as it is read. Its rows are targets, and its columns sources. The
/// solvers see points through this alone, so they are compiled once.
pub(crate) trait Costs {
    /// The cost between two points, by their indices in the caller's lists.
    fn get(&self, target: u32, source: u32) -> f64;

    /// Sets the points that the rows and the columns of [`fill`](Self::fill) stand for.
    fn choose(&mut self, targets: &[u32], sources: &[u32]) -> Result<()>;

    /// Writes a block of the chosen matrix, with its rows `stride` apart.
    fn fill(&self, rows: Range<usize>, columns: Range<usize>, out: &mut [f64], stride: usize);

    /// Writes a whole row of the chosen matrix.
    fn fill_row(&self, row: usize, out: &mut [f64]) {
        self.fill(row..row + 1, 0..out.len(), out, out.len());
    }
}

/// The buffers of a [`PointCosts`]: the chosen targets and sources.
#[derive(Debug, Clone, Default)]
pub(crate) struct Chosen {
    points: [Vec<u32>; 2],
    /// For a power of distance: all their first coordinates, then their second, and so on.
    coordinates: [Vec<f64>; 2],
}

impl Chosen {
    /// [`Costs::fill`] for the distance to the power `p`.
    fn fill(
        &self,
        p: f64,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
        stride: usize,
    ) {
        dispatch_with(
            self,
            out,
            &mut (),
            #[inline(always)]
            move |Self { points, coordinates }, out, ()| {
                let [targets, sources] =
                    [0, 1].map(|side| coordinates[side].chunks(points[side].len()));
                for (k, (targets, sources)) in targets.zip(sources).enumerate() {
                    let sources = &sources[columns.clone()];
                    for (row, target) in targets[rows.clone()].iter().enumerate() {
                        for (sum, source) in out[row * stride..].iter_mut().zip(sources) {
                            let square = (source - target) * (source - target);
                            *sum = if k == 0 { square } else { *sum + square };
                        }
                    }
                }
                for row in 0..if p == 2.0 { 0 } else { rows.len() } {
                    let costs = &mut out[row * stride..][..columns.len()];
                    if p == 1.0 {
                        costs.iter_mut().for_each(|cost| *cost = power_of_root(*cost, 1.0));
                    } else {
                        for cost in costs {
                            *cost = power_of_root(*cost, p);
                        }
                    }
                }
            },
        );
    }
}

/// The costs between two lists of checked points.
pub(crate) struct PointCosts<'a, S, C> {
    cost: &'a C,
    sources: &'a [S],
    targets: &'a [S],
    chosen: &'a mut Chosen,
    /// The first cost that was unusable, with its source and target. The solvers are given 0 instead.
    fault: Cell<Option<(f64, u32, u32)>>,
}

impl<'a, S, C> PointCosts<'a, S, C> {
    pub fn new(cost: &'a C, sources: &'a [S], targets: &'a [S], chosen: &'a mut Chosen) -> Self {
        Self { cost, sources, targets, chosen, fault: Cell::new(None) }
    }

    /// Whether every cost so far was usable.
    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |(value, source, target)| {
            Err(Error::invalid(
                format_args!("the cost from point {source} to point {target}"),
                format_args!("{value:e}"),
                format_args!("finite, and at most {LARGEST_COST:e} in size"),
            ))
        })
    }
}

impl<S: Coordinates, C: Cost<S>> Costs for PointCosts<'_, S, C> {
    #[inline]
    fn get(&self, target: u32, source: u32) -> f64 {
        let value =
            self.cost.between(&self.sources[source as usize], &self.targets[target as usize]);
        if value.abs() <= LARGEST_COST {
            return value;
        }
        self.fault.set(self.fault.get().or(Some((value, source, target))));
        0.0
    }

    fn choose(&mut self, targets: &[u32], sources: &[u32]) -> Result<()> {
        let sides = [(targets, self.targets), (sources, self.sources)];
        for (side, (indices, points)) in sides.into_iter().enumerate() {
            indices.clone_into(&mut self.chosen.points[side]);
            let Some((_, scale)) = self.cost.as_power() else { continue };
            let coordinates = &mut self.chosen.coordinates[side];
            let size = indices.len() * points[indices[0] as usize].dimension();
            memory::resize("the number of points", coordinates, size, 0.0)?;
            for (k, values) in coordinates.chunks_mut(indices.len()).enumerate() {
                for (value, index) in values.iter_mut().zip(indices) {
                    *value = points[*index as usize].coordinate(k) * scale;
                }
            }
        }
        Ok(())
    }

    fn fill(&self, rows: Range<usize>, columns: Range<usize>, out: &mut [f64], stride: usize) {
        if let Some((p, _)) = self.cost.as_power() {
            return self.chosen.fill(p, rows, columns, out, stride);
        }
        let [targets, sources] = &self.chosen.points;
        for (target, row) in targets[rows].iter().zip(out.chunks_mut(stride)) {
            for (cost, source) in row.iter_mut().zip(&sources[columns.clone()]) {
                *cost = self.get(*target, *source);
            }
        }
    }
}
