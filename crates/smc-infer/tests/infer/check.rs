use crate::*;
use nalgebra::Const;
use smc_core::distributions::{Binomial, Gamma, LogNormal, Poisson, StudentT};
use smc_core::{Coordinates, DrawObservation, LookAhead, Proposal, Stream, TransitionDensity};
use smc_infer::{ModelCheck, ModelReport};
use smc_models::{Growth, HiddenMarkov, LinearGaussian, Volatility};
use std::sync::Mutex;

/// A Markov chain whose sampler and density are given apart. `None` is the time before step 0.
struct Pair<S> {
    draw: fn(Option<&S>, &mut dyn Noise) -> S,
    log_density: fn(Option<&S>, &S) -> f64,
}

impl<S: Clone + Send + Sync> StateSpaceModel for Pair<S> {
    type State = S;
    type Observation = ();

    fn initial(&self, noise: &mut impl Noise) -> S {
        (self.draw)(None, noise)
    }
    fn transition(&self, _: usize, previous: &S, noise: &mut impl Noise) -> S {
        (self.draw)(Some(previous), noise)
    }
    fn log_likelihood(&self, _: usize, _: &S, (): &()) -> f64 {
        0.0
    }
}

impl<S: Clone + Send + Sync> TransitionDensity for Pair<S> {
    fn log_initial_density(&self, state: &S) -> f64 {
        (self.log_density)(None, state)
    }
    fn log_transition_density(&self, _: usize, previous: &S, state: &S) -> f64 {
        (self.log_density)(Some(previous), state)
    }
}

fn check<S: Coordinates + Clone + Send + Sync>(model: Pair<S>) -> Result<ModelReport> {
    ModelCheck::new(model, 4).transition().run()
}

/// A pair from two distributions of the next state, given the last one, `$x`.
macro_rules! pair {
    ($x:ident = $start:expr, $law:expr) => {
        pair!($x = $start, $law, $law, 0.0)
    };
    ($x:ident = $start:expr, $drawn:expr, $claimed:expr, $offset:expr) => {
        Pair {
            draw: |previous, mut noise| {
                let $x = previous.copied().unwrap_or($start);
                $drawn.draw(&mut noise)
            },
            log_density: |previous, state| {
                let $x = previous.copied().unwrap_or($start);
                $claimed.log_density(state) + $offset
            },
        }
    };
}

#[test]
fn the_ready_models_pass_in_full() {
    fn assert_passes<M: Proposal<State: Coordinates> + LookAhead + DrawObservation>(model: M) {
        for seed in 0..3 {
            let check = ModelCheck::new(&model, 4).draws(2000).seed(seed);
            let report = check.likelihood().proposal().look_ahead().run().unwrap();
            assert_eq!((report.checked.len(), report.unchecked), (5, vec![]));
        }
    }
    assert_passes(LocalLevel::default());
    assert_passes(Volatility::default());
    assert_passes(Growth::default());
    assert_passes(LinearGaussian::<Const<4>>::default());
    let moves = [[0.99, 0.01, 0.0], [0.0, 0.7, 0.3], [0.0, 0.0, 1.0]];
    let counts = [0.0, 2.0, 9.0].map(Poisson::new).to_vec();
    assert_passes(HiddenMarkov::new(&[0.5, 0.5, 0.0], &moves, counts).unwrap());
}

