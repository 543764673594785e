//! Parameter inference.

mod chains;
mod mcmc;
mod pmmh;
mod prior;
mod pseudo_marginal;

pub use chains::{Chain, Chains, Summary};
pub use mcmc::{Mcmc, Method, Progress, Sampler};
pub use pmmh::Pmmh;
pub use prior::Prior;
pub use pseudo_marginal::PseudoMarginal;
