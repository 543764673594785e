//! Runs that go wrong say so, sound ones do not, and draws survive an error.

use crate::*;
use smc_core::math::log_sum_exp;
use smc_core::{Error, Stream, memory};
use smc_filter::ParticleFilter;
use smc_infer::{Mcmc, ParticleGibbs, Pmmh, PseudoMarginal, Tempering};
use smc_models::NILE;
use std::fmt::Display;

/// Asserts that one printed warning has all these `parts`.
#[track_caller]
fn assert_warns(result: &impl Display, parts: &[&str]) {
    let text = result.to_string();
    let mut warnings = text.lines().filter(|line| line.starts_with("warning: "));
    assert!(warnings.any(|line| parts.iter().all(|part| line.contains(part))), "{text}");
}

#[track_caller]
fn assert_quiet(result: &impl Display) {
    assert!(!result.to_string().contains("warning"), "{result}");
}

fn wide() -> Prior {
    Prior::new().real("x", Normal::new(0.0, 10.0))
}

fn two_modes(p: &[f64], _: &mut Stream) -> Result<f64> {
    Ok(log_sum_exp(&[-5.0, 5.0].map(|at| Normal::new(at, 0.01).log_density(&p[0]))))
}

#[test]
fn chains_that_have_not_converged_say_what_to_try() {
    let starved = Pmmh::new(ParticleFilter::new(2), nile_model, &NILE);
    let chains = Mcmc::new(nile_prior()).draws(1000).run(&starved).unwrap();
    assert_warns(&chains, &["not converged", "R-hat is", "more particles"]);
    assert_eq!(chains.warnings().len(), 1);

    let apart = Mcmc::new(wide()).chains(12).run(&PseudoMarginal::new(two_modes)).unwrap();
    assert_warns(&apart, &["not converged", "for x", "Tempering"]);
    let flat = PseudoMarginal::new(|_, _| Ok(0.0));
    assert_warns(&Mcmc::new(wide()).chains(1).draws(100).run(&flat).unwrap(), &["draws"]);
    assert_warns(&Mcmc::new(wide()).draws(3).run(&flat).unwrap(), &["cannot be judged"]);
    let spike = PseudoMarginal::new(|p, _| Ok(f64::from(p[0] == 1.0).ln()));
    let frozen = Mcmc::new(wide()).warm_up(0).initial(&[1.0]).run(&spike).unwrap();
    assert_warns(&frozen, &["x never moved"]);
}

#[test]
fn sound_runs_raise_no_alarm() {
    let noisy = |p: &[f64], noise: &mut Stream| {
        Ok(-(p[0] - 9.0).powi(2) - (p[0] - p[1]).powi(2) + 0.7 * noise.normal())
    };
    for seed in 0..10 {
        assert_quiet(
            &Mcmc::new(nile_prior())
                .draws(4000)
                .seed(seed)
                .run(&PseudoMarginal::new(noisy))
                .unwrap(),
        );
        for result in [
            Tempering::new(nile_prior()).seed(seed).run(noisy).unwrap(),
            Tempering::new(wide()).seed(seed).run(two_modes).unwrap(),
        ] {
            assert_quiet(&result);
            assert_quiet(&result.posterior);
            let bytes = postcard::to_stdvec(&result).unwrap();
            assert!(
                postcard::from_bytes::<smc_infer::Tempered>(&bytes).unwrap().warnings().is_empty()
            );
        }
    }
    let prior =
        (0..10).fold(Prior::new(), |prior, k| prior.real(&format!("x{k}"), Normal::new(0.0, 3.0)));
    assert_quiet(
        &Tempering::new(prior)
            .chains(30)
            .run(|p, _| Ok(-p.iter().map(|x| x * x).sum::<f64>()))
            .unwrap(),
    );
}

#[test]
fn tempering_reports_a_collapse_stuck_moves_and_short_chains() {
    let narrow = |p: &[f64], _: &mut Stream| Ok(Normal::new(3.0, 0.001).log_density(&p[0]));
    let hasty = Tempering::new(wide()).ess_target(1e-4).run(narrow).unwrap();
    assert_warns(&hasty, &["few particles carry the weight", "higher ESS target"]);
    let rare = Tempering::new(wide()).run(|p, _| Ok(f64::from(p[0] > 34.0).ln())).unwrap();
    assert_warns(&rare, &["few particles carry the weight"]);
    let noisy = Tempering::new(wide()).run(|_, noise| Ok(6.0 * noise.normal())).unwrap();
    assert_warns(&noisy, &["hardly moved", "more particles"]);
    let short = Tempering::new(nile_prior()).chains(2000).draws(10).run(narrow).unwrap();
    assert_warns(&short, &["too short", "more draws"]);
}

