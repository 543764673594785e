//! Particle filters, sequential quasi-Monte Carlo, smoothing and parameter inference.

pub use {nalgebra, rand, rand_distr};

pub use smc_core::{
    Auxiliary, Bootstrap, Coordinates, CoordinatesMut, DrawObservation, Error, FeynmanKac, Guided,
    LookAhead, MaybeObserved, Noise, Proposal, Result, Simulation, StateSpaceModel, Stream,
    TransitionDensity, Weights, distributions, math, simulate,
};

pub use smc_compare as compare;
pub use smc_filter as filter;
pub use smc_importance as importance;
pub use smc_infer as infer;
pub use smc_models as models;
#[cfg(feature = "mpi")]
pub use smc_mpi as mpi;
pub use smc_pf as product_form;
pub use smc_resample as resample;
pub use smc_sqmc as sqmc;

/// What most programs need: `use smc_kit::prelude::*`.
pub mod prelude {
    pub use smc_core::distributions::{Distribution, Normal};
    pub use smc_core::{
        Auxiliary, Bootstrap, Coordinates, DrawObservation, Guided, LookAhead, Noise, Proposal,
        StateSpaceModel, Stream, TransitionDensity, simulate,
    };
    pub use smc_filter::{Filter, ParticleFilter};
    pub use smc_resample::hilbert::Ordered;
    pub use smc_resample::{Multinomial, Resampler, Residual, Ssp, Stratified, Systematic};
    pub use smc_sqmc::{Smg, Sqmc};
}
