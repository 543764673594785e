//! The time, for choices that change no result.

use std::time::Instant;

/// `None` on bare WebAssembly, where `Instant::now` panics.
#[inline]
pub fn now() -> Option<Instant> {
    cfg!(not(all(target_family = "wasm", target_os = "unknown"))).then(Instant::now)
}
