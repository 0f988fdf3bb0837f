//! Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark, and with any
//! kind of line ending.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::Path,
};

use anyhow::{Context, anyhow, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

const MAX_FILE_BYTES: u64 = 256 << 20;

/// Reads a text file as [`decode_text`] does. The error names the file.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    read_text_within(path, MAX_FILE_BYTES)
}

pub(crate) fn read_text_within(path: &Path, max_bytes: u64) -> anyhow::Result<String> {
    let read = || {
        let mut bytes = Vec::new();
        let mut file = File::open(path)?.take(max_bytes + 1);
        let length = file.read_to_end(&mut bytes)? as u64;
        ensure!(length <= max_bytes, "it is over {} MiB", max_bytes >> 20);
        decode_text(&bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Decodes UTF-8 or UTF-16, drops a byte-order mark, and ends every line with `\n` alone.
pub fn decode_text(bytes: &[u8]) -> anyhow::Result<String> {
    let mut utf8 = Vec::with_capacity(bytes.len());
    transcode(bytes)?.read_to_end(&mut utf8)?;
    let text = String::from_utf8(utf8).map_err(|error| {
        let sound = error
            .as_bytes()
            .iter()
            .take(error.utf8_error().valid_up_to());
        let line = 1 + sound.filter(|&&byte| byte == b'\n').count();
        anyhow!("line {line} is not UTF-8 or UTF-16 text; save it as UTF-8")
    })?;
    Ok(match text.contains('\r') {
        true => text.replace("\r\n", "\n").replace('\r', "\n"),
        false => text,
    })
}

/// Turns UTF-16 into UTF-8 as it is read. Anything else passes through unchecked.
pub(crate) fn transcode(input: impl Read) -> io::Result<impl BufRead> {
    let mut input = BufReader::new(input);
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.encoding(unmarked_utf16(input.fill_buf()?));
    builder.bom_override(true).utf8_passthru(true);
    Ok(BufReader::new(builder.strip_bom(true).build(input)))
}

/// Every format that we read begins with an ASCII character, and none allows a zero byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..0x80, 0, ..] => Some(UTF_16LE),
        [0, 1..0x80, ..] => Some(UTF_16BE),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        let clean = "name = \"café\"\nlimit = 1\n";
        for mark in ["", "\u{feff}"] {
            for ending in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", clean.replace('\n', ending));
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, text.into_bytes()] {
                    assert_eq!(decode_text(&bytes).unwrap(), clean, "{bytes:?}");
                }
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let error = decode_text(b"a = 1\n# caf\xe9\n").unwrap_err().to_string();
        assert!(error.starts_with("line 2 is not UTF-8"), "{error}");
    }
}
