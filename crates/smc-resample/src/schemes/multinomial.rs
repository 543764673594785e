//! Independent draws, in O(n + m).

use crate::inverse_cdf::{Strata, fixed_point, for_each_run, lay_out};
use crate::{Offspring, Resampler};
use rand::{Rng, RngExt};
use rand_distr::Binomial;
use smc_core::block::BLOCK;
use smc_core::counter::{key, word};
use smc_core::math::sum_by;
use smc_core::parallel::Workers;
use smc_core::simd::{dispatch, dispatch_with};
use smc_core::{Error, Result, Stream, Weights};

/// Multinomial resampling: each offspring is an independent draw by weight (Gordon, Salmond and
/// Smith, 1993). It is the noisiest scheme, and the one that most theory assumes.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Multinomial {
    /// The first child of each block, then the number of children.
    #[serde(skip)]
    first_children: Vec<usize>,
}

impl Multinomial {
    /// The scheme.
    pub fn new() -> Self {
        Self::default()
    }

    /// Shares the offspring among blocks by binomial draws, then draws inside each block.
    pub(crate) fn draw(
        &mut self,
        weights: &Weights<'_>,
        noise: &mut Stream,
        ancestors: &mut [u32],
        workers: Workers,
    ) -> Result<()> {
        self.first_children.clear();
        self.first_children.push(0);
        let mut placed = 0;
        for block in 0..weights.blocks() {
            let (start, end) = (weights.before_block(block), weights.before_block(block + 1));
            if placed < ancestors.len() {
                let share =
                    Binomial::new((ancestors.len() - placed) as u64, (end - start) / (1.0 - start));
                placed += noise.sample(share.map_err(|error| Error::Numerical(error.to_string()))?)
                    as usize;
            }
            self.first_children.push(placed);
        }
        let (seed, firsts) = (noise.next_u64(), &self.first_children);
        for_each_run(
            0..weights.blocks(),
            ancestors,
            workers,
            &|block| firsts[block],
            &|blocks, ancestors| {
                let base = firsts[blocks.start];
                let mut guide = Guide { ends: [0; BLOCK], cells: [0; CELLS], points: [0; BLOCK] };
                for block in blocks.filter(|block| firsts[*block] < firsts[block + 1]) {
                    let out = &mut ancestors[firsts[block] - base..firsts[block + 1] - base];
                    guide.draw(
                        weights.block(block).0,
                        (block * BLOCK) as u32,
                        key(seed, &[block as u64]),
                        out,
                    );
                }
            },
        );
        Ok(())
    }
}

/// Cells in the guide table of a block. With four to a particle, few hold the ends of two.
const CELLS: usize = 4 * BLOCK;

/// The buffers for drawing within a block.
struct Guide {
    /// Where each particle ends, in fixed point.
    ends: [u64; BLOCK],
    /// The particle in which each cell begins.
    cells: [u32; CELLS],
    points: [u64; BLOCK],
}

impl Guide {
    /// Fills `out` with independent draws by `values`, numbered from `first`.
    fn draw(&mut self, values: &[f64], first: u32, key: u64, out: &mut [u32]) {
        let Self { ends, cells, points } = self;
        let strata = Strata::new(CELLS);
        let sum = dispatch(
            #[inline(always)]
            || sum_by(values, values, |value, _| value),
        );
        let lengths = fixed_point(values, (strata.total() / sum).min(f64::MAX), ends);
        lay_out(cells, 0, strata.width() - 1, lengths, |position| {
            strata.split(position).0 as usize
        });
        let (last, mut end) = (lengths.len() - 1, 0u64);
        for length in &mut ends[..last] {
            end = end.wrapping_add(*length);
            *length = end;
        }
        ends[last] = u64::MAX;

        for (chunk, out) in out.chunks_mut(BLOCK).enumerate() {
            dispatch_with(
                &(),
                &mut points[..out.len()],
                &mut (),
                #[inline(always)]
                move |(), points, ()| {
                    let whole = Strata::new(1);
                    points.iter_mut().enumerate().for_each(|(k, point)| {
                        *point = whole.offset(word(key, (chunk * BLOCK + k) as u64))
                    });
                },
            );
            for (ancestor, point) in out.iter_mut().zip(&*points) {
                let mut particle = cells[strata.split(*point).0 as usize % CELLS];
                let passed = |particle: u32| ends[particle as usize % BLOCK] <= *point;
                particle += u32::from(passed(particle));
                while passed(particle) {
                    particle += 1;
                }
                *ancestor = first + particle;
            }
        }
    }
}

impl<S> Resampler<S> for Multinomial {
    fn resample(
        &mut self,
        _: &[S],
        weights: &Weights<'_>,
        noise: &mut Stream,
        offspring: &mut Offspring<S>,
    ) -> Result<()> {
        let workers = offspring.workers();
        self.draw(weights, noise, offspring.ancestors_mut(), workers)
    }

    fn name(&self) -> String {
        "multinomial".into()
    }

    fn is_multinomial(&self) -> bool {
        true
    }
}
