//! Counts against exact quantiles, on both sides of each step of the distribution function.

use crate::{Fixed, in_packs};
use smc_core::distributions::{Binomial, Distribution, NegativeBinomial, Poisson};
use smc_core::lanes::LaneNoise;
use smc_core::lanes::blocks::Pack;
use smc_core::{Noise, Stream};
use std::fmt::Debug;

/// Levels, each with its quantile. The probabilities come from their `ratio(k) = P(k + 1) / P(k)`
/// alone, outwards from the `mode` until they underflow, and each tail is added up from its end.
fn steps(mode: u64, ratio: impl Fn(f64) -> f64) -> Vec<(f64, u64)> {
    let (mut masses, mut first) = (vec![1.0], mode);
    while first > 0 && masses[masses.len() - 1] > 1e-305 {
        first -= 1;
        masses.push(masses[masses.len() - 1] / ratio(first as f64));
    }
    masses.reverse();
    while masses[masses.len() - 1] > 1e-35 {
        masses.push(masses[masses.len() - 1] * ratio((first + masses.len() as u64 - 1) as f64));
    }
    let total: f64 = masses.iter().sum();
    let running = |sum: &mut f64, mass: &f64| {
        *sum += mass / total;
        Some(*sum)
    };
    let below: Vec<f64> = masses.iter().scan(0.0, running).collect();
    let mut from: Vec<f64> = masses.iter().rev().scan(0.0, running).collect();
    from.reverse();

    let mut cases = Vec::new();
    for k in (0..masses.len() - 1).filter(|k| *k < 100 || k % masses.len().div_ceil(3000) == 0) {
        let (lower, upper) = (below[k], from[k + 1]);
        // A sum is good to 10⁻¹³, a small tail to ten digits, and a level near 1 to its last place.
        let (step, tail) = if lower < 0.5 { (lower, lower) } else { (1.0 - upper, upper) };
        let margin = 1e-10 * tail + 3e-16 * step + if tail > 5e-7 { 1e-13 } else { 0.0 };
        if lower > 1e-290 && 2.0 * margin * total < masses[k].min(masses[k + 1]) {
            cases
                .extend([(step - margin, first + k as u64), (step + margin, first + k as u64 + 1)]);
        }
    }
    cases
}

fn check(
    ours: impl Distribution<Value = u64> + Debug,
    in_lanes: &dyn Fn(&mut LaneNoise<Pack>) -> Pack,
    mut cases: Vec<(f64, u64)>,
) {
    assert!(cases.len() >= 2, "{ours:?}");
    for (level, count) in &cases {
        assert_eq!(ours.draw(&mut Fixed::at(*level)), *count, "{ours:?} at {level:e}");
    }
    // Levels at a step send whole packs to the search. Among ordinary ones, they go there singly.
    let mut noise = Stream::new(1);
    for case in cases.clone().into_iter().step_by(cases.len().div_ceil(50)) {
        let ordinary = [(); 15].map(|()| noise.uniform());
        cases.push(case);
        cases.extend(ordinary.map(|level| (level, ours.draw(&mut Fixed::at(level)))));
    }
    let levels: Vec<f64> = cases.iter().map(|case| case.0).collect();
    for ((level, count), value) in cases.iter().zip(in_packs(&levels, in_lanes)) {
        assert_eq!(value, *count as f64, "{ours:?} in lanes at {level:e}");
    }
}

/// Around each change of method, and at every size.
const MEANS: [f64; 15] =
    [1e-9, 0.01, 0.7, 3.0, 15.99, 16.0, 16.4, 19.0, 33.3, 199.0, 201.0, 1023.5, 7e4, 3.3e6, 1e9];

#[test]
fn poisson_counts() {
    for rate in MEANS {
        let cases = steps(rate as u64, |k| rate / (k + 1.0));
        check(Poisson::new(rate), &|noise| noise.poisson(rate), cases);
    }
}

