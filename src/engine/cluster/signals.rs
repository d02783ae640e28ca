//! Passes on to the hosts what the user's Ctrl-C and Ctrl-Z, or a scheduler's signals, mean.
//!
//! Each command that starts a host is in a process group of its own, which the terminal does not reach.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, Once};

use rustix::process::{Pid, Signal, kill_process_group};
use signal_hook::consts::{SIGCONT, SIGHUP, SIGINT, SIGTERM, SIGTSTP};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use super::control::HEARTBEAT;

static IS_SUSPENDING: AtomicBool = AtomicBool::new(false);

/// Whether the launcher is about to be suspended, which its heartbeats must then tell the hosts.
pub fn is_suspending() -> bool {
    IS_SUSPENDING.load(Ordering::Relaxed)
}

/// The process groups to end with the launcher. One must leave the list before its leader is waited for.
pub fn groups() -> MutexGuard<'static, Vec<Pid>> {
    static GROUPS: Mutex<Vec<Pid>> = Mutex::new(Vec::new());
    GROUPS.lock().expect("not poisoned")
}

/// From now on, each signal does what it would have, once the hosts have been told.
pub fn pass_on() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let heeded = [SIGINT, SIGTERM, SIGHUP, SIGTSTP, SIGCONT];
        if let Ok(signals) = Signals::new(heeded.into_iter().filter(|&it| !is_ignored(it))) {
            std::thread::spawn(move || handle(signals));
        }
    });
}

fn handle(mut signals: Signals) {
    loop {
        let mut came: Vec<_> = signals.wait().collect();
        if came.contains(&SIGTSTP) {
            IS_SUSPENDING.store(true, Ordering::Relaxed);
            std::thread::sleep(2 * HEARTBEAT);
            came = came.into_iter().filter(|&it| it != SIGCONT).chain(signals.pending()).collect();
            if came.iter().all(|&it| it == SIGTSTP) {
                let _ = emulate_default_handler(SIGTSTP);
            }
            IS_SUSPENDING.store(false, Ordering::Relaxed);
        }
        if let Some(&fatal) = came.iter().find(|it| ![SIGTSTP, SIGCONT].contains(it)) {
            // The list stays locked, so that no host is started again meanwhile.
            let groups = groups();
            groups.iter().for_each(|&group| _ = kill_process_group(group, Signal::TERM));
            let _ = emulate_default_handler(fatal);
        }
    }
}

/// Whether this process was started with the signal ignored, as by `nohup`.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    // Where that cannot be told, a hang-up is left as it is.
    mask.map_or(signal == SIGHUP, |mask| mask >> (signal - 1) & 1 == 1)
}
