use std::{
    fs,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError, RwLock},
    time::Duration,
};

use forepace_proto::{Event, Timestamp};

use crate::{
    Error, Group, MOST_UNSYNCED, Snapshots,
    directory::{self, Directory},
    error::at,
    frame::Frame,
    locked,
    opening::{self, Files, missing},
    salvage,
    store::{Store, Stored},
};

/// One read stops at the first frame that takes it past this many decoded bytes.
const READ_BYTES: usize = 64 * 1024;

/// Two of sled's segments: less free space than this would be gone at once.
const PROBE_BYTES: usize = 1 << 20;

/// A locked data directory. Clones share it, and any number of threads may read while one appends.
#[derive(Clone)]
pub struct Log(Arc<Shared>);

struct Shared {
    /// Readers hold this for a whole read, so that closing waits for them. The appender has its own
    /// handle and never takes it.
    files: RwLock<Option<Files>>,
    extent: Mutex<Extent>,
    /// What the `synced` file says. The lock orders those who write it.
    synced: Mutex<u64>,
    /// Last, so that the lock outlives the store.
    directory: Directory,
}

/// Which events the log holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    /// The oldest event that is kept, or 0 in an empty log.
    pub first: u64,
    /// The newest event that is flushed, or 0 in an empty log.
    pub last: u64,
    /// The stored size of all the events ever appended.
    pub appended_bytes: u64,
    /// The part of that which has been trimmed.
    pub trimmed_bytes: u64,
}

/// Which events to drop. The newest group always stays.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    /// Nothing after this event goes. It must be one that a sound snapshot reflects.
    pub through: u64,
    /// Events older than this go.
    pub older_than: Timestamp,
    /// The oldest events go until the rest take no more than this.
    pub keep_bytes: u64,
}

impl Log {
    /// Whether a directory has ever been used for a log.
    pub fn exists(path: &Path) -> bool {
        Directory::holds_log(path)
    }

    /// Takes a data directory for this process, creating it if need be. This is quick: no event is
    /// read until [`Log::open`].
    pub fn lock(path: &Path) -> Result<Self, Error> {
        let log = Self::new(Directory::lock(path)?);
        log.0.directory.check_format()?;
        Ok(log)
    }

    /// Like [`Log::lock`], but it also takes a directory whose `FORMAT` file is damaged.
    pub fn lock_damaged(path: &Path) -> Result<Self, Error> {
        let log = Self::new(Directory::lock(path)?);
        match log.0.directory.check_format() {
            Ok(()) | Err(Error::Damaged(_)) => Ok(log),
            Err(error) => Err(error),
        }
    }

    fn new(directory: Directory) -> Self {
        Self(Arc::new(Shared {
            directory,
            files: RwLock::default(),
            extent: Mutex::default(),
            synced: Mutex::default(),
        }))
    }

    /// Makes a new log in a directory that has none. It appears whole if `fill` succeeds, and
    /// otherwise not at all.
    pub fn create<T, E: From<Error>>(
        path: &Path,
        fill: impl FnOnce(&Self, Appender) -> Result<T, E>,
    ) -> Result<T, E> {
        let target = Self::lock(path)?;
        if Self::exists(path) {
            return Err(Error::Occupied(path.to_owned()).into());
        }
        target.replace(fill)
    }

    /// Puts a new log in the place of this one, if `fill` succeeds. Returns where the old files are.
    pub fn rebuild<E: From<Error>>(
        &self,
        fill: impl FnOnce(&Self, Appender) -> Result<(), E>,
    ) -> Result<PathBuf, E> {
        let _ = self.0.release();
        self.replace(|log, appender| {
            fill(log, appender)?;
            Ok(self.0.directory.keep_aside()?)
        })
    }

