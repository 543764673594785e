//! Turning a signal to stop into a request, so that the run can be saved first.

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::ffi::c_int;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// A shell reports an end by signal `n` as the exit code `128 + n`.
const BY_SIGNAL: c_int = 128;

/// Holds the exit code for the last signal that was caught, or 0.
#[derive(Default)]
pub struct Signals(Arc<AtomicUsize>);

impl Signals {
    /// Starts catching. A second Ctrl-C ends the process at once. A second SIGTERM does not, since
    /// `timeout` and schedulers send it both to the process and to its group.
    pub fn catch(&self) -> io::Result<()> {
        let had_ctrl_c = Arc::new(AtomicBool::new(false));
        flag::register_conditional_shutdown(SIGINT, BY_SIGNAL + SIGINT, had_ctrl_c.clone())?;
        flag::register(SIGINT, had_ctrl_c)?;
        for signal in [SIGINT, SIGTERM].into_iter().chain(other_warnings()) {
            flag::register_usize(signal, self.0.clone(), (BY_SIGNAL + signal) as usize)?;
        }
        // A write beyond `ulimit -f` then fails as on a full disk, and does not end the process.
        #[cfg(unix)]
        flag::register(signal_hook::consts::SIGXFSZ, Arc::default())?;
        Ok(())
    }

    pub fn exit_code(&self) -> Option<u8> {
        Some(self.0.load(Relaxed) as u8).filter(|code| *code > 0)
    }
}

/// A closed terminal, and the signals by which schedulers announce a kill, unless they are being
/// ignored: catching SIGHUP would undo `nohup`.
#[cfg(target_os = "linux")]
fn other_warnings() -> Vec<c_int> {
    use signal_hook::consts::{SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU};
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    let is_heeded = |signal: &c_int| ignored.is_some_and(|mask| mask >> (signal - 1) & 1 == 0);
    [SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU].into_iter().filter(is_heeded).collect()
}

/// Elsewhere it takes unsafe code to learn which signals are ignored, so they are left as they are.
#[cfg(not(target_os = "linux"))]
fn other_warnings() -> Vec<c_int> {
    Vec::new()
}
