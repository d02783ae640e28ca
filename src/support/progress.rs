//! Shows how a job is going: bars on a terminal, plain lines elsewhere.
//!
//! Workers only add to the counters of a [`Meter`]. One thread samples them and does the drawing.

use std::collections::BTreeSet;
use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanCount, HumanDuration, ProgressBar, ProgressStyle};
use serde::{Deserialize, Serialize};

const LOG_EVERY: Duration = Duration::from_secs(10);

static QUIET: AtomicBool = AtomicBool::new(false);

/// The bar on show, which messages must step around.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Silences progress and notes. Warnings are still shown.
pub fn be_quiet() {
    QUIET.store(true, Relaxed);
}

/// Tells the user something, unless they asked for quiet.
pub fn note(message: impl std::fmt::Display) {
    if !QUIET.load(Relaxed) {
        say(message);
    }
}

pub fn warn(message: impl std::fmt::Display) {
    say(format_args!("warning: {message}"));
}

/// Warns that a flag or key has no effect. Settings may be checked several times, but each is named once.
pub fn warn_ignored(setting: impl std::fmt::Display, why: impl std::fmt::Display) {
    static SHOWN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let message = format!("{setting} has no effect, since {why}");
    if SHOWN.lock().expect("not poisoned").insert(message.clone()) {
        warn(message);
    }
}

/// Writes a line to stderr. A closed stderr is no reason to fail a job.
pub fn say(message: impl std::fmt::Display) {
    use std::io::Write;
    let print = || drop(writeln!(std::io::stderr(), "{message}"));
    match &*BAR.lock().expect("not poisoned") {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    Read,
    Parse,
    RunParser,
    Extract,
    Count,
    Estimate,
    Write,
    Compact,
    Translate,
    Join,
    Learn,
    Align,
    Export,
}

const STAGES: usize = Stage::Export as usize + 1;

impl Stage {
    /// The stage's name, and what it counts.
    fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Read => ("read", "bytes"),
            Self::Parse => ("parse", "pairs"),
            Self::RunParser => ("parse", "sentences"),
            Self::Extract => ("extract", "pairs"),
            Self::Count => ("count", "parts"),
            Self::Estimate => ("estimate", "shards"),
            Self::Write => ("write", "shards"),
            Self::Compact => ("compact", "shards"),
            Self::Translate => ("translate", "sentences"),
            Self::Join => ("join", "slices"),
            Self::Learn => ("learn", "steps"),
            Self::Align => ("align", "batches"),
            Self::Export => ("export", "slices"),
        }
    }
}

/// How much of each stage is done, and how long each has taken.
#[derive(Default)]
pub struct Meter {
    done: [AtomicU64; STAGES],
    total: [AtomicU64; STAGES],
    timeline: Mutex<Vec<(Stage, Instant)>>,
}

/// A meter's readings, for sending to another process.
#[derive(Default, Serialize, Deserialize)]
pub struct Snapshot {
    done: [u64; STAGES],
    total: [u64; STAGES],
    /// How long ago each stage began.
    timeline: Vec<(Stage, Duration)>,
}

impl Meter {
    pub fn snapshot(&self) -> Snapshot {
        let read = |counters: &[AtomicU64; STAGES]| counters.each_ref().map(|c| c.load(Relaxed));
        let timeline = self.timeline.lock().expect("not poisoned");
        let timeline = timeline.iter().map(|(stage, start)| (*stage, start.elapsed())).collect();
        Snapshot { done: read(&self.done), total: read(&self.total), timeline }
    }

    /// Adds what another process has done between two snapshots. One process `leads` the stages.
    pub fn absorb(&self, before: &Snapshot, now: &Snapshot, leads: bool) {
        for stage in 0..STAGES {
            // Snapshots from two threads can cross, and then the next one makes up for it.
            self.done[stage].fetch_add(now.done[stage].wrapping_sub(before.done[stage]), Relaxed);
            self.total[stage]
                .fetch_add(now.total[stage].wrapping_sub(before.total[stage]), Relaxed);
        }
        if leads {
            let begun =
                |&(stage, ago): &(Stage, Duration)| Some((stage, Instant::now().checked_sub(ago)?));
            *self.timeline.lock().expect("not poisoned") =
                now.timeline.iter().filter_map(begun).collect();
        }
    }

