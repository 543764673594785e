//! Results say when they rest on a handful of particles, and only then.

use smc_filter::ParticleFilter;
use smc_filter::smoothing::{AncestralTree, BackwardSampler, FixedLag};
use smc_models::{LocalLevel, NILE};

#[test]
fn a_collapsed_cloud_is_reported_with_its_step() {
    let mut data = NILE;
    data[60] = 9000.0;
    let mut filter = ParticleFilter::new(1000).start(LocalLevel::default()).unwrap();
    let (before, after) = (filter.run(&data[..50]).unwrap(), filter.run(&data[50..]).unwrap());
    assert!(before.warnings().is_empty() && !before.to_string().contains("warning"));
    let [warning] = &after.warnings()[..] else { panic!("{after}") };
    assert!(warning.starts_with("step 60 rests on") && warning.contains("more particles"));
    assert!(after.to_string().ends_with(&format!("\nwarning: {warning}")));
}

#[test]
fn healthy_runs_give_no_warning() {
    let model = LocalLevel::default();
    for seed in 0..20 {
        let filter = ParticleFilter::new(1000).seed(seed);
        assert_eq!(filter.run(model, &NILE).unwrap().warnings(), [""; 0]);
        // The fall of 1899 leaves only a few particles in each hundred in line with later years.
        let ample = filter.clone().particles(5000);
        let backward = ample.smooth(BackwardSampler::new(1000), model, &NILE).unwrap();
        assert_eq!(backward.warnings(), [""; 0]);
        // Few particles or paths are no collapse.
        let few = filter.smooth(BackwardSampler::new(5), model, &NILE).unwrap();
        assert_eq!(few.warnings(), [""; 0]);
        for particles in [1, 8] {
            let run = filter.clone().particles(particles).run(model, &[None::<f64>; 3]).unwrap();
            assert_eq!(run.warnings(), [""; 0]);
        }
    }
}

#[test]
fn collapsed_paths_are_reported_though_the_filter_is_healthy() {
    let (model, data) = (LocalLevel::default(), NILE.repeat(20));
    let (filter, mut tree) = (ParticleFilter::new(1000), AncestralTree::new());
    assert_eq!(
        filter.run_with(model, &data, |step| tree.record(step)).unwrap().warnings(),
        [""; 0]
    );
    let paths = filter.smooth(AncestralTree::new(), model, &data).unwrap();
    assert!(paths.to_string().contains("\nwarning: step 0 rests on an effective 1."), "{paths}");
    assert_eq!(tree.warnings(), paths.warnings());
    assert_eq!(filter.smooth(FixedLag::new(1500), model, &data).unwrap().warnings().len(), 1);
    assert_eq!(filter.smooth(FixedLag::new(2), model, &NILE).unwrap().warnings(), [""; 0]);
}
