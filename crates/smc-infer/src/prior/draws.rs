//! Drawing all the parameters of a prior.

use super::parameter::{Placed, Purpose};
use super::{Point, Prior};
use smc_core::{Error, Result, Stream};

/// Draws of a conditional distribution that may fall outside its bounds before it is refused.
const ATTEMPTS: usize = 100_000;

/// Random walks that must start within the range of an `f64`, where most of a prior is beyond it.
const FEWEST_WITHIN: usize = 5;

/// The widest ratio of sizes that a parameter may have, if it does not move on a logarithmic scale.
const WIDEST_RATIO: f64 = 1e100;

impl Prior {
    /// One draw of all the parameters. A value beyond the range of an `f64` is given as the end of
    /// that range: 10⁻³⁰⁷ from a bound of zero, or 10³⁰⁷.
    pub fn draw(&self, noise: &mut Stream) -> Result<Vec<f64>> {
        self.parameters
            .iter()
            .try_for_each(|parameter| parameter.bounds.validate(&parameter.name))?;
        Ok(self.draw_for(Purpose::Sample, noise)?.0)
    }

    /// A point that follows the prior.
    pub(crate) fn draw_point(&self, noise: &mut Stream) -> Result<Point> {
        let (parameters, position) = self.draw_for(Purpose::Sample, noise)?;
        self.possible_point("a draw from the prior", parameters, position)
    }

    /// A typical point, from which a chain can start.
    pub(crate) fn draw_start(&self, noise: &mut Stream) -> Result<Point> {
        let (parameters, position) = self.draw_for(Purpose::Start, noise)?;
        self.possible_point("a draw from the prior", parameters, position)
    }

    /// The values, and their positions.
    fn draw_for(&self, purpose: Purpose, noise: &mut Stream) -> Result<(Vec<f64>, Vec<f64>)> {
        let (mut values, mut positions) = (Vec::new(), Vec::new());
        let mut misses = vec![0; self.dimension()];
        while let Some(parameter) = self.parameters.get(values.len()) {
            let drawn = if parameter.conditional && purpose == Purpose::Sample {
                parameter.attempt(&values, purpose, noise)?
            } else {
                Some(parameter.draw(&values, purpose, noise)?)
            };
            if let Some((value, position)) = drawn {
                misses[values.len()] = 0;
                values.push(value);
                positions.push(position);
                continue;
            }
            misses[values.len()] += 1;
            if misses[values.len()] == ATTEMPTS {
                return Err(Error::Incompatible(format!(
                    "the conditional prior of {} gave no value inside its bounds {} in {ATTEMPTS} \
                     draws: widen them, or use Mcmc, which needs no exact draws",
                    parameter.name, parameter.bounds
                )));
            }
            // The chance of a miss depends on the earlier values, so they are drawn again too.
            values.clear();
            positions.clear();
        }
        Ok((values, positions))
    }

    /// Each parameter's interquartile range in unconstrained space, from a few draws. It refuses
    /// bounds so distant that positions cannot tell those draws apart.
    pub(crate) fn spreads(&self, noise: &mut Stream) -> Result<Vec<f64>> {
        const DRAWS: usize = 16;
        let draws = (0..DRAWS).map(|_| self.draw_for(Purpose::Start, noise));
        let draws = draws.collect::<Result<Vec<_>>>()?;
        let spread = |(k, parameter): (usize, &super::Parameter)| {
            let mut placed: Vec<Placed> = draws.iter().map(|draw| (draw.0[k], draw.1[k])).collect();
            placed.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (bounds, range) = (parameter.bounds, placed[DRAWS - 1].0 - placed[0].0);
            let is_lost = |(value, position): &Placed| {
                (bounds.constrain(*position).0 - value).abs() > 0.01 * range
            };
            if range > 0.0 && placed.iter().any(is_lost) {
                return Err(Error::Incompatible(format!(
                    "the prior of {} is too narrow for an f64 to resolve at its distance from the \
                     bounds ({:?}, {:?}): make a distant bound infinite",
                    parameter.name, bounds.0, bounds.1
                )));
            }
            Ok((placed[3 * DRAWS / 4].1 - placed[DRAWS / 4].1).abs())
        };
        self.parameters.iter().enumerate().map(spread).collect()
    }

    /// Refuses a sample of `draws(k)` of each parameter `k` that this many random walks, started
    /// from it, could not explore. They would give a wrong answer and no sign of it.
    pub(crate) fn check_sample<I: Iterator<Item = f64>>(
        &self,
        walks: usize,
        draws: impl Fn(usize) -> I,
    ) -> Result<()> {
        for (k, parameter) in self.parameters.iter().enumerate() {
            let mut sizes: Vec<f64> = draws(k).map(f64::abs).collect();
            let (name, bounds, count) = (&parameter.name, parameter.bounds, sizes.len());
            // Beyond the range the likelihood is flat, so only walks that start within it are led on.
            let within = sizes.iter().filter(|size| !super::is_end_of_range(**size)).count();
            if within == 0 {
                return Err(parameter.out_of_range());
            }
            let needed = (FEWEST_WITHIN * count).div_ceil(within);
            if walks < needed && 20 * within < count {
                return Err(Error::Incompatible(format!(
                    "the prior of {name} has only {within} of {count} draws within the range of an \
                     f64: narrow it, or use over {needed} chains"
                )));
            }
            let mut decile =
                |k: usize| *sizes.select_nth_unstable_by(k * count / 10, f64::total_cmp).1;
            let (small, large) = (decile(1), decile(9));
            if bounds.contain(0.0) && small < large / WIDEST_RATIO {
                return Err(Error::Incompatible(format!(
                    "the prior of {name} has values from {small:.0e} to {large:.0e} in size, which no \
                     one length of step suits: declare it positive, or draw it in units of its scale"
                )));
            }
        }
        Ok(())
    }
}
