//! Replicates the methods of smc-kit on a model and reports which is best.
