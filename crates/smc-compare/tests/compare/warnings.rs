use super::*;
use smc_core::{Error, Result, memory};

#[test]
fn collapsed_runs_give_no_slope_and_the_reason() {
    // The jump is far beyond the particles, so the nearest one takes all the weight.
    let comparison = Comparison::new(&Walk, &[0.0, 300.0]).method("lost", ParticleFilter::new(1));
    let report = comparison.particles([100, 400]).runs(20).run().unwrap();
    assert!(report.rows.iter().all(|row| row.variance.unwrap().value > 1e3));
    assert_eq!(report.slope("lost"), None);
    let warning = "warning: the runs of lost with 400 particles collapsed";
    assert!(report.to_string().lines().any(|line| line.starts_with(warning)), "{report}");
    assert!(report.to_html().contains(warning) && report.warnings()[0].contains("no slope"));
    assert!(report.to_json().contains(r#""slopes":{"lost":null}"#));
}

#[test]
fn runs_that_all_fall_short_or_are_exact_give_no_slope() {
    let short = walk().particles([100, 400]).exact_log_likelihood(EXACT + 50.0).run().unwrap();
    assert_eq!(short.slope("systematic"), None);
    assert!(short.warnings()[0].contains("50 too low"), "{short}");

    let exact = Comparison::new(&Walk, &[None::<f64>]).method("a", ParticleFilter::new(1));
    let exact = exact.particles([10, 20]).exact_log_likelihood(1e-7).run().unwrap();
    assert_eq!(exact.slope("a"), None);
    assert!(exact.warnings()[0].contains("agree to rounding"), "{exact}");
}

#[test]
fn sound_runs_raise_no_alarm_even_where_a_long_series_makes_the_variance_large() {
    let report = walk().particles([10, 100]).exact_log_likelihood(EXACT).run().unwrap();
    assert!(report.warnings().is_empty() && !report.to_string().contains("warning"));

    let data = [1.0, -1.0].repeat(1500);
    let long = Comparison::new(&Walk, &data).method("plain", ParticleFilter::new(1));
    let report = long.particles([40, 80]).runs(20).run().unwrap();
    assert!(report.rows[0].variance.unwrap().value > 10.0, "{report}");
    assert!(report.warnings().is_empty() && report.slope("plain").is_some(), "{report}");
}

/// A model that ends a comparison before any particle is made.
#[derive(Clone)]
struct Unusable;

impl StateSpaceModel for Unusable {
    type State = f64;
    type Observation = f64;

    fn initial(&self, _: &mut impl Noise) -> f64 {
        0.0
    }
    fn transition(&self, _: usize, x: &f64, _: &mut impl Noise) -> f64 {
        *x
    }
    fn log_likelihood(&self, _: usize, _: &f64, _: &f64) -> f64 {
        0.0
    }
    fn validate(&self) -> Result<()> {
        Err(Error::Numerical("there was room".into()))
    }
}

#[test]
fn runs_that_fit_alone_but_not_at_once_are_refused() {
    // At 44 bytes a particle, a run takes between a third and 70% of the memory.
    let fits = |bits: &u32| memory::check("", 1 << bits, 64).is_ok();
    let filter = ParticleFilter::new(1 << (10..56).take_while(fits).last().unwrap());
    let on = |threads| {
        Comparison::new(Unusable, &[0.0]).method("a", filter.clone()).threads(threads).run()
    };
    assert_eq!(on(1).unwrap_err().to_string(), "there was room");
    let error = on(4).unwrap_err();
    assert!(matches!(error, Error::TooLarge { .. }) && error.to_string().contains("threads"));
}