#[test]
fn awkward_right_models_raise_no_alarm() {
    let zero_inflated = Pair::<f64> {
        draw: |_, noise| if noise.uniform() < 0.3 { 0.0 } else { -noise.uniform().ln() },
        log_density: |_, x| if *x == 0.0 { 0.3f64.ln() } else { 0.7f64.ln() - x },
    };
    let folded_with_a_hole = Pair::<f64> {
        draw: |_, noise| noise.normal().abs() + if noise.uniform() < 0.5 { 0.0 } else { 100.0 },
        log_density: |_, x| Normal::new(0.0, 1.0).log_density(&(x % 100.0)),
    };
    let fixed = Pair::<f64> { draw: |_, _| 3.0, log_density: |_, x| f64::from(*x == 3.0).ln() };
    let single = Pair::<f32> {
        draw: |_, noise| 100.0 + noise.normal() as f32,
        log_density: |_, x| Normal::new(100.0, 1.0).log_density(&f64::from(*x)),
    };
    for report in [
        check(pair!(x = 0.0f64, StudentT::new(x, 2.0, 1.0))),
        check(pair!(x = 1.0f64, Gamma::from_scale(0.1, 1.0 + x))),
        check(pair!(x = 1.0f64, LogNormal::new(x.ln(), 10.0))),
        check(pair!(x = 0.0f64, Uniform::new(x - 1.0, x + 1.0))),
        check(pair!(x = 1e9f64, Normal::new(x, 1e-2))),
        check(pair!(x = 3u64, Poisson::new(1.0 + x as f64))),
        check(pair!(x = 50u64, Binomial::new(x, 0.8))),
        check(zero_inflated),
        check(folded_with_a_hole),
        check(fixed),
        check(single),
    ] {
        assert_eq!(report.unwrap().unchecked, [""; 0]);
    }
    check(pair!(x = 1_000_000u64, Poisson::new(x as f64))).unwrap();
    let on_a_circle = Pair::<[f64; 2]> {
        draw: |_, noise| (noise.uniform() * std::f64::consts::TAU).sin_cos().into(),
        log_density: |_, _| -std::f64::consts::TAU.ln(),
    };
    let on_a_line = Pair::<[f64; 2]> {
        draw: |_, noise| [noise.normal() + noise.normal(); 2],
        log_density: |_, x| Normal::from_variance(0.0, 2.0).log_density(&x[0]),
    };
    for model in [on_a_circle, on_a_line] {
        assert_eq!(check(model).unwrap().unchecked.len(), 2);
    }
}

#[test]
fn a_variance_passed_for_a_standard_deviation_is_caught() {
    let in_density = || pair!(x = 0.0f64, Normal::from_variance(x, 4.0), Normal::new(x, 4.0), 0.0);
    let in_sampler =
        || pair!(x = 0.0f64, Normal::new(x, 1469.0), Normal::from_variance(x, 1469.0), 0.0);
    let expected = "at step 1, `log_transition_density` disagrees with `transition`: its standard deviation is 2.0000 times";
    assert_refused(check(in_density()), expected);
    assert_refused(check(in_sampler()), "`initial`: its standard deviation is 0.0261 times");
    assert_refused(
        check(pair!(x = 0.0f64, Normal::from_variance(x, 1.05), Normal::new(x, 1.05), 0.0)),
        "1.0247 times",
    );
    assert_refused(
        check(pair!(x = 0.0f64, StudentT::new(x, 1.5, 4.0), StudentT::new(x, 2.25, 4.0), 0.0)),
        "variance",
    );
    assert_refused(
        ModelCheck::without_coordinates(in_density(), 4).transition().run(),
        "wider than the draws",
    );
    assert_refused(
        ModelCheck::without_coordinates(in_sampler(), 4).transition().run(),
        "narrower than the draws",
    );
    let one_coordinate = Pair::<[f64; 3]> {
        draw: |_, noise| [1.0, 1.0, 0.5].map(|sd| sd * noise.normal()),
        log_density: |_, x| {
            x.iter().zip([1.0, 1.0, 0.25]).map(|(x, sd)| Normal::new(0.0, sd).log_density(x)).sum()
        },
    };
    assert_refused(check(one_coordinate), "variance passed for a standard deviation");
}

#[test]
fn a_wrong_normalising_constant_is_caught() {
    assert_refused(
        check(pair!(x = 0.0f64, Normal::new(x, 2.0), Normal::new(x, 2.0), 0.9189)),
        "adds 0.9189",
    );
    assert_refused(
        check(pair!(x = 0.0f64, StudentT::new(x, 1.0, 3.0), StudentT::new(x, 1.0, 3.0), 0.3)),
        "too high overall",
    );
    assert_refused(
        check(pair!(x = 0.0f64, Uniform::new(x, x + 1.0), Uniform::new(x, x + 1.0), -0.3)),
        "too low overall",
    );
    assert_refused(
        check(pair!(x = 3u64, Poisson::new(1.0 + x as f64), Poisson::new(1.0 + x as f64), -0.05)),
        "probability",
    );
    assert_refused(
        check(pair!(x = 3u64, Poisson::new(1.0 + x as f64), Poisson::new(2.0 + x as f64), 0.0)),
        "probability",
    );
    // The -ln(sd) that is left out depends on the state, so it shows without coordinates too.
    let model = pair!(
        x = 0.0f64,
        Normal::new(0.0, 1.0 + x.abs()),
        Normal::new(0.0, 1.0 + x.abs()),
        (1.0 + x.abs()).ln()
    );
    assert_refused(ModelCheck::without_coordinates(model, 4).transition().run(), "missing term");
}

