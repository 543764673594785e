//! Models whose arithmetic is written once, for one particle and for many side by side.
//!
//! Put [`#[lanes]`](macro@lanes) on a model's `impl`, and write its methods over a number type
//! `R: Real` in place of `f64`. A filter then runs them on packs of 32 particles, where each
//! operation is a vector operation, whatever loops and calls surround it. Other methods run them on
//! `f64`. Both give the same bits, and the model is an ordinary
//! [`StateSpaceModel`](crate::StateSpaceModel).
//!
//! ```
//! # extern crate smc_core as smc_kit;
//! use smc_kit::StateSpaceModel;
//! use smc_kit::lanes::*;
//!
//! #[derive(Clone, Lanes)]
//! struct Town<R = f64> {
//!     susceptible: R,
//!     infectious: R,
//! }
//!
//! struct Sir {
//!     beta: f64,
//!     gamma: f64,
//! }
//!
//! #[lanes]
//! impl StateSpaceModel for Sir {
//!     type State = Town;
//!     type Observation = u64;
//!
//!     fn initial<R: Real>(&self, _noise: &mut LaneNoise<R>) -> Town<R> {
//!         Town { susceptible: R::from(990.0), infectious: R::from(10.0) }
//!     }
//!     fn transition<R: Real>(&self, _t: usize, mut x: Town<R>, noise: &mut LaneNoise<R>) -> Town<R> {
//!         for _ in 0..4 {
//!             let force = self.beta * x.infectious / 1000.0;
//!             let [infections] = noise.euler_multinomial(x.susceptible, [force], 0.25);
//!             let [recoveries] = noise.euler_multinomial(x.infectious, [self.gamma], 0.25);
//!             x.susceptible -= infections;
//!             x.infectious += infections - recoveries;
//!         }
//!         x
//!     }
//!     fn log_likelihood<R: Real>(&self, _t: usize, x: &Town<R>, y: &u64) -> R {
//!         log_density::poisson(y, 0.1 + 0.5 * x.infectious)
//!     }
//! }
//!
//! let (model, noise) = (Sir { beta: 0.3, gamma: 0.1 }, &mut smc_kit::Stream::new(1));
//! let town: Town = model.transition(1, &model.initial(noise), noise);
//! assert!(town.susceptible <= 990.0 && town.infectious.fract() == 0.0);
//! ```

pub(crate) mod kernels;
mod linear;
pub mod log_density;
mod mask;
mod noise;
mod number;
mod pack;
mod real;
mod state;

// What the macros and the ready models call.
#[doc(hidden)]
pub mod blocks;

pub use linear::add_product;
pub use mask::Mask;
pub use noise::LaneNoise;
pub use real::{Operand, Real};
pub use smc_macros::{Lanes, lanes};
pub use state::Lanes;
