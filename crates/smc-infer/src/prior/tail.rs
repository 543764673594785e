//! A prior beyond the last value that an `f64` can hold.
//!
//! Half of Gamma(0.001, 0.001) lies below 10⁻³⁰⁷, where its density cannot be asked for. In
//! unconstrained space that is only a position below -707, and the log density there is a line, as
//! for every power law, or a parabola, as for the log-normal. So it is continued from inside.

use super::bounds::{Bounds, Side};
use smc_core::math::ln;
use smc_core::{Noise, Stream};

/// Distances between the positions that are fitted. The wide one loses least to rounding, and the
/// narrow one fits where the body of the distribution is near.
const SPACINGS: [f64; 2] = [64.0, 1.0];

/// Rounding hides the decay of a tail that is longer than this.
const LONGEST: f64 = 1e8;

/// The log density `height + slope t + curvature t²`, at a depth `t` beyond the position `edge`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tail {
    edge: f64,
    outward: f64,
    height: f64,
    slope: f64,
    curvature: f64,
    /// Whether the form holds wherever the tail has mass. If not, it only never rises.
    pub exact: bool,
}

impl Tail {
    /// Continues `log_density`, which is that of the parameter itself.
    pub fn fit(bounds: Bounds, side: Side, log_density: impl Fn(f64) -> f64) -> Self {
        let (end, outward) = (bounds.end(side), bounds.outward(side));
        let edge = bounds.unconstrain(end);
        // The position is taken from the value again, which near a bound is coarsely rounded.
        let anchor = |inward: f64| {
            let value =
                if inward == 0.0 { end } else { bounds.constrain(edge - outward * inward).0 };
            let position = bounds.unconstrain(value);
            ((position - edge) * outward, log_density(value) + bounds.constrain(position).1)
        };
        let height = Some(anchor(0.0).1).filter(|h| h.is_finite()).unwrap_or(f64::NEG_INFINITY);
        let mut tail = Self { edge, outward, height, slope: 0.0, curvature: 0.0, exact: false };
        for spacing in SPACINGS {
            let anchors = [0.0, 1.0, 2.0, 3.0].map(|k| anchor(k * spacing));
            let [first, second, third] = divided_differences(anchors, edge.abs());
            let fitted = Self { slope: first - second * anchors[1].0, curvature: second, ..tail };
            // The first term that is left out must not matter where the mass is.
            let reach = fitted.reach();
            if second <= 0.0 && reach < LONGEST && third.abs() * reach * reach * reach < 0.01 {
                return Self { exact: true, ..fitted };
            }
            tail.slope = first.min(0.0);
        }
        tail
    }

    /// The log density at a `position` beyond the edge.
    pub fn log_density(&self, position: f64) -> f64 {
        let depth = ((position - self.edge) * self.outward).clamp(0.0, f64::MAX);
        self.height + depth * (self.slope + depth * self.curvature)
    }

    /// Whether there is so little mass that no draw can have come from here.
    pub fn is_negligible(&self) -> bool {
        self.slope < 0.0 && self.height - ln(-self.slope) < -40.0
    }

    /// A position from an exact tail: a truncated normal, by rejection (Robert, 1995).
    pub fn draw(&self, noise: &mut Stream) -> f64 {
        loop {
            let (depth, log_acceptance) = if self.slope > 0.0 {
                let (mode, sd) = self.mode_and_sd();
                (mode + sd * noise.normal(), 0.0)
            } else {
                let mean = self.exponential_mean();
                let depth = -mean * ln(noise.uniform());
                (depth, self.curvature * (depth - mean) * (depth - mean))
            };
            if depth >= 0.0 && ln(noise.uniform()) <= log_acceptance {
                return self.edge + self.outward * depth;
            }
        }
    }

    /// The depth that holds nearly all the mass. It is not finite if the tail does not decay.
    fn reach(&self) -> f64 {
        let (mode, sd) = self.mode_and_sd();
        if self.slope > 0.0 { mode + 3.0 * sd } else { 5.0 * self.exponential_mean() }
    }

    fn mode_and_sd(&self) -> (f64, f64) {
        let variance = 0.5 / self.curvature.abs();
        (self.slope * variance, variance.sqrt())
    }

    /// The mean of the exponential distribution that best envelops a falling tail.
    fn exponential_mean(&self) -> f64 {
        2.0 / ((self.slope * self.slope - 8.0 * self.curvature).sqrt() - self.slope)
    }
}

/// Newton's differences of the orders 1 to 3. One that rounding explains is 0, given that the
/// heights are sums of terms of this `magnitude`.
fn divided_differences(points: [(f64, f64); 4], magnitude: f64) -> [f64; 3] {
    let mut column = points.map(|(_, height)| height);
    let mut noise = 1e-14 * (magnitude + column[0].abs());
    [1, 2, 3].map(|order| {
        for k in 0..4 - order {
            column[k] = (column[k + 1] - column[k]) / (points[k + order].0 - points[k].0);
        }
        noise /= points[1].0.abs();
        if column[0].abs() < noise { 0.0 } else { column[0] }
    })
}
