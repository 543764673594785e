//! Elementary functions that vectorise.
//!
//! `f64::exp` and `f64::ln` are calls into the platform's library, and one such call makes a loop
//! scalar. The functions here are branch-free arithmetic that inlines, so a model that uses them
//! runs on several particles at once. They give the same bits on every platform.

mod elementary;
mod gamma;
mod quantile;
mod signed_log;
mod sums;

pub(crate) use elementary::split_exponent;
pub use elementary::{exp, ln};
pub use gamma::ln_gamma;
pub(crate) use gamma::{LN_SQRT_TAU, ln_1p, stirling_gap};
pub use quantile::normal_quantile;
pub use signed_log::SignedLog;
pub use sums::log_sum_exp;

#[doc(hidden)]
pub use {
    elementary::{exp_weight, ln_normal, polynomial},
    quantile::normal_quantiles,
    sums::{maximum, sum_by},
};
