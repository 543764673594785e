//! nalgebra vectors as slices of packs.
//!
//! A user's model in lanes has arrays or `Vec`s for states, which `#[lanes]` packs for it. The states
//! here are nalgebra's, which cannot hold packs, so this file does that part by hand.

use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OVector};
use smc_core::block::PACK;
use smc_core::lanes::blocks::{BlockNoise, Pack, Parents, draw_packs, weigh_packs};
use smc_core::lanes::{LaneNoise, Lanes};
use std::cell::Cell;
use std::ops::Range;

thread_local!(static SCRATCH: Cell<Vec<Pack>> = const { Cell::new(Vec::new()) });

/// Lends `job` a vector of packs for the `inputs`, if there are any, and one of `outputs` packs.
#[inline(always)]
fn with_scratch<D: Dim>(
    inputs: impl Parents<OVector<f64, D>>,
    outputs: usize,
    job: impl FnOnce(&mut [Pack], &mut [Pack]),
) where
    DefaultAllocator: Allocator<D>,
{
    let (mut scratch, inputs) = (SCRATCH.take(), inputs.get(0).map_or(0, |x| x.len()));
    scratch.resize(scratch.len().max(inputs + outputs), Pack::from(0.0));
    let (input, rest) = scratch.split_at_mut(inputs);
    job(input, &mut rest[..outputs]);
    SCRATCH.set(scratch);
}

/// Fills `packs` from the `vectors` in `range`, if they exist. Gives `None` if a length is wrong.
#[inline(never)]
fn gather<D: Dim, V: Parents<OVector<f64, D>>>(
    vectors: V,
    range: &Range<usize>,
    packs: &mut [Pack],
) -> Option<()>
where
    DefaultAllocator: Allocator<D>,
{
    let vectors = vectors.part(range.clone());
    if !V::EXIST {
        return Some(());
    }
    for lane in 0..PACK {
        let vector = vectors.at(if lane < vectors.count() { lane } else { 0 }).as_slice();
        (vector.len() == packs.len()).then_some(())?;
        for (pack, x) in packs.iter_mut().zip(vector) {
            pack.set_lane(lane, x);
        }
    }
    Some(())
}

#[inline(never)]
fn scatter<D: Dim>(packs: &[Pack], out: &mut [OVector<f64, D>])
where
    DefaultAllocator: Allocator<D>,
{
    for (lane, state) in out.iter_mut().enumerate().take(PACK) {
        if state.len() != packs.len() {
            *state = OVector::zeros_generic(D::from_usize(packs.len()), nalgebra::Const);
        }
        for (x, pack) in state.as_mut_slice().iter_mut().zip(packs) {
            *x = pack.get_lane(lane);
        }
    }
}

/// Writes a state, given the one before.
type Draw<'a> = dyn Fn(&[Pack], &mut [Pack], &mut LaneNoise<'_, Pack>) + 'a;

/// Draws the states of a block, which have this `dimension`.
pub(super) fn draw<D: Dim>(
    parents: impl Parents<OVector<f64, D>>,
    dimension: usize,
    noise: &mut BlockNoise<'_>,
    out: &mut [OVector<f64, D>],
    draw: &Draw<'_>,
) where
    DefaultAllocator: Allocator<D>,
{
    with_scratch(parents, dimension, |previous, drawn| {
        draw_packs(
            &(),
            noise,
            out,
            #[inline(always)]
            |(), range, noise, out| {
                gather(parents, range, previous)?;
                draw(previous, drawn, noise);
                scatter(drawn, out);
                Some(())
            },
        );
    });
}

/// Writes `weigh(input, output)` for a block. An output has this `dimension`, and is left to `weigh`
/// to fill in if there are no `outputs`.
pub(super) fn weigh<D: Dim>(
    inputs: impl Parents<OVector<f64, D>>,
    outputs: impl Parents<OVector<f64, D>>,
    dimension: usize,
    out: &mut [f64],
    weigh: impl Fn(&[Pack], &mut [Pack]) -> Pack,
) where
    DefaultAllocator: Allocator<D>,
{
    with_scratch(inputs, dimension, |input, output| {
        weigh_packs(
            &(),
            out,
            #[inline(always)]
            |(), range| {
                gather(inputs, range, input)?;
                gather(outputs, range, output)?;
                Some(weigh(input, output))
            },
        );
    });
}
