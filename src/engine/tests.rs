//! The engine on small graphs of its own, against what one thread and a map would give.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use anyhow::{Result, ensure};
use proptest::collection::vec;
use proptest::prelude::*;
use serde::{Deserialize, Serialize};

use super::time::LEAD;
use super::unary::ForEach;
use super::*;
use crate::counts::{Count, Weight};
use crate::support::resources::Resources;

type Build = Box<dyn Fn(&Graph) + Send + Sync>;

/// Any graph as a job. It can run only in this process.
#[derive(Serialize, Deserialize)]
struct TestJob {
    #[serde(skip)]
    build: Option<Build>,
}

impl Job for TestJob {
    const NAME: &str = "test";
    type Shared = ();
    type Event = ();
    type Output = ();

    fn useful_workers(&self) -> usize {
        usize::MAX
    }

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<()> {
        worker.run(Self::NAME, self.build.as_ref().unwrap())
    }
}

fn run(threads: usize, build: impl Fn(&Graph) + Send + Sync + 'static) -> Result<Profile> {
    let resources =
        Resources { threads: threads.try_into().ok(), memory: Some(1 << 20), ..Default::default() };
    let job = Arc::new(TestJob { build: Some(Box::new(build)) });
    Ok(Placement::new(&resources)?.run(&job, Path::new("."), &Arc::default(), Ok)?.profile)
}

const SHARDS: usize = 7;

/// Stands for a count of `weight` under each of `len` keys, from `first` on.
#[derive(Clone, Copy, Debug)]
struct Spread {
    first: u16,
    len: u16,
    weight: Weight,
}

impl Spread {
    /// The long ones fill many rounds, and so give a backlog.
    fn any() -> impl Strategy<Value = Self> {
        let len = prop_oneof![9 => 0..20u16, 1 => 5000..20_000u16];
        (0..50u16, len, -2..3i64).prop_map(|(first, len, weight)| Self { first, len, weight })
    }

    fn keys(self) -> std::ops::Range<u16> {
        self.first..self.first + self.len
    }
}

/// Gives this worker's share of each epoch's items, one in each round, as counts.
fn counts<'s>(graph: &Graph<'s>, name: &str, epochs: Vec<Vec<Spread>>) -> Flow<'s, Block> {
    let (context, mut source, mut epoch) = (graph.context.clone(), graph.source(name), 0);
    let (port, spreads) = source.port();
    let mut own = context.own_shards(epochs[0].len());
    source.give(move |_: &Round| {
        if let Some(index) = own.next() {
            port.give(epochs[epoch][index]);
            return Ok(Next::Round);
        }
        epoch += 1;
        let Some(next) = epochs.get(epoch) else { return Ok(Next::Done) };
        own = context.own_shards(next.len());
        Ok(Next::Epoch)
    });
    let mut operator = spreads.unary("spread");
    let (outbox, counts) = operator.outbox();
    operator.for_each(move |spreads| {
        let send = |key: u16, weight| {
            outbox.send(usize::from(key) % SHARDS, &key.to_be_bytes(), &[], weight)
        };
        spreads.into_iter().try_for_each(|it| it.keys().try_for_each(|key| send(key, it.weight)))
    });
    counts
}

/// The sums of all the workers, by epoch and key.
type Sums = Arc<Mutex<BTreeMap<(usize, u16), Weight>>>;

struct Keep {
    sums: Sums,
    epoch: usize,
    last_key: Option<u16>,
}

impl Reduce for Keep {
    fn add(&mut self, count: Count) -> Result<()> {
        let key = u16::from_be_bytes(count.key.bytes().try_into()?);
        ensure!(self.last_key.replace(key) < Some(key), "a shard's keys are out of order");
        ensure!(
            self.sums.lock().unwrap().insert((self.epoch, key), count.weight).is_none(),
            "a key came twice"
        );
        Ok(())
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        self.last_key = None;
        Ok(())
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.epoch += 1;
        Ok(())
    }
}