    fn replace<T, E: From<Error>>(
        &self,
        fill: impl FnOnce(&Self, Appender) -> Result<T, E>,
    ) -> Result<T, E> {
        let draft = self.path().join("unfinished-log");
        let _ = fs::remove_dir_all(&draft);
        let build = || {
            let log = Self::lock(&draft)?;
            let filled = fill(&log, log.open()?)?;
            log.close()?;
            drop(log);
            self.0.directory.adopt(&draft).map_err(at(self.path()))?;
            Ok(filled)
        };
        let result = build();
        let _ = fs::remove_dir_all(&draft);
        result
    }

    /// Recovers the events and checks every one. After a failed append, drop the appender and call
    /// this again.
    pub fn open(&self) -> Result<Appender, Error> {
        let directory = &self.0.directory;
        let _ = self.0.release();
        directory.check_format()?;
        let synced = directory.synced()?;
        let (files, extent) = opening::open(directory, synced, &self.snapshots().list())?;
        *locked(&self.0.extent) = extent;
        *locked(&self.0.synced) = synced;
        *self.0.files.write().unwrap_or_else(PoisonError::into_inner) = Some(files.clone());
        Ok(Appender {
            files,
            log: self.clone(),
            most_unsynced: MOST_UNSYNCED,
            scratch: Vec::new(),
        })
    }

    /// Syncs everything, and records that no later damage is a power cut's doing. Drop the appender
    /// first. Dropping the last clone does the same, but cannot tell of a failure.
    pub fn close(&self) -> Result<(), Error> {
        self.0.close()
    }

    /// Whether it has been opened and not closed, by this process or by one that died.
    pub fn was_left_open(&self) -> bool {
        self.0.directory.is_running()
    }

    /// Every group that can be read from the files as they are, in order. There may be gaps. This
    /// writes nothing, and the log need not be open.
    pub fn salvage(&self) -> Vec<Group> {
        salvage::groups(&self.0.directory)
    }

    /// The last event that is known to have reached the device, whatever has become of it.
    pub fn last_synced(&self) -> u64 {
        let snapshot = self.snapshots().list().first().copied().unwrap_or(0);
        snapshot.max(self.0.directory.synced().unwrap_or(0))
    }

    /// Fails unless the disk has room and takes a write.
    pub fn probe(&self) -> Result<(), Error> {
        self.0.directory.probe(PROBE_BYTES)
    }

    pub fn path(&self) -> &Path {
        self.0.directory.path()
    }

    pub fn extent(&self) -> Extent {
        *locked(&self.0.extent)
    }

    /// What the events, journal and snapshots take on disk, with the database's overhead.
    pub fn disk_bytes(&self) -> u64 {
        let directory = &self.0.directory;
        directory::size(&directory.events())
            + directory::size(&directory.journal())
            + self.snapshot_bytes()
    }

    pub fn snapshot_bytes(&self) -> u64 {
        self.snapshots().size()
    }

    pub fn snapshots(&self) -> Snapshots {
        Snapshots::new(self.0.directory.snapshots())
    }

    /// Stores the state as of an event that is already appended.
    pub fn write_snapshot(&self, sequence: u64, state: &[u8]) -> Result<(), Error> {
        // Otherwise a power cut could leave a snapshot that is ahead of the events.
        self.sync()?;
        self.snapshots().write(sequence, state)?;
        self.0.with_files(|files| files.journal.rotate(sequence))
    }

    /// Some of the flushed events that follow sequence `after`, in order. Empty only at the end.
    pub fn read(&self, after: u64) -> Result<Vec<Event>, Error> {
        let mut events = Vec::new();
        self.with_store(|store| {
            let end = self.extent().last;
            let (mut reached, mut bytes) = (after, 0);
            let mut frames = store.frames(after.saturating_add(1));
            while reached < end && bytes < READ_BYTES {
                match frames.next().transpose()? {
                    Some(Stored::Whole(frame)) if frame.header.first <= reached + 1 => {
                        bytes += frame.decode(after, &mut events)?;
                        reached = frame.header.last;
                    }
                    _ => {
                        let first = self.extent().first;
                        return Err(match first > reached + 1 {
                            true => Error::Trimmed { first },
                            false => missing(reached + 1, end),
                        });
                    }
                }
            }
            Ok(events)
        })
    }

