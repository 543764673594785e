//! ARITS and accept-reject.

use crate::{assert_estimates, assert_refused, integrate, line, ring, tilted};
use proptest::prelude::*;
use smc_core::distributions::Distribution;
use smc_core::{Error, Noise, Stream};
use smc_importance::{Component, ImportanceSampling, SignedMixture};
use smc_testing::{assert_distributed, assert_mean};
use std::convert::Infallible;
use std::f64::consts::SQRT_2;

fn cdf(terms: &[[f64; 3]], x: f64) -> f64 {
    let below = terms
        .iter()
        .map(|[weight, mean, sd]| weight * 0.5 * libm::erfc((mean - x) / (sd * SQRT_2)));
    below.sum::<f64>() / terms.iter().map(|[weight, ..]| weight).sum::<f64>()
}

/// Draws by ARITS, and by accept-reject.
fn both<P>(mixture: &SignedMixture<P>) -> [Vec<P>; 2]
where
    P: smc_core::CoordinatesMut + Clone + Send + Sync,
{
    let sampler = ImportanceSampling::new(20_000);
    [sampler.draw(mixture), sampler.draw(&mixture.accept_reject())]
        .map(|sample| sample.unwrap().points().to_vec())
}

#[test]
fn draws_on_the_line_follow_the_distribution_at_any_location_and_scale() {
    let cases: [&[[f64; 3]]; 4] = [
        &[[1.0, 0.0, 2.0], [-0.5, 0.0, 1.0]],
        &[[1.0, 1e6, 2e-3], [-0.2, 1e6 + 1e-3, 1e-3]],
        &[[1.0, -5e4, 1e-6], [1.0, 0.0, 3e3], [-0.3, 0.0, 1e3], [0.1, 9e8, 1.0]],
        &[[3.0, 1e-90, 1e-90]],
    ];
    for terms in cases {
        for draws in both(&line(terms)) {
            assert_distributed(&format!("{terms:?}"), draws, |x| cdf(terms, x));
        }
    }
}

#[test]
fn draws_on_the_ring_have_the_right_radius_and_angle() {
    // With s = r², the density is proportional to (a e^(-s/0.72) / 0.36 - 0.36 e^(-s/2))².
    let (a, b) = (0.16 / 0.36, -0.36);
    let terms: [(f64, f64); 3] =
        [(a * a, 2.0 / 0.72), (2.0 * a * b, 1.0 / 0.72 + 0.5), (b * b, 1.0)];
    let beyond =
        |s: f64| terms.iter().map(|(weight, rate)| weight / rate * (-rate * s).exp()).sum::<f64>();
    for draws in both(&ring(0.16, 0.6, 1.0)) {
        assert_distributed("radius", draws.iter().map(|[x, y]| x * x + y * y), |s| {
            1.0 - beyond(s) / beyond(0.0)
        });
        assert_distributed("angle", draws.iter().map(|[x, y]| y.atan2(*x)), |angle| {
            0.5 + angle / std::f64::consts::TAU
        });
    }
}

#[test]
fn correlated_draws_have_the_right_moments() {
    let square = tilted().squared().unwrap();
    let moments: [fn(&[f64; 2]) -> f64; 4] = [|p| p[0], |p| p[1], |p| p[0] * p[1], |p| p[1] * p[1]];
    let samples = both(&square);
    for moment in moments {
        let exact = integrate(14.0, |x| {
            integrate(14.0, |y| moment(&[x, y]) * square.log_density(&[x, y]).exp())
        });
        samples
            .iter()
            .for_each(|draws| assert_mean("moment", draws.iter().map(moment), exact, 0.075));
    }
}

#[test]
fn draws_in_many_dimensions_match_exact_expectations_of_their_marginals() {
    let mut noise = Stream::new(1);
    let mut component = |weight: f64| {
        let (mean, sd): (Vec<f64>, Vec<f64>) =
            (0..70).map(|_| (0.1 * noise.normal(), 1.0 + 0.2 * noise.uniform())).unzip();
        Component::diagonal(weight, mean, &sd)
    };
    let square =
        SignedMixture::new([1.0, -1.2, 0.3].map(&mut component)).unwrap().squared().unwrap();
    let sample = ImportanceSampling::new(2000).draw(&square).unwrap();
    let bump = SignedMixture::new([Component::isotropic(1.0, vec![0.5, -0.5], 0.8)]).unwrap();
    for [i, j] in [[0, 1], [69, 30]] {
        let exact = square.marginal(&[i, j]).unwrap().expectation(&bump).unwrap().to_f64();
        assert_estimates(
            "bump",
            &sample.integral(|x| bump.value(&vec![x[i], x[j]])).unwrap(),
            exact,
            0.013,
        );
    }
}

