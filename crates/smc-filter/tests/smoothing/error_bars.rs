use crate::{WALK, assert_refused};
use smc_core::{Auxiliary, Bootstrap, FeynmanKac, Guided, Noise, Result, Stream};
use smc_filter::ParticleFilter;
use smc_filter::variance::ErrorBars;
use smc_models::{LocalLevel, NILE};
use smc_resample::Multinomial;
use smc_testing::{assert_mean, assert_variance, mean_and_error};

/// The last log-likelihood and filtered mean of one run, each with its standard error.
fn with_errors<F>(
    settings: &ParticleFilter<F, Multinomial>,
    lag: Option<usize>,
    model: LocalLevel,
    data: &[f64],
) -> [Result<(f64, f64)>; 2]
where
    F: FeynmanKac<LocalLevel, State = f64, Observation = f64> + Clone + Send,
{
    let mut error_bars = lag
        .map_or_else(|| ErrorBars::new(settings), |lag| ErrorBars::with_lag(settings, lag))
        .unwrap();
    let mut filter = settings.start(model).unwrap();
    let (last, earlier) = data.split_last().unwrap();
    filter.run_with(earlier, |step| error_bars.record(step)).unwrap();
    let step = filter.step(last).unwrap();
    error_bars.record(&step).unwrap();
    [
        error_bars.log_likelihood_standard_error().map(|error| (step.log_likelihood(), error)),
        error_bars.mean_standard_error(&step, |x| *x).map(|error| (step.mean(|x| *x), error)),
    ]
}

/// Asserts that single-run variances match those over 500 runs, which shows a gap of 30%.
fn assert_calibrated<F>(
    settings: ParticleFilter<F, Multinomial>,
    lag: Option<usize>,
    model: LocalLevel,
    data: &[f64],
) where
    F: FeynmanKac<LocalLevel, State = f64, Observation = f64> + Clone + Send,
{
    let run =
        |seed| with_errors(&settings.clone().seed(seed), lag, model, data).map(Result::unwrap);
    let runs: Vec<_> = (0..500).map(run).collect();
    for (k, what) in ["log-likelihood", "mean"].into_iter().enumerate() {
        let (centre, _) = mean_and_error(runs.iter().map(|run| run[k].0));
        let (claimed, _) = mean_and_error(runs.iter().map(|run| run[k].1.powi(2)));
        let gaps =
            runs.iter().map(|run| ((run[k].0 - centre).powi(2) - run[k].1.powi(2)) / claimed);
        assert_mean(what, gaps, 0.0, 0.6);
    }
}

fn multinomial(particles: usize) -> ParticleFilter<Bootstrap, Multinomial> {
    ParticleFilter::new(particles).resampler(Multinomial::new())
}

#[test]
fn single_run_variances_match_replicates() {
    let (model, data) = (LocalLevel::default(), &NILE[..12]);
    assert_calibrated(multinomial(2000).ess_threshold(1.0), None, model, data);
    assert_calibrated(multinomial(2000), None, model, data);
    assert_calibrated(multinomial(2000).ess_threshold(0.0), None, model, data);
    assert_calibrated(
        multinomial(2000).proposal(Auxiliary(Bootstrap)).ess_threshold(1.0),
        None,
        model,
        data,
    );
}

#[test]
fn a_lag_carries_on_where_the_whole_genealogy_has_collapsed() {
    // So mild that no window is short of families. The next test has a series that is not.
    let data: Vec<f64> = (0..250).map(|t| 2.0 * (0.5 * f64::from(t)).sin()).collect();
    let settings = multinomial(256).proposal(Guided).ess_threshold(1.0);
    for outcome in with_errors(&settings, None, WALK, &data) {
        assert_refused(outcome, "at step 249, the genealogy has collapsed");
    }
    assert_calibrated(settings.clone(), Some(4), WALK, &data);
    assert_calibrated(settings.ess_threshold(0.7), Some(4), WALK, &data);
}

