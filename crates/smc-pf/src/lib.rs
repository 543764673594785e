//! Product-form estimators and divide-and-conquer SMC for smc-kit.

#[macro_use]
mod work;

mod smoother;
mod tree;

pub use smoother::{SmoothedPaths, TreeSmoother};
pub use tree::{Direct, DivideAndConquer, Merge, Population, Tempered, Tempering, Tree};
