//! Errors of other crates on which an observer can use `?`.
//!
//! They are listed one by one. A blanket conversion would overlap `From<Error> for Error`, and if
//! observers could return a second error type, a closure that ends in `Ok(())` would be ambiguous.

use crate::Error;

macro_rules! as_io {
    ($($(#[$condition:meta])* $foreign:ty,)*) => {$(
        $(#[$condition])*
        impl From<$foreign> for Error {
            fn from(error: $foreign) -> Self {
                Self::Io(error.to_string())
            }
        }
    )*};
}

as_io! {
    std::fmt::Error,
    #[cfg(feature = "csv")]
    csv::Error,
    #[cfg(feature = "serde_json")]
    serde_json::Error,
}

/// One of our own errors comes out of the box as it went in.
impl From<Box<dyn std::error::Error>> for Error {
    fn from(error: Box<dyn std::error::Error>) -> Self {
        error.downcast().map_or_else(|other| Self::Io(other.to_string()), |own| *own)
    }
}

impl From<Box<dyn std::error::Error + Send + Sync>> for Error {
    fn from(error: Box<dyn std::error::Error + Send + Sync>) -> Self {
        Self::from(error as Box<dyn std::error::Error>)
    }
}
