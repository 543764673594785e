//! Distances, against closed forms and their definitions.

use crate::{assert_refused, log_normal_weights, normal_points, squared_distance};
use approx::assert_relative_eq;
use smc_core::Stream;
use smc_resample::{Transport, energy_distance, wasserstein_distance};

#[test]
fn a_shift_moves_a_sample_by_its_length_at_any_order_and_in_any_units() {
    let noise = &mut Stream::new(1);
    let (points, w) = (normal_points::<2>(100, noise), log_normal_weights(100, noise));
    for unit in [1e-180, 1.0, 1e90] {
        let x: Vec<_> = points.iter().map(|x| x.map(|x| x * unit)).collect();
        let y: Vec<_> = points.iter().map(|x| [(x[0] + 3.0) * unit, (x[1] - 4.0) * unit]).collect();
        for p in [1.0, 1.5, 2.0, 16.0] {
            let distance = wasserstein_distance(&x, &w, &y, &w, p).unwrap();
            assert_relative_eq!(distance / unit, 5.0, max_relative = 1e-10);
            assert_eq!(wasserstein_distance(&x, &w, &x, &w, p).unwrap(), 0.0);
        }
        assert_eq!(energy_distance(&x, &w, &x, &w).unwrap(), 0.0);
    }
}

#[test]
fn a_line_gives_what_the_general_methods_do() {
    let noise = &mut Stream::new(2);
    let (x, y) = (normal_points::<1>(300, noise), normal_points::<1>(70, noise));
    let (w, v) = (log_normal_weights(300, noise), log_normal_weights(70, noise));
    let [tilted_x, tilted_y] =
        [&x, &y].map(|points| points.iter().map(|[x]| [0.6 * x, -0.8 * x]).collect::<Vec<_>>());
    for p in [1.0, 2.0, 3.5] {
        assert_relative_eq!(
            wasserstein_distance(&x, &w, &y, &v, p).unwrap(),
            wasserstein_distance(&tilted_x, &w, &tilted_y, &v, p).unwrap(),
            max_relative = 1e-10
        );
    }
    assert_relative_eq!(
        energy_distance(&x, &w, &y, &v).unwrap(),
        energy_distance(&tilted_x, &w, &tilted_y, &v).unwrap(),
        max_relative = 1e-10
    );
}

#[test]
fn the_energy_distance_is_its_definition() {
    let noise = &mut Stream::new(3);
    let x = (normal_points::<3>(300, noise), log_normal_weights(300, noise));
    let y = (normal_points::<3>(20, noise), log_normal_weights(20, noise));
    let mean = |a: &(Vec<[f64; 3]>, Vec<f64>), b: &(Vec<[f64; 3]>, Vec<f64>)| -> f64 {
        let pairs = (0..a.0.len()).flat_map(|i| (0..b.0.len()).map(move |j| (i, j)));
        pairs.map(|(i, j)| a.1[i] * b.1[j] * squared_distance(&a.0[i], &b.0[j]).sqrt()).sum()
    };
    let square = 2.0 * mean(&x, &y) - mean(&x, &x) - mean(&y, &y);
    let distance = energy_distance(&x.0, &x.1, &y.0, &y.1).unwrap();
    assert_relative_eq!(distance, square.sqrt(), max_relative = 1e-10);
}

#[test]
fn a_far_point_of_no_weight_changes_nothing() {
    let (near, far) = ([[0.0, 0.0], [1.0, 0.0]], [[1e99, 0.0], [0.0, 0.0], [1.0, 0.0]]);
    for p in [1.0, 16.0] {
        let distance = wasserstein_distance(&far, &[0.0, 0.0, 1.0], &near, &[1.0, 0.0], p).unwrap();
        assert_relative_eq!(distance, 1.0, max_relative = 1e-12);
    }
    let (near, far) = ([0.0, 0.5, 1.0], [-1e99, 0.0, 0.5, 1.0, 1e99]);
    assert_eq!(
        energy_distance(&far, &[0.0, 0.1, 0.2, 0.4, 0.0], &near, &[0.3, 0.3, 0.1]).unwrap(),
        energy_distance(&near, &[0.1, 0.2, 0.4], &near, &[0.3, 0.3, 0.1]).unwrap(),
    );
}

#[test]
fn bad_input_is_refused_by_name() {
    for p in [0.5, 17.0, f64::NAN] {
        assert_refused(wasserstein_distance(&[0.0], &[1.0], &[1.0], &[1.0], p), "the order p");
    }
    assert_refused(energy_distance(&[0.0], &[1.0], &[f64::NAN], &[1.0]), "second sample's point 0");
    assert_refused(energy_distance(&[vec![0.0]], &[1.0], &[vec![0.0; 2]], &[1.0]), "dimension");
    assert_refused(energy_distance(&[], &[], &[0.0], &[1.0]), "at least 1");
    let count = Transport::MAX_POINTS + 1;
    let (x, w) = (vec![[0.0; 2]; count], vec![1.0; count]);
    assert_refused(energy_distance(&x, &w, &x, &w), "at most 65536");
    assert_refused(wasserstein_distance(&x, &w, &x, &w, 1.0), "at most 65536");
}