    /// Puts all that is appended beyond the reach of a power cut, and records that. From then on, a
    /// log that ends sooner is known to be damaged.
    pub fn sync(&self) -> Result<(), Error> {
        self.0.sync()
    }

    /// Drops old events. Call it from one thread only.
    pub fn trim(&self, retention: Retention) -> Result<(), Error> {
        self.with_store(|store| {
            let start = self.extent();
            let keep_from = start.appended_bytes.saturating_sub(retention.keep_bytes);
            for stored in store.frames(start.first) {
                let Stored::Whole(frame) = stored? else { break };
                let header = frame.header;
                let unwanted = header.offset < keep_from
                    || header.time_micros < retention.older_than.as_micros();
                if !unwanted || header.last > retention.through || header.last >= start.last {
                    break;
                }
                // First the extent, so that a reader who misses the frame learns why.
                let mut extent = locked(&self.0.extent);
                (extent.first, extent.trimmed_bytes) = (header.last + 1, frame.end());
                drop(extent);
                store.remove(header.last)?;
            }
            Ok(())
        })
    }

    fn with_store<T>(&self, task: impl FnOnce(&Store) -> Result<T, Error>) -> Result<T, Error> {
        self.0.with_files(|files| task(&files.store))
    }
}

impl Shared {
    fn with_files<T>(&self, task: impl FnOnce(&Files) -> Result<T, Error>) -> Result<T, Error> {
        let slot = self.files.read().unwrap_or_else(PoisonError::into_inner);
        task(slot.as_ref().ok_or(Error::Closed)?)
    }

    fn sync(&self) -> Result<(), Error> {
        self.with_files(|Files { store, journal }| {
            let mut synced = locked(&self.synced);
            let last = locked(&self.extent).last;
            if last > *synced {
                (journal.sync().and_then(|()| store.sync()))
                    .and_then(|()| self.directory.set_synced(last))
                    .inspect_err(|error| journal.fail(error))?;
                *synced = last;
            }
            Ok(())
        })
    }

    fn release(&self) -> Result<(), Error> {
        let files = (self.files.write().unwrap_or_else(PoisonError::into_inner)).take();
        files.ok_or(Error::Closed)?.store.close()
    }

    fn close(&self) -> Result<(), Error> {
        self.sync().and(self.release())?;
        self.directory.set_running(false)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let _ = self.close();
    }
}

/// The one writer of a log.
pub struct Appender {
    files: Files,
    /// After the files, so that the store is free by the time that the log closes.
    log: Log,
    most_unsynced: Duration,
    scratch: Vec<u8>,
}

impl Appender {
    /// Has each append wait until a power cut could not take it.
    pub fn sync_each_append(&mut self, sync: bool) {
        self.most_unsynced = if sync { Duration::ZERO } else { MOST_UNSYNCED };
    }

    /// Stores a group of events, all or none, and returns their stored size once they would survive
    /// the death of this process. An empty log may begin at any sequence number.
    ///
    /// Once any `fsync` has failed, so does this, even with no events.
    pub fn append(&mut self, events: &[Event]) -> Result<usize, Error> {
        self.files.journal.check()?;
        let before = self.log.extent();
        let mut last = before.last;
        for event in events {
            let found = event.sequence;
            if found == 0 || found == u64::MAX || (last != 0 && found != last + 1) {
                return Err(Error::OutOfSequence { last, found });
            }
            last = found;
        }
        let Some(frame) = Frame::encode(events, before.appended_bytes, &mut self.scratch) else {
            return Ok(0);
        };
        self.files.store.insert(&frame)?;
        self.files.journal.append(&frame, self.most_unsynced)?;
        locked(&self.log.0.extent).extend(&frame);
        Ok(frame.bytes().len())
    }
}

impl Extent {
    pub(crate) fn extend(&mut self, frame: &Frame) {
        if self.first == 0 {
            (self.first, self.trimmed_bytes) = (frame.header.first, frame.header.offset);
        }
        (self.last, self.appended_bytes) = (frame.header.last, frame.end());
    }
}
