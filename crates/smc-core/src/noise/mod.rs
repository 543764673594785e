//! Where a model's randomness comes from.

pub mod columns;
pub mod counter;
mod overflow;
mod stream;

pub use stream::Stream;

use crate::Error;

/// The randomness that a method lends to a model.
///
/// [`normal`](Self::normal) and [`uniform`](Self::uniform) are the fast draws, and the ones that
/// quasi-Monte Carlo methods spread evenly. A `Noise` is also a `rand` generator, so any
/// `rand_distr` distribution can draw from it. Those draws are always pseudo-random.
pub trait Noise: rand::Rng {
    /// A standard normal draw.
    fn normal(&mut self) -> f64;

    /// A uniform draw, strictly between 0 and 1.
    fn uniform(&mut self) -> f64;

    /// Reports that a draw was impossible, such as a count with a negative rate. The method that
    /// lent the noise discards the draw and returns `error`.
    fn fail(&mut self, error: Error);
}

impl<N: Noise + ?Sized> Noise for &mut N {
    #[inline(always)]
    fn normal(&mut self) -> f64 {
        (**self).normal()
    }
    #[inline(always)]
    fn uniform(&mut self) -> f64 {
        (**self).uniform()
    }
    fn fail(&mut self, error: Error) {
        (**self).fail(error);
    }
}

/// Makes a type a `rand` generator that draws from the one in its field.
macro_rules! generator_in_field {
    ($type:ty, $($field:ident).+) => {
        impl rand::TryRng for $type {
            type Error = std::convert::Infallible;

            #[inline]
            fn try_next_u32(&mut self) -> Result<u32, Self::Error> {
                self.$($field).+.try_next_u32()
            }
            #[inline]
            fn try_next_u64(&mut self) -> Result<u64, Self::Error> {
                self.$($field).+.try_next_u64()
            }
            #[inline]
            fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Self::Error> {
                self.$($field).+.try_fill_bytes(bytes)
            }
        }
    };
}
use generator_in_field;
