//! Evaluating a signed mixture, and finding out whether it is a density.

use super::gaussian::Term;
use super::mixture::{Part, same_dimension};
use super::{ROUNDING, SignedMixture, negative_density, with_scratch};
use crate::blocks::Sums;
use smc_core::distributions::Distribution;
use smc_core::math::SignedLog;
use smc_core::simd::dispatch_with;
use smc_core::{Coordinates, CoordinatesMut, Error, Noise, Result};

/// Points that are evaluated together. Their running sums stay in registers, and their coordinates
/// in the first cache, while the terms stream past.
const TILE: usize = 32;

/// The distances, in standard deviations, at which a negative component's axes are searched.
const PROBES: [f64; 8] = [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 6.0, 30.0];

/// A mixture at one point.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Level {
    pub value: SignedLog,
    /// The value over the sum of its terms' sizes: 1 where nothing cancels, and near 0 in a valley.
    pub uncancelled: f64,
}

impl Level {
    #[inline(always)]
    fn of<const LANES: usize>(sums: &Sums<LANES>, lane: usize) -> Self {
        let value = SignedLog::from_log(sums.log_scale[lane]) * sums.value[lane].into();
        Self { value, uncancelled: sums.value[lane] / sums.size[lane] }
    }
}

#[inline(always)]
fn sum_terms<const LANES: usize>(
    terms: &[Term],
    columns: &[[f64; LANES]],
    z: &mut [[f64; LANES]],
) -> Sums<LANES> {
    let mut sums = Sums::new();
    for Term { weight, gaussian } in terms {
        let (log_peak, sign) = (weight.log_abs() + gaussian.log_peak, weight.sign());
        let distances = gaussian.distances(columns, z);
        for (lane, distance) in distances.iter().enumerate() {
            sums.add(lane, log_peak - 0.5 * distance, sign, 1.0);
        }
    }
    sums
}

#[inline(always)]
fn sum_parts<const LANES: usize>(
    parts: &[Part],
    columns: &[[f64; LANES]],
    z: &mut [[f64; LANES]],
) -> Sums<LANES> {
    let mut total = Sums::new();
    for part in parts {
        let sums = sum_terms(&part.terms, columns, z);
        for lane in 0..LANES {
            let (log, value, size) = (sums.log_scale[lane], sums.value[lane], sums.size[lane]);
            let (log, value, size) = if part.squared {
                (2.0 * log, value * value, size * size)
            } else {
                (log, value, size)
            };
            total.add(lane, log, value, size);
        }
    }
    total
}

/// What `sum(columns, z)` gives for one point.
#[inline]
fn at_point(
    point: &impl Coordinates,
    sum: impl FnOnce(&[[f64; 1]], &mut [[f64; 1]]) -> Sums<1>,
) -> Level {
    with_scratch(2 * point.dimension(), |scratch| {
        let (columns, z) = scratch.as_chunks_mut().0.split_at_mut(point.dimension());
        columns.iter_mut().enumerate().for_each(|(k, column)| *column = [point.coordinate(k)]);
        Level::of(&sum(columns, z), 0)
    })
}

/// Not generic, so that it is compiled once.
fn sum_tile(parts: &[Part], columns: &mut [[f64; TILE]], z: &mut [[f64; TILE]]) -> Sums<TILE> {
    dispatch_with(
        parts,
        columns,
        z,
        #[inline(always)]
        |parts, columns, z| sum_parts(parts, columns, z),
    )
}

impl<P: CoordinatesMut + Clone> SignedMixture<P> {
    /// The function at `point`, not normalised and of either sign. It is NaN for a point of the
    /// wrong dimension.
    pub fn value(&self, point: &P) -> SignedLog {
        self.level(point).map_or(f64::NAN.into(), |level| level.value)
    }

    /// The normalised density at `point`. Where
    /// [`log_density`](Distribution::log_density) is NaN, this says why.
    pub fn density(&self, point: &P) -> Result<SignedLog> {
        self.check_density()?;
        self.density_at(point, self.level(point)?)
    }

    fn level(&self, point: &P) -> Result<Level> {
        same_dimension(self.dimension(), point.dimension())?;
        Ok(at_point(point, |columns, z| sum_parts(&self.parts, columns, z)))
    }

    /// The level by the terms as they are multiplied out, which are what the samplers draw from.
    pub(super) fn expanded_level(&self, point: &P) -> Level {
        at_point(point, |columns, z| sum_terms(&self.terms, columns, z))
    }

