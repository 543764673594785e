//! A robot that drives in a circle, and measures its range and bearing to a beacon.

use crate::Race;
use crate::by_hand::{Generator, filter, normal};
use smc_kit::lanes::*;
use smc_kit::prelude::*;
use std::f64::consts::TAU;
use std::hint::black_box;

#[derive(Clone, Copy, Lanes)]
struct Pose<R = f64> {
    x: R,
    y: R,
    heading: R,
}

#[derive(Clone, Copy)]
struct Robot {
    speed: (f64, f64),
    turn: (f64, f64),
    beacon: (f64, f64),
    range_sd: f64,
    bearing_sd: f64,
}

impl Robot {
    fn drive(&self, pose: &Pose, speed_noise: f64, turn_noise: f64) -> Pose {
        let speed = self.speed.0 + self.speed.1 * speed_noise;
        let heading = pose.heading + self.turn.0 + self.turn.1 * turn_noise;
        Pose { x: pose.x + speed * heading.cos(), y: pose.y + speed * heading.sin(), heading }
    }

    fn sight(&self, pose: &Pose) -> [f64; 2] {
        let (dx, dy) = (self.beacon.0 - pose.x, self.beacon.1 - pose.y);
        [(dx * dx + dy * dy).sqrt(), dy.atan2(dx) - pose.heading]
    }
}

fn wrap(angle: f64) -> f64 {
    angle - TAU * (angle / TAU).round()
}

impl StateSpaceModel for Robot {
    type State = Pose;
    type Observation = [f64; 2];

    fn initial(&self, noise: &mut impl Noise) -> Pose {
        Pose { x: noise.normal(), y: noise.normal(), heading: 0.1 * noise.normal() }
    }
    fn transition(&self, _t: usize, pose: &Pose, noise: &mut impl Noise) -> Pose {
        self.drive(pose, noise.normal(), noise.normal())
    }
    fn log_likelihood(&self, _t: usize, pose: &Pose, y: &[f64; 2]) -> f64 {
        let [range, bearing] = self.sight(pose);
        Normal::new(range, self.range_sd).log_density(&y[0])
            + Normal::new(0.0, self.bearing_sd).log_density(&wrap(y[1] - bearing))
    }
}

impl DrawObservation for Robot {
    fn draw_observation(&self, _t: usize, pose: &Pose, noise: &mut impl Noise) -> [f64; 2] {
        let [range, bearing] = self.sight(pose);
        [range + self.range_sd * noise.normal(), wrap(bearing + self.bearing_sd * noise.normal())]
    }
}

struct RobotLanes(Robot);

#[lanes]
impl StateSpaceModel for RobotLanes {
    type State = Pose;
    type Observation = [f64; 2];

    fn initial<R: Real>(&self, noise: &mut LaneNoise<R>) -> Pose<R> {
        Pose { x: noise.normal(), y: noise.normal(), heading: 0.1 * noise.normal() }
    }
    fn transition<R: Real>(&self, _t: usize, pose: &Pose<R>, noise: &mut LaneNoise<R>) -> Pose<R> {
        let speed = self.0.speed.0 + self.0.speed.1 * noise.normal();
        let heading = pose.heading + self.0.turn.0 + self.0.turn.1 * noise.normal();
        let (sin, cos) = heading.sin_cos();
        Pose { x: pose.x + speed * cos, y: pose.y + speed * sin, heading }
    }
    fn log_likelihood<R: Real>(&self, _t: usize, pose: &Pose<R>, y: &[f64; 2]) -> R {
        let (dx, dy) = (self.0.beacon.0 - pose.x, self.0.beacon.1 - pose.y);
        let miss = y[1] - (dy.atan2(dx) - pose.heading);
        log_density::normal(y[0], (dx * dx + dy * dy).sqrt(), self.0.range_sd)
            + log_density::normal(miss - TAU * (miss / TAU).round(), 0.0, self.0.bearing_sd)
    }
}

pub fn race(race: &Race) -> smc_kit::Result<()> {
    let p = Robot {
        speed: (1.0, 0.1),
        turn: (0.1, 0.05),
        beacon: (5.0, 8.0),
        range_sd: 0.5,
        bearing_sd: 0.1,
    };
    let p = black_box(p);
    race.run("robot", &p, &RobotLanes(p), |n, data| {
        let first =
            |g: &mut Generator| Pose { x: normal(g), y: normal(g), heading: 0.1 * normal(g) };
        let step = |pose: &Pose, g: &mut Generator| p.drive(pose, normal(g), normal(g));
        let (constant, inverses) =
            (-(TAU * p.range_sd * p.bearing_sd).ln(), [1.0 / p.range_sd, 1.0 / p.bearing_sd]);
        filter(n, data, first, step, |&y| {
            move |pose: &Pose| {
                let [range, bearing] = p.sight(pose);
                let z = [(y[0] - range) * inverses[0], wrap(y[1] - bearing) * inverses[1]];
                constant - 0.5 * (z[0] * z[0] + z[1] * z[1])
            }
        })
    })
}
