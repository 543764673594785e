//! Refusing work that cannot fit in memory.
//!
//! A failed allocation aborts, and on Linux an allocation can succeed and the process be killed
//! when it touches the pages. So sizes that come from users are checked first.

use crate::{Error, Result};
use std::sync::LazyLock;
use sysinfo::System;

/// Below this, asking the operating system is not worth its time.
const ALWAYS_FITS: u128 = 64 << 20;

/// The machine's memory, or its container's limit if that is lower.
static CAPACITY: LazyLock<u128> = LazyLock::new(|| {
    let mut system = System::new();
    system.refresh_memory();
    let limit = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    match system.total_memory().min(limit) {
        0 => isize::MAX as u128,
        known => u128::from(known).min(isize::MAX as u128),
    }
});

/// Refuses `count` items of `bytes_each` if they exceed memory. `name` is the option to blame.
pub fn check(name: &str, count: usize, bytes_each: usize) -> Result<()> {
    let bytes = count as u128 * bytes_each as u128;
    if bytes <= ALWAYS_FITS || bytes <= *CAPACITY {
        return Ok(());
    }
    let gib = |bytes: u128| bytes as f64 / f64::from(1 << 30);
    let reason = format!(
        "{count} need {:.1} GiB of memory, and there is {:.1} GiB",
        gib(bytes),
        gib(*CAPACITY)
    );
    Err(Error::too_large(name, reason))
}

/// Resizes `buffer` to `count`, or says that it cannot fit. `name` is the option to blame.
#[inline]
pub fn resize<T: Clone>(name: &str, buffer: &mut Vec<T>, count: usize, value: T) -> Result<()> {
    if count > buffer.capacity() {
        check(name, count, size_of::<T>())?;
        let refused = |_| Error::too_large(name, format!("there is no memory for {count}"));
        buffer.try_reserve_exact(count - buffer.len()).map_err(refused)?;
        crate::simd::prefer_huge_pages(buffer.spare_capacity_mut());
    }
    buffer.resize(count, value);
    Ok(())
}
