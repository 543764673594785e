//! Schemes that look at weights alone.

mod multinomial;
mod residual;
mod ssp;
mod strata;

pub use multinomial::Multinomial;
pub use residual::Residual;
pub use ssp::Ssp;
pub(crate) use strata::stratified;
pub use strata::{Stratified, Systematic};
