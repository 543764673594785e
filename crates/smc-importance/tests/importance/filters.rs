use crate::{assert_refused, line};
use nalgebra::{Const, Vector2};
use smc_core::distributions::{Categorical, Distribution, Normal};
use smc_core::math::log_sum_exp;
use smc_core::{
    Auxiliary, Bootstrap, Error, FeynmanKac, Guided, Noise, Result, StateSpaceModel,
    TransitionDensity,
};
use smc_filter::ParticleFilter;
use smc_importance::{Component, GuidedBy, MarginalProposal, MixtureProposal, SignedMixture};
use smc_models::{HiddenMarkov, LinearGaussian, LocalLevel};
use smc_sqmc::Sqmc;
use smc_testing::{TOLERANCE, assert_mean, assert_unbiased, mean_and_error};

const WALK: LocalLevel = LocalLevel { obs_var: 1.0, state_var: 1.0, init_mean: 0.0, init_var: 1.0 };
const DATA: [Option<f64>; 5] = [Some(1.0), Some(-0.5), None, Some(2.0), Some(1.5)];

/// The log-likelihoods of independent runs.
macro_rules! replicate {
    ($runs:expr, $settings:expr, $model:expr, $data:expr) => {{
        let mut filter = $settings.threads(1).start($model).unwrap();
        let run = |seed| {
            filter.restart(seed);
            filter.run($data).unwrap().log_likelihood
        };
        (0..$runs).map(run).collect::<Vec<f64>>()
    }};
}

/// Checks the likelihood, and the likelihood times the last mean, with four particles that are
/// resampled never, sometimes and always.
fn assert_matches_kalman<F>(proposal: F)
where
    F: FeynmanKac<LocalLevel, State = f64, Observation = f64> + Clone + Send,
{
    let exact = WALK.kalman_filter(&DATA).unwrap();
    for threshold in [0.0, 0.7, 1.0] {
        let what = format!("{}, threshold {threshold}", proposal.name());
        let settings = ParticleFilter::new(4).proposal(proposal.clone()).ess_threshold(threshold);
        let mut filter = settings.start(WALK).unwrap();
        let run = |seed| {
            filter.restart(seed);
            let log_likelihood = filter.run(&DATA).unwrap().log_likelihood;
            let mean = filter.cloud().unwrap().mean(|x| *x);
            (log_likelihood, mean * (log_likelihood - exact.log_likelihood).exp())
        };
        let (log_likelihoods, means): (Vec<f64>, Vec<f64>) = (0..36_000).map(run).unzip();
        assert_unbiased(&what, log_likelihoods, exact.log_likelihood, 0.05);
        assert_mean(&what, means, exact.means[4][0], 0.08);
    }
}

fn near_the_observation(_: usize, _: Option<&f64>, y: &f64) -> Result<Normal> {
    Ok(Normal::new(*y, 1.2))
}

fn dip() -> SignedMixture<f64> {
    line(&[[1.0, 0.0, 1.0], [-0.2, 0.2, 0.5]])
}

fn midway(previous: Option<&f64>, y: &f64) -> f64 {
    previous.unwrap_or(&0.0).midpoint(*y)
}

/// Asserts that the errors of `better` have the smaller mean square, by the given factor.
#[track_caller]
fn assert_beats(what: &str, better: &[f64], worse: &[f64], exact: f64, factor: f64) {
    let [a, b] =
        [better, worse].map(|runs| mean_and_error(runs.iter().map(|run| (run - exact).powi(2))));
    println!("{what}: mean squared errors {a:?} and {b:?}");
    assert!(
        b.0 - factor * a.0 > TOLERANCE * b.1.hypot(factor * a.1),
        "{what}: {a:?} against {b:?}"
    );
}

#[test]
fn a_mixture_of_proposals_is_unbiased() {
    let mixture = MixtureProposal::new((2.0, Bootstrap), (1.0, Guided))
        .with((4.0, GuidedBy::new(near_the_observation)));
    assert_matches_kalman(mixture);
    assert_matches_kalman(Auxiliary(mixture));
}

