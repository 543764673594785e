//! Resampling a cloud that is split over ranks.
//!
//! From the block sums, each rank knows which offspring its own particles have. Most of those are
//! its own too. For the rest it sends each parent once, with its number of offspring there.

use crate::World;
use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::block::BLOCK;
use smc_core::{Result, Stream, Weights};
use smc_filter::encoding::{decode, encode};
use smc_resample::inverse_cdf::{InStrata, Points, invert_blocks};
use smc_resample::{Offspring, Resampler};
use std::ops::Range;

/// The scheme `R`, applied to the particles of all ranks as one cloud. [`World::start`] makes it.
#[derive(Clone)]
pub struct Global<R> {
    pub(crate) scheme: R,
    pub(crate) world: World,
    pub(crate) particles: usize,
}

/// Parents of consecutive offspring of one rank.
#[derive(Serialize, serde::Deserialize)]
struct Parcel<S> {
    /// The first of those offspring, counted within that rank.
    first: usize,
    /// Each parent, and how many offspring it has.
    parents: Vec<(S, u32)>,
}

impl<R> Global<R> {
    fn particles_of(&self, rank: usize) -> Range<usize> {
        let blocks = self.world.share_of(rank, self.particles.div_ceil(BLOCK));
        self.particles.min(blocks.start * BLOCK)..self.particles.min(blocks.end * BLOCK)
    }
}

/// Calls `visit(particle, offspring)` for each particle of `block` that has any.
fn for_each_parent(
    weights: &Weights<'_>,
    points: &impl Points,
    block: usize,
    mut visit: impl FnMut(usize, Range<usize>),
) {
    let (mut lengths, end) = ([0; BLOCK], points.first_child(weights, block + 1));
    let starts = points.strata().particle_starts(weights, block, &mut lengths);
    let firsts = starts.map(|start| end.min(points.before(start) as usize));
    for (particle, (first, next)) in
        (block * BLOCK..).zip(firsts.clone().zip(firsts.skip(1).chain([end])))
    {
        if first < next {
            visit(particle, first..next);
        }
    }
}

impl<S: Serialize + DeserializeOwned, R: InStrata + Resampler<S>> Resampler<S> for Global<R> {
    fn resample(
        &mut self,
        particles: &[S],
        weights: &Weights<'_>,
        noise: &mut Stream,
        offspring: &mut Offspring<S>,
    ) -> Result<()> {
        let (points, workers) = (R::points(self.particles, noise), offspring.workers());
        let owned: Vec<_> = (0..self.world.ranks()).map(|rank| self.particles_of(rank)).collect();
        let (here, own) = (self.world.rank(), &owned[self.world.rank()]);
        let first_child = |block| points.first_child(weights, block);

        // The blocks whose offspring all stay here are resampled as in one process.
        let start = (0..weights.blocks())
            .find(|block| first_child(*block) >= own.start)
            .unwrap_or(weights.blocks());
        let end = (start..weights.blocks())
            .find(|block| first_child(block + 1) > own.end)
            .unwrap_or(weights.blocks());
        if start < end {
            let out = &mut offspring.ancestors_mut()
                [first_child(start) - own.start..first_child(end) - own.start];
            invert_blocks(weights, &points, start..end, out, workers);
        }

        let mut parcels: Vec<Option<Parcel<&S>>> = owned.iter().map(|_| None).collect();
        for block in (0..start).chain(end..weights.blocks()) {
            for_each_parent(weights, &points, block, |particle, mut children| {
                while !children.is_empty() {
                    let rank = owned.partition_point(|range| range.end <= children.start);
                    let (first, count) = (
                        children.start - owned[rank].start,
                        children.end.min(owned[rank].end) - children.start,
                    );
                    if rank == here {
                        offspring.ancestors_mut()[first..first + count].fill(particle as u32);
                    } else {
                        let parcel = parcels[rank]
                            .get_or_insert_with(|| Parcel { first, parents: Vec::new() });
                        parcel.parents.push((&particles[particle], count as u32));
                    }
                    children.start += count;
                }
            });
        }

        // A rank that fails still takes part in the trade, and all learn of the failure after it.
        let encoded: Result<Vec<_>> =
            parcels.iter().map(|parcel| parcel.as_ref().map_or(Ok(Vec::new()), encode)).collect();
        let nothing = vec![Vec::new(); owned.len()];
        let incoming = self.world.trade(encoded.as_ref().unwrap_or(&nothing))?;
        let unpacked = incoming.iter().filter(|bytes| !bytes.is_empty()).try_for_each(|bytes| {
            let Parcel { mut first, parents } = decode(bytes)?;
            for (state, count) in parents {
                let ancestor = offspring.add_state(state);
                offspring
                    .ancestors_mut()
                    .iter_mut()
                    .skip(first)
                    .take(count as usize)
                    .for_each(|slot| *slot = ancestor);
                first += count as usize;
            }
            Ok(())
        });
        self.world.unless_any_fails(encoded.and(unpacked))
    }

    fn name(&self) -> String {
        self.scheme.name()
    }
}
