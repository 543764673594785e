//! IS² and GIMH on a model with a normal posterior: yₖ ~ N(xₖ, 1), xₖ ~ N(θ, 1), θ ~ N(0, 1).

use crate::{assert_refused, assert_silent, assert_warns};
use smc_core::distributions::{Distribution, Normal, Uniform};
use smc_core::{Noise, Stream};
use smc_infer::{Mcmc, Prior, PseudoMarginal};
use smc_pf::{GroupedLikelihood, Hierarchical, ImportanceSquared};
use smc_testing::{assert_agrees, assert_mean, assert_unbiased};

struct Means(Vec<f64>);

impl Hierarchical for Means {
    type Parameter = f64;
    type Latent = f64;

    fn groups(&self) -> usize {
        self.0.len()
    }
    fn draw_latent(&self, _: usize, theta: &f64, noise: &mut impl Noise) -> f64 {
        theta + noise.normal()
    }
    fn log_weight(&self, group: usize, _: &f64, x: &f64) -> f64 {
        Normal::new(*x, 1.0).log_density(&self.0[group])
    }
}

impl Means {
    fn log_likelihood(&self, theta: f64) -> f64 {
        self.0.iter().map(|y| Normal::from_variance(theta, 2.0).log_density(y)).sum()
    }

    /// The posterior mean and variance of θ, and the log evidence.
    fn exact(&self) -> (f64, f64, f64) {
        let variance = 1.0 / (1.0 + self.0.len() as f64 / 2.0);
        let mean = variance * self.0.iter().sum::<f64>() / 2.0;
        let at_zero =
            prior().log_density(&0.0) - Normal::from_variance(mean, variance).log_density(&0.0);
        (mean, variance, self.log_likelihood(0.0) + at_zero)
    }
}

fn prior() -> Normal {
    Normal::new(0.0, 1.0)
}

fn three() -> Means {
    Means(vec![1.5, -0.5, 2.0])
}

#[test]
fn likelihood_and_evidence_are_unbiased_at_small_sizes() {
    let (model, mut noise) = (three(), Stream::new(1));
    for estimator in [GroupedLikelihood::new(3), GroupedLikelihood::new(3).ordinary()] {
        let logs = (0..20_000).map(|_| estimator.log_likelihood(&model, &0.4, &mut noise).unwrap());
        assert_unbiased("likelihood", logs, model.log_likelihood(0.4), 0.05);
    }
    for sampler in [ImportanceSquared::new(4, 3), ImportanceSquared::new(4, 3).ordinary()] {
        let run = |seed| {
            sampler.clone().seed(seed).threads(1).run_from(&model, &prior(), &Normal::new(1.0, 1.2))
        };
        let logs = (0..12_000).map(|seed| run(seed).unwrap().evidence().value.log_abs());
        assert_unbiased("evidence", logs, model.exact().2, 0.05);
    }
}

#[test]
fn marginals_of_the_parameter_and_of_each_latent_variable_are_right() {
    let model = three();
    let (mean, variance, _) = model.exact();
    for sampler in [ImportanceSquared::new(1000, 8), ImportanceSquared::new(1000, 8).ordinary()] {
        let run = |seed, threads| {
            sampler.clone().seed(seed).threads(threads).run(&model, &prior()).unwrap()
        };
        let runs: Vec<_> = (0..60).map(|seed| run(seed, 1)).collect();
        let estimate = runs[0].mean(|theta| *theta).unwrap();
        assert_agrees("mean", estimate.value.to_f64(), estimate.standard_error.to_f64(), mean, 0.2);
        assert_mean(
            "variance",
            runs.iter().map(|run| run.parameter().mean_and_variance(|x| *x).1),
            variance,
            0.025,
        );
        for (group, y) in model.0.iter().enumerate() {
            let moments: Vec<_> = runs
                .iter()
                .map(|run| run.latent(group).unwrap().mean_and_variance(|x| *x))
                .collect();
            assert_mean("latent mean", moments.iter().map(|both| both.0), (mean + y) / 2.0, 0.02);
            assert_mean(
                "latent variance",
                moments.iter().map(|both| both.1),
                0.5 + variance / 4.0,
                0.02,
            );
        }
        assert_eq!(run(0, 3).latent(1), runs[0].latent(1));
        assert_eq!(run(0, 3).evidence(), runs[0].evidence());
    }
}

#[test]
fn product_form_gimh_has_the_exact_posterior_where_the_ordinary_one_sticks() {
    let mut noise = Stream::new(1);
    let model = Means((0..40).map(|_| 1.0 + noise.normal() + noise.normal()).collect());
    let run = |estimator: GroupedLikelihood| {
        let method =
            PseudoMarginal::new(|theta, noise| estimator.log_likelihood(&model, &theta[0], noise));
        Mcmc::new(Prior::new().real("theta", prior()))
            .chains(2)
            .warm_up(500)
            .draws(3000)
            .run(&method)
            .unwrap()
    };
    let (product, ordinary) =
        (run(GroupedLikelihood::new(30)), run(GroupedLikelihood::new(30).ordinary()));
    let theta = &product.summary().unwrap()[0];
    assert_agrees("mean", theta.mean, theta.standard_error, model.exact().0, 0.07);
    assert!(product.acceptance_rate() > 10.0 * ordinary.acceptance_rate());
}

#[test]
fn a_million_groups_do_not_underflow() {
    let model = Means(vec![0.0; 1_000_000]);
    let log = GroupedLikelihood::new(1).log_likelihood(&model, &0.0, &mut Stream::new(1)).unwrap();
    // Each term is -ln √(2π) - z² / 2.
    assert_agrees(
        "log-likelihood",
        log,
        5e5f64.sqrt(),
        1e6 * (prior().log_density(&0.0) - 0.5),
        6000.0,
    );
}

#[test]
fn a_posterior_on_a_few_parameters_is_flagged() {
    let mut noise = Stream::new(1);
    let model = Means((0..60).map(|_| noise.normal() + noise.normal()).collect());
    let sampler = ImportanceSquared::new(500, 100);
    let sound = sampler.run(&model, &prior()).unwrap();
    assert_silent(&sound, sound.warnings());
    let failed = sampler.ordinary().run(&model, &prior()).unwrap();
    assert_warns(&failed, failed.warnings(), "collapsed");
    assert_warns(failed.evidence(), failed.evidence().warnings(), "carry the estimate");
}

#[test]
fn bad_input_is_named() {
    let (model, sampler) = (three(), ImportanceSquared::new(10, 10));
    assert_refused(ImportanceSquared::new(0, 1).run(&model, &prior()), "parameters");
    assert_refused(ImportanceSquared::new(1, 0).run(&model, &prior()), "samples");
    assert_refused(sampler.run(&model, &Normal::new(0.0, -1.0)), "standard deviation");
    assert_refused(sampler.run(&Means(vec![0.0, f64::NAN]), &prior()), "group 1");
    assert_refused(sampler.run_from(&model, &Uniform::new(50.0, 51.0), &prior()), "weight zero");
    assert_refused(sampler.run(&model, &prior()).unwrap().latent(3), "below 3");
}
