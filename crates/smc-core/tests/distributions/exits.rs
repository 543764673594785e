//! What compartment models draw: competing exits, and gamma white noise.

use crate::{assert_close, assert_names, draws};
use smc_core::Stream;
use smc_core::distributions::{Distribution, EulerMultinomial, Gamma, GammaWhiteNoise};
use smc_testing::{assert_distributed, assert_mean};
use statrs::distribution::{self as oracle, Continuous, ContinuousCDF};

#[test]
fn exits_are_multinomial() {
    let (rates, factorial) = ([1.0, 0.0, 2.5, 0.5], |k: u64| (1..=k).product::<u64>() as f64);
    for dt in [0.1, 0.6] {
        let (ours, staying) = (EulerMultinomial::new(4, rates, dt), f64::exp(-4.0 * dt));
        let (draws, mut total) = (draws(&ours), 0.0);
        for exits in (0..125).map(|k| [k % 5, 0, k / 5 % 5, k / 25]) {
            let Some(stay) = 4u64.checked_sub(exits.iter().sum()) else {
                assert_eq!(ours.log_density(&exits), f64::NEG_INFINITY);
                continue;
            };
            let term = |k: u64, p: f64| p.powi(k as i32) / factorial(k);
            let leaving =
                exits.iter().zip(rates).map(|(k, rate)| term(*k, (1.0 - staying) * rate / 4.0));
            let exact = factorial(4) * term(stay, staying) * leaving.product::<f64>();
            assert_close(exits, ours.log_density(&exits), exact.ln());
            if exact > 1e-3 {
                assert_mean(
                    "frequency",
                    draws.iter().map(|draw| f64::from(*draw == exits)),
                    exact,
                    0.016,
                );
            }
            total += exact;
        }
        assert_close("total", total, 1.0);
        assert!(draws.iter().all(|exits| exits[1] == 0));
    }
}

#[test]
fn exits_at_the_limits() {
    let noise = &mut Stream::new(1);
    for none in [(0, [1.0, 2.0], 1.0), (9, [0.0, 0.0], 1.0), (9, [1.0, 2.0], 0.0)] {
        let ours = EulerMultinomial::new(none.0, none.1, none.2);
        assert_eq!((ours.draw(noise), ours.log_density(&[0, 0])), ([0, 0], 0.0));
    }
    assert_close("one stays", EulerMultinomial::new(1, [100.0], 1.0).log_density(&[0]), -100.0);
    for (rates, exits, exact) in [
        ([1.0, 1e-17], [5, 1], -38.757_130),
        ([1e-17, 1.0], [1, 5], -38.757_130),
        ([400.0, 400.0], [5, 4], -799.099_458),
    ] {
        assert!((EulerMultinomial::new(10, rates, 1.0).log_density(&exits) - exact).abs() < 1e-6);
    }
    noise.check().unwrap();
    for (rates, dt, word) in
        [([1.0, -1.0], 1.0, "rate"), ([f64::NAN, 1.0], 1.0, "rate"), ([1.0; 2], -1.0, "time step")]
    {
        let ours = EulerMultinomial::new(3, rates, dt);
        assert!(ours.log_density(&[0, 0]).is_nan());
        ours.draw(noise);
        assert_names(noise.check().unwrap_err(), word);
    }
}

#[test]
fn white_noise_is_gamma_with_the_stated_moments() {
    for (intensity, dt) in [(0.5, 0.1), (0.05, 0.1), (1.0, 0.05)] {
        let ours = GammaWhiteNoise::new(intensity, dt);
        let exact = oracle::Gamma::new(dt / (intensity * intensity), intensity.powi(-2)).unwrap();
        assert_close(ours, ours.log_density(&dt), exact.ln_pdf(dt));
        // statrs gives 0 below 10⁻¹⁵, where the first term of the series is exact.
        let cdf = |x: f64| match x * exact.rate() {
            small if small < 1e-12 => small.powf(exact.shape()) / libm::tgamma(exact.shape() + 1.0),
            _ => exact.cdf(x),
        };
        assert_distributed("white noise", draws(&ours), cdf);
    }
    let noise = &mut Stream::new(1);
    assert_eq!(
        [(0.0, 0.3), (1e-300, 0.3), (2.0, 0.0)]
            .map(|(sd, dt)| GammaWhiteNoise::new(sd, dt).draw(noise)),
        [0.3, 0.3, 0.0]
    );
    GammaWhiteNoise::new(-1.0, 1.0).draw(noise);
    assert_names(noise.check().unwrap_err(), "intensity");
}

/// The shortcut, the retry and the reuse of the uniform each touch a few draws in a hundred.
#[test]
fn a_million_gamma_draws_follow_their_law() {
    for shape in [0.355, 0.999, 1.0, 1.7, 30.0] {
        let (noise, exact) = (&mut Stream::new(2), oracle::Gamma::new(shape, 1.0).unwrap());
        let draws: Vec<f64> =
            (0..1_000_000).map(|_| Gamma::from_rate(shape, 1.0).draw(noise)).collect();
        for tail in [1e-3, 1.0 - 1e-3] {
            let edge = draws.iter().map(|x| f64::from(exact.cdf(*x) < tail));
            assert_mean("tail", edge, tail, 2.2e-4);
        }
        assert_distributed("gamma", draws, |x| exact.cdf(x));
    }
}