#[test]
fn a_few_poor_windows_do_not_spoil_a_long_series() {
    let (mut noise, mut level) = (Stream::new(1), 0.0);
    let observe = |_| {
        level += noise.normal();
        level + noise.normal()
    };
    let data: Vec<f64> = (0..2500).map(observe).collect();
    let settings = multinomial(256).proposal(Guided).ess_threshold(1.0);
    let run = |seed| {
        let (mut error_bars, mut poor) = (ErrorBars::with_lag(&settings, 4).unwrap(), false);
        let run = settings.clone().seed(seed).run_with(WALK, &data, |step| {
            error_bars.record(step).map(|()| poor |= error_bars.effective_families() < 5.0)
        });
        (run.unwrap().log_likelihood, error_bars.log_likelihood_standard_error(), poor)
    };
    let runs: Vec<_> = (0..200).map(run).collect();
    let errors: Vec<f64> = runs.iter().filter_map(|run| run.1.clone().ok()).collect();
    let poor = runs.iter().filter(|run| run.2).count();
    assert!(poor > 50 && errors.len() >= 170, "{poor} poor, {} given", errors.len());
    let (claimed, _) = mean_and_error(errors.iter().map(|error| error * error));
    assert_variance("log-likelihood", runs.iter().map(|run| run.0), claimed, 0.8 * claimed);
}

#[test]
fn poor_windows_that_matter_are_refused() {
    // Few particles follow the jump, and the later observations confirm it.
    let mut data = [0.0; 40];
    data[5..].fill(7.0);
    let refusal = |seed| {
        let settings = multinomial(1000).ess_threshold(1.0).seed(seed);
        let [likelihood, _] = with_errors(&settings, Some(3), WALK, &data);
        likelihood.err().map(|error| error.to_string())
    };
    let refusals: Vec<_> = (0..100).filter_map(refusal).collect();
    for families in ["collapsed to 1.", "collapsed to 2.", "collapsed to 3."] {
        assert!(refusals.iter().any(|message| message.contains(families)), "{refusals:?}");
    }
}

#[test]
fn a_lag_as_long_as_the_series_changes_nothing() {
    let run = |lag| {
        with_errors(&multinomial(3000), lag, LocalLevel::default(), &NILE[..20]).map(Result::unwrap)
    };
    assert_eq!(run(Some(19)), run(None));
    assert_eq!(run(Some(usize::MAX)), run(None));
}

#[test]
fn a_past_collapse_spoils_the_likelihood_and_not_a_later_mean() {
    let mut data = [0.0; 40];
    data[5] = 25.0;
    let [likelihood, mean] =
        with_errors(&multinomial(1000).ess_threshold(1.0), Some(3), WALK, &data);
    assert_refused(likelihood, "at step 5, the genealogy has collapsed");
    assert!(mean.unwrap().1 > 0.0);
}

#[test]
fn equal_weights_have_an_exact_likelihood() {
    let settings = multinomial(1001).proposal(Guided);
    let [likelihood, mean] = with_errors(&settings, None, WALK, &[1.0]).map(Result::unwrap);
    assert!(likelihood.1 < 1e-7);
    assert!((mean.1 / (0.5f64 / 1001.0).sqrt() - 1.0).abs() < 0.1);
}

#[test]
fn what_the_theory_does_not_cover_is_refused() {
    assert_refused(
        ErrorBars::<f64>::new(&ParticleFilter::new(100)),
        "multinomial resampling, not systematic",
    );
    ErrorBars::<f64>::new(&ParticleFilter::new(100).ess_threshold(0.0)).unwrap();
    assert_refused(ErrorBars::<f64>::with_lag(&multinomial(100), 0), "the lag");
    for outcome in with_errors(&multinomial(1).ess_threshold(1.0), Some(1), WALK, &[0.0; 4]) {
        assert_refused(outcome, "collapsed");
    }

    let mut error_bars = ErrorBars::new(&multinomial(100)).unwrap();
    assert_refused(error_bars.log_likelihood_standard_error(), "needs a recorded step");
    let mut filter = multinomial(100).start(WALK).unwrap();
    let step = filter.step(&0.0).unwrap();
    error_bars.record(&step).unwrap();
    assert_refused(error_bars.mean_standard_error(&step, |x| x.ln()), "must be finite");
    assert_refused(
        error_bars.mean_standard_error(&filter.step(&0.0).unwrap(), |x| *x),
        "the last one recorded",
    );
}
