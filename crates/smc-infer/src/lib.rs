//! Parameter inference for smc-kit: particle MCMC, particle Gibbs and tempering.
