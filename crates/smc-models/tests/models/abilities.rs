use crate::{Parts, assert_refused, observation};
use approx::assert_abs_diff_eq;
use nalgebra::{Const, DVector, Dyn, Vector4, dvector};
use smc_core::distributions::{Distribution, Normal};
use smc_core::{
    Coordinates, DrawObservation, FeynmanKac, Guided, LookAhead, Proposal, StateSpaceModel, Stream,
    TransitionDensity,
};
use smc_models::{Growth, LinearGaussian, LocalLevel, Volatility};
use smc_testing::assert_distributed;

/// Asserts that `draw` follows `log_density`, whose mass lies within `radius` of `centre`.
#[track_caller]
fn assert_follows(
    what: &str,
    (centre, radius): (f64, f64),
    log_density: impl Fn(f64) -> f64,
    mut draw: impl FnMut(&mut Stream) -> f64,
) {
    let (low, width) = (centre - radius, radius / 10_000.0);
    let mut cdf = vec![0.0];
    for cell in 0..20_000 {
        cdf.push(cdf[cell] + width * log_density(low + (cell as f64 + 0.5) * width).exp());
    }
    assert_abs_diff_eq!(cdf[20_000], 1.0, epsilon = 1e-6);
    let mut noise = Stream::new(1);
    assert_distributed(what, (0..30_000).map(|_| draw(&mut noise)), |x| {
        cdf[((x - low) / width).round() as usize]
    });
}

fn check_scalar<M>(model: M, range: (f64, f64), previous: f64, observations: &[f64])
where
    M: Proposal<State = f64, Observation = f64> + DrawObservation,
{
    let x = &previous;
    assert_follows(
        "initial",
        range,
        |z| model.log_initial_density(&z),
        |noise| model.initial(noise),
    );
    assert_follows(
        "move",
        range,
        |z| model.log_transition_density(3, x, &z),
        |noise| model.transition(3, x, noise),
    );
    assert_follows(
        "data",
        range,
        |y| model.log_likelihood(3, x, &y),
        |noise| model.draw_observation(3, x, noise),
    );
    for y in observations {
        for (t, previous) in [(0, None), (3, Some(x))] {
            let density = |z| model.log_proposal_density(t, previous, &z, y);
            assert_follows("proposal", range, density, |noise| {
                model.propose(t, previous, y, noise)
            });
        }
    }
}

#[test]
fn the_scalar_models_draw_from_their_densities() {
    check_scalar(LocalLevel::default(), (1000.0, 4000.0), 900.0, &[1200.0]);
    check_scalar(Volatility::default(), (0.0, 10.0), -0.5, &[0.0, 0.4, -9.0]);
    check_scalar(Growth::default(), (0.0, 50.0), 0.7, &[-1.0, 0.5, 12.0]);
}

#[test]
fn the_growth_model_has_its_textbook_form() {
    let mean = 1.0 + 10.0 + 8.0 * 3.6f64.cos();
    let exact = Normal::from_variance(mean, 10.0).log_density(&1.0);
    assert_abs_diff_eq!(
        Growth::default().log_transition_density(3, &2.0, &1.0),
        exact,
        epsilon = 1e-12
    );
    assert_abs_diff_eq!(
        Growth::default().log_likelihood(0, &10.0, &5.0),
        -0.918938533,
        epsilon = 1e-9
    );
    assert_abs_diff_eq!(
        Growth::default().log_initial_density(&0.0),
        -0.918938533 - 0.5 * 5f64.ln(),
        epsilon = 1e-9
    );
}

/// The optimal proposal's weight is `p(y | previous)` whatever it draws. Returns that of step 0.
#[track_caller]
fn assert_optimal<M: Proposal + LookAhead>(model: &M, y: &M::Observation) -> f64 {
    let noise = &mut Stream::new(1);
    let weigh = |t, previous: Option<&M::State>, noise: &mut Stream| {
        Guided.log_potential(model, t, previous, &model.propose(t, previous, y, noise), y)
    };
    let first = weigh(0, None, noise);
    for _ in 0..20 {
        assert_abs_diff_eq!(weigh(0, None, noise), first, epsilon = 1e-9);
        let previous = model.initial(noise);
        assert_abs_diff_eq!(
            weigh(1, Some(&previous), noise),
            model.log_look_ahead(1, &previous, y),
            epsilon = 1e-9
        );
    }
    first
}

#[test]
fn the_optimal_proposals_are_optimal_and_the_look_aheads_exact() {
    let (level, chain) = (LocalLevel::default(), crate::hidden_markov::model());
    assert_abs_diff_eq!(
        assert_optimal(&level, &700.0),
        level.kalman_filter(&[700.0]).unwrap().log_likelihood,
        epsilon = 1e-9
    );
    assert_abs_diff_eq!(
        assert_optimal(&chain, &3),
        chain.forward(&[3]).unwrap().log_likelihood,
        epsilon = 1e-9
    );
    // Six observed coordinates are too many to tabulate. Two models take turns with each pattern.
    for observed in [2, 6] {
        let models = [5, 6].map(|rank| Parts::random(3, observed, rank).model().unwrap());
        for (pattern, model) in
            (0..1 << observed).flat_map(|pattern| models.iter().map(move |model| (pattern, model)))
        {
            let y = observation(observed, pattern);
            let exact = model.kalman_filter(std::slice::from_ref(&y)).unwrap().log_likelihood;
            assert_abs_diff_eq!(assert_optimal(model, &y), exact, epsilon = 1e-9);
        }
    }
}

