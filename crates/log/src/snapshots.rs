//! Snapshots, one file each, named by the last event that they reflect.
//!
//! They stay outside sled so that writing one never delays the flush of a decision, and so that
//! damage to one cannot take the events with it.
//!
//! A file is a CRC-32 of the rest, the sequence number (both big-endian), and an LZ4 block with
//! its size in front.

use std::{fs, path::PathBuf};

use crate::{
    directory,
    error::{Error, at},
};

/// The newest, and one to fall back on.
const KEPT: usize = 2;

/// The snapshots of one log.
pub struct Snapshots {
    path: PathBuf,
}

impl Snapshots {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self { path }
    }

    /// The sequence number of each snapshot, newest first.
    pub fn list(&self) -> Vec<u64> {
        let mut sequences = directory::numbered(&self.path);
        sequences.reverse();
        sequences
    }

    pub fn read(&self, sequence: u64) -> Result<Vec<u8>, Error> {
        let path = self.file(sequence);
        let bytes = fs::read(&path).map_err(at(&path))?;
        let decode = || {
            let (checksum, rest) = bytes.split_first_chunk()?;
            let block = rest.strip_prefix(&sequence.to_be_bytes())?;
            let intact = *checksum == crc32fast::hash(rest).to_be_bytes();
            intact.then(|| lz4_flex::decompress_size_prepended(block).ok())?
        };
        decode().ok_or_else(|| Error::Damaged(format!("{} fails its checksum", path.display())))
    }

    pub(crate) fn write(&self, sequence: u64, state: &[u8]) -> Result<(), Error> {
        directory::create_private(&self.path)?;
        let number = sequence.to_be_bytes();
        let block = lz4_flex::compress_prepend_size(state);
        let mut checksum = crc32fast::Hasher::new();
        checksum.update(&number);
        checksum.update(&block);
        let checksum = checksum.finalize().to_be_bytes();
        directory::replace(&self.file(sequence), &[&checksum, &number, &block])?;

        self.list().into_iter().skip(KEPT).try_for_each(|old| {
            let path = self.file(old);
            fs::remove_file(&path).map_err(at(&path))
        })
    }

    pub(crate) fn size(&self) -> u64 {
        directory::size(&self.path)
    }

    fn file(&self, sequence: u64) -> PathBuf {
        self.path.join(format!("{sequence:020}"))
    }
}