    /// Forgets what has been done, since the job is run again.
    pub fn start_over(&self) {
        self.done.iter().chain(&self.total).for_each(|counter| counter.store(0, Relaxed));
    }

    pub fn begin(&self, stage: Stage) {
        self.timeline.lock().expect("not poisoned").push((stage, Instant::now()));
    }

    pub fn expect(&self, stage: Stage, amount: u64) {
        self.total[stage as usize].fetch_add(amount, Relaxed);
    }

    pub fn add(&self, stage: Stage, amount: u64) {
        self.done[stage as usize].fetch_add(amount, Relaxed);
    }

    /// The time spent in each stage so far, as in `read 0.02 s, parse 0.01 s`.
    pub fn times(&self) -> String {
        let timeline = self.timeline.lock().expect("not poisoned");
        let ends = timeline.iter().skip(1).map(|next| next.1).chain([Instant::now()]);
        let mut times: Vec<(Stage, Duration)> = Vec::new();
        for (&(stage, start), end) in timeline.iter().zip(ends) {
            match times.iter_mut().find(|time| time.0 == stage) {
                Some(time) => time.1 += end - start,
                None => times.push((stage, end - start)),
            }
        }
        let show = |(stage, time): &(Stage, Duration)| {
            format!("{} {:.2} s", stage.describe().0, time.as_secs_f64())
        };
        times.iter().map(show).collect::<Vec<_>>().join(", ")
    }

    fn sample(&self) -> Option<(Stage, u64, u64)> {
        let stage = self.timeline.lock().expect("not poisoned").last()?.0;
        let done = self.done[stage as usize].load(Relaxed);
        Some((stage, done, self.total[stage as usize].load(Relaxed).max(done)))
    }
}

/// Shows a meter for as long as it lives.
pub struct Display {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Display {
    pub fn start(meter: &Arc<Meter>) -> Self {
        let (meter, (stop, stopped)) = (meter.clone(), mpsc::channel());
        let watch = move || {
            let mut view: Option<View> = None;
            while stopped.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout)
            {
                let Some((stage, done, total)) = meter.sample() else { continue };
                view.take_if(|view| view.stage != stage);
                view.get_or_insert_with(|| View::new(stage, done)).show(done, total);
            }
        };
        Self { stop, thread: (!QUIET.load(Relaxed)).then(|| std::thread::spawn(watch)) }
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// The display of one stage. Off a terminal its bar is hidden.
struct View {
    stage: Stage,
    bar: ProgressBar,
    /// When the stage was first sampled, and how much was done by then.
    first_seen: (Instant, u64),
    logged: Option<Instant>,
}

impl View {
    fn new(stage: Stage, done: u64) -> Self {
        let bar = if std::io::stderr().is_terminal() {
            ProgressBar::new(0)
        } else {
            ProgressBar::hidden()
        };
        let style = ProgressStyle::with_template("{prefix:>8} [{bar:24}] {wide_msg}");
        let bar = bar.with_style(style.expect("the template is valid").progress_chars("=> "));
        let bar = bar.with_prefix(stage.describe().0);
        *BAR.lock().expect("not poisoned") = Some(bar.clone());
        Self { stage, bar, first_seen: (Instant::now(), done), logged: None }
    }

    fn show(&mut self, done: u64, total: u64) {
        self.bar.set_length(total);
        self.bar.set_position(done);
        let (name, unit) = self.stage.describe();
        let amount = |amount: u64| match unit {
            "bytes" => HumanBytes(amount).to_string(),
            _ => format!("{} {unit}", HumanCount(amount)),
        };
        let mut status = format!("{}% of {}", 100 * done / total.max(1), amount(total));
        if done > self.first_seen.1 {
            let rate =
                (done - self.first_seen.1) as f64 / self.first_seen.0.elapsed().as_secs_f64();
            let left = HumanDuration(Duration::from_secs_f64((total - done) as f64 / rate));
            status += &format!(", {}/s, {left} left", amount(rate.round() as u64));
        }
        if !self.bar.is_hidden() {
            self.bar.set_message(status);
        } else if self.logged.is_none_or(|logged| logged.elapsed() >= LOG_EVERY) {
            self.logged = Some(Instant::now());
            note(format_args!("{name}: {status}"));
        }
    }
}

impl Drop for View {
    fn drop(&mut self) {
        BAR.lock().expect("not poisoned").take();
        self.bar.finish_and_clear();
    }
}