#[test]
fn the_volatility_look_ahead_is_close_even_for_outliers() {
    let model = Volatility::default();
    for previous in [-6.0, -1.0, 3.0] {
        for y in [0.0, 0.5, 5.0, 50.0] {
            let joint = |x: f64| {
                model.log_transition_density(1, &previous, &x) + model.log_likelihood(1, &x, &y)
            };
            let logs: Vec<f64> = (-1500..1500).map(|k| joint(f64::from(k) / 100.0)).collect();
            let exact = smc_core::math::log_sum_exp(&logs) - 100f64.ln();
            // Less the constant of Laplace's approximation, which the look-ahead leaves out.
            let approximate =
                model.log_look_ahead(1, &previous, &y) + 0.918938533 + model.sigma.ln();
            assert!(
                (approximate - exact).abs() < 1.0,
                "{previous}, {y}: {approximate} against {exact}"
            );
        }
    }
}

#[test]
fn fixed_and_dynamic_sizes_give_the_same_bits() {
    let (fixed, any) =
        (LinearGaussian::<Const<4>>::default(), LinearGaussian::toeplitz(Dyn(4), 0.4).unwrap());
    let (x, y) = (dvector![0.1, -0.2, 1.0, 2.0], observation(4, 2));
    let sized = |vector: &DVector<f64>| Vector4::from_column_slice(vector.as_slice());
    let noise = || Stream::new(1);
    assert_eq!(
        fixed.transition(1, &sized(&x), &mut noise()),
        sized(&any.transition(1, &x, &mut noise()))
    );
    assert_eq!(fixed.log_likelihood(1, &sized(&x), &sized(&y)), any.log_likelihood(1, &x, &y));
    assert_eq!(
        fixed.propose(1, Some(&sized(&x)), &sized(&y), &mut noise()),
        sized(&any.propose(1, Some(&x), &y, &mut noise()))
    );
}

#[test]
fn linear_gaussian_observations_have_their_distribution() {
    let (parts, x) = (Parts::random(3, 2, 5), dvector![1.0, -2.0, 0.5]);
    let (model, mut noise) = (parts.clone().model().unwrap(), Stream::new(1));
    let centre = &parts.observation * &x + parts.observation_noise.mean();
    let errors: Vec<_> =
        (0..20_000).map(|_| model.draw_observation(0, &x, &mut noise) - &centre).collect();
    for (i, j) in [(0, 0), (0, 1), (1, 1)] {
        let products = errors.iter().map(|error| error.coordinate(i) * error.coordinate(j));
        smc_testing::assert_mean(
            "covariance",
            products,
            parts.observation_noise.covariance()[(i, j)],
            0.15,
        );
    }
}

#[test]
fn an_observation_of_the_wrong_size_is_an_error() {
    let (model, x, mut noise) =
        (LinearGaussian::toeplitz(Dyn(2), 0.4).unwrap(), dvector![0.0, 0.0], Stream::new(1));
    for y in [observation(1, 0), observation(3, 4), observation(7, 64)] {
        assert!(
            model.log_likelihood(0, &x, &y).is_nan() && model.log_look_ahead(1, &x, &y).is_nan()
        );
        model.propose(1, Some(&x), &y, &mut noise);
        assert_refused(noise.check(), "the dimension of the observation must be 2");
    }
}

#[test]
fn invalid_parameters_are_refused_by_name() {
    let (level, volatility, growth) =
        (LocalLevel::default(), Volatility::default(), Growth::default());
    for bad in [0.0, -1.0, f64::INFINITY, f64::NAN] {
        assert_refused(LocalLevel { obs_var: bad, ..level }.validate(), "obs_var");
        assert_refused(LocalLevel { state_var: bad, ..level }.validate(), "state_var");
        let exact = LocalLevel { state_var: bad, ..level }.kalman_filter(&[0.0]);
        if bad != 0.0 {
            assert_refused(exact, "state_var");
        }
        assert_refused(LocalLevel { init_var: bad, ..level }.validate(), "init_var");
        assert_refused(Volatility { sigma: bad, ..volatility }.validate(), "sigma");
        assert_refused(Growth { obs_var: bad, ..growth }.validate(), "obs_var");
        assert_refused(Growth { state_var: bad, ..growth }.validate(), "state_var");
    }
    for rho in [1.0, -1.0, f64::NAN] {
        assert_refused(Volatility { rho, ..volatility }.validate(), "rho");
    }
    assert_refused(Volatility { mu: f64::NAN, ..volatility }.validate(), "mu");
    assert_refused(LocalLevel { init_mean: f64::INFINITY, ..level }.validate(), "init_mean");
}
