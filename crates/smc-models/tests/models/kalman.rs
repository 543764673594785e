use crate::{Parts, assert_refused, observation};
use approx::assert_abs_diff_eq;
use nalgebra::{DMatrix, DVector, Dyn, Matrix2, dmatrix, dvector, matrix, vector};
use smc_core::distributions::MultivariateNormal;
use smc_models::{LinearGaussian, LocalLevel, NILE};

#[test]
fn the_nile() {
    let model = LocalLevel::default();
    let (filtered, smoothed) =
        (model.kalman_filter(&NILE).unwrap(), model.kalman_smoother(&NILE).unwrap());
    assert_abs_diff_eq!(filtered.log_likelihood, -639.711715, epsilon = 1e-6);
    for (answer, t, mean, variance) in [
        (&filtered, 99, 798.3703, 4032.158),
        (&smoothed, 0, 1109.8958, 3968.157),
        (&smoothed, 27, 999.5848, 2326.757),
    ] {
        assert_abs_diff_eq!(answer.means[t][0], mean, epsilon = 1e-4);
        assert_abs_diff_eq!(answer.covariances[t][0], variance, epsilon = 1e-3);
    }
    let gaps: Vec<_> = (0..100).map(|t| (t / 20 % 2 == 0).then_some(NILE[t])).collect();
    assert_abs_diff_eq!(
        model.kalman_filter(&gaps).unwrap().log_likelihood,
        -387.753001,
        epsilon = 1e-6
    );
    let vague = LocalLevel { init_mean: 0.0, init_var: 1e7, ..model };
    assert_abs_diff_eq!(
        vague.kalman_filter(&NILE).unwrap().log_likelihood,
        -641.585578,
        epsilon = 1e-6
    );
}

#[test]
fn short_series_of_a_random_walk() {
    let walk = LocalLevel { obs_var: 1.0, state_var: 1.0, init_mean: 0.0, init_var: 1.0 };
    let log_likelihood = |data: &[Option<f64>]| walk.kalman_smoother(data).unwrap().log_likelihood;
    assert_eq!([log_likelihood(&[]), log_likelihood(&[None, None])], [0.0; 2]);
    assert_abs_diff_eq!(log_likelihood(&[Some(1.0)]), -1.515512, epsilon = 1e-6);
    assert_abs_diff_eq!(log_likelihood(&[Some(1.0), None, Some(2.0)]), -3.382261, epsilon = 1e-6);

    let diffuse = LocalLevel { init_var: 1e20, ..walk }.kalman_smoother(&[1.0, 2.0]).unwrap();
    assert_abs_diff_eq!(diffuse.means[0][0], 4.0 / 3.0, epsilon = 1e-12);
    assert_abs_diff_eq!(diffuse.covariances[0][0], 2.0 / 3.0, epsilon = 1e-12);
}

#[test]
fn vague_priors_lose_no_digits_in_the_smoother() {
    let walk = LocalLevel { obs_var: 0.7, state_var: 0.3, init_mean: 0.0, init_var: 1e18 };
    let smoothed = walk.kalman_smoother(&[None, None, Some(1.1)]).unwrap();
    for (t, variance) in [1.3, 1.0, 0.7].into_iter().enumerate() {
        assert_abs_diff_eq!(smoothed.means[t][0], 1.1, epsilon = 1e-10);
        assert_abs_diff_eq!(smoothed.covariances[t][0], variance, epsilon = 1e-10);
    }

    // A trend with no noise and a flat prior is the least-squares line.
    let normal =
        |variance| MultivariateNormal::new(vector![0.0, 0.0], Matrix2::identity() * variance);
    let errors = MultivariateNormal::new(vector![0.0], matrix![0.7]);
    let trend = LinearGaussian::new(
        normal(1e9),
        matrix![1.0, 1.0; 0.0, 1.0],
        normal(0.0),
        matrix![1.0, 0.0],
        errors,
    );
    let line = trend.unwrap().kalman_smoother(&[vector![1.0], vector![3.0], vector![2.0]]).unwrap();
    assert_abs_diff_eq!(line.means[0], dvector![1.5, 0.5], epsilon = 1e-6);
    assert_abs_diff_eq!(
        line.covariances[0],
        dmatrix![5.0, -3.0; -3.0, 3.0] * 0.7 / 6.0,
        epsilon = 1e-6
    );
}

