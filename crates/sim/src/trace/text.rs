//! Turns a log's bytes into UTF-8 with `\n` line endings, as they are read.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use ruzstd::decoding::StreamingDecoder;

use super::TraceError;

/// A log's shape is judged from this much of its beginning.
const HEAD_BYTES: u64 = 256 << 10;
const CHUNK_BYTES: u64 = 64 << 10;
/// A session log's line can hold several images.
const MAX_LINE_BYTES: u64 = 256 << 20;

const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
/// How files that we cannot read begin, and what to do with them.
const FOREIGN: [(&[u8], &str); 7] = [
    (
        b"PK\x03\x04",
        "a zip archive or a workbook; unpack it, or save it as CSV",
    ),
    (b"\xd0\xcf\x11\xe0", "a workbook; save it as CSV"),
    (
        b"\xfd7zXZ\0",
        "compressed with xz; pipe it in through `xz -dc`, with - as the file",
    ),
    (
        b"BZh91AY",
        "compressed with bzip2; pipe it in through `bzip2 -dc`, with - as the file",
    ),
    (b"PAR1", "a Parquet file; export it as CSV or JSON Lines"),
    (
        b"SQLite format",
        "an SQLite database; export it as CSV or JSON Lines",
    ),
    (b"\xff\xfe\0\0", "UTF-32 text; save it as UTF-8"),
];

type Bytes<'a> = Box<dyn Read + 'a>;

pub(super) struct Text<'a> {
    /// The beginning, which is also still to be read.
    pub head: String,
    reader: BufReader<Bytes<'a>>,
    lines_read: u64,
}

#[derive(Default)]
pub(super) struct Line {
    /// Counted from 1.
    pub number: u64,
    /// With its `\n`, unless the log ends without one.
    pub text: String,
}

impl<'a> Text<'a> {
    pub fn new(bytes: impl Read + 'a) -> Result<Self, TraceError> {
        let (start, bytes) = peek(decompress(Box::new(bytes))?, 512)?;
        if let Some((_, what)) = FOREIGN.iter().find(|(mark, _)| start.starts_with(mark)) {
            return Err(TraceError::NotALog(format!("it is {what}")));
        }
        if start.get(257..262) == Some(b"ustar") {
            let advice = "it is a tar archive; unpack it, and name the folder";
            return Err(TraceError::NotALog(advice.into()));
        }
        // Without a byte-order mark, UTF-16 shows in the zero byte of its first, ASCII character.
        let unmarked = match start[..] {
            [1..0x80, 0, ..] => Some(UTF_16LE),
            [0, 1..0x80, ..] => Some(UTF_16BE),
            _ => None,
        };
        let mut builder = DecodeReaderBytesBuilder::new();
        builder.encoding(unmarked).bom_override(true);
        let cleaner = Cleaner {
            source: Box::new(builder.utf8_passthru(true).strip_bom(true).build(bytes)),
            pending: Vec::new(),
            ready: Cursor::default(),
        };
        let (head, text) = peek(Box::new(cleaner), HEAD_BYTES)?;
        let controls = head.iter().filter(|byte| **byte < b'\t').count();
        if controls * 100 > head.len() {
            return Err(TraceError::NotALog("it is not text".into()));
        }
        Ok(Self {
            head: String::from_utf8_lossy(&head).into_owned(),
            reader: BufReader::new(text),
            lines_read: 0,
        })
    }

    pub fn next_line(&mut self) -> Result<Option<Line>, TraceError> {
        let mut text = Vec::new();
        let length = (self.reader.by_ref().take(MAX_LINE_BYTES)).read_until(b'\n', &mut text)?;
        self.lines_read += 1;
        if length as u64 == MAX_LINE_BYTES {
            let problem = format!("it is longer than {} MiB", MAX_LINE_BYTES >> 20);
            return Err(TraceError::Invalid(problem).at(format!("line {}", self.lines_read)));
        }
        Ok((length > 0).then(|| Line {
            number: self.lines_read,
            // The text has been converted to UTF-8 already.
            text: String::from_utf8(text).unwrap_or_default(),
        }))
    }

