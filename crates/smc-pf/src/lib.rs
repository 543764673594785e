//! Product-form estimators and divide-and-conquer SMC for smc-kit.
