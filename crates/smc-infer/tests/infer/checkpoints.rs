use crate::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::Guided;
use smc_filter::ParticleFilter;
use smc_infer::{Mcmc, McmcMethod, ParticleGibbs, Pmmh};
use smc_models::NILE;
use smc_resample::Stratified;
use std::fmt::Debug;
use std::path::Path;

fn mcmc() -> Mcmc {
    Mcmc::new(nile_prior()).chains(2).warm_up(50).draws(30).latents_every(4).seed(3)
}

fn pmmh() -> Pmmh<'static, LocalLevel, f64> {
    Pmmh::new(ParticleFilter::new(32), nile_model, &NILE[..5])
}

fn gibbs() -> ParticleGibbs<'static, LocalLevel, f64> {
    ParticleGibbs::new(4, nile_model, &NILE[..5])
}

fn assert_resumes<K: McmcMethod<Data: Serialize>>(method: &K)
where
    K::Latent: Serialize + DeserializeOwned + PartialEq + Debug,
{
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("chains.smc");
    let whole = mcmc().run(method).unwrap();
    // Before the start, in both parts of warm-up, at its end, among the draws, and at the end.
    for stop in [0, 7, 33, 50, 61, 80] {
        let mut first = mcmc().threads(1).start(method).unwrap();
        first.advance(stop).unwrap();
        first.save(&path, "nile").unwrap();
        let mut second = mcmc().threads(2).start(method).unwrap();
        second.advance(3).unwrap();
        second.resume(&path, "nile").unwrap();
        assert_eq!((second.progress(), first.progress().iterations), (first.progress(), stop));
        assert!(second.advance(usize::MAX).unwrap().is_finished());
        assert_eq!(second.chains(), whole);
    }
    let longer = mcmc().draws(60);
    let mut extended = longer.start(method).unwrap();
    extended.resume(&path, "nile").unwrap();
    extended.advance(30).unwrap();
    assert_eq!(extended.chains(), longer.run(method).unwrap());
}

#[test]
fn a_resumed_run_equals_an_uninterrupted_one() {
    assert_resumes(&pmmh());
    assert_resumes(&gibbs());
}

#[test]
fn other_settings_and_damage_are_refused_with_the_reason() {
    fn resume<K: McmcMethod<Data: Serialize, Latent: DeserializeOwned>>(
        mcmc: Mcmc,
        method: &K,
        path: &Path,
    ) -> Result<()> {
        mcmc.start(method)?.resume(path, "nile")
    }
    let folder = tempfile::tempdir().unwrap();
    let (path, method) = (folder.path().join("chains.smc"), pmmh());
    let mut sampler = mcmc().start(&method).unwrap();
    sampler.advance(70).unwrap();
    sampler.save(&path, "nile").unwrap();

    let with_prior = |name, sd| {
        let prior = Prior::new()
            .real(name, Normal::new(9.0, sd))
            .real("ln_state_var", Normal::new(7.0, 2.0));
        Mcmc::new(prior).chains(2).warm_up(50).latents_every(4).seed(3)
    };
    for (other, reason) in [
        (mcmc().seed(4), "seed was 3, and is now 4"),
        (mcmc().chains(3), "chains was 2"),
        (mcmc().warm_up(51), "warm-up was 50"),
        (mcmc().draws(19), "it holds 20 draws"),
        (mcmc().latents_every(1), "latent values was 4"),
        (mcmc().initial(&[9.0, 7.0]), "initial point"),
        (with_prior("other", 2.0), "list of parameters"),
        (with_prior("ln_obs_var", 2.1), "another prior"),
    ] {
        assert_refused(resume(other, &method, &path), reason);
    }
    let (filter, data) = (ParticleFilter::new(32), &NILE[..5]);
    for (filter, data, reason) in [
        (filter.clone().particles(33), data, "particles was 32"),
        (filter.clone().ess_threshold(0.9), data, "ESS threshold"),
        (filter.clone().seed(1), data, "filter's seed"),
        (filter.clone(), &NILE[1..6], "data's checksum"),
    ] {
        assert_refused(resume(mcmc(), &Pmmh::new(filter, nile_model, data), &path), reason);
    }
    let guided = Pmmh::new(filter.clone().proposal(Guided), nile_model, data);
    assert_refused(resume(mcmc(), &guided, &path), "proposal was bootstrap");
    let stratified = Pmmh::new(filter.resampler(Stratified::new()), nile_model, data);
    assert_refused(resume(mcmc(), &stratified, &path), "resampler was systematic");
    assert_refused(resume(mcmc(), &gibbs(), &path), "kind of run was PMMH chains");

    let before = sampler.chains();
    assert_refused(sampler.resume(&path, "thames"), "model was nile");
    let bytes = std::fs::read(&path).unwrap();
    std::fs::write(&path, &bytes[..bytes.len() - 1]).unwrap();
    assert_refused(sampler.resume(&path, "nile"), "truncated");
    assert_eq!(sampler.chains(), before);
}

/// The files were written when their version was new, and must never be made again. Nothing here depends on
/// the random streams: the old draws must be there, and the chains must go on from them.
fn assert_opens<K: McmcMethod<Data: Serialize, Latent: DeserializeOwned>>(
    name: &str,
    version: u8,
    method: &K,
) {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let numbers = |bytes: &[u8]| -> Vec<Vec<f64>> {
        csv::Reader::from_reader(bytes).deserialize().map(Result::unwrap).collect()
    };
    for (part, iterations) in [("warm-up", 30), ("draws", 55)] {
        let mut sampler = mcmc().draws(500).start(method).unwrap();
        sampler.resume(fixtures.join(format!("{name}-{part}-v{version}.smc")), "nile").unwrap();
        assert_eq!(sampler.progress().iterations, iterations);
        let saved = sampler.chains();
        if part == "draws" {
            let mut written = Vec::new();
            saved.write_csv(&mut written).unwrap();
            let expected =
                std::fs::read(fixtures.join(format!("{name}-draws-v{version}.csv"))).unwrap();
            assert_eq!(numbers(&written), numbers(&expected));
            assert_eq!(saved.latents().count(), 4);
        }
        assert!(sampler.advance(usize::MAX).unwrap().acceptance_rate.unwrap() > 0.05);
        for (now, then) in sampler.chains().chains.iter().zip(&saved.chains) {
            assert!(
                now.parameters[0].len() == 500
                    && now.parameters[0].starts_with(&then.parameters[0])
            );
        }
    }
}

#[test]
fn files_of_each_version_open() {
    for version in [1, 2] {
        assert_opens("pmmh", version, &pmmh());
        assert_opens("gibbs", version, &gibbs());
    }
}