#[derive(PartialEq, Clone, Copy)]
enum Fault {
    None,
    LikelihoodSpread,
    LikelihoodNan,
    ProposalSpread,
    ProposalConstant,
    ProposalReach,
    LookAhead,
    RunningMcmc,
}

/// A random walk whose proposal ignores the observation, with one fault.
impl StateSpaceModel for Fault {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        noise.normal()
    }
    fn transition(&self, t: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        if *self == Self::RunningMcmc && t == 2 { f64::NAN } else { x + noise.normal() }
    }
    fn log_likelihood(&self, t: usize, x: &f64, y: &f64) -> f64 {
        match self {
            Self::LikelihoodSpread => Normal::new(*x, 4.0).log_density(y),
            Self::LikelihoodNan if t == 3 && y - x > 5.0 => f64::NAN,
            _ => -(y - x).powi(2) / 8.0,
        }
    }
}

impl TransitionDensity for Fault {
    fn log_initial_density(&self, x: &f64) -> f64 {
        RANDOM_WALK.log_initial_density(x)
    }
    fn log_transition_density(&self, t: usize, previous: &f64, x: &f64) -> f64 {
        RANDOM_WALK.log_transition_density(t, previous, x)
    }
}

impl DrawObservation for Fault {
    fn draw_observation(&self, _: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        x + 2.0 * noise.normal()
    }
}

impl Proposal for Fault {
    fn propose(&self, _: usize, previous: Option<&f64>, _: &f64, noise: &mut impl Noise) -> f64 {
        let step = if *self == Self::ProposalReach {
            2.0 * noise.uniform() - 1.0
        } else {
            2.0 * noise.normal()
        };
        previous.unwrap_or(&0.0) + step
    }
    fn log_proposal_density(&self, _: usize, previous: Option<&f64>, x: &f64, _: &f64) -> f64 {
        let step = x - previous.unwrap_or(&0.0);
        match self {
            Self::ProposalReach => Uniform::new(-1.0, 1.0).log_density(&step),
            Self::ProposalSpread => Normal::new(0.0, 4.0).log_density(&step),
            Self::ProposalConstant => -step * step / 8.0,
            _ => Normal::new(0.0, 2.0).log_density(&step),
        }
    }
}

impl LookAhead for Fault {
    fn log_look_ahead(&self, _: usize, _: &f64, _: &f64) -> f64 {
        f64::from(*self != Self::LookAhead).ln()
    }
}

#[test]
fn each_fault_is_laid_on_its_own_method_alone() {
    let all = |check: ModelCheck<Fault>| check.likelihood().proposal().look_ahead().run();
    for start in [ModelCheck::new, ModelCheck::without_coordinates] {
        all(start(Fault::None, 4)).unwrap();
        for (fault, expected) in [
            (
                Fault::LikelihoodSpread,
                "`log_likelihood` disagrees with `draw_observation`: it seems wider",
            ),
            (Fault::LikelihoodNan, "at step 3, `log_likelihood` is NaN"),
            (Fault::ProposalSpread, "`log_proposal_density` disagrees with `propose`"),
            (Fault::ProposalConstant, "`log_proposal_density` disagrees with `propose`"),
            (Fault::ProposalReach, "`propose` cannot reach"),
            (Fault::LookAhead, "`log_look_ahead` is -inf"),
        ] {
            let message = all(start(fault, 4)).unwrap_err().to_string();
            assert!(message.contains(expected) && message.lines().count() == 1, "{message}");
        }
    }
    assert_refused(
        all(ModelCheck::new(Fault::RunningMcmc, 4)),
        "at step 2, `transition` drew a coordinate that is NaN",
    );
}

