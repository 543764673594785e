//! States in lanes.

use super::{Mask, Real};

/// A value made of `R`s, which holds one state for each particle of a pack.
///
/// It is supplied for `R`, and for arrays, `Vec`s and tuples of such values. For a struct with one
/// type parameter, whose fields are such values, write `#[derive(Clone, Lanes)]`. The `Vec`s of all
/// the particles of a step must have one length.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a state in lanes, or a part of one",
    note = "use `R`, or an array, `Vec`, tuple or `#[derive(Clone, Lanes)]` struct of `R`s",
    note = "a count, a flag or a regime is a whole `R`; what all particles share belongs in the model"
)]
pub trait Lanes<R: Real>: Clone {
    /// The same with `f64` for `R`: the state of one particle.
    type One;

    /// `one` in every lane.
    #[doc(hidden)]
    fn repeat(one: &Self::One) -> Self;

    /// Puts `one` in a lane, and says whether it had the right lengths.
    #[doc(hidden)]
    fn set_lane(&mut self, lane: usize, one: &Self::One) -> bool;

    #[doc(hidden)]
    fn get_lane(&self, lane: usize) -> Self::One;

    /// [`get_lane`](Self::get_lane), into the memory that `one` already owns.
    #[doc(hidden)]
    #[inline(always)]
    fn write_lane(&self, lane: usize, one: &mut Self::One) {
        *one = self.get_lane(lane);
    }

    #[doc(hidden)]
    fn assign_where(&mut self, mask: Mask<R>, new: &Self);
}

impl<R: Real> Lanes<R> for R {
    type One = f64;

    #[inline(always)]
    fn repeat(one: &f64) -> Self {
        R::from(*one)
    }
    #[inline(always)]
    fn set_lane(&mut self, lane: usize, one: &f64) -> bool {
        *self.lane_mut(lane) = *one;
        true
    }
    #[inline(always)]
    fn get_lane(&self, lane: usize) -> f64 {
        self.in_lane(lane)
    }
    #[inline(always)]
    fn assign_where(&mut self, mask: Mask<R>, new: &Self) {
        *self = mask.select(*new, *self);
    }
}

/// The methods that arrays and `Vec`s share.
macro_rules! by_element {
    () => {
        #[inline(always)]
        fn set_lane(&mut self, lane: usize, one: &Self::One) -> bool {
            let mut fits = self.len() == one.len();
            for (part, one) in self.iter_mut().zip(one) {
                fits &= part.set_lane(lane, one);
            }
            fits
        }
        #[inline(always)]
        fn write_lane(&self, lane: usize, one: &mut Self::One) {
            if self.len() != one.len() {
                *one = self.get_lane(lane);
            }
            for (part, one) in self.iter().zip(one) {
                part.write_lane(lane, one);
            }
        }
        #[inline(always)]
        fn assign_where(&mut self, mask: Mask<R>, new: &Self) {
            for (part, new) in self.iter_mut().zip(new) {
                part.assign_where(mask, new);
            }
        }
    };
}

impl<R: Real, T: Lanes<R>, const N: usize> Lanes<R> for [T; N] {
    type One = [T::One; N];

    #[inline(always)]
    fn repeat(one: &Self::One) -> Self {
        std::array::from_fn(
            #[inline(always)]
            |k| T::repeat(&one[k]),
        )
    }
    #[inline(always)]
    fn get_lane(&self, lane: usize) -> Self::One {
        std::array::from_fn(|k| self[k].get_lane(lane))
    }
    by_element!();
}

impl<R: Real, T: Lanes<R>> Lanes<R> for Vec<T> {
    type One = Vec<T::One>;

    #[inline(always)]
    fn repeat(one: &Self::One) -> Self {
        one.iter().map(T::repeat).collect()
    }
    fn get_lane(&self, lane: usize) -> Self::One {
        self.iter().map(|part| part.get_lane(lane)).collect()
    }
    by_element!();
}

macro_rules! tuples {
    ($($part:ident $index:tt),*) => {
        impl<R: Real, $($part: Lanes<R>),*> Lanes<R> for ($($part),*) {
            type One = ($($part::One),*);

            #[inline(always)]
            fn repeat(one: &Self::One) -> Self {
                ($($part::repeat(&one.$index)),*)
            }
            #[inline(always)]
            fn set_lane(&mut self, lane: usize, one: &Self::One) -> bool {
                $(self.$index.set_lane(lane, &one.$index))&*
            }
            #[inline(always)]
            fn get_lane(&self, lane: usize) -> Self::One {
                ($(self.$index.get_lane(lane)),*)
            }
            #[inline(always)]
            fn write_lane(&self, lane: usize, one: &mut Self::One) {
                $(self.$index.write_lane(lane, &mut one.$index);)*
            }
            #[inline(always)]
            fn assign_where(&mut self, mask: Mask<R>, new: &Self) {
                $(self.$index.assign_where(mask, &new.$index);)*
            }
        }
    };
}

tuples!(A 0, B 1);
tuples!(A 0, B 1, C 2);
tuples!(A 0, B 1, C 2, D 3);
