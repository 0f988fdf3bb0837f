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
    forepace_server::decode_text(&read_bytes(path)?)
        .with_context(|| format!("cannot read {}", name(path)))
}
