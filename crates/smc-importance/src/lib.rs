//! Multiple importance sampling and subtractive mixtures for smc-kit.
