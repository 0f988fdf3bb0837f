//! Frames in sled. No other module knows the database.
//!
//! A frame is cut into cells, each keyed by the frame's last sequence number and its own index.
//! sled recovers a prefix of what was written, so a crash can tear only the newest frame, which the
//! journal has if it was acknowledged, and the oldest, which was being trimmed. Both are dropped on opening.

use std::{
    fs::{self, File},
    io,
    iter::{self, Peekable},
    panic,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use crate::{
    directory,
    error::{Error, at},
    frame::Frame,
};

/// sled writes a leaf of up to 20 values as one record, and moves a record over 128 KiB to a side
/// file that it never syncs. Cells of this size keep every leaf below that.
const CELL_BYTES: usize = 6 * 1024;

/// The writer touches only the newest leaf, and readers are served by the kernel's cache.
const CACHE_BYTES: u64 = 4 << 20;

/// sled's background flusher is the only part of it that calls `fsync`. It does not wait for the
/// write that it has just started, so a frame is on the device after two of these.
const FSYNC_EVERY_MS: u64 = 250;

#[derive(Clone)]
pub(crate) struct Store {
    database: sled::Db,
    path: PathBuf,
}

impl Store {
    /// Opens the store and has `check` judge it. If it proves damaged, its files are left as they
    /// were found.
    ///
    /// sled takes damage for a torn write, and erases everything after it while opening. So the
    /// files are copied first, unless the disk has no room for that.
    pub fn open<T>(
        path: &Path,
        check: impl FnOnce(&Self) -> Result<T, Error>,
    ) -> Result<(Self, T), Error> {
        directory::create_private(path)?;
        wait_for_release(path);
        remove_unfinished_files(path)?;
        let copy = path.with_extension("before-open");
        let copied = copy_files(path, &copy).is_ok();
        if !copied {
            let _ = fs::remove_dir_all(&copy);
        }

        let open = panic::AssertUnwindSafe(|| {
            let config = sled::Config::new()
                .path(path)
                .cache_capacity(CACHE_BYTES)
                .flush_every_ms(Some(FSYNC_EVERY_MS));
            let store = Self {
                database: config.open().map_err(|error| translate(path, error))?,
                path: path.to_owned(),
            };
            let checked = check(&store)?;
            directory::sync(path).map_err(at(path))?;
            Ok((store, checked))
        });
        // sled asserts on some kinds of damage.
        let result = panic::catch_unwind(open).unwrap_or_else(|_| Err(unreadable(path)));

        if copied && matches!(result, Err(Error::Damaged(_))) {
            restore_files(&copy, path).map_err(at(&copy))?;
        }
        let _ = fs::remove_dir_all(&copy);
        result
    }

    /// The frame can be read at once, but is only in memory until the next flush.
    pub fn insert(&self, frame: &Frame) -> Result<(), Error> {
        for (index, cell) in (0..).zip(frame.bytes().chunks(CELL_BYTES)) {
            self.checked(self.database.insert(key(frame.header.last, index), cell))?;
        }
        Ok(())
    }

    /// Returns once all that was inserted would survive the death of this process.
    pub fn flush(&self) -> Result<(), Error> {
        self.checked(self.database.flush()).map(drop)
    }

    /// Returns once all that was inserted would survive a power cut.
    pub fn sync(&self) -> Result<(), Error> {
        self.flush()?;
        directory::sync(&self.path.join("db")).map_err(at(&self.path))
    }

    /// The frames from the one that holds `sequence`, or else from the next.
    pub fn frames(&self, sequence: u64) -> impl Iterator<Item = Result<Stored, Error>> {
        let mut cells = self.database.range(key(sequence, 0)..).peekable();
        iter::from_fn(move || self.gather(&mut cells).transpose())
    }

    /// Removes the frame that ends at `last`.
    pub fn remove(&self, last: u64) -> Result<(), Error> {
        for key in self.database.scan_prefix(last.to_be_bytes()).keys() {
            self.checked(self.database.remove(self.checked(key)?))?;
        }
        Ok(())
    }

    fn gather(&self, cells: &mut Peekable<sled::Iter>) -> Result<Option<Stored>, Error> {
        let Some((first_key, first_cell)) = self.checked(cells.next().transpose())? else {
            return Ok(None);
        };
        let prefix = first_key
            .first_chunk()
            .ok_or_else(|| unreadable(&self.path))?;
        let last = u64::from_be_bytes(*prefix);
        let mut bytes = first_cell.to_vec();
        let mut whole = first_key == key(last, 0);
        let same_frame = |cell: &sled::Result<(sled::IVec, _)>| {
            cell.as_ref()
                .map_or(true, |(key, _)| key.starts_with(prefix))
        };
        for (index, cell) in (1..).zip(iter::from_fn(|| cells.next_if(same_frame))) {
            let (found, cell) = self.checked(cell)?;
            whole &= found == key(last, index);
            bytes.extend_from_slice(&cell);
        }
        let frame = match whole {
            true => Frame::verify(bytes, last)?,
            false => None,
        };
        Ok(Some(frame.map_or(Stored::Torn { last }, Stored::Whole)))
    }

    fn checked<T>(&self, result: sled::Result<T>) -> Result<T, Error> {
        result.map_err(|error| translate(&self.path, error))
    }
}

pub(crate) enum Stored {
    Whole(Frame),
    Torn { last: u64 },
}

fn key(last: u64, index: u32) -> [u8; 12] {
    let [a, b, c, d, e, f, g, h] = last.to_be_bytes();
    let [i, j, k, l] = index.to_be_bytes();
    [a, b, c, d, e, f, g, h, i, j, k, l]
}

fn translate(path: &Path, error: sled::Error) -> Error {
    match error {
        sled::Error::Io(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
            at(path)(original(error))
        }
        _ => unreadable(path),
    }
}

/// sled passes an error between its threads as debugging text, from which the code is recovered.
fn original(error: io::Error) -> io::Error {
    let text = error.to_string();
    let code = || {
        text.strip_prefix("Os { code: ")?
            .split(',')
            .next()?
            .parse()
            .ok()
    };
    code().map_or(error, io::Error::from_raw_os_error)
}

fn unreadable(path: &Path) -> Error {
    Error::Damaged(format!("the database in {} is unreadable", path.display()))
}

/// sled's threads can hold its file for a moment after the database is dropped.
fn wait_for_release(path: &Path) {
    for _ in 0..250 {
        if !File::open(path.join("db")).is_ok_and(|file| file.try_lock().is_err()) {
            return;
        }
        thread::sleep(Duration::from_millis(20));
    }
}

/// A kill while sled opens can leave half of its page table behind, which it would then prefer to
/// the whole one and report as corruption (sled issue 1527). A kill while it creates a database can
/// leave half of its settings, which it writes first.
fn remove_unfinished_files(path: &Path) -> Result<(), Error> {
    let new = !path.join("db").exists();
    directory::entries(path)
        .filter(|file| {
            file.extension().is_some_and(|end| end == "generating")
                || (new && file.ends_with("conf"))
        })
        .try_for_each(|file| fs::remove_file(&file).map_err(at(&file)))
}

fn files(path: &Path) -> impl Iterator<Item = PathBuf> {
    let files = directory::entries(path).filter(|file| file.is_file());
    files.filter_map(|file| file.file_name().map(PathBuf::from))
}

fn copy_files(from: &Path, to: &Path) -> Result<(), Error> {
    let _ = fs::remove_dir_all(to);
    directory::create_private(to)?;
    files(from).try_for_each(|name| {
        let copied = fs::copy(from.join(&name), to.join(&name));
        copied.map(drop).map_err(at(to))
    })
}

fn restore_files(copy: &Path, path: &Path) -> io::Result<()> {
    for name in files(path).filter(|name| !copy.join(name).exists()) {
        fs::remove_file(path.join(name))?;
    }
    for name in files(copy) {
        directory::sync(&copy.join(&name))?;
        fs::rename(copy.join(&name), path.join(&name))?;
    }
    directory::sync(path)
}

#[cfg(test)]
mod tests {
    use forepace_proto::{Event, PolicyUpdated, event::Kind};
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::Log;

    /// A log of three frames of several cells each, less one cell.
    fn log_without(last: u64, index: u32) -> (tempfile::TempDir, Log) {
        let directory = tempfile::tempdir().unwrap();
        let log = Log::lock(directory.path()).unwrap();
        let (store, ()) = Store::open(&directory.path().join("events"), |_| Ok(())).unwrap();
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let mut offset = 0;
        for sequence in 1..=3 {
            let noise = (0..CELL_BYTES * 5 / 2).map(|_| random.random_range('!'..='~'));
            let event = Event {
                sequence,
                time: None,
                kind: Some(Kind::PolicyUpdated(PolicyUpdated {
                    settings_json: noise.collect(),
                })),
            };
            let frame = Frame::encode(&[event], offset, &mut Vec::new()).unwrap();
            offset = frame.end();
            store.insert(&frame).unwrap();
        }
        assert!(store.database.remove(key(last, index)).unwrap().is_some());
        store.database.flush().unwrap();
        (directory, log)
    }

    #[test]
    fn a_group_torn_by_a_crash_is_dropped_whole() {
        let (_directory, log) = log_without(3, 2);
        let mut appender = log.open().unwrap();
        assert_eq!(log.extent().last, 2);

        // No cell of the torn frame may join the shorter one that takes its place.
        let event = Event {
            sequence: 3,
            ..Event::default()
        };
        appender.append(std::slice::from_ref(&event)).unwrap();
        assert_eq!(log.read(2).unwrap(), [event]);
    }

    #[test]
    fn a_crash_while_trimming_costs_only_the_frame_being_trimmed() {
        let (_directory, log) = log_without(1, 0);
        log.open().unwrap();
        assert_eq!((log.extent().first, log.extent().last), (2, 3));
    }

    #[test]
    fn a_hole_in_the_middle_is_damage() {
        let (_directory, log) = log_without(2, 1);
        let error = log.open().err().unwrap().to_string();
        assert_eq!(error, "the log is damaged: events 2 to 2 are missing");
    }
}
