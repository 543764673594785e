//! Where is the robot? It starts anywhere in a room, facing any way. Its steering commands arrive
//! one at a time, and it measures its distance to three beacons, which often fail to answer.
//!
//! Small run: `--particles 20000 --steps 100`

mod common;

use clap::Parser;
use smc_kit::Error;
use smc_kit::distributions::{StudentT, Uniform};
use smc_kit::prelude::*;
use std::f64::consts::PI;
use std::process::ExitCode;

/// Locates a simulated robot from its commands and its range sensors.
#[derive(Parser)]
struct Flags {
    /// The number of particles.
    #[arg(long, default_value_t = 50_000)]
    particles: usize,
    /// How many commands the robot carries out.
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..))]
    steps: u32,
    /// The scale of a range's error, in metres.
    #[arg(long, default_value_t = 0.3)]
    range_error: f64,
    /// The seed of the simulation and of the filter.
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

/// The side of the square room, in metres.
const ROOM: f64 = 20.0;
const BEACONS: [(f64, f64); 3] = [(0.0, 0.0), (ROOM, 0.0), (ROOM / 2.0, ROOM)];
const ANSWER_PROBABILITY: f64 = 0.7;

#[derive(Clone)]
struct Pose {
    x: f64,
    y: f64,
    heading: f64,
}

impl Pose {
    fn distance_to(&self, (x, y): (f64, f64)) -> f64 {
        ((self.x - x).powi(2) + (self.y - y).powi(2)).sqrt()
    }
}

#[derive(Default)]
struct Command {
    turn: f64,
    advance: f64,
}

/// The distance to each beacon that answered.
type Ranges = [Option<f64>; 3];

struct Robot {
    /// The command that leads to the next pose. It is replaced between steps.
    command: Command,
    range_error: f64,
}

impl Robot {
    /// Heavy tails allow for the odd echo.
    fn range(&self, pose: &Pose, beacon: (f64, f64)) -> StudentT {
        StudentT::new(pose.distance_to(beacon), self.range_error, 4.0)
    }
}

impl StateSpaceModel for Robot {
    type State = Pose;
    type Observation = Ranges;

    fn initial(&self, noise: &mut impl Noise) -> Pose {
        let across = Uniform::new(0.0, ROOM);
        Pose {
            x: across.draw(noise),
            y: across.draw(noise),
            heading: Uniform::new(-PI, PI).draw(noise),
        }
    }

    fn transition(&self, _t: usize, pose: &Pose, noise: &mut impl Noise) -> Pose {
        let heading = pose.heading + self.command.turn + 0.05 * noise.normal();
        let advance = self.command.advance * (1.0 + 0.1 * noise.normal());
        let (sin, cos) = heading.sin_cos();
        Pose {
            x: pose.x + advance * cos + 0.03 * noise.normal(),
            y: pose.y + advance * sin + 0.03 * noise.normal(),
            heading,
        }
    }

    // Inlined into the filter's loop, so that the density's constant is worked out once.
    #[inline(always)]
    fn log_likelihood(&self, _t: usize, pose: &Pose, ranges: &Ranges) -> f64 {
        let mut sum = 0.0;
        for (beacon, range) in BEACONS.into_iter().zip(ranges) {
            let log_density = self.range(pose, beacon).log_density(&range.unwrap_or(0.0));
            sum += if range.is_some() { log_density } else { 0.0 };
        }
        sum
    }

    fn validate(&self) -> smc_kit::Result<()> {
        Error::require_positive("--range-error", self.range_error)
    }
}

impl DrawObservation for Robot {
    fn draw_observation(&self, _t: usize, pose: &Pose, noise: &mut impl Noise) -> Ranges {
        BEACONS.map(|beacon| {
            (noise.uniform() < ANSWER_PROBABILITY).then(|| self.range(pose, beacon).draw(noise))
        })
    }
}

/// Circles the middle of the room, by what the filter believes: the true pose is never known.
fn steer(belief: &Pose) -> Command {
    let middle = (ROOM / 2.0, ROOM / 2.0);
    let outward = (belief.y - middle.1).atan2(belief.x - middle.0);
    let wanted = outward + PI / 2.0 + (belief.distance_to(middle) - 6.0).atan() / 2.0;
    let turn = (wanted - belief.heading + PI).rem_euclid(2.0 * PI) - PI;
    Command { turn: turn.clamp(-0.4, 0.4), advance: 0.5 }
}

fn run(flags: &Flags) -> common::Outcome {
    let robot = Robot { command: Command::default(), range_error: flags.range_error };
    let mut filter = ParticleFilter::new(flags.particles).seed(flags.seed).start(robot)?;
    let mut world = Stream::new(flags.seed);
    let mut truth = filter.model().initial(&mut world);
    let (mut squared_errors, mut variances, mut counted) = (0.0, 0.0, 0.0);

    for t in 0..=flags.steps as usize {
        let ranges = filter.model().draw_observation(t, &truth, &mut world);
        let step = filter.step(&ranges)?;
        let ((x, x_variance), (y, y_variance)) =
            (step.mean_and_variance(|pose| pose.x), step.mean_and_variance(|pose| pose.y));
        // Angles are averaged as directions, so that -179° and 179° give 180°.
        let (heading, _) = step.circular_mean_and_variance(|pose| pose.heading);
        // The first half of the run is left for the robot to find itself.
        if 2 * t >= flags.steps as usize {
            squared_errors += truth.distance_to((x, y)).powi(2);
            variances += x_variance + y_variance;
            counted += 1.0;
        }
        if t == flags.steps as usize {
            println!("true_position: {:.2} {:.2}", truth.x, truth.y);
            println!("estimated_position: {x:.2} {y:.2}");
        }
        filter.model_mut().command = steer(&Pose { x, y, heading });
        truth = filter.model().transition(t + 1, &truth, &mut world);
    }
    println!("rms_error: {:.3}", (squared_errors / counted).sqrt());
    println!("rms_error_expected: {:.3}", (variances / counted).sqrt());
    println!("log_likelihood: {:.2}", filter.log_likelihood());
    Ok(())
}

fn main() -> ExitCode {
    common::finish(run(&Flags::parse()))
}