    pub fn into_reader(self) -> impl Read + 'a {
        self.reader
    }
}

/// The first bytes, and a reader that still has them.
fn peek<'a>(mut bytes: Bytes<'a>, count: u64) -> io::Result<(Vec<u8>, Bytes<'a>)> {
    let mut start = Vec::new();
    bytes.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

fn decompress(bytes: Bytes) -> io::Result<Bytes> {
    let (start, bytes) = peek(bytes, ZSTD.len() as u64)?;
    Ok(if start.starts_with(GZIP) {
        Box::new(MultiGzDecoder::new(bytes))
    } else if start == ZSTD {
        Box::new(ZstdFrames(Some(ZstdFrames::frame(BufReader::new(bytes))?)))
    } else {
        bytes
    })
}

type ZstdFrame<'a> = StreamingDecoder<BufReader<Bytes<'a>>, ruzstd::decoding::FrameDecoder>;

/// The decoder stops after one frame, and a log that was appended to has many.
struct ZstdFrames<'a>(Option<ZstdFrame<'a>>);

impl<'a> ZstdFrames<'a> {
    fn frame(source: BufReader<Bytes<'a>>) -> io::Result<ZstdFrame<'a>> {
        StreamingDecoder::new(source).map_err(|_| io::Error::other("invalid zstd header"))
    }
}

impl Read for ZstdFrames<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(frame) = &mut self.0 {
            let length = (frame.read(buffer)).map_err(|_| io::Error::other("invalid zstd data"))?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            if let Some(mut rest) = self.0.take().map(ZstdFrame::into_inner)
                && !rest.fill_buf()?.is_empty()
            {
                self.0 = Some(Self::frame(rest)?);
            }
        }
        Ok(0)
    }
}

/// Reads whatever is not UTF-8 as Windows-1252, and makes every line ending `\n`. A wrong guess at
/// the code page can only misspell a name, since times and numbers are ASCII.
struct Cleaner<'a> {
    source: Bytes<'a>,
    /// The end of the last chunk, which may be the start of a character or of `\r\n`.
    pending: Vec<u8>,
    ready: Cursor<Vec<u8>>,
}

impl Read for Cleaner<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.fill_buf()?.is_empty() {
            let mut chunk = std::mem::take(&mut self.pending);
            let length = (self.source.by_ref().take(CHUNK_BYTES)).read_to_end(&mut chunk)?;
            if length as u64 == CHUNK_BYTES {
                // Cut before one of the last four bytes that begins a character.
                let can_cut = |at: &usize| chunk[*at] & 0xc0 != 0x80 && chunk[*at] != b'\n';
                let cut = (chunk.len() - 4..chunk.len()).rev().find(can_cut);
                self.pending = chunk.split_off(cut.unwrap_or(chunk.len()));
            }
            self.ready = Cursor::new(clean(&chunk).into_bytes());
        }
        self.ready.read(buffer)
    }
}

fn clean(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for part in bytes.utf8_chunks() {
        text.push_str(part.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(part.invalid()).0);
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    // Files that were joined keep their byte-order marks, and old tools end a file with Ctrl-Z.
    for mark in ['\u{feff}', '\u{1a}'] {
        if text.contains(mark) {
            text = text.replace(mark, " ");
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_character_or_line_ending_is_split_between_chunks() {
        for padding in CHUNK_BYTES as usize - 8..CHUNK_BYTES as usize + 2 {
            let padding = "x".repeat(padding);
            let bytes = [padding.as_bytes(), "😀\r\né\r".as_bytes(), b"\xe9\x80"].concat();
            let mut text = String::new();
            let mut reader = Text::new(&bytes[..]).unwrap().into_reader();
            reader.read_to_string(&mut text).unwrap();
            assert_eq!(text.strip_prefix(&padding), Some("😀\né\né€"));
        }
    }
}
