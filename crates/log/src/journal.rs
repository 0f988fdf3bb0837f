//! A write-ahead copy, in plain files, of every frame since the newest snapshot.
//!
//! sled gathers inserts in memory, and its `flush` wakes a pool of threads and waits for the device,
//! which takes longer than deciding a whole group does. It also reuses its segments before what
//! replaced them is on the device, so a power cut can take frames of any age from it. Durability
//! therefore rests on the snapshot and the journal alone, neither of which is ever overwritten.
//!
//! A file is frames, end to end. The files are numbered, and a new one begins with each snapshot.

use std::{
    fs::{self, File},
    io::{self, Write},
    mem,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use crate::{
    directory,
    error::{Error, at},
    frame::Frame,
    locked,
};

const SYNC_EVERY: Duration = Duration::from_millis(200);

/// The most that a power cut can take. An append waits for a device that has fallen this far behind.
pub const MOST_UNSYNCED: Duration = Duration::from_secs(1);

pub(crate) struct Journal {
    path: PathBuf,
    files: Mutex<Files>,
    /// Held for the whole of an `fsync`, which `files` never is.
    syncing: Mutex<()>,
}

struct Files {
    current: Arc<File>,
    number: u64,
    last: u64,
    /// The number and the last event of each earlier file.
    closed: Vec<(u64, u64)>,
    /// When the oldest frame was written that no `fsync` has begun on.
    unsynced_since: Option<Instant>,
    /// The same, of those that the running `fsync` will cover.
    syncing_since: Option<Instant>,
    /// After a failed `fsync` the kernel forgets the pages, and the next one would claim success.
    failure: Option<String>,
}

impl Journal {
    /// The sound frames in a journal, oldest first.
    pub fn read(path: &Path) -> Result<Vec<Frame>, Error> {
        let mut frames = Vec::new();
        for number in directory::numbered(path) {
            let file = file(path, number);
            frames.extend(Frame::find_all(&fs::read(&file).map_err(at(&file))?));
        }
        Ok(frames)
    }

    /// Starts afresh with these frames. The old files must go: after a power cut they may hold frames
    /// from beyond a gap, which must never be taken to follow the events that are written next.
    pub fn replace(path: &Path, frames: &[Frame]) -> Result<Arc<Self>, Error> {
        directory::create_private(path)?;
        let old = directory::numbered(path);
        let number = old.last().map_or(1, |last| last.saturating_add(1));
        let new = file(path, number);
        directory::replace(&new, &Vec::from_iter(frames.iter().map(Frame::bytes)))?;
        (old.into_iter())
            .try_for_each(|number| fs::remove_file(file(path, number)))
            .and_then(|()| directory::sync(path))
            .map_err(at(path))?;
        let current = File::options().append(true).open(&new).map_err(at(&new))?;
        let journal = Arc::new(Self {
            path: path.to_owned(),
            files: Mutex::new(Files {
                current: current.into(),
                number,
                last: frames.last().map_or(0, |frame| frame.header.last),
                closed: Vec::new(),
                unsynced_since: None,
                syncing_since: None,
                failure: None,
            }),
            syncing: Mutex::default(),
        });
        let weak = Arc::downgrade(&journal);
        let sync = move || {
            while weak.upgrade().is_some_and(|journal| journal.sync().is_ok()) {
                thread::sleep(SYNC_EVERY);
            }
        };
        let syncer = thread::Builder::new().name("journal".into());
        syncer.spawn(sync).map_err(at(path))?;
        Ok(journal)
    }

    /// Fails if any `fsync` has.
    pub fn check(&self) -> Result<(), Error> {
        let failure = locked(&self.files).failure.clone();
        failure.map_or(Ok(()), |failure| Err(Error::Unsynced(failure)))
    }

    pub fn fail(&self, error: &Error) {
        let mut files = locked(&self.files);
        files.failure.get_or_insert_with(|| error.to_string());
    }

    /// Returns once no frame that a power cut could take is as old as `most_unsynced`.
    pub fn append(&self, frame: &Frame, most_unsynced: Duration) -> Result<(), Error> {
        let mut files = locked(&self.files);
        let written = files.current.as_ref().write_all(frame.bytes());
        written.map_err(at(&self.path))?;
        files.last = frame.header.last;
        let unsynced_since = *files.unsynced_since.get_or_insert_with(Instant::now);
        let oldest = files.syncing_since.unwrap_or(unsynced_since);
        drop(files);
        match oldest.elapsed() >= most_unsynced {
            true => self.sync(),
            false => Ok(()),
        }
    }

    /// Returns once all that was appended would survive a power cut.
    pub fn sync(&self) -> Result<(), Error> {
        self.sync_and_switch(None)
    }

    /// Drops the earlier files that a snapshot covers, and begins a new one.
    pub fn rotate(&self, snapshot: u64) -> Result<(), Error> {
        let mut files = locked(&self.files);
        let next = file(&self.path, files.number.saturating_add(1));
        let covered = Vec::from_iter(files.closed.extract_if(.., |(_, last)| *last <= snapshot));
        drop(files);
        let begin = || {
            for (number, _) in covered {
                fs::remove_file(file(&self.path, number))?;
            }
            let next = File::create(next)?;
            directory::sync(&self.path)?;
            io::Result::Ok(next)
        };
        self.sync_and_switch(Some(begin().map_err(at(&self.path))?))
    }

    fn sync_and_switch(&self, next: Option<File>) -> Result<(), Error> {
        let _syncing = locked(&self.syncing);
        self.check()?;
        let mut files = locked(&self.files);
        let file = files.current.clone();
        if let Some(next) = next {
            let closed = (files.number, files.last);
            files.closed.push(closed);
            (files.current, files.number) = (next.into(), closed.0.saturating_add(1));
        }
        files.syncing_since = mem::take(&mut files.unsynced_since);
        if files.syncing_since.is_none() {
            return Ok(());
        }
        drop(files);
        let synced = file.sync_data().map_err(at(&self.path));
        synced.inspect_err(|error| self.fail(error))?;
        locked(&self.files).syncing_since = None;
        Ok(())
    }
}

fn file(path: &Path, number: u64) -> PathBuf {
    path.join(format!("{number:020}"))
}
