//! Priors that are vague, severely truncated, or at the limits of their parameters.

use crate::*;
use smc_core::Stream;
use smc_core::distributions::{Gamma, InverseGamma, LogNormal, StudentT};
use smc_filter::ParticleFilter;
use smc_infer::{Mcmc, ParticleGibbs, Pmmh, PseudoMarginal, Tempered, Tempering};
use smc_testing::assert_distributed;
use std::f64::consts::{SQRT_2, TAU};

const Y: [f64; 6] = [0.3, 1.9, -0.7, 2.4, 0.8, -1.1];

fn given_variance(variance: f64) -> Result<f64> {
    Ok(Y.iter().map(|y| Normal::from_variance(0.0, variance).log_density(y)).sum())
}

/// The shape and the rate of the posterior of the precision, under a Gamma(a, a) prior.
fn conjugate(a: f64) -> (f64, f64) {
    (a + 3.0, a + Y.iter().map(|y| y * y / 2.0).sum::<f64>())
}

fn conjugate_evidence(a: f64) -> f64 {
    let (shape, rate) = conjugate(a);
    a * a.ln() - libm::lgamma(a) + libm::lgamma(shape) - shape * rate.ln() - 3.0 * TAU.ln()
}

/// The log of the integral of `exp(log_density)`, by the midpoint rule.
fn log_integral(from: f64, to: f64, log_density: impl Fn(f64) -> f64) -> f64 {
    let width = (to - from) / 20_000.0;
    let grid = (0..20_000).map(|k| from + width * (f64::from(k) + 0.5));
    (width * grid.map(|x| log_density(x).exp()).sum::<f64>()).ln()
}

#[track_caller]
fn assert_evidence(result: &Tempered, exact: f64, bias: f64) {
    assert_agrees(
        "log evidence",
        result.log_evidence,
        result.log_evidence_standard_error,
        exact,
        bias,
    );
}

fn tempering(prior: Prior) -> Tempering {
    Tempering::new(prior).draws(1500)
}

fn positive(law: impl Distribution<Value = f64> + Clone + Send + Sync + 'static) -> Prior {
    Prior::new().positive("x", law)
}

#[test]
fn the_evidence_counts_mass_beyond_the_range_of_a_float() {
    assert!((conjugate_evidence(0.001) + 17.060788).abs() < 1e-6);
    for (a, chains, bias) in [(1e-3, 300, 0.15), (1e-4, 500, 0.48)] {
        let tempering = |prior| Tempering::new(prior).chains(chains).draws(500);
        let precision =
            tempering(positive(Gamma::from_rate(a, a))).run(|p, _| given_variance(1.0 / p[0]));
        let variance =
            tempering(positive(InverseGamma::new(a, a))).run(|p, _| given_variance(p[0]));
        for result in [precision.unwrap(), variance.unwrap()] {
            assert_evidence(&result, conjugate_evidence(a), bias);
            assert_eq!(result.warnings(), [""; 0]);
        }
    }
    for (mean, sd) in [(0.0, 1000.0), (-900.0, 500.0)] {
        let exact = log_integral(-10.0, 30.0, |u| {
            Normal::new(mean, sd).log_density(&u) + given_variance(u.exp()).unwrap()
        });
        let result = tempering(positive(LogNormal::new(mean, sd))).run(|p, _| given_variance(p[0]));
        assert_evidence(&result.unwrap(), exact, 0.18);
    }
}

#[test]
fn tempering_refuses_a_prior_that_its_walks_could_not_explore() {
    let run = |prior| Tempering::new(prior).run(|p, _| given_variance(1.0 / p[0]));
    assert_refused(run(positive(Gamma::from_rate(1e-5, 1e-5))), "narrow it, or use over");
    assert_refused(
        run(Prior::new().real("x", Gamma::from_rate(1e-3, 1e-3))),
        "declare it positive",
    );
    assert_refused(run(Prior::new().real("x", LogNormal::new(0.0, 1e3))), "beyond the range");
}

#[test]
fn a_model_may_break_down_at_absurd_draws_but_not_near_the_posterior() {
    // The square of most of these standard deviations is zero, or nearly.
    let law = Gamma::from_rate(0.001, 0.001);
    let fragile = |sd: f64| -6.11 / (sd * sd) - 3.0 * (sd * sd).ln();
    assert!(fragile(1e-200).is_nan());
    let exact = log_integral(0.0, 60.0, |sd| law.log_density(&sd) + fragile(sd));
    assert_evidence(&tempering(positive(law)).run(|p, _| Ok(fragile(p[0]))).unwrap(), exact, 0.18);
    let (mean, sd) = moments(-2.0, 6.0, |u| law.log_density(&u.exp()) + u + fragile(u.exp()));
    let chains = Mcmc::new(positive(law)).run(&PseudoMarginal::new(|p, _| Ok(fragile(p[0]))));
    assert_moments("ln sd", &mapped(&chains.unwrap(), f64::ln), mean, sd, 1000.0);

    let flat_until_it_breaks = |p: &[f64], _: &mut Stream| Ok(0.0 * (p[0] * p[0]).ln());
    assert_refused(Tempering::new(positive(law)).run(flat_until_it_breaks), "is NaN");
    assert_refused(
        Mcmc::new(positive(law)).run(&PseudoMarginal::new(flat_until_it_breaks)),
        "is NaN",
    );
}