#[test]
fn a_stuck_path_is_reported_even_where_the_parameters_mix() {
    let mcmc = Mcmc::new(Prior::new()).warm_up(50).draws(200);
    let data = [1.0, 2.0, 1.5, 0.5];
    assert_quiet(&mcmc.run(&ParticleGibbs::new(2, |_| RANDOM_WALK, &data)).unwrap());
    assert_quiet(&mcmc.run(&ParticleGibbs::new(16, |_| LocalLevel::default(), &NILE)).unwrap());

    // No fresh particle comes near an observation this sharp.
    let sharp = ParticleGibbs::new(4, |_| LocalLevel { obs_var: 1e-8, ..RANDOM_WALK }, &data);
    let chains = mcmc.run(&sharp).unwrap();
    assert_warns(&chains, &["the path is stuck", "of 800 iterations", "more particles"]);
    let apart = (0..4).map(|k| mcmc.run_chain(&sharp, k).unwrap()).collect();
    assert_eq!(mcmc.assemble(apart).unwrap().warnings(), chains.warnings());
}

#[test]
fn a_failure_where_the_prior_has_no_mass_is_a_rejection() {
    // The long left tail of the log variance makes the steps wide, and some go far to the right.
    let (law, data) = (Normal::new(0.0, 1.0), [0.1, -0.2, 0.1]);
    let wild = std::sync::atomic::AtomicUsize::new(0);
    let model = |p: &[f64]| LocalLevel { state_var: p[0], ..RANDOM_WALK };
    let fragile = |p: &[f64]| {
        wild.fetch_add(usize::from(p[0] > 100.0), std::sync::atomic::Ordering::Relaxed);
        model(&[if p[0] > 100.0 { f64::NAN } else { p[0] }])
    };
    let method = Pmmh::new(ParticleFilter::new(16), fragile, &data);
    let mut sampler =
        Mcmc::new(Prior::new().positive("state_var", law)).draws(5000).start(&method).unwrap();
    sampler.advance(1000).unwrap();
    wild.store(0, std::sync::atomic::Ordering::Relaxed);
    assert!(sampler.finish(|_| ()).unwrap().is_finished());
    assert!(wild.load(std::sync::atomic::Ordering::Relaxed) > 10);
    let (mean, sd) = moments(0.0, 8.0, |x| {
        law.log_density(&x) + model(&[x]).kalman_filter(&data).unwrap().log_likelihood
    });
    assert_parameter(&sampler.chains(), 0, mean, sd, 2000.0);
}

#[test]
fn draws_survive_an_error_and_can_be_summarised_saved_and_continued() {
    let estimator = |rarity: f64| {
        PseudoMarginal::new(move |_, noise| {
            if noise.clone().uniform() < rarity {
                Err(Error::Numerical("broken".into()))
            } else {
                Ok(0.0)
            }
        })
    };
    let (broken, mended) = (estimator(2e-4), estimator(0.0));
    let mcmc = Mcmc::new(wide()).warm_up(0).draws(50_000);
    let mut sampler = mcmc.start(&broken).unwrap();
    assert_refused(sampler.finish(|_| ()), "broken");
    assert_refused(sampler.advance(usize::MAX), "broken");
    let (kept, whole) = (sampler.chains(), mcmc.run(&mended).unwrap());
    assert!(kept.draws(0).count() > 1000 && kept.summary().is_ok());
    for (part, all) in kept.chains.iter().zip(&whole.chains) {
        assert!(all.parameters[0].starts_with(&part.parameters[0]));
    }
    assert_warns(&kept, &["the chains have between"]);
    assert_refused(mcmc.run(&broken), "use `start` and `finish`");

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("chains.smc");
    sampler.save(&path, "flat").unwrap();
    let mut resumed = mcmc.start(&mended).unwrap();
    resumed.resume(&path, "flat").unwrap();
    resumed.finish(|_| ()).unwrap();
    assert_eq!(resumed.chains(), whole);
}

#[test]
fn filters_that_fit_alone_but_not_together_are_refused() {
    // Each takes between a twentieth and a quarter of the memory. Starting allocates nothing.
    let fits = |bits: &u32| memory::check("", 1 << bits, 256).is_ok();
    let particles = 1usize << (10..56).take_while(fits).last().unwrap();
    let pmmh = Pmmh::new(ParticleFilter::new(particles), nile_model, &NILE);
    let gibbs = ParticleGibbs::new(particles / 32, nile_model, &NILE);
    let mcmc = |chains| Mcmc::new(nile_prior()).chains(chains).draws(10);
    assert!(mcmc(1).start(&pmmh).is_ok() && mcmc(1).start(&gibbs).is_ok());
    assert_refused(mcmc(32).start(&pmmh), "chains × particles is too large");
    assert_refused(mcmc(32).start(&gibbs), "chains × particles is too large");
}