fn keep(counts: Flow<Block>, sums: &Sums) {
    counts.sum_by_key("sum", SHARDS).reduce(Keep { sums: sums.clone(), epoch: 0, last_key: None });
}

proptest! {
    #![proptest_config(crate::seeded(40))]

    #[test]
    fn a_difference_is_summed_by_epoch_as_a_map_sums_it(
        mut added in vec(vec(Spread::any(), 0..30), 1..4),
        removed in vec(Spread::any(), 0..30),
        threads in 1..5usize,
    ) {
        // An epoch with no data at all may be passed over, which would upset the numbering here.
        added.iter_mut().for_each(|epoch| epoch.extend([Spread { first: 0, len: 7, weight: 1 }]));
        let (mut expected, sums) = (BTreeMap::new(), Sums::default());
        for (epoch, spreads, sign) in added.iter().enumerate().map(|(e, it)| (e, it, 1)).chain([(0, &removed, -1)]) {
            for spread in spreads {
                spread.keys().for_each(|key| *expected.entry((epoch, key)).or_insert(0) += sign * spread.weight);
            }
        }
        expected.retain(|_, weight| *weight != 0);
        let found = sums.clone();
        run(threads, move |graph| {
            let removed = counts(graph, "removed", vec![removed.clone()]).negate();
            keep(counts(graph, "added", added.clone()).concat(removed), &found);
        })
        .unwrap();
        prop_assert!(*sums.lock().unwrap() == expected);
    }

    #[test]
    fn results_keep_the_order_of_their_tasks(tasks in 0..200usize, threads in 1..6usize) {
        let results = Arc::new(Mutex::new(Vec::new()));
        let found = results.clone();
        run(threads, move |graph| {
            let found = found.clone();
            let consume = move |square| {
                found.lock().unwrap().push(square);
                Ok(())
            };
            graph.map_in_order("square", tasks, |task| Ok(task * task), consume);
        })
        .unwrap();
        prop_assert_eq!(&*results.lock().unwrap(), &Vec::from_iter((0..tasks).map(|task| task * task)));
    }
}

#[test]
fn a_source_waits_for_a_slow_receiver() {
    let (received, greatest_lead) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicU64::new(0)));
    let lead = greatest_lead.clone();
    run(2, move |graph| {
        let (done, seen, lead, is_sender) =
            (received.clone(), received.clone(), lead.clone(), !graph.context.is_first());
        let mut source = graph.source("rounds");
        let (mailbox, rounds) = source.mailbox();
        source.give(move |round: &Round| {
            if !is_sender || round.number == 10 * LEAD {
                return Ok(Next::Done);
            }
            lead.fetch_max(round.number - seen.load(SeqCst), SeqCst);
            mailbox.send(0, &round.number).map(|()| Next::Round)
        });
        rounds.receive("slow").each_round(ForEach(move |_: Vec<u64>| {
            std::thread::sleep(std::time::Duration::from_micros(300));
            done.fetch_add(1, SeqCst);
            Ok(())
        }));
    })
    .unwrap();
    assert!((1..LEAD).contains(&greatest_lead.load(SeqCst)));
}

/// Has each worker send the messages that `messages` gives for its number, in its first round.
fn send_once<'s, T: Serialize + 'static>(
    graph: &Graph<'s>,
    send: impl Fn(usize, &Mailbox<T>) -> Result<()> + 'static,
) -> Messages<'s, T> {
    let (index, mut source) = (graph.context.index, graph.source("send"));
    let (mailbox, messages) = source.mailbox();
    source.give(move |_: &Round| send(index, &mailbox).map(|()| Next::Done));
    messages
}