#[test]
fn the_marginal_filter_is_unbiased() {
    let independent = GuidedBy::new(near_the_observation);
    assert_matches_kalman(MarginalProposal::new(Guided));
    assert_matches_kalman(MarginalProposal::new(independent));
    assert_matches_kalman(MarginalProposal::new(Auxiliary(Bootstrap)));
    assert_matches_kalman(MarginalProposal::new(Auxiliary(MixtureProposal::new(
        (1.0, Guided),
        (1.0, independent),
    ))));
    assert_matches_kalman(Auxiliary(MarginalProposal::new(Guided)));
}

#[test]
fn a_subtractive_proposal_is_unbiased_and_gains_from_sqmc() {
    let (dip, exact) = (dip(), WALK.kalman_filter(&DATA).unwrap().log_likelihood);
    let proposal = GuidedBy::new(|_, previous, y| Ok(dip.placed(midway(previous, y), 0.8)));
    assert_matches_kalman(proposal);
    let filter = |particles| ParticleFilter::new(particles).proposal(proposal).ess_threshold(1.0);
    assert_unbiased(
        "SQMC",
        replicate!(5000, filter(4).resampler(Sqmc::new()), WALK, &DATA),
        exact,
        0.05,
    );
    let sqmc = replicate!(200, filter(256).resampler(Sqmc::new()), WALK, &DATA);
    assert_beats("SQMC", &sqmc, &replicate!(200, filter(256), WALK, &DATA), exact, 10.0);
}

#[test]
fn a_mixture_built_for_each_particle_runs_under_sqmc_in_two_dimensions() {
    let model = LinearGaussian::<Const<2>>::default();
    let data = [Vector2::new(1.0, -0.5), Vector2::new(0.2, 1.5), Vector2::new(-1.0, 0.3)];
    let proposal = GuidedBy::new(|_, previous: Option<&Vector2<f64>>, y: &Vector2<f64>| {
        let centre = 0.5 * y + 0.2 * previous.unwrap_or(&Vector2::zeros());
        SignedMixture::new([
            Component::isotropic(1.0, centre, 1.2),
            Component::isotropic(-0.1, centre, 0.7),
        ])?
        .squared()
    });
    let runs = replicate!(
        1000,
        ParticleFilter::new(8).proposal(proposal).resampler(Sqmc::new()),
        &model,
        &data
    );
    assert_unbiased(
        "two dimensions",
        runs,
        model.kalman_filter(&data).unwrap().log_likelihood,
        0.05,
    );
}

#[test]
fn the_marginal_filter_beats_its_proposal_on_any_number_of_threads() {
    let model = LocalLevel { state_var: 0.05, ..WALK };
    let exact = model.kalman_filter(&DATA).unwrap().log_likelihood;
    let independent = GuidedBy::new(near_the_observation);
    let marginal = ParticleFilter::new(70).proposal(MarginalProposal::new(independent));
    let plain = replicate!(500, ParticleFilter::new(70).proposal(independent), model, &DATA);
    assert_beats("marginal", &replicate!(500, marginal.clone(), model, &DATA), &plain, exact, 2.0);
    let [one, three] = [1, 3]
        .map(|threads| marginal.clone().particles(700).threads(threads).run(model, &DATA).unwrap());
    assert_eq!(one.log_likelihood, three.log_likelihood);
}

#[test]
fn the_marginal_filter_allows_parents_that_rule_the_observation_out() {
    // State 0 is never left and never shows symbol 1, so its optimal proposal is 0 / 0.
    let emissions = [[1.0, 0.0], [0.6, 0.4], [0.3, 0.7]].map(Categorical::new).to_vec();
    let rows = [[1.0, 0.0, 0.0], [0.2, 0.4, 0.4], [0.1, 0.3, 0.6]];
    let model = HiddenMarkov::new(&[0.3, 0.4, 0.3], &rows, emissions).unwrap();
    let data = [0usize, 0, 1, 0, 1];
    for threshold in [0.0, 1.0] {
        let filter =
            ParticleFilter::new(6).proposal(MarginalProposal::new(Guided)).ess_threshold(threshold);
        let runs = (0..15_000).map(|seed| match filter.clone().seed(seed).run(&model, &data) {
            Err(Error::ZeroWeights { .. }) => f64::NEG_INFINITY,
            run => run.unwrap().log_likelihood,
        });
        assert_unbiased("absorbing", runs, model.forward(&data).unwrap().log_likelihood, 0.05);
    }
}

