//! Checking that the ranks were given the same work. Otherwise they would return a mixture.

use crate::World;
use crate::world::Purpose;
use serde::Serialize;
use smc_core::{Error, Result};
use smc_filter::encoding::{decode, digest, encode};
use std::fmt::Display;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

/// Machines with different maths libraries round differently, by far less than this.
const ROUNDING: f64 = 1e-12;

impl World {
    /// An error on all ranks if any of these named `settings` differs between them.
    pub(crate) fn require_same_settings(&self, settings: &[(&str, &dyn Display)]) -> Result<()> {
        let own: Vec<String> = settings.iter().map(|(_, value)| value.to_string()).collect();
        let all = self.gather(Purpose::Comparing, &encode(&own)?)?;
        let first: Vec<String> = decode(&all[0])?;
        for (rank, bytes) in all.iter().enumerate().skip(1) {
            let mut pairs = decode::<Vec<String>>(bytes)?.into_iter().zip(&first).zip(settings);
            if let Some(((theirs, first), (name, _))) = pairs.find(|((a, b), _)| a != *b) {
                return Err(differ(rank, format_args!("{name}: {theirs} against {first}")));
            }
        }
        Ok(())
    }

    /// The error of the first rank that has one, or else an error on all ranks if any of these named
    /// `figures` differs between them by more than rounding.
    pub(crate) fn require_same_figures(&self, figures: Result<&[(&str, f64)]>) -> Result<()> {
        let values = |figures: &[(&str, f64)]| figures.iter().map(|(_, value)| *value).collect();
        let own: Result<Vec<f64>> = figures.clone().map(values);
        let bytes = encode(&own)?;
        // As a rule the bits are equal, and one small exchange shows it.
        if self.all_have(BuildHasherDefault::<DefaultHasher>::new().hash_one(&bytes)) {
            return own.map(drop);
        }
        let all = self.gather(Purpose::Comparing, &bytes)?;
        let all: Vec<Vec<f64>> = all.iter().map(|bytes| decode(bytes)?).collect::<Result<_>>()?;
        let figures = figures?;
        for (rank, theirs) in all.iter().enumerate().skip(1) {
            if theirs.len() != all[0].len() {
                return Err(differ(rank, "the calls that they make"));
            }
            let is_apart = |a: f64, b: f64| (a - b).abs() > ROUNDING * (100.0 + a.abs());
            let mut pairs = theirs.iter().zip(&all[0]).zip(figures);
            if let Some((_, (name, _))) = pairs.find(|((a, b), _)| is_apart(**a, **b)) {
                return Err(differ(rank, name));
            }
        }
        Ok(())
    }

    /// An error on all ranks unless `trial`, a small run that each makes, ends alike on all. That may
    /// be in an error, since a small run can fail where the real one would not.
    pub(crate) fn require_same_trial<T: Serialize>(
        &self,
        trial: impl FnOnce() -> Result<T>,
    ) -> Result<()> {
        if self.ranks() == 1 {
            return Ok(());
        }
        let name = "the model, the data or the method: the same small run gives different results";
        self.require_same_figures(Ok(&[(name, digest(&trial().ok()))]))
    }
}

fn differ(rank: usize, what: impl Display) -> Error {
    Error::Incompatible(format!("rank {rank} and rank 0 differ in {what}"))
}