/// The log-likelihood, and the mean and covariance of all the states at once, by conditioning their
/// joint distribution with the observations.
fn by_conditioning(parts: &Parts, data: &[DVector<f64>]) -> (f64, DVector<f64>, DMatrix<f64>) {
    let (steps, (observed, states)) = (data.len(), parts.observation.shape());
    let repeated = |block: &DMatrix<f64>| DMatrix::identity(steps, steps).kronecker(block);
    let stacked = |block: &DVector<f64>| DVector::repeat(steps, 1.0).kronecker(block);
    let (mut mean, mut covariance) =
        (stacked(parts.state_noise.mean()), repeated(parts.state_noise.covariance()));
    mean.rows_mut(0, states).copy_from(parts.initial.mean());
    covariance.view_mut((0, 0), (states, states)).copy_from(parts.initial.covariance());
    let lagged =
        DMatrix::from_fn(steps, steps, |i, j| f64::from(i == j + 1)).kronecker(&parts.transition);
    let from_noise =
        (DMatrix::identity(steps * states, steps * states) - lagged).try_inverse().unwrap();
    let (mean, covariance) =
        (&from_noise * mean, &from_noise * covariance * from_noise.transpose());

    let y = DVector::from_iterator(steps * observed, data.iter().flatten().copied());
    let seen: Vec<usize> = (0..y.len()).filter(|k| !y[*k].is_nan()).collect();
    let h = repeated(&parts.observation).select_rows(&seen);
    let residual = (y - stacked(parts.observation_noise.mean())).select_rows(&seen) - &h * &mean;
    let errors =
        repeated(parts.observation_noise.covariance()).select_rows(&seen).select_columns(&seen);
    let spread = &h * &covariance * h.transpose() + errors;
    let precision = spread.clone().try_inverse().unwrap();
    let gain = &covariance * h.transpose() * &precision;
    let log_likelihood = -0.5
        * (residual.dot(&(precision * &residual))
            + (spread * std::f64::consts::TAU).determinant().ln());
    (log_likelihood, mean + &gain * residual, &covariance - gain * h * &covariance)
}

#[test]
fn filter_and_smoother_equal_conditioning_with_gaps_and_singular_noise() {
    for (states, observed, rank) in [(3, 2, 5), (2, 6, 4), (3, 2, 1), (2, 2, 0)] {
        let parts = Parts::random(states, observed, rank);
        let data = [0, 1, 63, 2, 0].map(|pattern| observation(observed, pattern));
        let model = parts.clone().model().unwrap();
        let (filtered, smoothed) =
            (model.kalman_filter(&data).unwrap(), model.kalman_smoother(&data).unwrap());
        for t in 0..data.len() {
            for (answer, seen) in [(&filtered, &data[..=t]), (&smoothed, &data[..])] {
                let (_, mean, covariance) = by_conditioning(&parts, seen);
                let block = covariance.view((t * states, t * states), (states, states));
                assert_abs_diff_eq!(
                    answer.means[t],
                    mean.rows(t * states, states).into_owned(),
                    epsilon = 1e-9
                );
                assert_abs_diff_eq!(answer.covariances[t], block.into_owned(), epsilon = 1e-9);
            }
        }
        assert_abs_diff_eq!(
            filtered.log_likelihood,
            by_conditioning(&parts, &data).0,
            epsilon = 1e-9
        );
    }
}

#[test]
fn bad_models_and_data_are_refused_by_name() {
    let parts = || Parts::random(3, 2, 5);
    let normal = |size, variance| {
        MultivariateNormal::new(DVector::zeros(size), DMatrix::identity(size, size) * variance)
    };
    assert_refused(
        Parts { transition: DMatrix::zeros(3, 2), ..parts() }.model(),
        "transition matrix must be 3 by 3",
    );
    assert_refused(
        Parts { observation: DMatrix::zeros(3, 2), ..parts() }.model(),
        "observation matrix must be 2 by 3",
    );
    assert_refused(
        Parts { transition: DMatrix::repeat(3, 3, f64::NAN), ..parts() }.model(),
        "must be finite",
    );
    assert_refused(
        Parts { state_noise: normal(2, 1.0), ..parts() }.model(),
        "the dimension of the state noise",
    );
    assert_refused(
        Parts { initial: normal(3, -1.0), ..parts() }.model(),
        "in the initial distribution",
    );
    assert_refused(
        Parts { observation_noise: normal(2, 0.0), ..parts() }.model(),
        "positive definite",
    );
    assert_refused(LinearGaussian::toeplitz(Dyn(0), 0.4), "dimension");
    assert_refused(LinearGaussian::toeplitz(Dyn(1 << 40), 0.4), "the dimension is too large");
    for alpha in [f64::NAN, 1e100] {
        assert_refused(LinearGaussian::toeplitz(Dyn(4), alpha), "alpha");
    }

    let model = parts().model().unwrap();
    assert_refused(
        model.kalman_filter(&[dvector![0.0, 0.0], dvector![0.0]]),
        "at step 1, the dimension",
    );
    assert_refused(model.kalman_filter(&[dvector![0.0, f64::INFINITY]]), "must be finite");
    assert_refused(LocalLevel::default().kalman_filter(&[0.0, f64::NAN]), "at step 1");
    let explosive = LinearGaussian::toeplitz(Dyn(1), 1e100).unwrap();
    assert_refused(explosive.kalman_filter(&[None, None, Some(dvector![0.0])]), "overflowed");
}
