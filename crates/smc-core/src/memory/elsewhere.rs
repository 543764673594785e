//! What systems other than Linux say of memory, in bytes.

use std::sync::LazyLock;
use std::time::Duration;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// Asking is slow here, and swap leaves time to spare.
pub const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

static PHYSICAL: LazyLock<u64> = LazyLock::new(|| {
    let mut system = System::new();
    system.refresh_memory();
    system.total_memory()
});

/// The most data that the process could hold.
pub fn capacity() -> Option<u64> {
    Some(*PHYSICAL).filter(|known| *known > 0)
}

/// The data that the process holds.
pub fn held() -> Option<u64> {
    let (id, mut system) = (sysinfo::get_current_pid().ok()?, System::new());
    let memory = ProcessRefreshKind::nothing().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[id]), false, memory);
    system.process(id).map(sysinfo::Process::memory)
}

/// Swap grows on demand on these systems, so what is free now is no limit.
pub fn available() -> Option<u64> {
    None
}
