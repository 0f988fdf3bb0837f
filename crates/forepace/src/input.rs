//! Reading the files that commands are given. The path `-` is standard input.

use std::{fs, io, io::Read, path::Path};

use anyhow::Context;

/// How to name the input in a message.
pub fn name(path: &Path) -> String {
    if path == "-" {
        "standard input".to_owned()
    } else {
        path.display().to_string()
    }
}

pub fn read_bytes(path: &Path) -> anyhow::Result<Vec<u8>> {
    let bytes = if path == "-" {
        let mut bytes = Vec::new();
        io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        fs::read(path)
    };
    bytes.with_context(|| format!("cannot read {}", name(path)))
}

/// Reads UTF-8 or UTF-16 text, without its byte-order mark.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    let bytes = read_bytes(path)?;
    let (text, _, malformed) = encoding_rs::UTF_8.decode(&bytes);
    anyhow::ensure!(!malformed, "{} is not UTF-8 or UTF-16 text", name(path));
    Ok(text.into_owned())
}
