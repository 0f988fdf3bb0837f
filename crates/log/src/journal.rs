//! The newest frames, kept in a plain file until sled has written them.
//!
//! sled gathers inserts in memory, and its `flush` wakes a pool of threads and waits for the device.
//! That takes longer than deciding a whole group does, and still does not cover a power cut. One
//! write to this file makes the same promise, that the frame outlives the process.
//!
//! The file is frames, end to end. Once sled has them all it is overwritten from the start, so what
//! follows the newest is stale, and is known by its checksum or its sequence numbers.

use std::{
    fs::File,
    io::Read,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use crate::{
    error::{Error, at},
    frame::Frame,
};

const FULL_BYTES: u64 = 1 << 20;

pub(crate) struct Journal {
    file: File,
    path: PathBuf,
    end: u64,
}

impl Journal {
    /// Also gives the frames that it holds, up to the first that is not whole.
    pub fn open(directory: &Path) -> Result<(Self, Vec<Frame>), Error> {
        let (path, mut bytes) = (directory.join("journal"), Vec::new());
        let mut options = File::options();
        let file = options.read(true).write(true).create(true).open(&path);
        let mut file = file.map_err(at(&path))?;
        file.read_to_end(&mut bytes).map_err(at(&path))?;
        let mut rest = bytes.as_slice();
        let frames = std::iter::from_fn(|| Frame::take_from(&mut rest)).collect();
        Ok((Self { file, path, end: 0 }, frames))
    }

    /// Empties it for good. After a power cut it may hold frames of a future that was lost, which
    /// must never be taken to follow the events that are written next.
    pub fn erase(&mut self) -> Result<(), Error> {
        let erased = self.file.set_len(0).and_then(|()| self.file.sync_all());
        erased.map_err(at(&self.path))
    }

    pub fn append(&mut self, frame: &Frame) -> Result<(), Error> {
        (self.file.write_all_at(frame.bytes(), self.end)).map_err(at(&self.path))?;
        self.end += frame.bytes().len() as u64;
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.end >= FULL_BYTES
    }

    /// Only once sled has flushed all that it holds.
    pub fn rewind(&mut self) {
        self.end = 0;
    }
}