/// A random walk, seen by a sharp sensor that now and then returns rubbish.
struct Outliers;

/// The probability and the variance of each kind of error.
const SENSOR: [(f64, f64); 2] = [(0.9, 0.0025), (0.1, 100.0)];

impl StateSpaceModel for Outliers {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        WALK.initial(noise)
    }
    fn transition(&self, t: usize, previous: &f64, noise: &mut impl Noise) -> f64 {
        WALK.transition(t, previous, noise)
    }
    fn log_likelihood(&self, _: usize, x: &f64, y: &f64) -> f64 {
        log_sum_exp(
            &SENSOR
                .map(|(p, variance)| p.ln() + Normal::from_variance(*x, variance).log_density(y)),
        )
    }
}

impl TransitionDensity for Outliers {
    fn log_initial_density(&self, state: &f64) -> f64 {
        WALK.log_initial_density(state)
    }
    fn log_transition_density(&self, t: usize, previous: &f64, state: &f64) -> f64 {
        WALK.log_transition_density(t, previous, state)
    }
}

/// The exact log-likelihood: a Kalman filter for each pattern of outliers.
fn outliers_log_likelihood(mean: f64, variance: f64, data: &[f64]) -> f64 {
    let Some((y, rest)) = data.split_first() else { return 0.0 };
    log_sum_exp(&SENSOR.map(|(p, noise)| {
        let gain = variance / (variance + noise);
        let here = p.ln() + Normal::from_variance(mean, variance + noise).log_density(y);
        here + outliers_log_likelihood(mean + gain * (y - mean), gain * noise + 1.0, rest)
    }))
}

#[test]
fn a_mixture_beats_each_of_its_parts_where_there_are_outliers() {
    let data = [0.3, -0.9, 0.4, 8.0, 1.1, 2.3, 1.6, -7.0, 0.9, 0.2];
    let exact = outliers_log_likelihood(0.0, 1.0, &data);
    let trusting = GuidedBy::new(|_, _: Option<&f64>, y: &f64| Ok(Normal::new(*y, 0.06)));
    let filter = ParticleFilter::new(100);
    let both = MixtureProposal::new((0.5, Bootstrap), (0.5, trusting));
    let mixture = replicate!(4000, filter.clone().proposal(both), Outliers, &data);
    assert_unbiased("mixture", mixture.clone(), exact, 0.05);
    assert_beats(
        "bootstrap",
        &mixture,
        &replicate!(1000, filter.clone(), Outliers, &data),
        exact,
        4.0,
    );
    assert_beats(
        "trusting",
        &mixture,
        &replicate!(1000, filter.proposal(trusting), Outliers, &data),
        exact,
        4.0,
    );
}

#[test]
fn bad_input_is_named() {
    let filter = || ParticleFilter::new(10);
    for weight in [0.0, -1.0, f64::NAN] {
        let mixture = MixtureProposal::new((weight, Bootstrap), (2.0, Guided)).with((1.0, Guided));
        assert_refused(filter().proposal(mixture).run(WALK, &DATA), "the weight of a proposal");
    }
    let steered = MixtureProposal::new((1.0, Bootstrap), (1.0, Auxiliary(Guided)));
    assert_refused(filter().proposal(steered).run(WALK, &DATA), "around the whole mixture");
    let deepening = |t: usize, _: Option<&f64>, y: &f64| {
        SignedMixture::new([
            Component::isotropic(1.0, *y, 2.0),
            Component::isotropic(-0.2 * t as f64, *y, 1.0),
        ])
    };
    let outcome = filter().proposal(GuidedBy::new(deepening)).run(WALK, &DATA);
    assert_refused(outcome, "at step 3, the mixture's density is negative");
    let flat =
        |_, _: Option<&f64>, y: &f64| SignedMixture::new([Component::isotropic(1.0, *y, 0.0)]);
    assert_refused(
        filter().proposal(GuidedBy::new(flat)).run(WALK, &DATA),
        "at step 0, a component's standard",
    );
}
