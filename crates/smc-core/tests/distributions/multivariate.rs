use crate::{assert_close, assert_names, draws};
use nalgebra::{DMatrix, DVector, Matrix3, Vector3, dmatrix, dvector, matrix, vector};
use smc_core::Stream;
use smc_core::distributions::{Distribution, MultivariateNormal};
use smc_testing::{assert_distributed, assert_mean};
use statrs::distribution::{ChiSquared, ContinuousCDF};

const MEAN: Vector3<f64> = vector![1.0, -2.0, 0.5];
const COVARIANCE: Matrix3<f64> = matrix![2.0, 0.6, -0.4; 0.6, 1.0, 0.3; -0.4, 0.3, 3.0];

/// The textbook formula, on the coordinates that are not NaN.
fn by_definition(covariance: &Matrix3<f64>, x: &Vector3<f64>) -> f64 {
    let kept: Vec<usize> = (0..3).filter(|k| !x[*k].is_nan()).collect();
    let residual = (x - MEAN).select_rows(&kept);
    let covariance = covariance.select_rows(&kept).select_columns(&kept);
    let square = residual.dot(&(covariance.clone().try_inverse().unwrap() * &residual));
    -0.5 * (square + (covariance * std::f64::consts::TAU).determinant().ln())
}

#[test]
fn fixed_and_dynamic_densities_match_the_definition_with_any_coordinates_missing() {
    let dynamic = |x: &Vector3<f64>| DVector::from_column_slice(x.as_slice());
    for covariance in [COVARIANCE, Matrix3::from_diagonal(&COVARIANCE.diagonal())] {
        let fixed = MultivariateNormal::new(MEAN, covariance);
        let any = MultivariateNormal::new(
            dynamic(&MEAN),
            DMatrix::from_column_slice(3, 3, covariance.as_slice()),
        );
        let (x, offset) = (vector![0.3, 0.9, -4.0], vector![5.0, 6.0, 7.0]);
        assert_close("fixed", fixed.log_density(&x), by_definition(&covariance, &x));
        assert_eq!(any.log_density(&dynamic(&x)), fixed.log_density(&x));
        assert_eq!(any.draw(&mut Stream::new(1)), dynamic(&fixed.draw(&mut Stream::new(1))));
        for pattern in 0..8 {
            let x = Vector3::from_fn(|k, _| if pattern >> k & 1 == 1 { f64::NAN } else { x[k] });
            let exact = if pattern == 7 { 0.0 } else { by_definition(&covariance, &x) };
            assert_close(x, fixed.log_observed_density(&(x + offset), &offset), exact);
            assert_close(
                x,
                any.log_observed_density(&dynamic(&(x + offset)), &dynamic(&offset)),
                exact,
            );
        }
        assert!(fixed.log_observed_density(&x, &vector![f64::NAN, 0.0, 0.0]).is_nan());
        assert!(fixed.log_density(&vector![f64::NAN, 0.0, 0.0]).is_nan());
        assert!(any.log_density(&dvector![0.0]).is_nan());
        assert!(any.log_observed_density(&dvector![0.0], &dynamic(&offset)).is_nan());
    }
}

#[test]
fn draws_have_the_covariance_and_chi_squared_distances() {
    let residuals: Vec<_> =
        draws(&MultivariateNormal::new(MEAN, COVARIANCE)).iter().map(|x| x - MEAN).collect();
    for i in 0..3 {
        assert_mean("mean", residuals.iter().map(|x| x[i]), 0.0, 0.07);
        for j in 0..=i {
            assert_mean(
                "covariance",
                residuals.iter().map(|x| x[i] * x[j]),
                COVARIANCE[(i, j)],
                0.17,
            );
        }
    }
    let (precision, exact) = (COVARIANCE.try_inverse().unwrap(), ChiSquared::new(3.0).unwrap());
    assert_distributed("distances", residuals.iter().map(|x| x.dot(&(precision * x))), |x| {
        exact.cdf(x)
    });
}

#[test]
fn a_singular_covariance_has_draws_and_no_density() {
    let direction = vector![0.1, 0.7, -0.3];
    let line = MultivariateNormal::new(Vector3::zeros(), direction * direction.transpose());
    line.validate().unwrap();
    let draws = draws(&line);
    assert!(draws.iter().all(|x| x.cross(&direction).norm() < 1e-12));
    assert_mean("variance", draws.iter().map(|x| x[1] * x[1]), 0.49, 0.03);
    assert!(line.log_density(&direction).is_nan());
}

#[test]
fn an_invalid_parameter_is_named_and_gives_nan() {
    for (mean, covariance, word) in [
        (0.0, dmatrix![1.0, 2.0; 2.0, 1.0], "positive semi-definite"),
        (0.0, dmatrix![0.0, 1.0; 1.0, 1.0], "positive semi-definite"),
        (0.0, dmatrix![1.0, 0.0; 0.0, -1e-20], "positive semi-definite"),
        (0.0, dmatrix![1.0, 0.5; 0.2, 1.0], "symmetric"),
        (0.0, dmatrix![1.0, 0.0; 0.0, f64::NAN], "finite"),
        (0.0, dmatrix![1.0], "2 by 2"),
        (f64::NAN, dmatrix![1.0, 0.0; 0.0, 1.0], "mean"),
    ] {
        let invalid = MultivariateNormal::new(dvector![mean, 0.0], covariance);
        assert_names(invalid.validate().unwrap_err(), word);
        assert!(invalid.log_density(&dvector![0.0, 0.0]).is_nan());
        assert!(invalid.draw(&mut Stream::new(1)).iter().all(|x| x.is_nan()));
    }
}
