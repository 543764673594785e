//! What Linux says of memory, in bytes. Whatever cannot be read sets no limit.

use rustix::process::{Resource, getrlimit};
use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

/// In this long a thread can fill about 16 MiB.
pub const BETWEEN_LOOKS: Duration = Duration::from_millis(2);

/// The machine's memory, or the limit of the process's control group if that is lower.
static PHYSICAL: LazyLock<Option<u64>> = LazyLock::new(|| {
    let group = group_limit(&read("/proc/self/cgroup"), &read("/proc/self/mountinfo"));
    field(&read("/proc/meminfo"), "MemTotal:").into_iter().chain(group).min()
});

fn read(path: impl AsRef<Path>) -> String {
    read_to_string(path).unwrap_or_default()
}

/// The value of a line such as `VmSize:  5420 kB`.
fn field(text: &str, name: &str) -> Option<u64> {
    let value = text.lines().find_map(|line| line.strip_prefix(name))?;
    Some(value.trim_end_matches("kB").trim().parse::<u64>().ok()? << 10)
}

/// The least limit on the `groups` of a process and on the groups above them, under either version
/// of cgroups. The formats are those of cgroups(7) and proc_pid_mountinfo(5).
fn group_limit(groups: &str, mounts: &str) -> Option<u64> {
    let lists_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let limit_under = |mount: &str| {
        let (place, system) = mount.split_once(" - ")?;
        let mut place = place.split(' ').skip(3);
        let (root, mounted_at) = (place.next()?, Path::new(place.next()?));
        let (file, is_unified) = match system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => ("memory.max", true),
            ["cgroup", _, options] if lists_memory(options) => ("memory.limit_in_bytes", false),
            _ => return None,
        };
        let (_, group) = (groups.lines())
            .filter_map(|line| line.split_once(':')?.1.split_once(':'))
            .find(|(list, _)| if is_unified { list.is_empty() } else { lists_memory(list) })?;
        // A container may be shown only its own part of the hierarchy.
        let within = Path::new(group).strip_prefix(root).unwrap_or(Path::new(""));
        let limit = |group: &Path| read(mounted_at.join(group).join(file)).trim().parse().ok();
        within.ancestors().filter_map(limit).min()
    };
    mounts.lines().filter_map(limit_under).min()
}

fn held_in(status: &str) -> Option<u64> {
    field(status, "RssAnon:").or_else(|| field(status, "VmRSS:"))
}

/// The most data that the process could hold.
pub fn capacity() -> Option<u64> {
    // `ulimit -v` and `-d` also count what is mapped and holds no data, such as threads' stacks.
    let under = |(resource, counted)| {
        let (limit, status) = (getrlimit(resource).current?, read("/proc/self/status"));
        let mapped = field(&status, counted).unwrap_or(0);
        Some(limit.saturating_sub(mapped.saturating_sub(held_in(&status).unwrap_or(0))))
    };
    let limits = [(Resource::As, "VmSize:"), (Resource::Data, "VmData:")];
    limits.into_iter().filter_map(under).chain(*PHYSICAL).min()
}

/// The data that the process holds.
pub fn held() -> Option<u64> {
    held_in(&read("/proc/self/status"))
}

/// What the machine's processes have left free.
pub fn available() -> Option<u64> {
    let text = read("/proc/meminfo");
    Some(field(&text, "MemAvailable:")? + field(&text, "SwapFree:").unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_limit_on_the_way_up_from_a_nested_group_binds() {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().display();
        std::fs::create_dir_all(folder.path().join("jobs/7/step")).unwrap();
        for (file, limit) in [
            ("jobs/memory.max", "9000\n"),
            ("jobs/7/memory.max", "5000\n"),
            ("jobs/7/step/memory.max", "max\n"),
            ("memory.limit_in_bytes", "8000\n"),
            ("jobs/7/step/memory.limit_in_bytes", "3000\n"),
        ] {
            std::fs::write(folder.path().join(file), limit).unwrap();
        }
        let unified = format!("42 32 0:39 / {top} rw shared:9 - cgroup2 cgroup2 rw");
        assert_eq!(group_limit("0::/jobs/7/step\n", &unified), Some(5000));
        assert_eq!(group_limit("0::/jobs\n", &unified), Some(9000));
        assert_eq!(group_limit("0::/\n", &unified), None);

        let first = |root| format!("36 32 0:33 {root} {top} rw - cgroup cgroup rw,memory");
        let groups = "5:cpu:/\n4:memory:/jobs/7/step\n0::/\n";
        assert_eq!(group_limit(groups, &format!("{unified}\n{}", first("/"))), Some(3000));
        assert_eq!(group_limit("4:memory:/docker/a1\n", &first("/docker/a1")), Some(8000));
    }
}