fn mapped<L>(chains: &Chains<L>, function: impl Fn(f64) -> f64 + Copy) -> Vec<Vec<f64>> {
    let column = |draws: &Vec<f64>| draws.iter().copied().map(function).collect();
    chains.chains.iter().map(|chain| column(&chain.parameters[0])).collect()
}

#[track_caller]
fn assert_share<L>(chains: &Chains<L>, event: impl Fn(f64) -> bool + Copy, exact: f64) {
    let summary = Summary::new(&mapped(chains, |x| f64::from(event(x)))).unwrap();
    assert_agrees("share", summary.mean, summary.standard_error, exact, 0.09);
}

#[test]
fn a_posterior_may_itself_reach_beyond_the_range() {
    // No events in 50 units of time: the posterior of the rate is Gamma(a, a + 50).
    let (a, none) = (0.001, |p: &[f64], _: &mut Stream| Ok(-50.0 * p[0]));
    let prior = positive(Gamma::from_rate(a, a));
    let below = ((a + 50.0) * 1e-300).powf(a) / libm::tgamma(a + 1.0);
    let result = Tempering::new(prior.clone()).run(none).unwrap();
    assert_evidence(&result, a * (a / (a + 50.0)).ln(), 0.006);
    let chains = Mcmc::new(prior).draws(10_000).run(&PseudoMarginal::new(none)).unwrap();
    for chains in [&chains, &result.posterior] {
        assert_share(chains, |rate| rate < 1e-300, below);
        assert!(chains.warnings().iter().any(|text| text.contains("beyond the range")));
    }
    assert_eq!(result.warnings().len(), 1, "{result}");
}

/// Beta(a, 1) on (0, 1), reflected: its density is `a (1 - x)^(a - 1)`.
#[derive(Clone)]
struct NearOne(f64);

impl Distribution for NearOne {
    type Value = f64;

    fn log_density(&self, x: &f64) -> f64 {
        self.0.ln() + (self.0 - 1.0) * (1.0 - x).ln()
    }
    fn draw(&self, noise: &mut impl Noise) -> f64 {
        1.0 - noise.uniform().powf(1.0 / self.0)
    }
    fn validate(&self) -> Result<()> {
        Ok(())
    }
}

#[test]
fn mass_within_rounding_of_a_bound_counts() {
    // Over two thirds of the draws round to 1.
    let (a, prior) = (0.01, Prior::new().between("p", 0.0, 1.0, NearOne(0.01)));
    let result = tempering(prior.clone()).run(|p, _| Ok(3.0 * (1.0 - p[0]).ln())).unwrap();
    assert_evidence(&result, (a / (a + 3.0f64)).ln(), 0.18);
    let chains = Mcmc::new(prior).draws(10_000).run(&PseudoMarginal::new(|_, _| Ok(0.0))).unwrap();
    assert_share(&chains, |p| 1.0 - p < 1e-10, 1e-10f64.powf(a));
}

#[test]
fn chains_find_the_posterior_from_vague_priors() {
    for a in [1e-3, 1e-6, 1e-300] {
        let (shape, rate) = conjugate(a);
        let method = PseudoMarginal::new(|p, _| given_variance(1.0 / p[0]));
        let chains = Mcmc::new(positive(Gamma::from_rate(a, a))).run(&method).unwrap();
        assert_parameter(&chains, 0, shape / rate, shape.sqrt() / rate, 1000.0);
    }
}

