//! Runs tasks on several threads, and hands on what they make in the tasks' order.

use std::sync::Mutex;
use std::sync::mpsc::sync_channel;

use anyhow::{Context, Result, anyhow};

/// Each task may emit any number of items. `new_worker` is called once on each thread.
///
/// At most `threads + 2` tasks are under way, each with at most `backlog` items waiting, so memory
/// is bounded however slow `consume` is. The first error, in the tasks' order, ends the run.
pub fn in_order<Task, Item: Send, Worker>(
    tasks: impl Iterator<Item = Task> + Send,
    threads: usize,
    backlog: usize,
    new_worker: impl Fn() -> Worker + Sync,
    consume: impl FnMut(Item) -> Result<()>,
) -> Result<()>
where
    Worker: FnMut(Task, &mut dyn FnMut(Item) -> Result<()>) -> Result<()>,
{
    run(tasks, threads, threads + 1, backlog, new_worker, consume)
}

/// For tasks that each give one small result. Threads run well ahead of a slow task.
pub fn map_in_order<Task, Item: Send>(
    tasks: impl Iterator<Item = Task> + Send,
    threads: usize,
    work: impl Fn(Task) -> Result<Item> + Sync,
    consume: impl FnMut(Item) -> Result<()>,
) -> Result<()> {
    let worker = || |task, emit: &mut dyn FnMut(Item) -> Result<()>| emit(work(task)?);
    run(tasks, threads, 32 * threads, 1, worker, consume)
}

/// The results of [`map_in_order`], gathered.
pub fn map<Task, Item: Send>(
    tasks: impl Iterator<Item = Task> + Send,
    threads: usize,
    work: impl Fn(Task) -> Result<Item> + Sync,
) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    map_in_order(tasks, threads, work, |item| {
        items.push(item);
        Ok(())
    })?;
    Ok(items)
}

fn run<Task, Item: Send, Worker>(
    tasks: impl Iterator<Item = Task> + Send,
    threads: usize,
    lead: usize,
    backlog: usize,
    new_worker: impl Fn() -> Worker + Sync,
    mut consume: impl FnMut(Item) -> Result<()>,
) -> Result<()>
where
    Worker: FnMut(Task, &mut dyn FnMut(Item) -> Result<()>) -> Result<()>,
{
    let (announce, outputs) = sync_channel(lead);
    let queue = Mutex::new(Some((tasks, announce)));
    // A task's channel is announced under the lock, which puts the channels in order.
    let claim = || {
        let mut queue = queue.lock().ok()?;
        let (mut tasks, announce) = queue.take()?;
        let task = tasks.next()?;
        let (sender, receiver) = sync_channel::<Result<Item>>(backlog);
        announce.send(receiver).ok()?;
        *queue = Some((tasks, announce));
        Some((task, sender))
    };
    std::thread::scope(|scope| {
        // Owned here, so that it is dropped on a return, which frees the threads that have started.
        let outputs = outputs;
        for _ in 0..threads {
            let started = std::thread::Builder::new().spawn_scoped(scope, || {
                let _stop_on_panic = CloseOnDrop(&queue);
                let mut worker = new_worker();
                while let Some((task, sender)) = claim() {
                    let mut emit = |item| sender.send(Ok(item)).map_err(|_| anyhow!("abandoned"));
                    if let Err(error) = worker(task, &mut emit) {
                        let _ = sender.send(Err(error));
                        break;
                    }
                }
            });
            started.context("cannot start a thread; give fewer --threads")?;
        }
        outputs.into_iter().flatten().try_for_each(|item| consume(item?))
    })
}

/// Ends the queue when a thread leaves for any reason, so that the consumer never waits in vain.
struct CloseOnDrop<'a, T>(&'a Mutex<Option<T>>);

impl<T> Drop for CloseOnDrop<'_, T> {
    fn drop(&mut self) {
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).take();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn items(threads: usize, fails_at: usize) -> (Vec<usize>, Result<()>) {
        let mut seen = Vec::new();
        let worker = || {
            move |task: usize, emit: &mut dyn FnMut(usize) -> Result<()>| {
                anyhow::ensure!(task != fails_at, "task {task}");
                (0..task % 7).try_for_each(|_| emit(task))
            }
        };
        let result = in_order(0..100, threads, 2, worker, |item| {
            seen.push(item);
            Ok(())
        });
        (seen, result)
    }

    #[test]
    fn items_come_in_order_up_to_the_first_error() {
        for (threads, fails_at) in [(1, 100), (5, 100), (1, 40), (5, 40)] {
            let (seen, result) = items(threads, fails_at);
            let expected: Vec<_> = (0..fails_at).flat_map(|task| vec![task; task % 7]).collect();
            assert_eq!(seen, expected);
            assert_eq!(
                result.err().map(|e| e.to_string()),
                (fails_at < 100).then(|| "task 40".into())
            );
        }
    }
}
