//! For fuzzing: gives a table that has been edited new checksums, so that the code behind them is reached.
//!
//! It follows the layout from the manifest inwards as far as that still makes sense.

use std::collections::BTreeMap;
use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use super::manifest::PUBLISHED;
use super::segment::TRAILER;
use super::{Collection, Manifest, totals};
use crate::counts::Extent;
use crate::support::bytes::Unpacker;

/// `files` has the contents of the table's folder, by name.
pub fn reseal(files: &mut BTreeMap<String, Vec<u8>>) {
    let Ok(mut manifest) = serde_json::from_slice::<Manifest>(&files[PUBLISHED]) else { return };
    for listed in manifest.generations.iter_mut().flat_map(|generation| &mut generation.segments) {
        let Some(segment) = files.get_mut(&listed.name) else { continue };
        if let Some(checksum) = reseal_segment(segment) {
            (listed.bytes, listed.checksum) = (segment.len() as u64, format!("{checksum:016x}"));
        }
    }
    files.insert(PUBLISHED.into(), manifest.to_text().into());
}

/// Returns the checksum of the directory.
fn reseal_segment(segment: &mut [u8]) -> Option<u64> {
    let trailer = segment.len().checked_sub(TRAILER as usize)?;
    let len = u64::from_le_bytes(*segment[trailer..].first_chunk()?) as usize;
    let directory = trailer.checked_sub(len)?..trailer;
    let read_part = |from: &mut Unpacker| from.try_byte().filter(|_| from.try_size().is_some());
    for (collection, part, checksum_at) in extents(segment, &directory, read_part, |_| Some(())) {
        if collection == Collection::Totals as u8 {
            totals::reseal(&mut segment[part.clone()]);
        } else {
            let blocks = extents(segment, &part, |_| Some(()), |from| from.try_sized().map(drop));
            blocks.into_iter().for_each(|((), block, at)| _ = put_checksum(segment, block, at));
        }
        put_checksum(segment, part, checksum_at);
    }
    Some(put_checksum(segment, directory, trailer + 8))
}

/// For each entry of a list: what it has `before` its extent, the extent, and where its checksum is.
fn extents<T>(
    segment: &[u8],
    list: &Range<usize>,
    before: impl Fn(&mut Unpacker) -> Option<T>,
    after: impl Fn(&mut Unpacker) -> Option<()>,
) -> Vec<(T, Range<usize>, usize)> {
    let mut from = Unpacker(&segment[list.clone()]);
    let entry = || {
        let first = before(&mut from)?;
        let Extent { offset, len, .. } =
            Extent::unpack(&mut from).filter(|it| it.ends_by(segment.len() as u64))?;
        let checksum_at = list.end - from.0.len() - 8;
        after(&mut from).map(|()| (first, offset as usize..(offset + len) as usize, checksum_at))
    };
    std::iter::from_fn(entry).collect()
}

fn put_checksum(segment: &mut [u8], of: Range<usize>, at: usize) -> u64 {
    let checksum = xxh3_64(&segment[of]);
    segment[at..at + 8].copy_from_slice(&checksum.to_le_bytes());
    checksum
}
