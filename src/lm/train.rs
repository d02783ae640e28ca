//! Runs the steps of estimation on every worker, and joins what they write into one file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use indicatif::HumanCount;

use super::discounts::CountOfCounts;
use super::text::{Text, TextFile};
use super::{MAX_ORDER, adjust, arpa, interpolate, key};
use crate::corpus::check_readable;
use crate::counts::{Appender, Extent, Store, Workspace};
use crate::dataflow::{Crew, Workers};
use crate::support::output::{CHUNK, Compression, Output, check_spares};
use crate::support::progress::{self, Display, Meter, Stage};
use crate::support::resources::Resources;

/// One worker's share of the model's lines.
struct Share {
    orders: Vec<CountOfCounts>,
    store: Arc<Store>,
    /// Each chunk of lines, with the result slot that it came from.
    chunks: Vec<(usize, Extent)>,
}

struct Training {
    text: Text,
    order: usize,
    compression: Compression,
    scratch: PathBuf,
    meter: Arc<Meter>,
}

pub fn check_order(order: usize) -> Result<()> {
    ensure!(
        (1..=MAX_ORDER).contains(&order),
        "the order is {order}; give one from 1 to {MAX_ORDER}"
    );
    Ok(())
}

/// Writes an ARPA file to `output`, or to stdout.
pub fn train(
    sources: &[TextFile],
    order: usize,
    output: Option<&Path>,
    resources: &Resources,
) -> Result<()> {
    check_order(order)?;
    ensure!(
        resources.cluster.is_none(),
        "a language model is trained on one machine; drop --cluster"
    );
    sources.iter().try_for_each(|source| check_readable(&source.path))?;
    output
        .iter()
        .try_for_each(|path| check_spares(path, sources.iter().map(|s| s.path.as_path())))?;
    let mut output = Output::create(output)?;
    let (meter, scratch) = (Arc::new(Meter::default()), resources.scratch_or_temporary());
    let display = Display::start(&meter);
    meter.begin(Stage::Read);
    let text = Text::read(sources, &scratch, &meter)?;
    meter.expect(Stage::Count, (text.chunks.len() + key::SHARDS) as u64);
    meter.expect(Stage::Estimate, key::SHARDS as u64);
    meter.expect(Stage::Write, (order * key::SHARDS) as u64);
    let workers = Workers::in_process(resources, scratch.clone())?;
    let training =
        Training { text, order, compression: output.compression, scratch, meter: meter.clone() };
    let mut shares = Vec::new();
    let work = move |mut crew: Crew, report: &dyn Fn(Share) -> Result<()>| {
        report(training.work(&mut crew)?)
    };
    workers.run(work, |share| {
        shares.push(share);
        Ok(())
    })?;
    join(&shares, &mut output)?;
    output.finish()?;
    drop(display);
    describe(&shares[0].orders);
    progress::note(format_args!("time: {}", meter.times()));
    Ok(())
}

impl Training {
    fn work(&self, crew: &mut Crew) -> Result<Share> {
        crew.begin(&self.meter, Stage::Count);
        let totals = adjust::count(crew, &self.text, self.order, &self.meter)?;
        crew.begin(&self.meter, Stage::Estimate);
        interpolate::run(crew, &totals, &self.meter)?;
        crew.begin(&self.meter, Stage::Write);
        let (mut file, mut chunks) = (Appender::scratch(&self.scratch)?, Vec::new());
        let (mut lines, mut workspace) = (Vec::new(), Workspace::default());
        for shard in crew.own_shards(self.order * key::SHARDS) {
            let mut flush = |lines: &mut Vec<u8>| -> Result<()> {
                if !lines.is_empty() {
                    self.compression.apply(lines)?;
                    chunks.push((shard, file.append(lines)?));
                    lines.clear();
                }
                Ok(())
            };
            crew.take(key::nth_result_slot(shard), &mut workspace)?.for_each(|result| {
                if result.opens_key && lines.len() >= CHUNK {
                    flush(&mut lines)?;
                }
                arpa::put_result(result, &self.text.vocabulary, &mut lines);
                Ok(())
            })?;
            flush(&mut lines)?;
            self.meter.add(Stage::Write, 1);
        }
        Ok(Share { orders: totals.orders, store: file.flush()?.clone(), chunks })
    }
}

fn join(shares: &[Share], output: &mut Output) -> Result<()> {
    let mut chunks: Vec<_> = shares
        .iter()
        .flat_map(|share| share.chunks.iter().map(move |chunk| (chunk, &share.store)))
        .collect();
    chunks.sort_by_key(|((shard, _), _)| *shard);
    let (mut chunks, mut bytes) = (chunks.into_iter().peekable(), Vec::new());
    output.write(&mut arpa::header(shares[0].orders.iter().map(|order| order.all)).into())?;
    for order in 1..=shares[0].orders.len() {
        output.write(&mut arpa::heading(order).into())?;
        while let Some(((_, extent), store)) =
            chunks.next_if(|((shard, _), _)| *shard < order * key::SHARDS)
        {
            store.read(*extent, &mut bytes)?;
            output.write_packed(&bytes)?;
        }
    }
    output.write(&mut arpa::FOOTER.into())
}

fn describe(orders: &[CountOfCounts]) {
    for (order, counts) in (1..).zip(orders) {
        let [one, two, more] = counts.discounts().0;
        let caveat =
            if counts.estimate().is_none() { " (fallbacks, as the text is too small)" } else { "" };
        progress::note(format_args!(
            "{order}-grams: {}, discounts {one:.5} {two:.5} {more:.5}{caveat}",
            HumanCount(counts.all)
        ));
    }
}
