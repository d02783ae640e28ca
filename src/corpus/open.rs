//! Opens an input as UTF-8, whatever it is compressed with and encoded in.

use std::io::{BufRead, BufReader, Cursor, Read, Result};
use std::path::Path;

use anyhow::bail;

use super::encoding::{Encoding, Transcoder};
use crate::support::fingerprint::is_rereadable;
use crate::support::output::Compression;
use crate::support::progress;

pub const BUFFER: usize = 64 << 10;

/// Enough of a file's start to tell its compression.
const MAGIC_BYTES: usize = 10;

pub type Input = Box<dyn BufRead + Send>;

/// Checks a path without opening it, since opening a pipe uses it up.
pub fn check_readable(path: &Path) -> anyhow::Result<()> {
    match path.metadata() {
        Ok(found) if found.is_dir() => bail!("{} is a folder; name a file", path.display()),
        Ok(_) => Ok(()),
        Err(error) => bail!("cannot read {}: {error}; check the path", path.display()),
    }
}

fn buffered(input: impl Read + Send + 'static) -> Input {
    Box::new(BufReader::with_capacity(BUFFER, input))
}

/// Up to `length` bytes of the first line, and the input with them still to come. No more is waited
/// for, since the writer of a pipe may want an answer first.
pub fn peek(mut input: Input, length: usize) -> Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(length as u64).read_until(b'\n', &mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

/// The compression of a file that starts with these bytes. Its name is not asked.
fn compression(start: &[u8]) -> Compression {
    match start {
        [0x1f, 0x8b, ..] => Compression::Gzip,
        // A frame, or the skippable frame that parallel compressors start with.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Compression::Zstd,
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Compression::Xz,
        // A block or the end of the stream must follow, since text could start with "BZh".
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', _, 0x17, ..] => {
            Compression::Bzip2
        }
        _ => Compression::None,
    }
}

pub fn decompress(file: impl Read + Send + 'static) -> Result<Input> {
    let (start, input) = peek(buffered(file), MAGIC_BYTES)?;
    Ok(match compression(&start) {
        Compression::Gzip => buffered(flate2::bufread::MultiGzDecoder::new(input)),
        Compression::Zstd => buffered(zstd::Decoder::with_buffer(input)?),
        Compression::Xz => buffered(liblzma::bufread::XzDecoder::new_multi_decoder(input)),
        Compression::Bzip2 => buffered(bzip2::bufread::MultiBzDecoder::new(input)),
        Compression::None => input,
    })
}

/// The size of a file that can be read from any byte on: an ordinary one, in uncompressed UTF-8.
pub fn plain_size(path: &Path, encoding: Option<Encoding>) -> Option<u64> {
    let is_utf8 = |encoding| encoding == encoding_rs::UTF_8;
    if !is_rereadable(path) || encoding.is_some_and(|given| !is_utf8(given.0)) {
        return None;
    }
    let file = std::fs::File::open(path).ok()?;
    let size = file.metadata().ok()?.len();
    let start = peek(buffered(file), MAGIC_BYTES).ok()?.0;
    let is_marked_other = encoding_rs::Encoding::for_bom(&start).is_some_and(|it| !is_utf8(it.0));
    (compression(&start) == Compression::None && !is_marked_other).then_some(size)
}

/// A byte-order mark outranks `encoding`. So does text that is plainly UTF-8, since one option
/// serves all the files of a corpus; but telling that takes more than a live input may yet have.
pub fn transcode(
    input: Input,
    encoding: Option<Encoding>,
    path: &Path,
    is_live: bool,
) -> Result<Input> {
    let (start, input) = peek(input, 3)?;
    let marked = encoding_rs::Encoding::for_bom(&start).map(|(marked, _)| Encoding(marked));
    let Some(encoding) = marked.or(encoding).filter(|it| it.0 != encoding_rs::UTF_8) else {
        return Ok(input);
    };
    let (input, is_utf8) = starts_as_utf8(input, (path.is_file() || !is_live) && marked.is_none())?;
    if is_utf8 {
        progress::warn(format_args!("{} is UTF-8, and is read as that", path.display()));
        return Ok(input);
    }
    Ok(buffered(Transcoder::new(input, encoding)))
}

fn starts_as_utf8(mut input: Input, may_look: bool) -> Result<(Input, bool)> {
    let mut start = Vec::new();
    input.by_ref().take(u64::from(may_look) << 20).read_to_end(&mut start)?;
    let is_valid = std::str::from_utf8(&start).err().is_none_or(|e| e.error_len().is_none());
    let is_utf8 =
        is_valid && start.iter().filter(|byte| !byte.is_ascii()).count() > 1 && !start.contains(&0);
    Ok((Box::new(Cursor::new(start).chain(input)), is_utf8))
}
