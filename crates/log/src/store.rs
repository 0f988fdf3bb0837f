//! Frames in sled. No other module knows the database.
//!
//! A frame is cut into cells, each keyed by the frame's last sequence number and its own index.
//! sled recovers a prefix of what was written, so a crash can tear only the newest frame, which the
//! journal has if it was acknowledged, and the oldest, which was being trimmed. Both are dropped on
//! opening. A power cut can do worse, and then the log is rebuilt from a snapshot and the journal.

use std::{
    fs::{self, File},
    io,
    iter::{self, Peekable},
    panic,
    path::{Path, PathBuf},
    sync::Once,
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
pub(crate) const CELL_BYTES: usize = 6 * 1024;

/// The writer touches only the newest leaf, and readers are served by the kernel's cache.
const CACHE_BYTES: u64 = 4 << 20;

/// sled's background flusher also reclaims the room that trimming has freed.
const FLUSH_EVERY_MS: u64 = 250;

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
        silence_panics();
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
                .flush_every_ms(Some(FLUSH_EVERY_MS));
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

    /// Returns once sled has let go of its file, and its last writes are on the device.
    pub fn close(self) -> Result<(), Error> {
        let path = self.path.clone();
        // sled panics if its last `fsync` fails.
        panic::catch_unwind(panic::AssertUnwindSafe(|| drop(self))).map_err(|_| Error::Closed)?;
        wait_for_release(&path);
        directory::sync(&path.join("db")).map_err(at(&path))
    }

    /// Returns once all that was inserted is on the device.
    pub fn sync(&self) -> Result<(), Error> {
        self.checked(self.database.flush())?;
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

pub(crate) fn key(last: u64, index: u32) -> [u8; 12] {
    let [a, b, c, d, e, f, g, h] = last.to_be_bytes();
    let [i, j, k, l] = index.to_be_bytes();
    [a, b, c, d, e, f, g, h, i, j, k, l]
}

fn translate(path: &Path, error: sled::Error) -> Error {
    use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
    match error {
        sled::Error::Io(error)
            if ![InvalidData, InvalidInput, UnexpectedEof].contains(&error.kind()) =>
        {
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

/// sled's panics are caught and reported as errors, beside which their text would only alarm.
fn silence_panics() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let usual = panic::take_hook();
        let is_sled = |part: &str| part == "sled" || part.starts_with("sled-0.");
        panic::set_hook(Box::new(move |panic| {
            match (panic.location()).is_some_and(|place| place.file().split('/').any(is_sled)) {
                true => tracing::debug!("{panic}"),
                false => usual(panic),
            }
        }));
    });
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
        log.snapshots().write(1, b"").unwrap();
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
