//! The Pareto k diagnostic (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).

use smc_core::math::{exp, ln, maximum, sum_by};
use smc_core::simd::dispatch;

/// The fewest values that a tail is fitted to.
const SHORTEST_TAIL: usize = 5;

/// The tail of a sample's largest magnitudes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tail {
    pub pareto_k: f64,
    /// The largest magnitude, over the one at which the tail begins.
    reach: f64,
}

impl Tail {
    /// Fits the `min(n / 5, 3 √n)` largest, if enough of them stand above the next.
    pub fn of(values: &[f64]) -> Option<Self> {
        let mut sizes: Vec<f64> = values.iter().map(|value| value.abs()).collect();
        let count = sizes.len() as f64;
        let length = (0.2 * count).min(3.0 * count.sqrt()).ceil() as usize;
        if length < SHORTEST_TAIL {
            return None;
        }
        let (_, &mut cutoff, tail) =
            sizes.select_nth_unstable_by(values.len() - length - 1, f64::total_cmp);
        // Ties with the cutoff, exact or within rounding, are no part of a continuous tail.
        let above = tail.iter().filter(|size| **size > cutoff * (1.0 + 1e-9));
        let mut excesses: Vec<f64> = above.map(|size| size - cutoff).collect();
        excesses.sort_by(f64::total_cmp);
        let largest = *excesses.last()?;
        if excesses.len() < SHORTEST_TAIL {
            // Either the values are level, or a few have pushed all others out of the range of f64.
            return (cutoff == 0.0).then_some(Self { pareto_k: f64::INFINITY, reach: f64::MAX });
        }
        excesses.iter_mut().for_each(|excess| *excess = (*excess / largest).max(1e-300));
        Some(Self { pareto_k: shape(&excesses), reach: 1.0 + largest / cutoff })
    }

    /// The fit is blind to scale, so it can find a heavy tail in the small differences between
    /// nearly equal values. Those do no harm.
    pub fn is_heavy(self) -> bool {
        self.pareto_k > 0.7 && self.reach > 3.0
    }
}

/// The shape of a generalised Pareto distribution for sorted `excesses` that end in 1: the posterior
/// mean over a grid of `θ = -k / σ` (Zhang and Stephens, 2009), shrunk by ten observations of ½.
fn shape(excesses: &[f64]) -> f64 {
    let count = excesses.len() as f64;
    let shape_given = |theta: f64| {
        let sum = dispatch(
            #[inline(always)]
            || {
                sum_by(
                    excesses,
                    excesses,
                    #[inline(always)]
                    |excess, _| ln(1.0 - theta * excess),
                )
            },
        );
        sum / count
    };
    let points = 30 + excesses.len().isqrt();
    let quartile = excesses[(excesses.len() + 2) / 4 - 1];
    let grid: Vec<f64> = (0..points)
        .map(|j| 1.0 + (1.0 - (points as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile))
        .collect();
    let log_likelihood = |theta: &f64| {
        let k = shape_given(*theta);
        // As θ goes to 0 the distribution becomes exponential, with the sample's mean as its scale.
        let scale =
            if theta.abs() < 1e-9 { excesses.iter().sum::<f64>() / count } else { -k / theta };
        -count * (ln(scale) + k + 1.0)
    };
    let logs: Vec<f64> = grid.iter().map(log_likelihood).collect();
    let top = maximum(&logs);
    let theta = sum_by(&logs, &grid, |log, theta| exp(log - top) * theta)
        / sum_by(&logs, &grid, |log, _| exp(log - top));
    (count * shape_given(theta) + 5.0) / (count + 10.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_arviz_on_the_quantiles_of_generalised_pareto_distributions() {
        // The count, the true shape, and what ArviZ 0.20 fits.
        let cases: [(u32, f64, f64); 5] = [
            (100, 0.5, 0.491960020),
            (1000, -0.5, -0.378101247),
            (1000, 0.3, 0.323560644),
            (10000, 0.9, 0.880933520),
            (10000, 2.0, 1.930799648),
        ];
        for (count, k, expected) in cases {
            let level = |i: u32| (f64::from(i) + 0.5) / f64::from(count);
            let values: Vec<f64> =
                (0..count).map(|i| 2.0 + (level(i).powf(-k) - 1.0) / k).collect();
            let tail = Tail::of(&values).unwrap();
            assert!((tail.pareto_k - expected).abs() < 1e-8, "{k}: {tail:?}");
            assert_eq!(tail.is_heavy(), k > 0.7);
        }
    }

    #[test]
    fn level_values_have_no_tail_and_a_lone_survivor_has_the_worst() {
        let mut values = [0.0; 100];
        assert!(Tail::of(&values).is_none() && Tail::of(&[0.3; 100]).is_none());
        assert!(Tail::of(&[]).is_none() && Tail::of(&[1.0]).is_none());
        values[7] = -1.0;
        assert!(Tail::of(&values).unwrap().is_heavy());
    }
}
