//! Text in other encodings, turned into UTF-8 as it is read.

use std::io::{BufRead, Read};
use std::str::FromStr;

use encoding_rs::{Decoder, DecoderResult};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The name of a character encoding, such as "gb18030" or "windows-1252".
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Encoding(pub &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let find = |name: &str| encoding_rs::Encoding::for_label_no_replacement(name.as_bytes());
        let found = find(name).or_else(|| find(&name.replace(['-', '_'], "")));
        found.map(Self).ok_or_else(|| {
            format!(
                "\"{name}\" is no known encoding; try windows-1252, gb18030, shift_jis or utf-16le"
            )
        })
    }
}

impl TryFrom<String> for Encoding {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}

impl From<Encoding> for String {
    fn from(encoding: Encoding) -> Self {
        encoding.0.name().into()
    }
}

/// How a file of text is written.
#[derive(Clone, Copy, Debug, Default, clap::Args, Serialize, Deserialize)]
pub struct TextOptions {
    /// The encoding of text that is not UTF-8 and has no byte-order mark, such as gb18030
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<Encoding>,
    /// The text is escaped as Moses escapes it: read &apos; as ', &#124; as |, and so on
    #[arg(long)]
    pub unescape: bool,
}

/// Bytes that are malformed come out as 0xFF, so that the reader of lines can say where they are.
pub struct Transcoder<R> {
    input: R,
    /// Gone once the input has ended.
    decoder: Option<Decoder>,
}

impl<R: BufRead> Transcoder<R> {
    pub fn new(input: R, encoding: Encoding) -> Self {
        Self { input, decoder: Some(encoding.0.new_decoder()) }
    }
}

impl<R: BufRead> Read for Transcoder<R> {
    /// `out` must have room for a character and a byte, as a `BufReader`'s buffer does.
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let (bytes, room) = (self.input.fill_buf()?, out.len().saturating_sub(1));
            let is_last = bytes.is_empty();
            let (result, read, mut written) =
                decoder.decode_to_utf8_without_replacement(bytes, &mut out[..room], is_last);
            self.input.consume(read);
            match result {
                DecoderResult::Malformed(..) => {
                    out[written] = 0xff;
                    written += 1;
                }
                DecoderResult::InputEmpty if is_last => self.decoder = None,
                DecoderResult::OutputFull if written == 0 => {
                    return Err(std::io::Error::other("no room"));
                }
                _ => {}
            }
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
