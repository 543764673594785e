//! The maps between a parameter and unconstrained space.

use smc_core::math::{exp, ln};
use std::fmt;

/// An open interval.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bounds(pub f64, pub f64);

impl Bounds {
    pub fn contain(self, value: f64) -> bool {
        self.0 < value && value < self.1
    }

    /// The parameter at the unconstrained `position`, and the log of the map's derivative there.
    pub fn constrain(self, position: f64) -> (f64, f64) {
        let Self(lower, upper) = self;
        match (lower.is_finite(), upper.is_finite()) {
            (false, false) => (position, 0.0),
            (true, false) => (lower + exp(position), position),
            (false, true) => (upper - exp(position), position),
            (true, true) => {
                // Measured from the nearer bound, which keeps the precision there.
                let odds = exp(-position.abs());
                let gap = (upper - lower) * (odds / (1.0 + odds));
                let value = if position < 0.0 { lower + gap } else { upper - gap };
                (value, ln(upper - lower) - position.abs() - 2.0 * ln(1.0 + odds))
            }
        }
    }

    pub fn unconstrain(self, value: f64) -> f64 {
        let Self(lower, upper) = self;
        match (lower.is_finite(), upper.is_finite()) {
            (false, false) => value,
            (true, false) => ln(value - lower),
            (false, true) => ln(upper - value),
            (true, true) => ln(value - lower) - ln(upper - value),
        }
    }
}

impl fmt::Display for Bounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({}, {})", self.0, self.1)
    }
}
