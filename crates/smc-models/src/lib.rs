//! Ready state-space models and their exact filters for smc-kit.
