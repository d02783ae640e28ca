//! A map over numbered tasks that keeps their order.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::unary::ForEach;
use super::{Graph, Next, Round};

impl Graph<'_> {
    /// Runs task `n` on worker `n` modulo their number, and gives the results to `consume`, in order,
    /// on the first worker. Each round has one task of each worker, so few results wait at a time.
    pub fn map_in_order<T: Serialize + DeserializeOwned + 'static>(
        &self,
        name: &str,
        tasks: usize,
        mut work: impl FnMut(usize) -> Result<T> + 'static,
        mut consume: impl FnMut(T) -> Result<()> + 'static,
    ) {
        let (index, peers) = (self.context.index, self.context.peers);
        let mut source = self.source(name);
        let (mailbox, results) = source.mailbox();
        source.give(move |round: &Round| match round.number as usize * peers + index {
            task if task < tasks => mailbox.send(0, &work(task)?).map(|()| Next::Round),
            _ => Ok(Next::Done),
        });
        let in_order = results.receive(&format!("{name}: in order"));
        in_order.each_round(ForEach(move |results: Vec<T>| {
            results.into_iter().try_for_each(&mut consume)
        }));
    }
}
