//! Independent work, spread over ranks.

use crate::World;
use crate::world::{Purpose, decode, encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::Result;

impl World {
    /// Runs `job(index)` for each index below `count`, in turn on each rank, and gives every rank
    /// all the results in order. If any fail, all ranks get the error of the lowest index.
    pub fn map<T: Serialize + DeserializeOwned>(
        &self,
        count: usize,
        mut job: impl FnMut(usize) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut own = Vec::new();
        for index in (self.rank()..count).step_by(self.ranks()) {
            own.push(job(index));
            if own.last().is_some_and(Result::is_err) {
                break;
            }
        }
        let encoded = encode(&own);
        self.first_error(encoded.as_ref().map(|_| ()).map_err(Clone::clone))?;
        let all = self.gather(Purpose::Results, &encoded?)?;
        let mut lists = all
            .iter()
            .map(|bytes| Ok(decode::<Vec<Result<T>>>(bytes)?.into_iter()))
            .collect::<Result<Vec<_>>>()?;
        (0..count).map_while(|index| lists[index % self.ranks()].next()).collect()
    }
}
