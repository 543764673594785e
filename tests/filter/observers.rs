//! What an observer can return.

use crate::*;
use smc_kit::Error;

type Boxed = Box<dyn std::error::Error>;

#[test]
fn an_observer_can_use_the_question_mark_on_other_crates_errors() {
    let (settings, mut table) = (ParticleFilter::new(10), csv::Writer::from_writer(Vec::new()));
    let outcome = settings.run_with(RANDOM_WALK, &SHORT, |step| {
        serde_json::to_writer(std::io::sink(), &step.moments())?;
        table.write_record(vec!["cell"; 1 + step.t() / 2])?;
        Ok(())
    });
    assert!(matches!(outcome, Err(Error::Io(text)) if text.contains("found record with 2 fields")));

    let failing = |fail: fn() -> Result<(), Boxed>| {
        settings.run_with(RANDOM_WALK, &SHORT, |_| Ok(fail()?)).unwrap_err()
    };
    assert_eq!(failing(|| Err("no plotter".into())), Error::Io("no plotter".into()));
    assert_eq!(failing(|| Err(Error::zero_weights().into())), Error::zero_weights());
}
