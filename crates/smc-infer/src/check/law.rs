//! A sampler with the density that is claimed for it, and the tests that need nothing more.

use super::SURPRISE;
use rand::TryRng;
use smc_core::math::exp;
use smc_core::{Error, Noise, Result, Stream};

/// A stream that remembers the normal draws taken from it.
#[derive(Clone)]
pub(super) struct Recorder {
    stream: Stream,
    normals: Vec<f64>,
}

impl Recorder {
    pub fn new(seed: u64) -> Self {
        Self { stream: Stream::new(seed), normals: Vec::new() }
    }

    /// Forgets the draws, and returns any failure among them.
    pub fn check(&mut self) -> Result<()> {
        self.normals.clear();
        self.stream.check()
    }
}

impl TryRng for Recorder {
    type Error = std::convert::Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Self::Error> {
        self.stream.try_next_u32()
    }
    fn try_next_u64(&mut self) -> Result<u64, Self::Error> {
        self.stream.try_next_u64()
    }
    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.stream.try_fill_bytes(bytes)
    }
}

impl Noise for Recorder {
    fn normal(&mut self) -> f64 {
        let value = self.stream.normal();
        self.normals.push(value);
        value
    }
    fn uniform(&mut self) -> f64 {
        self.stream.uniform()
    }
    fn fail(&mut self, error: Error) {
        self.stream.fail(error);
    }
}

pub(super) struct Law<'a, V> {
    /// The model's methods: the sampler, then the density.
    pub names: [&'static str; 2],
    draw: Box<dyn Fn(&mut Recorder) -> V + 'a>,
    pub log_density: Box<dyn Fn(&V) -> f64 + 'a>,
}

impl<'a, V> Law<'a, V> {
    pub fn new(
        names: [&'static str; 2],
        draw: impl Fn(&mut Recorder) -> V + 'a,
        log_density: impl Fn(&V) -> f64 + 'a,
    ) -> Self {
        Self { names, draw: Box::new(draw), log_density: Box::new(log_density) }
    }

    fn bad_value(&self, value: f64, source: &Self) -> String {
        format!("`{}` is {value} at a draw of `{}`", self.names[1], source.names[0])
    }
}

/// One draw of a law.
pub(super) struct Draw {
    /// Empty for a state that has none.
    pub coordinates: Vec<f64>,
    pub normals: Vec<f64>,
    pub log_density: f64,
}

pub(super) struct Sample(pub Vec<Draw>);

impl Sample {
    /// `count` draws, or the fault of a density that is not finite at one of them.
    pub fn of<V>(
        law: &Law<'_, V>,
        count: usize,
        locate: Option<fn(&V) -> Vec<f64>>,
        noise: &mut Recorder,
    ) -> Result<Result<Self, String>> {
        let mut draws = Vec::with_capacity(count);
        noise.check()?;
        for _ in 0..count {
            let value = (law.draw)(noise);
            let (normals, log_density) = (noise.normals.clone(), (law.log_density)(&value));
            noise.check()?;
            let coordinates = locate.map_or_else(Vec::new, |locate| locate(&value));
            if let Some(bad) = coordinates.iter().find(|x| !x.is_finite()) {
                return Ok(Err(format!("`{}` drew a coordinate that is {bad}", law.names[0])));
            }
            if !log_density.is_finite() {
                return Ok(Err(law.bad_value(log_density, law)));
            }
            draws.push(Draw { coordinates, normals, log_density });
        }
        Ok(Ok(Self(draws)))
    }
}

/// Draws from one law or the other by a fair coin, and returns any fault that shows.
///
/// If both densities are right, a draw came from the first with probability `f / (f + g)`, whatever
/// the space and its measure. A wrong spread makes those odds too bold or too timid, and a wrong
/// constant tilts them to one side.
pub(super) fn compare<V>(
    laws: [&Law<'_, V>; 2],
    draws: usize,
    noise: &mut Recorder,
) -> Result<Option<String>> {
    let (mut tilt, mut timidity, mut variance) = (0.0, 0.0, 0.0);
    for _ in 0..2 * draws {
        let source = usize::from(noise.uniform() < 0.5);
        let value = (laws[source].draw)(noise);
        noise.check()?;
        let logs = laws.map(|law| (law.log_density)(&value));
        for (k, log) in logs.into_iter().enumerate() {
            if !(log.is_finite() || (log == f64::NEG_INFINITY && k != source)) {
                return Ok(Some(laws[k].bad_value(log, laws[source])));
            }
        }
        let chance = 1.0 / (1.0 + exp(logs[1] - logs[0]));
        let residual = f64::from(source == 0) - chance;
        tilt += residual;
        timidity += if chance > 0.5 { residual } else { -residual };
        variance += chance * (1.0 - chance);
    }
    // Bernstein's inequality, given the draws.
    let limit = (2.0 * variance * SURPRISE).sqrt() + SURPRISE * 2.0 / 3.0;
    let ([sampler, density], [_, other]) = (laws[0].names, laws[1].names);
    let how = if timidity.abs().max(tilt.abs()) <= limit {
        return Ok(None);
    } else if density != other {
        format!("its ratio to `{other}` does not fit their draws")
    } else {
        let width = if timidity > 0.0 { "wider" } else { "narrower" };
        let causes =
            "a variance passed for a standard deviation, a wrong centre, or a missing term";
        format!("it seems {width} than the draws; look for {causes} that depends on the state")
    };
    Ok(Some(format!("`{density}` disagrees with `{sampler}`: {how}")))
}
