use crate::{WALK, assert_refused};
use smc_core::{Auxiliary, Bootstrap, FeynmanKac, Guided, Result};
use smc_filter::ParticleFilter;
use smc_filter::variance::ErrorBars;
use smc_models::{LocalLevel, NILE};
use smc_resample::Multinomial;
use smc_testing::{assert_mean, mean_and_error};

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
        assert_mean(what, gaps, 0.0);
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
    // No outlier, which would now and then collapse a window too, and rightly be refused.
    let data: Vec<f64> = (0..250).map(|t| 2.0 * (0.5 * f64::from(t)).sin()).collect();
    let settings = multinomial(256).proposal(Guided).ess_threshold(1.0);
    for outcome in with_errors(&settings, None, WALK, &data) {
        assert_refused(outcome, "at step 249, the genealogy has collapsed");
    }
    assert_calibrated(settings.clone(), Some(4), WALK, &data);
    assert_calibrated(settings.ess_threshold(0.7), Some(4), WALK, &data);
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
