//! The graphs that timely ran, and each operator's time on each worker, from timely's own log.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use timely::logging::{StartStop, TimelyEvent, TimelyEventBuilder};

/// The dataflow graphs of one run.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub struct Profile {
    /// One entry for each operator on each worker, in the order that the operators were built.
    pub operators: Vec<OperatorTime>,
    /// The edges, which are the same on every worker.
    pub channels: Vec<Channel>,
    pub workers: Vec<WorkerTime>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct OperatorTime {
    /// No two operators have the same name.
    pub name: String,
    pub worker: usize,
    /// How long it was scheduled for, by the clock. With more workers than cores, that includes waiting
    /// for one.
    pub seconds: f64,
}

/// An edge between two operators, by their names.
#[derive(PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Channel {
    pub from: String,
    pub to: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct WorkerTime {
    pub worker: usize,
    /// All the processor time that its thread used, in operators and between them.
    pub cpu_seconds: f64,
}

impl Profile {
    /// Takes in the next worker's profile.
    pub(super) fn absorb(&mut self, other: Self) {
        self.operators.extend(other.operators);
        self.workers.extend(other.workers);
        self.channels = other.channels;
    }

    pub fn to_json(&self) -> Result<String> {
        Ok(serde_json::to_string_pretty(self)? + "\n")
    }
}

/// An operator's address: its graph, and its position in that.
type Address = [usize; 2];

#[derive(Default)]
struct Log {
    /// The name of each graph.
    graphs: BTreeMap<usize, String>,
    names: BTreeMap<Address, (usize, String)>,
    channels: Vec<[Address; 2]>,
    /// By the identifiers that timely gives operators.
    busy: Vec<Duration>,
    started: Duration,
}

/// Follows one worker's log.
pub struct Recorder(Rc<RefCell<Log>>);

impl Recorder {
    pub fn attach(worker: &timely::worker::Worker) -> Self {
        let log = Rc::<RefCell<Log>>::default();
        let (shared, mut loggers) =
            (log.clone(), worker.log_register().expect("the worker has a clock"));
        loggers.insert::<TimelyEventBuilder, _>("timely", move |_, events| {
            let log = &mut *shared.borrow_mut();
            events
                .iter_mut()
                .flat_map(|events| events.drain(..))
                .for_each(|(time, event)| log.add(time, event));
        });
        Self(log)
    }

    /// Call this on the worker's own thread, once its graphs have run.
    pub fn finish(self, worker: usize) -> Profile {
        let log = self.0.take();
        // A graph that is run again and again is listed once, with all of its time.
        let place = |[graph, position]: Address| (log.graphs.get(&graph), position);
        let (mut places, mut taken) = (BTreeMap::new(), HashSet::new());
        let mut operators = Vec::<OperatorTime>::new();
        for (&address, (id, name)) in &log.names {
            let index = *places.entry(place(address)).or_insert_with(|| {
                // Timely gives all of its own operators of one kind the same name.
                let mut numbered =
                    (1..).map(|n| if n == 1 { name.clone() } else { format!("{name} {n}") });
                let name = numbered
                    .find(|name| taken.insert(name.clone()))
                    .expect("numbers never run out");
                operators.push(OperatorTime { name, worker, seconds: 0.0 });
                operators.len() - 1
            });
            operators[index].seconds += log.busy.get(*id).map_or(0.0, Duration::as_secs_f64);
        }
        let mut channels = Vec::new();
        for ends in &log.channels {
            let [from, to] = ends.map(|address| operators[places[&place(address)]].name.clone());
            let channel = Channel { from, to };
            if !channels.contains(&channel) {
                channels.push(channel);
            }
        }
        let used = rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime);
        let cpu_seconds = used.tv_sec as f64 + used.tv_nsec as f64 / 1e9;
        Profile { operators, channels, workers: vec![WorkerTime { worker, cpu_seconds }] }
    }
}

impl Log {
    fn add(&mut self, time: Duration, event: TimelyEvent) {
        match event {
            // A graph is logged as an operator too, with a shorter address.
            TimelyEvent::Operates(graph) if graph.addr.len() == 1 => {
                self.graphs.insert(graph.addr[0], graph.name);
            }
            TimelyEvent::Operates(operator) => {
                self.names
                    .insert([operator.addr[0], operator.addr[1]], (operator.id, operator.name));
                self.busy.resize(self.busy.len().max(operator.id + 1), Duration::ZERO);
            }
            TimelyEvent::Channels(channel) => {
                self.channels.push(
                    [channel.source.0, channel.target.0].map(|it| [channel.scope_addr[0], it]),
                );
            }
            TimelyEvent::Schedule(event) if event.start_stop == StartStop::Start => {
                self.started = time
            }
            TimelyEvent::Schedule(event) => {
                self.busy
                    .get_mut(event.id)
                    .into_iter()
                    .for_each(|busy| *busy += time - self.started);
            }
            _ => {}
        }
    }
}
