//! Opens an input file, whatever it is compressed with.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};

const BUFFER: usize = 64 << 10;

/// Checks a path without opening it, since opening a pipe uses it up.
pub fn check_readable(path: &Path) -> Result<()> {
    match path.metadata() {
        Ok(found) if found.is_dir() => bail!("{} is a folder; name a file", path.display()),
        Ok(_) => Ok(()),
        Err(error) => bail!("cannot read {}: {error}; check the path", path.display()),
    }
}

/// Opens a file or a pipe. The compression is told by content, not by name.
///
/// The second handle shares its position with the first, and so shows how far reading has come.
pub fn open(path: &Path) -> Result<(Box<dyn BufRead>, File)> {
    let cannot_read = || format!("cannot read {}", path.display());
    let mut file = File::open(path).with_context(cannot_read)?;
    let handle = file.try_clone().with_context(cannot_read)?;
    let mut start = Vec::new();
    file.by_ref().take(10).read_to_end(&mut start).with_context(cannot_read)?;
    let input = BufReader::with_capacity(BUFFER, Cursor::new(start.clone()).chain(file));
    let decoded: Box<dyn Read> = match start[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
        // A frame, or the skippable frame that parallel compressors start with.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Box::new(zstd::Decoder::with_buffer(input)?)
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(input))
        }
        // A block or the end of the stream must follow, since text could start with "BZh".
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', _, 0x17, ..] => {
            Box::new(bzip2::bufread::MultiBzDecoder::new(input))
        }
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            bail!("{} is UTF-16; convert it with `iconv -f UTF-16 -t UTF-8`", path.display())
        }
        _ => return Ok((Box::new(input), handle)),
    };
    Ok((Box::new(BufReader::with_capacity(BUFFER, decoded)), handle))
}
