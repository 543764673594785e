//! A user's values as bytes, for checkpoints and for other machines.

mod survey;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smc_core::{Error, Result};
use std::io::{self, Write};
use survey::Survey;

/// How a value is written. Each has the number of the checkpoint format that uses it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Encoding {
    /// It does not describe the value, so serde's `tag`, `untagged`, `flatten` and
    /// `skip_serializing_if` cannot be read back.
    Postcard = 1,
    /// It does, but writes `Some(None)` and `Some(())` as it writes `None`.
    MessagePack = 2,
}

impl Encoding {
    pub fn numbered(number: u64) -> Option<Self> {
        [Self::Postcard, Self::MessagePack].into_iter().find(|known| *known as u64 == number)
    }

    /// The one that keeps `value`. Writing cannot tell an untagged enum from its contents, so
    /// postcard is only the last resort.
    pub fn of(value: &(impl Serialize + ?Sized)) -> io::Result<Self> {
        let survey = Survey::of(value, |_| ()).map_err(io::Error::other)?;
        match (survey.needs_postcard, survey.needs_names) {
            (false, _) => Ok(Self::MessagePack),
            (true, false) => Ok(Self::Postcard),
            (true, true) => Err(io::Error::other(
                "a value that holds `Some(None)` or `Some(())` could not be read back, since it \
                 also uses serde's `skip_serializing_if` or `flatten`",
            )),
        }
    }

    pub fn write(self, value: &(impl Serialize + ?Sized), out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Postcard => postcard::to_io(value, out).map(drop).map_err(io::Error::other),
            Self::MessagePack => {
                rmp_serde::encode::write_named(out, value).map_err(io::Error::other)
            }
        }
    }

    /// The value in `bytes`.
    pub fn read<T: DeserializeOwned>(self, bytes: &[u8]) -> io::Result<T> {
        match self {
            Self::MessagePack => rmp_serde::from_slice(bytes).map_err(io::Error::other),
            // Bytes that are left over are postcard's only sign that the types differ.
            Self::Postcard => match postcard::take_from_bytes(bytes).map_err(io::Error::other)? {
                (value, []) => Ok(value),
                _ => Err(io::Error::other("bytes are left over")),
            },
        }
    }
}

/// `value` as a message to another rank.
pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let message = Encoding::of(value).and_then(|encoding| {
        let mut bytes = vec![encoding as u8];
        encoding.write(value, &mut bytes).map(|()| bytes)
    });
    message.map_err(|error| Error::Io(format!("cannot encode a value for another rank: {error}")))
}

/// The value in a message from [`encode`].
pub fn decode<T: DeserializeOwned>(message: &[u8]) -> Result<T> {
    let encoding = message.first().and_then(|number| Encoding::numbered(u64::from(*number)));
    (encoding.ok_or_else(|| io::Error::other("its encoding is unknown")))
        .and_then(|encoding| encoding.read(&message[1..]))
        .map_err(|error| Error::Io(format!("cannot decode a value from another rank: {error}")))
}

/// One number that changes with any part of `value`, for comparing it between machines.
///
/// A hash would not do: equal hash maps are written in different orders, and the last bit of a
/// system's `exp` depends on the system. This is the sum of `asinh x` over the numbers in `value`,
/// so that a large one does not drown a small one.
pub fn digest(value: &impl Serialize) -> f64 {
    let mut sum = 0.0;
    // A finite number gives at most 711.
    let term = |x: f64| if x.is_nan() { 2000.0 } else { x.asinh().clamp(-1000.0, 1000.0) };
    // A value that cannot be written is reported where it is encoded.
    let _ = Survey::of(value, |x| sum += term(x));
    sum
}
