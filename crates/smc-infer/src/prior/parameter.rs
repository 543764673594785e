//! One parameter of a prior: its density in unconstrained space, and its draws.

use super::bounds::{Bounds, Side};
use super::table::Table;
use super::tail::Tail;
use super::{checked_log, explain};
use smc_core::distributions::Distribution;
use smc_core::{Error, Result, Stream};
use std::sync::{Arc, OnceLock};

/// Draws that may fall outside the bounds before a table takes over.
const ATTEMPTS: usize = 32;

/// A parameter's distribution given the earlier ones, with its type erased.
pub(super) trait Law: Send + Sync {
    fn log_density(&self, earlier: &[f64], value: f64) -> f64;
    fn draw(&self, earlier: &[f64], noise: &mut Stream) -> Result<f64>;
}

impl<D: Distribution<Value = f64>, G: Fn(&[f64]) -> D + Send + Sync> Law for G {
    fn log_density(&self, earlier: &[f64], value: f64) -> f64 {
        self(earlier).log_density(&value)
    }

    fn draw(&self, earlier: &[f64], noise: &mut Stream) -> Result<f64> {
        let distribution = self(earlier);
        distribution.validate()?;
        let value = distribution.draw(noise);
        noise.check().map(|()| value)
    }
}

/// What a draw is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// It must follow the prior.
    Sample,
    /// It starts a chain. It need only be typical, and is never beyond the range of an `f64`.
    Start,
}

/// A value, and its position in unconstrained space.
pub(super) type Placed = (f64, f64);

#[derive(Clone)]
pub(super) struct Parameter {
    pub name: String,
    pub bounds: Bounds,
    pub law: Arc<dyn Law>,
    pub conditional: bool,
    /// For each [`Purpose`], made on first use. A conditional law has no one table.
    pub tables: Arc<[OnceLock<Option<Table>>; 2]>,
}

impl Parameter {
    /// The log density in unconstrained space, so with the Jacobian.
    pub fn log_density(&self, earlier: &[f64], (value, position): Placed) -> Result<f64> {
        let Self { name, bounds, law, .. } = self;
        Error::require(!value.is_nan(), name, value, "a number")?;
        let log = match bounds.side_reached(value).filter(|_| bounds.exist()) {
            Some(side) => self.tail(earlier, side).log_density(position),
            None if value.is_infinite() => f64::NEG_INFINITY,
            None => law.log_density(earlier, value) + bounds.constrain(position).1,
        };
        checked_log(format_args!("the log prior density at {name} = {value:?}"), log)
    }

    fn tail(&self, earlier: &[f64], side: Side) -> Tail {
        Tail::fit(self.bounds, side, |value| self.law.log_density(earlier, value))
    }

    /// Places a `value` that is inside the bounds. One at an end of the range stands for all beyond
    /// it, which a model cannot tell apart, so its position is drawn from the prior's tail.
    pub fn place(&self, earlier: &[f64], value: f64, noise: &mut Stream) -> Placed {
        let Some(side) = self.bounds.side_reached(value).filter(|_| self.bounds.exist()) else {
            return (value, self.bounds.unconstrain(value));
        };
        let (tail, end) = (self.tail(earlier, side), self.bounds.end(side));
        (end, if tail.exact { tail.draw(noise) } else { self.bounds.unconstrain(end) })
    }

    /// One draw of the distribution, or `None` if the bounds cut it off.
    pub fn attempt(
        &self,
        earlier: &[f64],
        purpose: Purpose,
        noise: &mut Stream,
    ) -> Result<Option<Placed>> {
        let Self { name, bounds, law, .. } = self;
        let value = (law.draw(earlier, noise))
            .map_err(|error| explain(error, format_args!("in the prior of {name}")))?;
        if value.is_nan() {
            return Err(Error::Numerical(format!("the prior of {name} drew NaN")));
        }
        // A draw on a bound has underflowed, overflowed or been rounded, so it is not cut off.
        if value < bounds.0 || value > bounds.1 {
            return Ok(None);
        }
        if let Some(side) = bounds.side_reached(value) {
            if purpose == Purpose::Start {
                return Ok(None);
            }
            let tail = self.trusted_tail(earlier, side)?;
            if !bounds.contain(value) && (!tail.exact || tail.is_negligible()) {
                return Ok(None);
            }
        }
        Ok(Some(self.place(earlier, value, noise)))
    }

    /// One draw of the distribution within the bounds, however little of it they keep.
    pub fn draw(&self, earlier: &[f64], purpose: Purpose, noise: &mut Stream) -> Result<Placed> {
        for _ in 0..ATTEMPTS {
            if let Some(placed) = self.attempt(earlier, purpose, noise)? {
                return Ok(placed);
            }
        }
        let Self { name, bounds, .. } = self;
        if !bounds.exist() {
            return Err(self.out_of_range());
        }
        let own = OnceLock::new();
        let slot = if self.conditional { &own } else { &self.tables[purpose as usize] };
        let Some(table) = slot.get_or_init(|| self.table(earlier, purpose)) else {
            return Err(Error::Incompatible(format!(
                "the prior of {name} has no mass inside its bounds {bounds} that an f64 can resolve"
            )));
        };
        let position = table.draw(noise);
        let value = bounds.constrain(position).0;
        if let Some(side) = bounds.side_reached(value).filter(|_| purpose == Purpose::Sample) {
            self.trusted_tail(earlier, side)?;
        }
        Ok((value, position))
    }

    fn table(&self, earlier: &[f64], purpose: Purpose) -> Option<Table> {
        let tails = [Side::Lower, Side::Upper].map(|side| self.tail(earlier, side));
        Table::new(|position| {
            let (value, log_derivative) = self.bounds.constrain(position);
            match (self.bounds.side_reached(value), purpose) {
                (None, _) => self.law.log_density(earlier, value) + log_derivative,
                (Some(side), Purpose::Sample) => tails[side as usize].log_density(position),
                (Some(_), Purpose::Start) => f64::NEG_INFINITY,
            }
        })
    }

    /// The tail in which a draw fell. Within rounding of a bound its form matters little, but beyond
    /// the range of an `f64` it may hold any share of the mass.
    fn trusted_tail(&self, earlier: &[f64], side: Side) -> Result<Tail> {
        let tail = self.bounds.exist().then(|| self.tail(earlier, side));
        tail.filter(|tail| tail.exact || !super::is_end_of_range(self.bounds.end(side)))
            .ok_or_else(|| self.out_of_range())
    }

    pub fn out_of_range(&self) -> Error {
        Error::Incompatible(format!(
            "the prior of {} has too much mass beyond the range of an f64: narrow it, or bound it",
            self.name
        ))
    }
}
