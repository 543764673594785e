//! Under a limit on the process.

use crate::*;
use smc_kit::Error;
use smc_kit::filter::History;
use smc_kit::filter::smoothing::{AncestralTree, BackwardSampler, FixedLag};
use smc_kit::product_form::TreeSmoother;
use std::process::Command;

const INSIDE: &str = "SMC_TEST_UNDER_LIMIT";

/// Runs `job` in a new process, under the shell's `ulimit` with these `options`.
fn under_ulimit(options: &str, job: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return job();
    }
    let test = std::thread::current().name().unwrap().to_string();
    let script = format!("ulimit {options}; exec \"$0\" {test} --exact --nocapture");
    let mut command = Command::new("sh");
    command.args(["-c", &script]).arg(std::env::current_exe().unwrap()).env(INSIDE, "1");
    let output = command.output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
}

/// A state of this many numbers, on the heap.
struct Field(usize);

impl StateSpaceModel for Field {
    type State = Vec<f64>;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> Vec<f64> {
        vec![noise.normal(); self.0]
    }
    fn transition(&self, _: usize, x: &Vec<f64>, _: &mut impl Noise) -> Vec<f64> {
        x.clone()
    }
    fn log_likelihood(&self, _: usize, _: &Vec<f64>, _: &f64) -> f64 {
        0.0
    }
}

impl TransitionDensity for Field {
    fn log_initial_density(&self, _: &Vec<f64>) -> f64 {
        0.0
    }
    fn log_transition_density(&self, _: usize, _: &Vec<f64>, _: &Vec<f64>) -> f64 {
        0.0
    }
}

#[track_caller]
fn assert_too_large<T>(outcome: smc_kit::Result<T>) {
    let error = outcome.err();
    assert!(matches!(error, Some(Error::TooLarge { .. })), "{error:?}");
}

#[test]
fn states_on_the_heap_are_refused_before_memory_runs_out() {
    under_ulimit("-v 400000", || {
        // Each step holds 4 MB, of which the states' size shows 12 kB.
        let (settings, model) = (ParticleFilter::new(500).threads(1), &Field(1000));
        let (long, short) = (&[0.0; 300], &[0.0; 10]);
        let record = |data: &[f64]| {
            let mut history = History::new();
            settings.run_with(model, data, |step| history.record(step)).map(|_| history)
        };
        assert_too_large(record(long));
        assert_too_large(
            BackwardSampler::new(20_000).threads(1).run(model, &record(short).unwrap()),
        );
        assert_too_large(settings.smooth(BackwardSampler::new(5), model, long));
        assert_too_large(settings.smooth(FixedLag::new(250), model, long));
        assert_too_large(settings.smooth(AncestralTree::new(), model, long));
        assert_too_large(TreeSmoother::new(500).threads(1).run(model, long));
        assert_too_large(settings.clone().particles(100_000).run(model, short));
        assert_too_large(settings.run(Field(1 << 18), short));

        let mut filter = settings.start(model).unwrap();
        filter.step(&0.0).unwrap();
        assert_too_large(filter.forecast(300));
        assert_eq!(filter.forecast(10).unwrap().len(), 10);
        settings.smooth(BackwardSampler::new(5), model, short).unwrap();
    });
}

#[test]
fn the_limit_on_open_files_is_left_alone() {
    under_ulimit("-S -n 256", || {
        let limits = || std::fs::read_to_string("/proc/self/limits").unwrap();
        let before = limits();
        ParticleFilter::new(2000).run(Field(5000), &[0.0]).unwrap();
        assert_eq!(limits(), before);
    });
}