#[test]
fn binomial_counts() {
    let by_mean = MEANS
        .into_iter()
        .flat_map(|mean| [0.5, 0.31, 0.02, 1e-6].map(|p| ((mean / p).ceil() as u64, p)));
    let likely = [(1, 0.7), (30, 0.8), (40, 0.51), (5000, 0.999), (100_000, 0.75)];
    let huge = [(10u64.pow(16), 1e-14), (1 << 62, 1e-17), (1 << 62, 1e-19), (1 << 63, 1e-13)];
    for (trials, p) in by_mean.chain(likely).chain(huge) {
        let n = trials as f64;
        let cases = steps((n * p) as u64, |k| (n - k) / (k + 1.0) * p / (1.0 - p));
        check(Binomial::new(trials, p), &|noise| noise.binomial(n, p), cases);
    }
}

#[test]
fn negative_binomial_counts() {
    for mean in MEANS {
        for size in [0.01, 0.5, 1.0, 4.0, 20.0, 300.0, 1e5, 1e12, f64::INFINITY] {
            // The exact answer takes a term for every count in the tail.
            if mean / size > 3e4 || mean * mean / size > 1e11 {
                continue;
            }
            // No constant in it is rounded, which a million terms would magnify.
            let ratio = |k: f64| match size {
                f64::INFINITY => mean / (k + 1.0),
                _ => mean * (size + k) / ((size + mean) * (k + 1.0)),
            };
            let cases = steps((mean * (1.0 - 1.0 / size)) as u64, ratio);
            let ours = NegativeBinomial::from_mean(mean, size);
            check(ours, &|noise| noise.negative_binomial(mean, size), cases);
        }
    }
}

#[test]
fn a_geometric_count_of_any_mean_has_its_closed_form() {
    for mean in [1e4, 1e7, 1e11, 1e15, 1e17] {
        for level in [1e-12, 1e-3, 0.3, 0.5, 0.9, 1.0 - 1e-9] {
            let exact = (f64::ln_1p(-level) / -f64::ln_1p(1.0 / mean)).floor();
            let count = NegativeBinomial::from_mean(mean, 1.0).draw(&mut Fixed::at(level)) as f64;
            assert!(
                (count - exact).abs() <= 1e-13 * exact,
                "{mean} at {level}: {count}, not {exact}"
            );
        }
    }
}

#[test]
fn counts_beyond_any_integer_are_found_in_lanes() {
    // There a count is a gamma variable, whose lower tail is xᵃ / a! for the shape a.
    let far = 1e99 * (1e-250 * 3_628_800f64).powf(0.1);
    for (mean, size, level, exact) in
        [(1e306, 1.0, 0.5, 1e306 * 2f64.ln()), (1e100, 10.0, 1e-250, far)]
    {
        let count = in_packs(&[level], &|noise| noise.negative_binomial(mean, size))[0];
        assert!((count / exact - 1.0).abs() < 1e-10, "{count:e}, not {exact:e}");
    }
}

#[test]
fn huge_counts_keep_their_last_digit() {
    // Where the mean is whole, it is the median.
    let mut middle = Fixed::at(0.5);
    assert_eq!(Poisson::new(1e18).draw(&mut middle), 10u64.pow(18));
    assert_eq!(Binomial::new((1 << 63) + 6, 0.5).draw(&mut middle), (1 << 62) + 3);
    assert_eq!(Binomial::new((1 << 62) + 4, 0.75).draw(&mut middle), 3 * ((1 << 60) + 1));
    let mut noise = Stream::new(1);
    let digits = (0..40_000).map(|_| (Binomial::new(u64::MAX, 0.3).draw(&mut noise) % 10) as f64);
    smc_testing::assert_mean("the last digit", digits, 4.5, 0.1);
}

#[test]
fn a_rare_failure_is_found_far_into_its_tail() {
    // Two or more failures have the probability 45 · 2⁻⁸⁰, and three 120 · 2⁻¹²⁰, to 10 digits.
    let ours = Binomial::new(10, 1.0 - 0.5f64.powi(40));
    for (tail, successes) in [(45.0 * 0.5f64.powi(80), 8), (120.0 * 0.5f64.powi(120), 7)] {
        assert_eq!(ours.draw(&mut Fixed::at(tail * (1.0 - 1e-8))), successes);
        assert_eq!(ours.draw(&mut Fixed::at(tail * (1.0 + 1e-8))), successes + 1);
    }
}
