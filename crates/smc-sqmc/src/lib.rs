//! Sequential quasi-Monte Carlo and stratified multiple-descendant growth for smc-kit.
