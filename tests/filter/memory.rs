//! What a filter allocates.

use crate::*;
use allocation_counter::measure;

#[test]
fn a_scalar_state_takes_at_most_48_bytes_a_particle() {
    let particles = 1 << 24;
    let settings = ParticleFilter::new(particles).ess_threshold(1.0).threads(1);
    let used = measure(|| {
        drop(settings.run_with(RANDOM_WALK, &SHORT[..3], |step| drop(step.moments())).unwrap())
    });
    assert!((40 * particles..=48 * particles).contains(&(used.bytes_max as usize)), "{used:?}");
}

#[test]
fn steps_allocate_nothing_once_the_buffers_exist() {
    for scheme in schemes() {
        let name = scheme.name();
        let mut filter =
            settings(1001, scheme, 1.0).proposal(Auxiliary(Guided)).start(&RANDOM_WALK).unwrap();
        let mut steps = |count| {
            SHORT
                .iter()
                .cycle()
                .take(count)
                .map(|y| filter.step(y.as_ref()).unwrap().mean(|x| *x))
                .sum::<f64>()
        };
        steps(5);
        assert_eq!(measure(|| assert!(steps(100).is_finite())).count_total, 0, "{name}");
    }
}
