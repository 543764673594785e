//! Work on samples in fixed blocks, which gives the same bits on any number of threads.

use rayon::prelude::*;
use smc_core::block::{BLOCK, check_count};
use smc_core::math::{SignedLog, exp_weight, ln, maximum, sum_by};
use smc_core::parallel::Threads;
use smc_core::simd::dispatch_with;
use smc_core::{Error, Result, Stream, memory};
use std::ops::Range;

/// Refuses a number of samples that cannot be held.
pub(crate) fn check_samples<X>(name: &str, count: usize) -> Result<()> {
    check_count(name, count)?;
    // A point is held twice while blocks are joined. The rest is weights, terms and their copies.
    memory::check(name, count, 2 * size_of::<X>() + 96)
}

/// Joins what `job` makes of each block of `0..count`, or returns the earliest block's error.
pub(crate) fn in_blocks<T: Send>(
    count: usize,
    threads: &Threads,
    job: impl Fn(Range<usize>) -> Result<Vec<T>> + Sync,
) -> Result<Vec<T>> {
    if count <= BLOCK {
        return job(0..count);
    }
    let blocks: Vec<_> = threads.run(|workers| {
        let firsts = workers.spread((0..count).into_par_iter().step_by(BLOCK));
        firsts.map(|first| job(first..count.min(first + BLOCK))).collect()
    });
    let mut all = Vec::with_capacity(count);
    for block in blocks {
        all.append(&mut block?);
    }
    Ok(all)
}

/// `draw(index, stream)` for each index below `count`.
pub(crate) fn draw_all<X: Clone + Send>(
    count: usize,
    seed: u64,
    threads: &Threads,
    draw: impl Fn(usize, &mut Stream) -> X + Sync,
) -> Result<Vec<X>> {
    if std::mem::needs_drop::<X>() && count > BLOCK {
        // A point may own memory that its size does not show. Copies of one, to a sixteenth of the
        // count, show whether all will fit.
        let probe = draw(0, &mut Stream::new(seed));
        memory::resize_states(
            smc_core::parallel::Workers::One,
            "samples",
            &mut Vec::new(),
            count / 16,
            probe,
            16,
        )
        .map_err(|_| Error::too_large("samples", format!("there is no memory for {count}")))?;
    }
    in_blocks(count, threads, |block| {
        let mut stream = Stream::keyed(seed, &[block.start as u64]);
        let points = block.map(|index| draw(index, &mut stream)).collect();
        stream.check().map(|()| points)
    })
}

/// `function` of each point, in a loop that vectorises where the function does.
pub(crate) fn evaluate<X, F: Fn(&X) -> f64>(function: F, points: &[X]) -> Vec<f64> {
    let mut values = vec![0.0; points.len()];
    dispatch_with(
        &function,
        &mut values[..],
        &mut (),
        #[inline(always)]
        |function, values, ()| {
            for (value, point) in values.iter_mut().zip(points) {
                *value = function(point);
            }
        },
    );
    values
}

/// The importance ratio target / proposal of sample `index`, from the logs of both.
#[inline]
pub(crate) fn ratio(index: usize, log_target: f64, log_proposal: f64) -> Result<SignedLog> {
    let log = log_target - log_proposal;
    if log < f64::INFINITY {
        return Ok(SignedLog::from_log(log));
    }
    let fault = if log_target.is_nan() || log_target == f64::INFINITY {
        format!("the log target is {log_target}")
    } else if log_proposal.is_nan() {
        "a proposal's density is negative or NaN".into()
    } else if log_target == f64::NEG_INFINITY {
        return Ok(SignedLog::ZERO);
    } else {
        "the proposal's density is zero and the target's is not".into()
    };
    Err(Error::Numerical(format!("at sample {index}, {fault}")))
}

/// `LANES` running sums of signed terms. Each is `exp(log_scale) · value`, and the sum of its terms'
/// sizes is `exp(log_scale) · size`.
pub(crate) struct Sums<const LANES: usize> {
    pub log_scale: [f64; LANES],
    pub value: [f64; LANES],
    pub size: [f64; LANES],
}

impl<const LANES: usize> Sums<LANES> {
    #[inline(always)]
    pub fn new() -> Self {
        // A finite scale, so that a term of zero gives no ∞ - ∞.
        Self { log_scale: [f64::MIN; LANES], value: [0.0; LANES], size: [0.0; LANES] }
    }

    /// Adds `exp(log) · value`, of size `exp(log) · size`, to one sum. It has no branch.
    #[inline(always)]
    pub fn add(&mut self, lane: usize, log: f64, value: f64, size: f64) {
        let gap = log - self.log_scale[lane];
        let shrink = exp_weight(-gap.abs());
        let (old, new) = if gap > 0.0 { (shrink, 1.0) } else { (1.0, shrink) };
        self.log_scale[lane] = if gap > 0.0 { log } else { self.log_scale[lane] };
        self.value[lane] = old * self.value[lane] + new * value;
        self.size[lane] = old * self.size[lane] + new * size;
    }

    /// The log of a sum of positive terms.
    #[inline(always)]
    pub fn log(&self, lane: usize) -> f64 {
        self.log_scale[lane] + ln(self.value[lane])
    }

    /// The log of all the sums together, where their terms are positive.
    #[inline(always)]
    pub fn log_total(&self) -> f64 {
        let top = maximum(&self.log_scale);
        let total = sum_by(
            &self.log_scale,
            &self.value,
            #[inline(always)]
            |log_scale, value| exp_weight(log_scale - top) * value,
        );
        top + ln(total)
    }
}
