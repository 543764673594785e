//! Transport, matrix, Fearnhead-Clifford and killing resampling in the filter, against exact answers.

use approx::assert_abs_diff_eq;
use nalgebra::{Const, Vector2};
use smc_kit::data::Series;
use smc_kit::models::{HiddenMarkov, LinearGaussian};
use smc_kit::prelude::*;
use smc_kit::resample::{
    ByMatrix, FearnheadClifford, Killing, ResamplingMatrix, Sinkhorn, Transport, resample_points,
};
use smc_kit::{FeynmanKac, MaybeObserved};
use smc_testing::{assert_mean, assert_unbiased};

/// Asserts that the likelihood is unbiased for a few particles, resampled at every step.
fn check<M: Sync + Copy, F: FeynmanKac<M> + Clone + Send>(
    (model, proposal, exact): (M, F, f64),
    data: &[impl MaybeObserved<F::Observation>],
    scheme: impl Resampler<F::State> + Clone,
) {
    for particles in [4, 7] {
        let name = format!("{} with {particles} particles", scheme.name());
        let settings = ParticleFilter::new(particles).ess_threshold(1.0).threads(1);
        let settings = settings.proposal(proposal.clone()).resampler(scheme.clone());
        let mut filter = settings.start(model).unwrap();
        let estimates = (0..24_000).map(|seed| {
            filter.restart(seed);
            filter.run(data).unwrap().log_likelihood
        });
        assert_unbiased(&name, estimates, exact, 0.05);
    }
}

/// Rows of weights 1, 2, 1, 2, .., each of which draws by weight.
fn uneven_rows<S>(_: &[S], weights: &[f64], count: usize) -> smc_kit::Result<ResamplingMatrix> {
    let rows = (0..count).map(|_| weights.iter().copied().enumerate());
    let row_weights: Vec<f64> = (0..count).map(|row| (1 + row % 2) as f64).collect();
    ResamplingMatrix::with_row_weights(weights, rows, &row_weights)
}

macro_rules! check_each_scheme {
    ($case:expr, $data:expr, $cost:expr) => {
        check($case, $data, Transport::new());
        check($case, $data, Transport::new().cost($cost));
        check($case, $data, Transport::new().approximate(Sinkhorn::new(1.0).max_iterations(2)));
        check($case, $data, FearnheadClifford::new());
        check($case, $data, FearnheadClifford::new().descendants(3));
        check($case, $data, FearnheadClifford::new().descendants(100));
        check($case, $data, Killing::new());
        check($case, $data, ByMatrix::new(uneven_rows));
    };
}

type Point = Vector2<f64>;

fn plane() -> (LinearGaussian<Const<2>>, [Option<Point>; 4]) {
    let data = [Some([1.0, 0.5]), Some([0.8, 1.0]), None, Some([-0.5, 0.3])];
    (LinearGaussian::toeplitz(Const::<2>, 0.6).unwrap(), data.map(|y| y.map(Point::from)))
}

#[test]
fn likelihoods_are_unbiased_against_the_kalman_filter() {
    let (model, data) = plane();
    let exact = model.kalman_filter(&data).unwrap().log_likelihood;
    check_each_scheme!((&model, Bootstrap, exact), &data, |a: &Point, b: &Point| (a - b).norm());
}

#[test]
fn likelihoods_are_unbiased_against_the_forward_algorithm() {
    let emissions = [-1.0, 0.0, 1.5].map(|mean| Normal::new(mean, 1.0)).to_vec();
    let rows = [[0.8, 0.1, 0.1], [0.2, 0.6, 0.2], [0.05, 0.15, 0.8]];
    let model = HiddenMarkov::new(&[0.5, 0.3, 0.2], &rows, emissions).unwrap();
    let data = [Some(1.2), Some(1.0), None, Some(0.4)];
    let exact = model.forward(&data).unwrap().log_likelihood;
    let mismatch = |a: &usize, b: &usize| f64::from(a != b);
    check_each_scheme!((&model, Bootstrap, exact), &data, mismatch);
    // Unequal offspring weights must combine rightly with a look-ahead.
    check((&model, Auxiliary(Bootstrap), exact), &data, FearnheadClifford::new());
}

#[test]
fn the_ensemble_transform_tracks_the_kalman_mean_and_is_biased_for_few_particles() {
    let (model, data) = plane();
    let exact = model.kalman_filter(&data).unwrap();
    let settings = ParticleFilter::new(500)
        .ess_threshold(1.0)
        .resampler(Transport::new().ensemble_transform());
    let means = (0..20).map(|seed| {
        let mut filter = settings.clone().seed(seed).start(&model).unwrap();
        filter.run(&data).unwrap();
        filter.cloud().unwrap().mean(|x| x[0])
    });
    assert_mean("the last mean", means, exact.means[3][0], 0.08);

    let mut filter = settings.particles(4).start(&model).unwrap();
    let (ratio, error) = smc_testing::mean_and_error((0..40_000).map(|seed| {
        filter.restart(seed);
        (filter.run(&data).unwrap().log_likelihood - exact.log_likelihood).exp()
    }));
    assert!(!smc_testing::agrees(ratio, error, 1.0), "{ratio} ± {error}");
}

#[test]
fn threads_do_not_change_a_bit() {
    fn on_one_and_two(scheme: impl Resampler<Point> + Clone, particles: usize) {
        let (model, data) = plane();
        let settings = ParticleFilter::new(particles).ess_threshold(1.0).resampler(scheme);
        let run = |threads| settings.clone().threads(threads).run(&model, &data).unwrap();
        assert_eq!(run(1), run(2));
    }
    on_one_and_two(FearnheadClifford::new(), 40_000);
    on_one_and_two(Killing::new(), 40_000);
    on_one_and_two(Transport::new(), 600);
}

#[test]
fn the_cost_and_the_mean_of_a_stored_cloud() {
    let rows =
        Series::<[f64; 3]>::read("tests/data/cloud2.csv").and_then(Series::into_complete).unwrap();
    let (weights, points): (Vec<_>, Vec<_>) =
        rows.iter().map(|row| (row[0], Point::new(row[1], row[2]))).unzip();
    let plan = Transport::new().plan(&points, &weights, &points, &[1.0; 200]).unwrap();
    assert_abs_diff_eq!(plan.cost, 0.338_471_275_056, epsilon = 1e-11);
    let mut transform = Transport::new().ensemble_transform();
    let new = resample_points(&mut transform, &points, &weights, 200, &mut Stream::new(0)).unwrap();
    let mean = new.points.iter().sum::<Point>() / 200.0;
    assert_abs_diff_eq!(mean, Point::new(0.217_979, 0.112_753), epsilon = 1e-6);
}

#[test]
fn settings_come_back_from_json_with_the_same_results() {
    fn round_trip<R>(scheme: R)
    where
        R: Resampler<Point> + Clone + serde::Serialize + serde::de::DeserializeOwned,
    {
        let ((model, data), filter) = (plane(), ParticleFilter::new(50).ess_threshold(1.0));
        let filter = filter.resampler(scheme);
        let text = serde_json::to_string(&filter).unwrap();
        let read: ParticleFilter<Bootstrap, R> = serde_json::from_str(&text).unwrap();
        assert_eq!(read.run(&model, &data).unwrap(), filter.run(&model, &data).unwrap(), "{text}");
    }
    round_trip(Residual::stratified());
    round_trip(Ssp::new());
    round_trip(Killing::new());
    round_trip(FearnheadClifford::new().descendants(3));
    round_trip(Ordered::hilbert().systematic());
    round_trip(Sqmc::new());
    round_trip(Smg::new().descendants(3).independent());
}
