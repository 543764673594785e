use crate::assert_refused;
use approx::assert_abs_diff_eq;
use smc_core::distributions::{Categorical, Distribution, Normal, Poisson};
use smc_models::HiddenMarkov;

const INITIAL: [f64; 3] = [0.5, 0.0, 0.5];
const TRANSITION: [[f64; 3]; 3] = [[0.6, 0.4, 0.0], [0.1, 0.2, 0.7], [0.5, 0.0, 0.5]];
const RATES: [f64; 3] = [0.0, 2.0, 5.0];

pub fn model() -> HiddenMarkov<Poisson> {
    HiddenMarkov::new(&INITIAL, &TRANSITION, RATES.map(Poisson::new).to_vec()).unwrap()
}

/// For each step and state, the joint probability with `data`, summed over every path.
fn by_enumeration(data: &[Option<u64>]) -> Vec<[f64; 3]> {
    let mut sums = vec![[0.0; 3]; data.len()];
    for code in 0..3usize.pow(data.len() as u32) {
        let path: Vec<usize> = (0..data.len() as u32).map(|t| code / 3usize.pow(t) % 3).collect();
        let prior = INITIAL[path[0]]
            * path.windows(2).map(|pair| TRANSITION[pair[0]][pair[1]]).product::<f64>();
        let emit = |(state, y): (&usize, &Option<u64>)| {
            y.map_or(1.0, |y| Poisson::new(RATES[*state]).log_density(&y).exp())
        };
        let joint = prior * path.iter().zip(data).map(emit).product::<f64>();
        sums.iter_mut().zip(&path).for_each(|(sums, state)| sums[*state] += joint);
    }
    sums
}

#[test]
fn forward_and_backward_equal_enumeration() {
    let data = [Some(0), Some(3), None, Some(6), Some(0), Some(1)];
    let (filtered, smoothed) =
        (model().forward(&data).unwrap(), model().forward_backward(&data).unwrap());
    for t in 0..data.len() {
        for (answer, seen) in [(&filtered, &data[..=t]), (&smoothed, &data[..])] {
            let joint = by_enumeration(seen)[t];
            let expected = joint.map(|p| p / joint.iter().sum::<f64>());
            assert_abs_diff_eq!(answer.probabilities[t][..], expected[..], epsilon = 1e-12);
        }
    }
    assert_abs_diff_eq!(
        filtered.log_likelihood,
        by_enumeration(&data)[0].iter().sum::<f64>().ln(),
        epsilon = 1e-12
    );
    assert!(model().forward_backward(&[0u64; 0]).unwrap().probabilities.is_empty());
}

#[test]
fn a_state_recovers_from_a_probability_that_underflows() {
    let emissions = vec![Normal::new(0.0, 1.0), Normal::new(50.0, 1.0)];
    let frozen = HiddenMarkov::new(&[0.5, 0.5], &[[1.0, 0.0], [0.0, 1.0]], emissions).unwrap();
    let smoothed = frozen.forward_backward(&[0.0, 50.0, 50.0]).unwrap();
    assert_eq!(smoothed.probabilities[0], [0.0, 1.0]);
    assert_abs_diff_eq!(
        smoothed.log_likelihood,
        0.5f64.ln() - 1250.0 - 3.0 * 0.918938533,
        epsilon = 1e-6
    );
}

#[test]
fn bad_models_and_data_are_refused_by_name() {
    let new = |initial: &[f64], rows: &[&[f64]], rate| {
        HiddenMarkov::new(initial, rows, vec![Poisson::new(rate); 2])
    };
    let half: &[f64] = &[0.5, 0.5];
    assert_refused(new(&[1.0], &[half, half], 1.0), "the length of the initial probabilities");
    assert_refused(new(half, &[half], 1.0), "the number of rows");
    assert_refused(new(half, &[half, &[0.5, 0.6]], 1.0), "the sum of row 1");
    assert_refused(new(half, &[&[1.5, -0.5], half], 1.0), "each entry of row 0");
    assert_refused(new(half, &[half, half], -1.0), "emission distribution of state 0, the rate");

    let coin = HiddenMarkov::new(&[1.0], &[[1.0]], vec![Categorical::new([0.5, 0.5])]).unwrap();
    assert_refused(coin.forward(&[1, 2]), "at step 1");
}
