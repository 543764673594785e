//! The Hilbert curve.
