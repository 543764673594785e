//! Schemes that look at weights alone.

mod fearnhead_clifford;
mod killing;
mod multinomial;
mod residual;
mod ssp;
mod strata;

pub use fearnhead_clifford::FearnheadClifford;
pub use killing::Killing;
pub use multinomial::Multinomial;
pub use residual::Residual;
pub(crate) use residual::{SHORTFALL, sure_copies};
pub use ssp::Ssp;
pub(crate) use strata::stratified;
pub use strata::{Stratified, Systematic};
