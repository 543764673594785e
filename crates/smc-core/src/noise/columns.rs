//! Noise for a block of particles, drawn ahead in columns.
//!
//! A particle's k-th normal is its entry in normal column k, and likewise for uniforms. Reading an
//! entry does not test whether the column was filled, so the model's loop has no branch in it. An
//! unfilled column holds stale draws; if a particle reached one, the block is run again with that
//! column filled. The result is what it would be with every column filled from the start.

use super::{Noise, Stream, counter};
use crate::block::BLOCK;
use crate::{Error, Result};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Columns of each kind. Later draws come one by one from a [`Stream`].
pub const COLUMNS: usize = 64;

/// Padded by a cache line, so that one particle's entries fall in different cache sets.
#[repr(align(64))]
#[derive(Clone)]
struct Column([f64; BLOCK + 8]);

/// The normal columns, then the uniform ones.
pub struct Columns(Box<[Column; 2 * COLUMNS]>);

thread_local!(static SPARE: Cell<Option<Columns>> = const { Cell::new(None) });

/// How many draws of each kind a particle takes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Draws {
    /// Calls of [`Noise::normal`].
    pub normals: usize,
    /// Calls of [`Noise::uniform`].
    pub uniforms: usize,
}

impl Draws {
    /// The larger count of each kind.
    #[inline(always)]
    #[must_use]
    pub fn max(self, other: Self) -> Self {
        Self {
            normals: self.normals.max(other.normals),
            uniforms: self.uniforms.max(other.uniforms),
        }
    }

    /// The draws that columns can hold.
    #[must_use]
    pub fn in_columns(self) -> Self {
        Self { normals: self.normals.min(COLUMNS), uniforms: self.uniforms.min(COLUMNS) }
    }
}

/// The most draws seen so far. It affects speed alone, never a result.
#[derive(Debug, Default)]
pub struct DrawHint([AtomicUsize; 2]);

impl Columns {
    fn new() -> Self {
        let mut columns: Box<[Column; 2 * COLUMNS]> = vec![Column([0.0; BLOCK + 8]); 2 * COLUMNS]
            .try_into()
            .unwrap_or_else(|_| unreachable!("the lengths agree"));
        // Stale entries must be values that the model could have drawn.
        for (k, column) in columns.iter_mut().enumerate() {
            let fill = if k < COLUMNS { counter::fill_normal } else { counter::fill_uniform };
            fill(counter::key(0, &[k as u64]), &mut column.0);
        }
        Self(columns)
    }

    /// Runs `pass` over a block of `len` particles, with noise that depends on `key` alone.
    ///
    /// The first `given` columns come from `supply(dimension, out)`, which writes uniforms; normals
    /// take the first dimensions. `pass` returns the most draws that a particle took, and is
    /// repeated if they were not all ready. Returns what the model passed to [`Noise::fail`].
    pub fn run(
        key: u64,
        len: usize,
        hint: &DrawHint,
        given: Draws,
        supply: &dyn Fn(usize, &mut [f64]),
        pass: &mut dyn FnMut(&Self, &mut Stream) -> Draws,
    ) -> Result<()> {
        // Taken rather than borrowed: the model may itself run a filter on this thread.
        let mut columns = SPARE.take().unwrap_or_else(Self::new);
        let hinted = Draws { normals: hint.0[0].load(Relaxed), uniforms: hint.0[1].load(Relaxed) };
        let (mut filled, mut wanted) = (Draws::default(), hinted.max(given));
        let mut supplied = Ok(());
        let mut supply = |dimension, out: &mut [f64]| {
            supply(dimension, out);
            let inside = |u: &f64| (*u >= f64::MIN_POSITIVE) & (*u < 1.0);
            if !crate::simd::dispatch(
                #[inline(always)]
                || out.iter().fold(true, |all, u| all & inside(u)),
            ) {
                let value = out.iter().find(|u| !inside(u)).map_or(f64::NAN, |u| *u);
                supplied =
                    Err(Error::invalid("a point's coordinate", value, "strictly between 0 and 1"));
                out.fill(0.5);
            }
        };
        let outcome = loop {
            for k in filled.normals..wanted.normals {
                let out = &mut columns.0[k].0[..len];
                if k < given.normals {
                    supply(k, out);
                    crate::math::normal_quantiles(out);
                } else {
                    counter::fill_normal(counter::word(key, k as u64), out);
                }
            }
            for k in filled.uniforms..wanted.uniforms {
                let out = &mut columns.0[COLUMNS + k].0[..len];
                if k < given.uniforms {
                    supply(given.normals + k, out);
                } else {
                    counter::fill_uniform(counter::word(key, (COLUMNS + k) as u64), out);
                }
            }
            filled = wanted;
            let mut stream = Stream::keyed(key, &[u64::MAX]);
            wanted = filled.max(pass(&columns, &mut stream).in_columns());
            if wanted == filled {
                break stream.check();
            }
            hint.0[0].fetch_max(wanted.normals, Relaxed);
            hint.0[1].fetch_max(wanted.uniforms, Relaxed);
        };
        SPARE.set(Some(columns));
        supplied.and(outcome)
    }

