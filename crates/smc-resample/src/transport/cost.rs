//! What it costs to move one point to another.

use serde::{Deserialize, Serialize};
use smc_core::math::{exp, ln};
use smc_core::simd::dispatch_with;
use smc_core::{Coordinates, Error, Result, memory};
use std::cell::Cell;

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

    /// Sets the sources that [`fill`](Self::fill) runs over.
    fn choose(&mut self, sources: &[u32]) -> Result<()>;

    /// Writes the costs from `target` to the chosen sources from number `first` on.
    fn fill(&self, target: u32, first: usize, out: &mut [f64]);
}

/// The buffers of a [`PointCosts`].
#[derive(Debug, Clone, Default)]
pub(crate) struct Chosen {
    sources: Vec<u32>,
    /// Their first coordinates, then their second, and so on.
    coordinates: Vec<f64>,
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

    fn choose(&mut self, sources: &[u32]) -> Result<()> {
        self.chosen.sources.clear();
        self.chosen.sources.extend(sources);
        if let Some((_, scale)) = self.cost.as_power() {
            let size = sources.len() * self.sources[sources[0] as usize].dimension();
            memory::resize("the number of points", &mut self.chosen.coordinates, size, 0.0)?;
            for (k, values) in self.chosen.coordinates.chunks_mut(sources.len()).enumerate() {
                for (value, source) in values.iter_mut().zip(sources) {
                    *value = self.sources[*source as usize].coordinate(k) * scale;
                }
            }
        }
        Ok(())
    }

    fn fill(&self, target: u32, first: usize, out: &mut [f64]) {
        let Some((p, scale)) = self.cost.as_power() else {
            for (cost, source) in out.iter_mut().zip(&self.chosen.sources[first..]) {
                *cost = self.get(target, *source);
            }
            return;
        };
        let (target, count) = (&self.targets[target as usize], self.chosen.sources.len());
        dispatch_with(
            &self.chosen.coordinates[..],
            out,
            &mut (),
            #[inline(always)]
            move |coordinates, out, ()| {
                for k in 0..target.dimension() {
                    let centre = target.coordinate(k) * scale;
                    for (sum, value) in out.iter_mut().zip(&coordinates[k * count + first..]) {
                        let square = (value - centre) * (value - centre);
                        *sum = if k == 0 { square } else { *sum + square };
                    }
                }
                if p == 1.0 {
                    out.iter_mut().for_each(|cost| *cost = power_of_root(*cost, 1.0));
                } else if p != 2.0 {
                    for cost in out {
                        *cost = power_of_root(*cost, p);
                    }
                }
            },
        );
    }
}
