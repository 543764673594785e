//! Refusing work that cannot fit in memory.
//!
//! A failed allocation aborts, and on Linux an allocation can succeed and the process be killed
//! when it touches the pages. So sizes that come from users are checked first.

use crate::parallel::Workers;
use crate::{Error, Result};
use rayon::iter::ParallelExtend;
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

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
    reserve(name, buffer, count)?;
    buffer.resize(count, value);
    Ok(())
}

/// [`resize`], with the writing shared among `workers`. Fresh pages are slow to touch.
#[inline]
pub fn resize_on<T: Clone + Send>(
    workers: Workers,
    name: &str,
    buffer: &mut Vec<T>,
    count: usize,
    value: T,
) -> Result<()> {
    if workers == Workers::One || count <= buffer.capacity() {
        return resize(name, buffer, count, value);
    }
    reserve(name, buffer, count)?;
    buffer.par_extend(rayon::iter::repeat_n(value, count - buffer.len()));
    Ok(())
}

#[inline]
fn reserve<T>(name: &str, buffer: &mut Vec<T>, count: usize) -> Result<()> {
    if count > buffer.capacity() {
        check(name, count, size_of::<T>())?;
        let refused = |_| Error::too_large(name, format!("there is no memory for {count}"));
        buffer.try_reserve_exact(count - buffer.len()).map_err(refused)?;
        crate::simd::prefer_huge_pages(buffer.spare_capacity_mut());
    }
    Ok(())
}

/// The bytes that this process holds, or 0 if that is unknown.
fn resident() -> u64 {
    let Ok(id) = sysinfo::get_current_pid() else { return 0 };
    let mut system = System::new();
    let memory = ProcessRefreshKind::nothing().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[id]), false, memory);
    system.process(id).map_or(0, sysinfo::Process::memory)
}

/// [`resize`] for a user's states, which may own heap memory that their size does not show. There
/// must be room for `buffers` such buffers.
///
/// Such a buffer is doubled until it is full. Once that is slow, the growth of the process shows the
/// true size of a state.
pub fn resize_states<T: Clone + Send>(
    workers: Workers,
    name: &str,
    buffer: &mut Vec<T>,
    count: usize,
    value: T,
    buffers: usize,
) -> Result<()> {
    let (mut slow, mut suspect) = (false, false);
    while std::mem::needs_drop::<T>() && 2 * buffer.len() + 64 < count {
        let (added, before, started) = (buffer.len() + 64, slow.then(resident), Instant::now());
        resize(name, buffer, buffer.len() + added, value.clone())?;
        slow = started.elapsed() > Duration::from_millis(5);
        let grown = before.map_or(0, |before| resident().saturating_sub(before));
        let verdict = check(name, count, (grown as usize / added).saturating_mul(buffers));
        // Other threads allocate too, so it takes two such doublings in a row.
        if suspect && verdict.is_err() {
            *buffer = Vec::new();
            return verdict;
        }
        suspect = verdict.is_err();
    }
    resize_on(workers, name, buffer, count, value)
}