    /// The noise of the block's particle `index`.
    #[inline(always)]
    pub fn noise<'a>(&'a self, index: usize, stream: &'a mut Stream) -> ColumnNoise<'a> {
        ColumnNoise { columns: &self.0, index: index as u8, draws: Draws::default(), stream }
    }
}

/// One particle's view of the [`Columns`].
pub struct ColumnNoise<'a> {
    columns: &'a [Column; 2 * COLUMNS],
    /// A byte, so that it is in bounds by its type.
    index: u8,
    draws: Draws,
    stream: &'a mut Stream,
}

const _: () = assert!(BLOCK == 1 << u8::BITS);

impl ColumnNoise<'_> {
    /// The draws taken so far.
    #[inline(always)]
    pub fn draws(&self) -> Draws {
        self.draws
    }
}

#[cold]
#[inline(never)]
fn beyond_columns(stream: &mut Stream, normal: bool) -> f64 {
    if normal { stream.normal() } else { stream.uniform() }
}

super::generator_in_field!(ColumnNoise<'_>, stream);

impl Noise for ColumnNoise<'_> {
    #[inline(always)]
    fn normal(&mut self) -> f64 {
        let k = self.draws.normals;
        self.draws.normals = k.wrapping_add(1);
        if k < COLUMNS {
            self.columns[k].0[usize::from(self.index)]
        } else {
            beyond_columns(self.stream, true)
        }
    }

    #[inline(always)]
    fn uniform(&mut self) -> f64 {
        let k = self.draws.uniforms;
        self.draws.uniforms = k.wrapping_add(1);
        if k < COLUMNS {
            self.columns[COLUMNS + k].0[usize::from(self.index)]
        } else {
            beyond_columns(self.stream, false)
        }
    }

    #[inline]
    fn fail(&mut self, error: Error) {
        self.stream.fail(error);
    }
}

/// A [`Stream`] that counts the draws taken from it.
pub struct CountingNoise {
    stream: Stream,
    draws: Draws,
}

impl CountingNoise {
    /// Counts from zero.
    pub fn new(stream: Stream) -> Self {
        Self { stream, draws: Draws::default() }
    }

    /// The draws taken so far.
    pub fn draws(&self) -> Draws {
        self.draws
    }
}

super::generator_in_field!(CountingNoise, stream);

impl Noise for CountingNoise {
    fn normal(&mut self) -> f64 {
        self.draws.normals += 1;
        self.stream.normal()
    }
    fn uniform(&mut self) -> f64 {
        self.draws.uniforms += 1;
        self.stream.uniform()
    }
    fn fail(&mut self, error: Error) {
        self.stream.fail(error);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each particle draws uniforms until one is small, often beyond the columns, and counts them.
    fn waiting_times(key: u64, hint: &DrawHint) -> Vec<f64> {
        let mut counts = vec![0.0; BLOCK];
        let mut pass = |columns: &Columns, stream: &mut Stream| {
            let mut most = Draws::default();
            for (index, count) in counts.iter_mut().enumerate() {
                let mut noise = columns.noise(index, stream);
                while noise.uniform() > 0.04 {}
                *count = noise.draws().uniforms as f64;
                most = most.max(noise.draws());
            }
            most
        };
        Columns::run(key, BLOCK, hint, Draws::default(), &|_, _| (), &mut pass).unwrap();
        counts
    }

    #[test]
    fn repeating_a_block_leaves_no_trace_and_no_bias() {
        let warm = DrawHint::default();
        let mut all = Vec::new();
        for key in (0..400).map(|k| counter::key(5, &[k])) {
            let cold = waiting_times(key, &DrawHint::default());
            assert_eq!(cold, waiting_times(key, &warm));
            all.extend(cold);
        }
        smc_testing::assert_mean("geometric mean", all, 25.0, 0.6);
    }
}