#[test]
fn bad_settings_are_named() {
    assert_refused(ModelCheck::new(RANDOM_WALK, 5).run(), "nothing to check");
    assert_refused(ModelCheck::new(RANDOM_WALK, 1).transition().run(), "steps must be");
    assert_refused(ModelCheck::new(RANDOM_WALK, 5).transition().draws(9).run(), "draws must be");
    assert_refused(
        ModelCheck::new(RANDOM_WALK, 5).transition().draws(usize::MAX).run(),
        "too large",
    );
    let invalid = LocalLevel { obs_var: -1.0, ..RANDOM_WALK };
    assert_refused(ModelCheck::new(invalid, 5).transition().run(), "obs_var");
    assert_refused(check(pair!(x = 3u64, Poisson::new(-(x as f64)))), "at step 0, the rate");
}

/// A random walk with one method that now and then consults a generator of its own.
struct Impure(&'static str, Mutex<Stream>);

impl Impure {
    fn new(method: &'static str) -> Self {
        Self(method, Mutex::new(Stream::new(1)))
    }

    fn jump(&self, method: &str) -> f64 {
        f64::from(method == self.0 && self.1.lock().unwrap().uniform() < 0.002)
    }
}

impl StateSpaceModel for Impure {
    type State = f64;
    type Observation = f64;

    fn initial(&self, noise: &mut impl Noise) -> f64 {
        noise.normal() + self.jump("initial")
    }
    fn transition(&self, _: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        x + noise.normal() + self.jump("transition")
    }
    fn log_likelihood(&self, t: usize, x: &f64, y: &f64) -> f64 {
        RANDOM_WALK.log_likelihood(t, x, y) + self.jump("log_likelihood")
    }
}

impl TransitionDensity for Impure {
    fn log_initial_density(&self, x: &f64) -> f64 {
        RANDOM_WALK.log_initial_density(x)
    }
    fn log_transition_density(&self, t: usize, previous: &f64, x: &f64) -> f64 {
        RANDOM_WALK.log_transition_density(t, previous, x) + self.jump("log_transition_density")
    }
}

impl DrawObservation for Impure {
    fn draw_observation(&self, _: usize, x: &f64, noise: &mut impl Noise) -> f64 {
        x + noise.normal() + self.jump("draw_observation")
    }
}

impl Proposal for Impure {
    fn propose(&self, t: usize, previous: Option<&f64>, y: &f64, noise: &mut impl Noise) -> f64 {
        RANDOM_WALK.propose(t, previous, y, noise) + self.jump("propose")
    }
    fn log_proposal_density(&self, t: usize, previous: Option<&f64>, x: &f64, y: &f64) -> f64 {
        let (x, y) = if self.0 == "swapped" { (y, x) } else { (x, y) };
        RANDOM_WALK.log_proposal_density(t, previous, x, y)
    }
}

#[test]
fn a_generator_of_the_models_own_is_caught() {
    for start in [ModelCheck::new, ModelCheck::without_coordinates] {
        let all = |method| start(Impure::new(method), 3).likelihood().proposal().run();
        all("none").unwrap();
        for method in [
            "initial",
            "transition",
            "log_likelihood",
            "log_transition_density",
            "draw_observation",
            "propose",
        ] {
            assert_refused(all(method), &format!("`{method}` gave two results"));
        }
    }
    let bare = |method| ModelCheck::new(Impure::new(method), 3);
    assert_refused(bare("transition").purity().run(), "`transition` gave two results");
    assert_refused(bare("transition").run(), "`transition` gave two results");
    assert_eq!(
        bare("none").purity().run().unwrap().to_string(),
        "no fault found in initial, transition"
    );
    let blind = ModelCheck::without_coordinates(Impure::new("transition"), 3);
    assert_refused(blind.purity().run(), "purity needs coordinates");
}

#[test]
fn a_swapped_state_and_observation_are_caught() {
    for start in [ModelCheck::new, ModelCheck::without_coordinates] {
        assert_refused(start(Impure::new("swapped"), 3).proposal().run(), "are they swapped?");
    }
}

#[test]
fn a_constant_that_was_not_checked_is_a_warning() {
    let report = ModelCheck::without_coordinates(RANDOM_WALK, 2).transition().run().unwrap();
    assert_eq!(report.to_string().matches("\nwarning: the check leaves out").count(), 2);
    assert!(ModelCheck::new(RANDOM_WALK, 2).transition().run().unwrap().warnings().is_empty());
}