/// Noise whose only draw is one given uniform.
struct Level(f64);

impl rand::TryRng for Level {
    type Error = Infallible;
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        unreachable!("ARITS takes uniforms alone")
    }
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        unreachable!("ARITS takes uniforms alone")
    }
    fn try_fill_bytes(&mut self, _: &mut [u8]) -> Result<(), Infallible> {
        unreachable!("ARITS takes uniforms alone")
    }
}

impl Noise for Level {
    fn normal(&mut self) -> f64 {
        unreachable!("ARITS takes uniforms alone")
    }
    fn uniform(&mut self) -> f64 {
        self.0
    }
    fn fail(&mut self, error: Error) {
        panic!("{error}");
    }
}

proptest! {
    #![proptest_config(smc_testing::cases(3000))]
    #[test]
    fn arits_inverts_the_distribution_function_into_the_far_tails(
        dips in prop::collection::vec((0.01..1.0, -30.0..30.0, -4.0..4.0f64, 0.05..0.95, prop_oneof![Just(1.0), 0.0..1.0]), 1..4),
        tail in prop_oneof![Just(0.5), Just(f64::EPSILON / 2.0), 1e-3..0.5, (-36.0..-1.0).prop_map(f64::exp)],
    ) {
        // A depth of 1 takes a normal's density down to zero at its centre.
        let terms: Vec<[f64; 3]> = (dips.into_iter())
            .flat_map(|(weight, mean, log_sd, width, depth)| {
                [[weight, mean, log_sd.exp()], [-weight * width * depth, mean, width * log_sd.exp()]]
            })
            .collect();
        let mirrored: Vec<_> = terms.iter().map(|&[weight, mean, sd]| [weight, -mean, sd]).collect();
        let (mixture, upper) = (line(&terms), 1.0 - tail);
        let below = cdf(&terms, mixture.draw(&mut Level(tail)));
        let above = cdf(&mirrored, -mixture.draw(&mut Level(upper)));
        prop_assert!((below / tail - 1.0).abs() < 1e-10, "{} for {}", below, tail);
        prop_assert!((above / (1.0 - upper) - 1.0).abs() < 1e-10, "{} for {}", above, tail);
    }
}

#[test]
fn a_placed_mixture_is_the_mixture_built_in_that_place() {
    let build = |[x, y]: [f64; 2], scale: f64| {
        let terms = [(1.0, 0.5, 2.0), (-0.1, 0.0, 1.0)];
        let component = |(weight, mean, sd): (f64, f64, f64)| {
            Component::isotropic(weight, [x + scale * mean, y], scale * sd)
        };
        SignedMixture::new(terms.map(component)).unwrap()
    };
    let (shape, built) = (build([0.0; 2], 1.0), build([3.0, -7.0], 0.2));
    let placed = shape.placed([3.0, -7.0], 0.2);
    for seed in 0..20 {
        let (a, b) = (placed.draw(&mut Stream::new(seed)), built.draw(&mut Stream::new(seed)));
        assert!((a[0] - b[0]).abs() + (a[1] - b[1]).abs() < 1e-11);
        assert!((placed.log_density(&a) - built.log_density(&a)).abs() < 1e-12);
    }
    let mut noise = Stream::new(0);
    assert!(shape.placed([0.0; 2], -1.0).draw(&mut noise)[0].is_nan());
    assert_refused(noise.check(), "the scale of a mixture");
}

#[test]
fn accept_reject_refuses_a_hopeless_rate() {
    assert!(
        (line(&[[1.0, 0.0, 2.0], [-0.2, 0.0, 1.0]]).accept_reject().acceptance_rate() - 0.8).abs()
            < 1e-14
    );
    let sliver = line(&[[1.0, 0.0, 1.0], [-1.0, 1e-3, 1.0]]).squared().unwrap();
    assert_refused(ImportanceSampling::new(10).draw(&sliver.accept_reject()), "acceptance rate");
    // It is close to x² times a normal density of variance ½.
    let sample = ImportanceSampling::new(5000).draw(&sliver).unwrap();
    assert_estimates("second moment", &sample.integral(|x| x * x).unwrap(), 1.5, 0.14);
}

#[test]
fn arits_gives_the_same_bits_on_every_instruction_set() {
    let mixture = tilted().squared().unwrap().squared().unwrap();
    let sampler = ImportanceSampling::new(200).threads(1);
    let draws = smc_core::simd::at_each_level(|| sampler.draw(&mixture).unwrap().points().to_vec());
    assert!(draws.iter().all(|other| *other == draws[0]));
}