#[test]
fn every_worker_gets_the_total() {
    let totals = Arc::new(Mutex::new(Vec::new()));
    let found = totals.clone();
    let profile = run(4, move |graph| {
        let total =
            send_once(graph, |index, to| to.send(0, &vec![index as Weight; index])).total("total");
        let found = found.clone();
        graph.source("use").after(&total.known).give(move |_: &Round| {
            found.lock().unwrap().push(total.value.to_vec());
            Ok(Next::Done)
        });
    })
    .unwrap();
    assert_eq!(*totals.lock().unwrap(), [[6, 5, 3]; 4]);
    assert_eq!(
        profile.operators.iter().filter(|it| it.name == "total" && it.seconds > 0.0).count(),
        4
    );
    assert!(profile.channels.iter().any(|it| it.from == "send" && it.to == "total"));
}

#[test]
fn the_first_fault_is_reported_whoever_finds_it() {
    for threads in 1..6 {
        let error = run(threads, move |graph| {
            let fault = move |finder| Fault {
                place: threads - finder,
                finder,
                message: format!("line {}", threads - finder),
            };
            let is_sound = send_once(graph, move |index, to| to.broadcast(&fault(index)))
                .fail_on_first("faults");
            graph
                .source("go on")
                .after(&is_sound)
                .give(|_: &Round| panic!("the input is not sound"));
        });
        assert_eq!(error.err().unwrap().to_string(), "line 1");
    }
}

#[test]
fn a_failure_does_not_look_like_the_end_of_the_data() {
    let sums = Sums::default();
    let found = sums.clone();
    let error = run(3, move |graph| {
        let spreads = vec![Spread { first: 0, len: 20, weight: 1 }; 30];
        let (mut operator, index, blocks) = (
            counts(graph, "counts", vec![spreads]).unary("fail"),
            graph.context.index,
            Rc::new(RefCell::new(0)),
        );
        let (outbox, counts) = operator.outbox();
        operator.for_each(move |_| {
            *blocks.borrow_mut() += 1;
            // Each of its ten items gives a block for each of the three workers.
            ensure!(index != 1 || *blocks.borrow() < 30, "the last block is bad");
            outbox.send(0, &[0, 0], &[], 1)
        });
        keep(counts, &found);
    });
    assert_eq!(error.err().unwrap().to_string(), "the last block is bad");
    assert!(sums.lock().unwrap().is_empty());
}

/// Each worker sends each other a number that it makes of all that it last got.
#[derive(Serialize, Deserialize)]
struct Gossip {
    fails_at: u8,
}

fn mix(heard: impl Iterator<Item = u8>, to: usize) -> u8 {
    heard.fold(to as u8, |sum, next| sum.wrapping_mul(3).wrapping_add(next))
}

impl Job for Gossip {
    const NAME: &str = "gossip";
    type Shared = ();
    type Event = ();
    type Output = Vec<u8>;

    fn useful_workers(&self) -> usize {
        usize::MAX
    }

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<Vec<u8>> {
        let (index, count, fails_at) = (worker.context.index, worker.context.peers, self.fails_at);
        worker.lockstep(Self::NAME, |peers| async move {
            let mut heard = vec![index as u8];
            for swap in 0..50 {
                ensure!(swap != fails_at || index + 1 < count, "it failed");
                let messages = (0..count).map(|to| vec![mix(heard.iter().copied(), to)]);
                heard = peers.swap(messages.collect()).await.concat();
            }
            Ok(heard)
        })
    }
}

#[test]
fn workers_in_lockstep_hear_each_swap_in_order_of_sender_or_all_stop() {
    for threads in [1usize, 5] {
        let run = |fails_at| {
            let resources = Resources { threads: threads.try_into().ok(), ..Default::default() };
            let job = Arc::new(Gossip { fails_at });
            Placement::new(&resources)?.run(&job, Path::new("."), &Arc::default(), Ok)
        };
        let mut heard = Vec::from_iter((0..threads).map(|index| vec![index as u8]));
        for _ in 0..50 {
            let hear = |to| heard.iter().map(|it| mix(it.iter().copied(), to)).collect();
            heard = (0..threads).map(hear).collect();
        }
        assert_eq!(run(u8::MAX).unwrap().outputs, heard);
        assert_eq!(run(7).err().unwrap().to_string(), "it failed");
    }
}