    /// The level at each of `points`, with the same bits as one by one.
    pub(crate) fn levels(&self, points: &[P]) -> Result<Vec<Level>> {
        let d = self.dimension();
        let mut scratch = vec![[0.0; TILE]; 2 * d];
        let (columns, z) = scratch.split_at_mut(d);
        let mut levels = Vec::with_capacity(points.len());
        for tile in points.chunks(TILE) {
            for (lane, point) in tile.iter().enumerate() {
                same_dimension(d, point.dimension())?;
                columns
                    .iter_mut()
                    .enumerate()
                    .for_each(|(k, column)| column[lane] = point.coordinate(k));
            }
            let sums = sum_tile(&self.parts, columns, z);
            levels.extend((0..tile.len()).map(|lane| Level::of(&sums, lane)));
        }
        Ok(levels)
    }

    /// The normalised density, given the `level` at `point`.
    pub(super) fn density_at(&self, point: &P, level: Level) -> Result<SignedLog> {
        let place = || {
            let shown: Vec<f64> =
                (0..self.dimension().min(8)).map(|k| point.coordinate(k)).collect();
            format!(
                "at {shown:?}{}",
                if self.dimension() > 8 { " (first coordinates)" } else { "" }
            )
        };
        if !level.value.is_finite() {
            return Err(Error::Numerical(format!("the mixture has no density {}", place())));
        }
        if level.value.sign() >= 0.0 {
            return Ok(level.value / self.integral);
        }
        // Far out, a term's logarithm is large, and so is the rounding error in that.
        let tolerance = ROUNDING + 1e-14 * (level.value / self.integral).log_abs().abs();
        if self.never_negative || level.uncancelled > -tolerance {
            return Ok(SignedLog::ZERO);
        }
        Err(negative_density(place()))
    }

    pub(super) fn check_integral(&self) -> Result<()> {
        let size: SignedLog = self.weights().map(SignedLog::abs).sum();
        match (self.integral / size).to_f64() {
            uncancelled if uncancelled > ROUNDING => Ok(()),
            uncancelled if uncancelled < -ROUNDING => Err(negative_density("on the whole")),
            _ => Err(Error::Numerical(
                "the mixture's weights cancel to within rounding, so it cannot be normalised"
                    .into(),
            )),
        }
    }

    /// No quick test proves a mixture nowhere negative. This one searches the likeliest places,
    /// once, and the samplers watch the points that they visit.
    pub(super) fn check_density(&self) -> Result<()> {
        let search = || {
            self.check_integral()?;
            let suspects =
                self.terms.iter().filter(|term| !self.never_negative && term.weight.sign() < 0.0);
            for (term, axis) in
                suspects.flat_map(|term| (0..self.dimension()).map(move |k| (term, k)))
            {
                let mut z = vec![0.0; self.dimension()];
                let probe = |distance: f64| {
                    let mut point = self.point.clone();
                    z[axis] = distance;
                    term.gaussian.place(&z, &mut point);
                    point
                };
                let points: Vec<P> =
                    PROBES.iter().flat_map(|far| [*far, -far]).map(probe).collect();
                for (point, level) in points.iter().zip(self.levels(&points)?) {
                    self.density_at(point, level)?;
                }
            }
            Ok(())
        };
        self.verdict.get_or_init(search).clone()
    }

    /// The point that `fill` makes. If it fails, the noise is told, and the coordinates are NaN.
    pub(super) fn draw_by<N: Noise>(
        &self,
        noise: &mut N,
        fill: impl FnOnce(&mut N, &mut P) -> Result<()>,
    ) -> P {
        let mut point = self.point.clone();
        if let Err(error) = fill(noise, &mut point) {
            noise.fail(error);
            (0..self.dimension()).for_each(|k| point.set_coordinate(k, f64::NAN));
        }
        point
    }
}

impl<P: CoordinatesMut + Clone> Distribution for SignedMixture<P> {
    type Value = P;

    fn log_density(&self, value: &P) -> f64 {
        self.density(value).map_or(f64::NAN, SignedLog::log_abs)
    }

    fn draw(&self, noise: &mut impl Noise) -> P {
        self.draw_by(noise, |noise, point| self.draw_by_inversion(noise, point))
    }

    /// Checks that the integral is positive, and searches along the axes of each negative component
    /// for a negative density. That can miss one, which a later draw or evaluation may then report.
    fn validate(&self) -> Result<()> {
        self.check_density()
    }
}
