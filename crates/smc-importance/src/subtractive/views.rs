//! Distributions that borrow a signed mixture.

use super::SignedMixture;
use super::gaussian::{Gaussian, Term};
use super::mixture::same_dimension;
use smc_core::distributions::Distribution;
use smc_core::math::{SignedLog, ln};
use smc_core::{CoordinatesMut, Error, Noise, Result};

/// The lowest acceptance rate at which accept-reject sampling is tried.
const LOWEST_RATE: f64 = 1e-6;

/// The terms of one sign, as an ordinary mixture.
#[derive(Debug, Clone)]
pub(super) struct Additive<'a> {
    /// The sum of the terms' weights.
    pub weight: SignedLog,
    /// Each Gaussian, with the probability of it or an earlier one.
    cumulative: Vec<(f64, &'a Gaussian)>,
}

impl<'a> Additive<'a> {
    pub fn new(terms: impl Iterator<Item = &'a Term> + Clone) -> Self {
        let weight: SignedLog = terms.clone().map(|term| term.weight).sum();
        let running = terms.scan(0.0, |sum, term| {
            *sum += (term.weight / weight).to_f64();
            Some((*sum, &term.gaussian))
        });
        Self { weight, cumulative: running.collect() }
    }

    pub fn draw(&self, noise: &mut impl Noise, point: &mut impl CoordinatesMut) {
        let last = self.cumulative.len() - 1;
        let level = if last > 0 { noise.uniform() } else { 0.0 };
        let chosen = self.cumulative[..last].partition_point(|(sum, _)| *sum < level);
        self.cumulative[chosen].1.draw(noise, point);
    }
}

/// A mixture's distribution, drawn by accept-reject. Made by [`SignedMixture::accept_reject`].
#[derive(Debug, Clone)]
pub struct AcceptReject<'a, P> {
    mixture: &'a SignedMixture<P>,
    positive: Additive<'a>,
}

/// A mixture's distribution, stretched and moved. Made by [`SignedMixture::placed`].
#[derive(Debug, Clone)]
pub struct Placed<'a, P> {
    mixture: &'a SignedMixture<P>,
    location: P,
    scale: f64,
}

impl<P: CoordinatesMut + Clone> SignedMixture<P> {
    /// The same distribution, drawn from the positive terms alone until a draw is accepted. It is
    /// faster than ARITS unless the acceptance rate is low, and gains little from quasi-Monte Carlo.
    pub fn accept_reject(&self) -> AcceptReject<'_, P> {
        let positive = Additive::new(self.terms.iter().filter(|term| term.weight.sign() > 0.0));
        AcceptReject { mixture: self, positive }
    }

    /// The distribution of `location + scale · x`, for `x` from this mixture. It costs nothing to
    /// make, so a filter can place one shape anew for each particle.
    pub fn placed(&self, location: P, scale: f64) -> Placed<'_, P> {
        Placed { mixture: self, location, scale }
    }
}

impl<P> AcceptReject<'_, P> {
    /// The chance that one try is accepted: the mixture's integral over that of its positive terms.
    pub fn acceptance_rate(&self) -> f64 {
        (self.mixture.integral / self.positive.weight).to_f64()
    }
}

impl<P: CoordinatesMut + Clone> Distribution for AcceptReject<'_, P> {
    type Value = P;

    fn log_density(&self, value: &P) -> f64 {
        self.mixture.log_density(value)
    }

    fn draw(&self, noise: &mut impl Noise) -> P {
        self.mixture.draw_by(noise, |noise, point| {
            self.validate()?;
            // A sound mixture outlasts this with probability e⁻¹⁰⁰.
            for _ in 0..(100.0 / self.acceptance_rate()) as u64 {
                self.positive.draw(noise, point);
                let level = self.mixture.expanded_level(point);
                self.mixture.density_at(point, level)?;
                // The positive terms are half of the sum plus the sizes.
                if noise.uniform() * (1.0 + level.uncancelled) < 2.0 * level.uncancelled {
                    return Ok(());
                }
            }
            Err(Error::Numerical("accept-reject sampling accepted no draw".into()))
        })
    }

    /// Checks the mixture, and that the acceptance rate is at least one in a million.
    fn validate(&self) -> Result<()> {
        self.mixture.validate()?;
        let rate = self.acceptance_rate();
        let requirement = format_args!("at least {LOWEST_RATE:e} (ARITS has no such limit)");
        Error::require(
            rate >= LOWEST_RATE,
            "the acceptance rate",
            format_args!("{rate:.1e}"),
            requirement,
        )
    }
}

impl<P: CoordinatesMut + Clone> Distribution for Placed<'_, P> {
    type Value = P;

    fn log_density(&self, value: &P) -> f64 {
        let d = value.dimension();
        if self.validate().is_err() || d != self.location.dimension() {
            return f64::NAN;
        }
        let mut point = value.clone();
        for k in 0..d {
            point.set_coordinate(
                k,
                (value.coordinate(k) - self.location.coordinate(k)) / self.scale,
            );
        }
        self.mixture.log_density(&point) - d as f64 * ln(self.scale)
    }

    fn draw(&self, noise: &mut impl Noise) -> P {
        self.mixture.draw_by(noise, |noise, point| {
            self.validate()?;
            self.mixture.draw_by_inversion(noise, point)?;
            for k in 0..point.dimension() {
                point.set_coordinate(
                    k,
                    self.location.coordinate(k) + self.scale * point.coordinate(k),
                );
            }
            Ok(())
        })
    }

    fn validate(&self) -> Result<()> {
        same_dimension(self.mixture.dimension(), self.location.dimension())?;
        for k in 0..self.location.dimension() {
            Error::require_finite("the location of a mixture", self.location.coordinate(k))?;
        }
        Error::require_positive("the scale of a mixture", self.scale)?;
        self.mixture.validate()
    }
}