#[test]
fn particle_methods_find_two_variances_from_vague_priors() {
    let data = smc_core::simulate(&RANDOM_WALK, 40, 1).unwrap().observations;
    let model = |p: &[f64]| LocalLevel { obs_var: p[0], state_var: p[1], ..RANDOM_WALK };
    let law = InverseGamma::new(0.001, 0.001);
    let log_prior = |u: f64| law.log_density(&u.exp()) + u;
    let marginal = |u: f64| {
        let grid = (0..60).map(|k| -10.0 + 0.22 * f64::from(k));
        let joint = |v: f64| {
            log_prior(v) + model(&[v.exp(), u.exp()]).kalman_filter(&data).unwrap().log_likelihood
        };
        log_prior(u) + smc_core::math::log_sum_exp(&grid.map(joint).collect::<Vec<_>>())
    };
    let table: Vec<(f64, f64)> =
        (0..90).map(|k| -10.0 + 0.15 * f64::from(k)).map(|u| (u, marginal(u).exp())).collect();
    let moment = |power| table.iter().map(|(u, weight)| weight * u.powi(power)).sum::<f64>();
    let mean = moment(1) / moment(0);
    let sd = (moment(2) / moment(0) - mean * mean).sqrt();

    let swapped = |p: &[f64]| model(&[p[1], p[0]]);
    let mcmc =
        Mcmc::new(Prior::new().positive("state_var", law).positive("obs_var", law)).draws(4000);
    let filter = ParticleFilter::new(32).proposal(smc_core::Guided);
    let pmmh = mcmc.run(&Pmmh::new(filter, swapped, &data)).unwrap();
    assert_moments("PMMH", &mapped(&pmmh, f64::ln), mean, sd, 200.0);
    let gibbs =
        mcmc.run(&ParticleGibbs::new(8, swapped, &data).proposal(smc_core::Guided)).unwrap();
    assert_moments("Gibbs", &mapped(&gibbs, f64::ln), mean, sd, 200.0);
}

#[test]
fn bounds_may_keep_almost_nothing_of_a_distribution() {
    let flat = PseudoMarginal::new(|_, _| Ok(0.0));
    for (centre, scale, lower, upper, mean, bias) in [
        (0.0, 1.0, 4.0, f64::INFINITY, 4.225607, 0.05),
        (0.0, 1.0, f64::NEG_INFINITY, -4.0, -4.225607, 0.05),
        (1.1, 0.005, -1.0, 1.0, 0.999751, 6e-5),
        (0.0, 1000.0, 0.0, 0.01, 0.005, 7e-4),
    ] {
        let law = Normal::new(centre, scale);
        let prior = Prior::new().between("x", lower, upper, law);
        // The mass further out than x, on the side that the bounds keep.
        let side = if lower >= centre { 1.0 } else { -1.0 };
        let beyond = |x: f64| libm::erfc(side * (x - centre) / scale / SQRT_2);
        let cdf = |x| (beyond(lower) - beyond(x)) / (beyond(lower) - beyond(upper));
        let mut noise = Stream::new(1);
        assert_distributed("draws", (0..50_000).map(|_| prior.draw(&mut noise).unwrap()[0]), cdf);

        let conditional = Prior::new().conditional("x", lower, upper, move |_| law);
        let mcmc = Mcmc::new(prior.clone());
        for chains in [
            mcmc.run(&flat),
            mcmc.initial(&[mean]).run(&flat),
            Mcmc::new(conditional).run(&flat),
            Tempering::new(prior).run(|_, _| Ok(0.0)).map(|result| result.posterior),
        ] {
            let chains = chains.unwrap();
            let summary = &chains.summary().unwrap()[0];
            assert_agrees("mean", summary.mean, summary.standard_error, mean, bias);
            assert_share(&chains, |x| x < mean, cdf(mean));
        }
    }
}

#[test]
fn the_evidence_under_a_severe_truncation_is_that_of_the_renormalised_prior() {
    let law = Normal::new(0.0, 1.0);
    let tilted = Tempering::new(Prior::new().between("x", 6.0, f64::INFINITY, law))
        .run(|p, _| Ok(5.0 * p[0]));
    let exact = 12.5 + (libm::erfc(1.0 / SQRT_2) / libm::erfc(6.0 / SQRT_2)).ln();
    assert_evidence(&tilted.unwrap(), exact, 0.18);
    let conditional = Prior::new().conditional("x", 50.0, 51.0, move |_| law);
    assert_refused(Tempering::new(conditional).chains(2).run(|_, _| Ok(0.0)), "or use Mcmc");
}

