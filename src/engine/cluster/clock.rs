//! A clock that stands still while this process is suspended.
//!
//! A peer's silence is measured by it. By the wall clock, a job that was suspended as a whole would
//! wake to find every one of its hosts overdue.

use std::sync::{LazyLock, Mutex, MutexGuard};
use std::time::{Duration, Instant};

/// A thread reads the clock this often, so a much longer gap between readings is a suspension.
const TICK: Duration = Duration::from_millis(250);
const LONGEST_GAP: Duration = Duration::from_secs(2);

/// No process gives up on another after less silence than this.
const HARMLESS_GAP: Duration = Duration::from_secs(8);

/// How long this process had been awake at some moment.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Moment(Duration);

struct Clock {
    last_read: Instant,
    now: Moment,
    woke: Option<Moment>,
}

fn read() -> MutexGuard<'static, Clock> {
    static CLOCK: LazyLock<Mutex<Clock>> = LazyLock::new(|| {
        std::thread::spawn(|| {
            loop {
                std::thread::sleep(TICK);
                drop(read());
            }
        });
        Mutex::new(Clock { last_read: Instant::now(), now: Moment::default(), woke: None })
    });
    let mut clock = CLOCK.lock().expect("not poisoned");
    let gap = clock.last_read.elapsed();
    clock.last_read += gap;
    clock.now.0 += gap.min(LONGEST_GAP);
    if gap > HARMLESS_GAP {
        clock.woke = Some(clock.now);
    }
    clock
}

impl Moment {
    pub fn now() -> Self {
        read().now
    }

    /// When the latest suspension ended, of those that were long enough for a host to give up.
    pub fn of_waking() -> Option<Self> {
        read().woke
    }

    pub fn elapsed(self) -> Duration {
        Self::now().since(self)
    }

    /// Zero if `earlier` is later.
    pub fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}
