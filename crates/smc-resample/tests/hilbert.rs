//! The Hilbert curve and the order that it gives to points.

use proptest::prelude::*;
use smc_core::simd::at_each_level;
use smc_core::{Noise, Stream};
use smc_resample::hilbert::{HilbertCurve, HilbertOrder, Ordered};
use smc_resample::resample_points;

fn distance(a: &[u32], b: &[u32]) -> u32 {
    a.iter().zip(b).map(|(a, b)| a.abs_diff(*b)).sum()
}

#[test]
fn the_curve_is_a_bijection_whose_neighbours_are_adjacent() {
    for (dimension, bits) in [(1, 8), (2, 6), (3, 4), (4, 3), (5, 2), (7, 2), (12, 1)] {
        let curve = HilbertCurve::new(dimension, bits).unwrap();
        let cells: Vec<_> =
            (0..1 << (dimension as u32 * bits)).map(|index| curve.point(index).unwrap()).collect();
        assert!(cells.iter().zip(0..).all(|(cell, index)| curve.index(cell).unwrap() == index));
        assert!(cells.windows(2).all(|pair| distance(&pair[0], &pair[1]) == 1));
    }
}

#[test]
fn the_curve_refuses_what_is_off_its_grid() {
    let curve = HilbertCurve::new(2, 3).unwrap();
    assert!(
        curve.point(64).is_err() && curve.index(&[8, 0]).is_err() && curve.index(&[0]).is_err()
    );
    assert!(HilbertCurve::new(0, 3).is_err() && HilbertCurve::new(2, 33).is_err());
    assert!(HilbertCurve::new(5, 32).unwrap().index(&[0; 5]).is_err());
}

proptest! {
    #![proptest_config(smc_testing::cases(200))]
    #[test]
    fn long_indices_invert_and_step_to_a_neighbour(point in prop::collection::vec(any::<u32>(), 1..=100), bits in 1..=32u32) {
        let point: Vec<u32> = point.iter().map(|cell| cell >> (32 - bits)).collect();
        let curve = HilbertCurve::new(point.len(), bits).unwrap();
        let mut index = curve.index_bits(&point).unwrap();
        prop_assert_eq!(&curve.point_from_bits(&index).unwrap(), &point);
        if let Some(last_zero) = index.iter().rposition(|bit| !bit) {
            index[last_zero..].iter_mut().for_each(|bit| *bit = !*bit);
            prop_assert_eq!(distance(&curve.point_from_bits(&index).unwrap(), &point), 1);
        }
    }

    #[test]
    fn two_dimensions_equal_an_independent_implementation(x: u16, y: u16) {
        let expected = hilbert_2d::xy2h_discrete(x.into(), y.into(), 16, hilbert_2d::Variant::Hilbert);
        prop_assert_eq!(HilbertCurve::new(2, 16).unwrap().index(&[x.into(), y.into()]).unwrap(), expected as u128);
    }

    #[test]
    fn one_coordinate_is_sorted_exactly(values in prop::collection::vec(prop_oneof![any::<f64>(), Just(f64::INFINITY), Just(1.0), 1.0..1.000_000_001], 0..400)) {
        let sorted: Vec<f64> = order(&values).iter().map(|index| values[*index as usize]).collect();
        prop_assert!(sorted.is_sorted());
    }
}

/// The order, checked to be a permutation and the same at each level.
fn order<S: smc_core::Coordinates + Sync>(points: &[S]) -> Vec<u32> {
    let mut orders = at_each_level(|| HilbertOrder::new().sort(points).unwrap().to_vec());
    assert!(orders.iter().all(|order| *order == orders[0]));
    orders[0].sort_unstable();
    assert!(orders[0].iter().copied().eq(0..points.len() as u32));
    HilbertOrder::new().sort(points).unwrap().to_vec()
}

fn cloud(count: usize, dimension: usize) -> Vec<Vec<f64>> {
    let mut noise = Stream::new(1);
    (0..count).map(|_| (0..dimension).map(|_| noise.normal()).collect()).collect()
}

#[test]
fn large_clouds_are_sorted_exactly() {
    let values = cloud(100_003, 1).concat();
    assert!(order(&values).iter().map(|index| values[*index as usize]).is_sorted());
}

#[test]
fn awkward_clouds_give_a_permutation_in_any_dimension() {
    for dimension in [0, 1, 2, 3, 31, 33, 100] {
        for count in [1, 2, 17, 300] {
            order(&vec![vec![1.5; dimension]; count]);
            let mut points = cloud(count, dimension);
            points[0].fill(f64::MAX);
            points[count - 1].fill(f64::NEG_INFINITY);
            order(&points);
        }
    }
}

#[test]
fn outliers_constants_scales_and_clusters_do_not_spoil_the_order() {
    let plain = cloud(4000, 2);
    let path_length = |points: &[Vec<f64>]| -> f64 {
        let step = |pair: &[u32]| {
            let (a, b) = (&plain[pair[0] as usize], &plain[pair[1] as usize]);
            (a[0] - b[0]).hypot(a[1] - b[1])
        };
        order(points).windows(2).map(step).sum()
    };
    let changed = |change: &dyn Fn(usize, &[f64]) -> Vec<f64>| {
        path_length(
            &plain.iter().enumerate().map(|(k, point)| change(k, point)).collect::<Vec<_>>(),
        )
    };
    // An unsorted path has length 4000 √π, and the shortest about 0.71 √(8π · 4000) = 225.
    let length = path_length(&plain);
    assert!(length < 400.0, "{length}");
    assert!(changed(&|k, p| if k == 60 { vec![1e200, -1e200] } else { p.to_vec() }) < 1.1 * length);
    assert!(changed(&|_, p| vec![1e-12 * p[0], 1e15 + 1e9 * p[1]]) < 1.1 * length);
    assert_eq!(changed(&|_, p| [&[7.0; 40], p].concat()), length);
    // Two clusters of half the points are each walked in 1/√2 of the length.
    assert!(
        changed(&|k, p| p.iter().map(|x| x + 1e9 * (k % 2) as f64).collect())
            < 1.1 * 2f64.sqrt() * length
    );
}

#[test]
fn nan_is_refused_unless_its_weight_is_zero() {
    let (points, noise) = ([[0.0, 1.0], [f64::NAN, 2.0], [3.0, 0.0]], &mut Stream::new(1));
    let error = resample_points(&mut Ordered::hilbert(), &points, &[1.0; 3], 2, noise).unwrap_err();
    assert!(error.to_string().contains("particle 1"), "{error}");
    let mut ancestors =
        resample_points(&mut Ordered::hilbert(), &points, &[1.0, 0.0, 1.0], 2, noise)
            .unwrap()
            .ancestors
            .unwrap();
    ancestors.sort_unstable();
    assert_eq!(ancestors, [0, 2]);
    assert!(HilbertOrder::new().sort(&[vec![1.0], vec![1.0, 2.0]]).is_err());
}

#[test]
fn a_key_orders_states_that_have_no_coordinates() {
    let words = ["four", "a", "seventeen", "to"];
    let mut scheme = Ordered::by_key(|word: &&str| word.len() as f64).systematic();
    let new = resample_points(&mut scheme, &words, &[1.0, 2.0, 1.0, 1.0], 5, &mut Stream::new(1))
        .unwrap();
    assert_eq!(new.points, ["a", "a", "to", "four", "seventeen"]);
}