#[test]
fn priors_work_at_any_scale() {
    for scale in [1e-300, 1e300] {
        let laplace = |prior: Prior, unit: f64| {
            Tempering::new(prior).run(|p, _| Ok(-(p[0] / unit).abs())).unwrap()
        };
        let normal = 0.5 + libm::erfc(1.0 / SQRT_2).ln();
        let cauchy = log_integral(-40.0, 40.0, |x| -x.abs() - (TAU / 2.0 * (1.0 + x * x)).ln());
        let uniform = Uniform::new(0.0, scale);
        let logs = log_integral(-9.0, 9.0, |u| Normal::new(0.0, 1.0).log_density(&u) - u.exp());
        for (prior, exact) in [
            (Prior::new().real("x", uniform), (1.0 - (-1f64).exp()).ln()),
            (Prior::new().between("x", 0.0, scale, uniform), (1.0 - (-1f64).exp()).ln()),
            (Prior::new().real("x", StudentT::new(0.0, scale, 1.0)), cauchy),
            (Prior::new().real("x", StudentT::new(0.0, scale, 1e300)), normal),
            (positive(Gamma::from_scale(2.0, scale)), -2.0 * 2f64.ln()),
            (positive(LogNormal::new(scale.ln(), 1.0)), logs),
        ] {
            assert_evidence(&laplace(prior, scale), exact, 0.06);
        }
        let mcmc = Mcmc::new(Prior::new().real("x", StudentT::new(0.0, scale, 1.0)));
        let chains = mcmc.draws(4000).run(&PseudoMarginal::new(|p, _| Ok(-(p[0] / scale).abs())));
        let inner = log_integral(-1.0, 1.0, |x| -x.abs() - (TAU / 2.0 * (1.0 + x * x)).ln());
        assert_share(&chains.unwrap(), |x| x.abs() < scale, (inner - cauchy).exp());
    }
}

/// With the likelihood 1 below `cut` and 1/4 above, the evidence and the posterior follow from the
/// prior's mass `below`. Each method must give them, refuse by name, or warn.
fn assert_right_or_loud(what: &str, prior: Prior, cut: f64, below: f64) {
    let likelihood = move |p: &[f64], _: &mut Stream| Ok(if p[0] < cut { 0.0 } else { -4f64.ln() });
    let evidence = below + (1.0 - below) / 4.0;
    let names_it = |error: smc_core::Error| {
        let text = error.to_string();
        assert!(
            ["prior of x", "value of x", "at x = ", "is x = "]
                .iter()
                .any(|name| text.contains(name)),
            "{what}: {text}"
        );
    };
    match Tempering::new(prior.clone()).chains(50).run(likelihood) {
        Ok(result) => {
            let (estimate, error) = (result.log_evidence, result.log_evidence_standard_error);
            assert_agrees(what, estimate.exp(), error * estimate.exp(), evidence, 0.05);
        }
        Err(error) => names_it(error),
    }
    match Mcmc::new(prior).draws(4000).run(&PseudoMarginal::new(likelihood)) {
        Ok(chains) if !chains.warnings().is_empty() => {}
        Ok(chains) if below == 0.0 || below == 1.0 => {
            assert!(chains.draws(0).all(|x| (x < cut) == (below == 1.0)), "{what}");
        }
        Ok(chains) => assert_share(&chains, |x| x < cut, below / evidence),
        Err(error) => names_it(error),
    }
}

#[test]
fn every_family_at_its_limits_is_right_or_says_why_not() {
    let real = |law| Prior::new().real("x", law);
    let student = |at, scale, freedom| Prior::new().real("x", StudentT::new(at, scale, freedom));
    for limit in [0.0, 1e-300, 1e300, f64::INFINITY] {
        let small = f64::from(limit < 1.0);
        let (cut, tail) = (limit.clamp(1e-300, 1e300), (-1f64).exp());
        for (family, prior, cut, below) in [
            ("normal mean", real(Normal::new(limit, 1.0)), limit, 0.5),
            ("normal sd", real(Normal::new(0.0, limit)), 0.0, 0.5),
            ("half-normal sd", positive(Normal::new(0.0, limit)), cut, libm::erf(1.0 / SQRT_2)),
            ("t location", student(limit, 1.0, 3.0), limit, 0.5),
            ("t scale", student(0.0, limit, 3.0), 0.0, 0.5),
            ("t freedom", student(0.0, 1.0, limit), 0.0, 0.5),
            ("log-normal mean", positive(LogNormal::new(limit, 1.0)), 1.0, 0.5 * small),
            ("log-normal sd", positive(LogNormal::new(0.0, limit)), 1.0, 0.5),
            ("gamma shape", positive(Gamma::from_rate(limit, 1.0)), 1.0, small),
            ("gamma rate", positive(Gamma::from_rate(1.0, limit)), 1.0 / cut, 1.0 - tail),
            ("gamma scale", positive(Gamma::from_scale(1.0, limit)), cut, 1.0 - tail),
            ("inverse gamma shape", positive(InverseGamma::new(limit, 1.0)), 1.0, 1.0 - small),
            ("inverse gamma scale", positive(InverseGamma::new(1.0, limit)), cut, tail),
            ("uniform", Prior::new().real("x", Uniform::new(-limit, limit)), 0.0, 0.5),
            ("positive uniform", positive(Uniform::new(0.0, limit)), cut / 2.0, 0.5),
        ] {
            assert_right_or_loud(&format!("{family} {limit:e}"), prior, cut, below);
        }
    }
}
