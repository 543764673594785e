//! Resampling: from `n` weighted particles to `m` new ones.
//!
//! Every scheme is a [`Resampler`]. It plugs into a filter, and also works alone: on weights through
//! [`resample`], and on weighted points through [`resample_points`].
//!
//! ```
//! use smc_core::Stream;
//! use smc_resample::{Systematic, resample};
//!
//! let ancestors = resample(&mut Systematic::new(), &[0.5, 0.0, 0.25, 0.25], 4, &mut Stream::new(1))?;
//! assert_eq!(ancestors, [0, 0, 2, 3]);
//! # Ok::<(), smc_core::Error>(())
//! ```

mod alone;
pub mod hilbert;
mod resampler;
mod schemes;

// Shared by the crates of smc-kit, and no part of its promised surface.
#[doc(hidden)]
pub mod inverse_cdf;

pub use alone::{Resampled, resample, resample_points};
pub use resampler::{Growth, GrowthRequest, Offspring, Resampler};
pub use schemes::{Multinomial, Residual, Ssp, Stratified, Systematic};
