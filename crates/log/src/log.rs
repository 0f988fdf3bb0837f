use std::{
    fs,
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock},
};

use forepace_proto::{Event, Timestamp};

use crate::{
    Error, Snapshots,
    directory::{self, Directory},
    error::at,
    frame::Frame,
    journal::Journal,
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
    store: RwLock<Option<Store>>,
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
        Ok(Self(Arc::new(Shared {
            directory: Directory::lock(path)?,
            store: RwLock::default(),
            extent: Mutex::default(),
            synced: Mutex::default(),
        })))
    }

    /// Makes a new log in a directory that has none. It appears whole if `fill` succeeds, and
    /// otherwise not at all.
    pub fn create<T, E: From<Error>>(
        path: &Path,
        fill: impl FnOnce(&Self, Appender) -> Result<T, E>,
    ) -> Result<T, E> {
        let target = Directory::lock(path)?;
        if Self::exists(path) {
            return Err(Error::Occupied(path.to_owned()).into());
        }
        let draft = target.path().join("unfinished-log");
        let _ = fs::remove_dir_all(&draft);
        let build = || {
            let log = Self::lock(&draft)?;
            let filled = fill(&log, log.open()?)?;
            log.sync()?;
            drop(log);
            target.adopt(&draft).map_err(at(path))?;
            Ok(filled)
        };
        let result = build();
        let _ = fs::remove_dir_all(&draft);
        result
    }

    /// Recovers the events and checks every one. After a failed append, drop the appender and call
    /// this again.
    pub fn open(&self) -> Result<Appender, Error> {
        let mut slot = self.0.store.write().unwrap_or_else(PoisonError::into_inner);
        *slot = None;
        let synced = self.0.directory.synced()?;
        let promised = synced.max(self.snapshots().list().first().copied().unwrap_or(0));
        let events = self.0.directory.events();
        let (store, mut extent) = Store::open(&events, |store| survey(store, promised))?;
        let journal = catch_up(&store, &mut extent, &events)?;
        *locked(&self.0.extent) = extent;
        *locked(&self.0.synced) = synced;
        *slot = Some(store.clone());
        Ok(Appender {
            store,
            journal,
            log: self.clone(),
            scratch: Vec::new(),
        })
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

    /// What the events and snapshots take on disk, with the database's overhead.
    pub fn disk_bytes(&self) -> u64 {
        directory::size(&self.0.directory.events()) + self.snapshot_bytes()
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
        self.snapshots().write(sequence, state)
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
        self.with_store(|store| {
            let mut synced = locked(&self.0.synced);
            let last = self.extent().last;
            if last > *synced {
                store.sync()?;
                self.0.directory.set_synced(last)?;
                *synced = last;
            }
            Ok(())
        })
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
        let slot = self.0.store.read().unwrap_or_else(PoisonError::into_inner);
        task(slot.as_ref().ok_or(Error::Closed)?)
    }
}

/// The one writer of a log.
pub struct Appender {
    store: Store,
    journal: Journal,
    log: Log,
    scratch: Vec<u8>,
}

impl Appender {
    /// Stores a group of events, all or none, and returns their stored size once they would survive
    /// the death of this process. An empty log may begin at any sequence number.
    pub fn append(&mut self, events: &[Event]) -> Result<usize, Error> {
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
        if self.journal.is_full() {
            self.store.flush()?;
            self.journal.rewind();
        }
        self.store.insert(&frame)?;
        self.journal.append(&frame)?;
        locked(&self.log.0.extent).extend(&frame);
        Ok(frame.bytes().len())
    }
}

impl Extent {
    fn extend(&mut self, frame: &Frame) {
        if self.first == 0 {
            (self.first, self.trimmed_bytes) = (frame.header.first, frame.header.offset);
        }
        (self.last, self.appended_bytes) = (frame.header.last, frame.end());
    }
}

/// Checks that the frames are sound, have no gaps and reach `promised`, and drops torn ends.
fn survey(store: &Store, promised: u64) -> Result<Extent, Error> {
    let mut extent = Extent::default();
    let mut torn = Vec::new();
    for stored in store.frames(0) {
        match stored? {
            Stored::Torn { last } => torn.push(last),
            Stored::Whole(frame) if extent.last == 0 || frame.header.first == extent.last + 1 => {
                extent.extend(&frame);
            }
            Stored::Whole(frame) => {
                let through = frame.header.first.saturating_sub(1);
                return Err(missing(extent.last + 1, through));
            }
        }
    }
    if extent.last < promised {
        return Err(missing(extent.last + 1, promised));
    }
    torn.into_iter().try_for_each(|last| store.remove(last))?;
    Ok(extent)
}

/// Gives sled the frames that only the journal has, and leaves the journal empty.
fn catch_up(store: &Store, extent: &mut Extent, directory: &Path) -> Result<Journal, Error> {
    let (mut journal, frames) = Journal::open(directory)?;
    for frame in frames {
        if frame.header.first == extent.last + 1 {
            store.insert(&frame)?;
            extent.extend(&frame);
        }
    }
    store.sync()?;
    journal.erase()?;
    Ok(journal)
}

fn missing(from: u64, through: u64) -> Error {
    Error::Damaged(format!("events {from} to {through} are missing"))
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
