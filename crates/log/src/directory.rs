//! The data directory: its lock, its format version and its small files.

use std::{
    fs::{self, DirBuilder, File, Permissions, TryLockError},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use crate::error::{Error, at};

/// The version of the stored format that this build writes.
pub const FORMAT: u32 = 1;

const FORMAT_PREFIX: &str = "forepace log format ";
/// What makes up a log.
const PARTS: [&str; 5] = ["FORMAT", "snapshots", "synced", "journal", "events"];
const PRIVATE: u32 = 0o700;

/// A process that was just killed may hold its lock for a moment longer.
const LOCK_ATTEMPTS: u32 = 50;
const LOCK_PAUSE: Duration = Duration::from_millis(20);

/// A data directory that no other process is using.
pub(crate) struct Directory {
    path: PathBuf,
    _lock: File,
}

impl Directory {
    pub fn lock(path: &Path) -> Result<Self, Error> {
        create_private(path)?;
        let directory = Self {
            _lock: lock(path)?,
            path: fs::canonicalize(path).map_err(at(path))?,
        };
        directory.finish_adopting().map_err(at(path))?;
        Ok(directory)
    }

    pub fn holds_log(path: &Path) -> bool {
        ["events", "snapshots", "journal"]
            .iter()
            .any(|name| path.join(name).exists())
    }

    /// Puts the log in a subdirectory in the place of this one's. An interruption leaves the old
    /// log whole, or else is made good by the next [`Self::lock`].
    pub fn adopt(&self, other: &Path) -> io::Result<()> {
        fs::rename(other, self.path.join("finished-log"))?;
        sync(&self.path)?;
        self.finish_adopting()
    }

    fn finish_adopting(&self) -> io::Result<()> {
        let other = self.path.join("finished-log");
        if !other.exists() {
            return Ok(());
        }
        for name in PARTS.iter().filter(|name| other.join(name).exists()) {
            let own = self.path.join(name);
            let _ = fs::remove_dir_all(&own).or_else(|_| fs::remove_file(&own));
            fs::rename(other.join(name), own)?;
        }
        sync(&self.path)?;
        fs::remove_dir_all(other)
    }

    /// Keeps the log's files in a new subdirectory as well, and returns its path.
    pub fn keep_aside(&self) -> Result<PathBuf, Error> {
        let names = (1..).map(|number| self.path.join(format!("damaged-{number}")));
        let aside = { names }.find(|path| !path.exists()).unwrap_or_default();
        create_private(&aside)?;
        for name in PARTS.iter().filter(|name| self.path.join(name).exists()) {
            link(&self.path.join(name), &aside.join(name))?;
        }
        sync(&aside).map_err(at(&aside))?;
        Ok(aside)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn events(&self) -> PathBuf {
        self.path.join("events")
    }

    pub fn snapshots(&self) -> PathBuf {
        self.path.join("snapshots")
    }

    pub fn journal(&self) -> PathBuf {
        self.path.join("journal")
    }

    /// Release 0.1.0 kept here the frames that sled had yet to write.
    pub fn format_1_journal(&self) -> PathBuf {
        self.events().join("journal")
    }

    pub fn is_running(&self) -> bool {
        self.path.join("running").exists()
    }

    pub fn set_running(&self, running: bool) -> Result<(), Error> {
        let path = self.path.join("running");
        let changed = match running {
            true => File::create(&path).map(drop),
            false => fs::remove_file(&path),
        };
        changed.and_then(|()| sync(&self.path)).map_err(at(&path))
    }

    /// The last event that was known to be on the device.
    pub fn synced(&self) -> Result<u64, Error> {
        Ok(self.read_number("synced", "")?.unwrap_or(0))
    }

    pub fn set_synced(&self, sequence: u64) -> Result<(), Error> {
        let text = format!("{sequence}\n");
        replace(&self.path.join("synced"), &[text.as_bytes()])
    }

    /// Fails unless the disk takes a write of this size.
    pub fn probe(&self, bytes: usize) -> Result<(), Error> {
        let path = self.path.join("probe");
        let written = fs::write(&path, vec![0xff; bytes]).and_then(|()| sync(&path));
        let _ = fs::remove_file(&path);
        written.map_err(at(&self.path))
    }

    pub fn check_format(&self) -> Result<(), Error> {
        match self.read_number("FORMAT", FORMAT_PREFIX)? {
            Some(FORMAT) => Ok(()),
            Some(found) if found > FORMAT => Err(Error::Newer {
                path: self.path.clone(),
                found,
            }),
            None if !Self::holds_log(&self.path) => self.initialize(),
            _ => Err(Error::Damaged(format!(
                "{} has no valid FORMAT file",
                self.path.display()
            ))),
        }
    }

    fn initialize(&self) -> Result<(), Error> {
        // A directory that holds other things is not ours to close, and a mounted volume may not
        // allow it. The subdirectories, which hold all the data, are private either way.
        if fs::read_dir(&self.path).is_ok_and(|mut entries| entries.next().is_none()) {
            let _ = fs::set_permissions(&self.path, Permissions::from_mode(PRIVATE));
        }
        let text = format!("{FORMAT_PREFIX}{FORMAT}\n");
        replace(&self.path.join("FORMAT"), &[text.as_bytes()])
    }

    fn read_number<T: std::str::FromStr>(
        &self,
        name: &str,
        prefix: &str,
    ) -> Result<Option<T>, Error> {
        let path = self.path.join(name);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other.map_err(at(&path))?,
        };
        String::from_utf8_lossy(&bytes)
            .strip_prefix(prefix)
            .and_then(|number| number.trim().parse().ok())
            .map(Some)
            .ok_or_else(|| Error::Damaged(format!("{} is unreadable", path.display())))
    }
}

fn lock(path: &Path) -> Result<File, Error> {
    let file = File::open(path).map_err(at(path))?;
    for _ in 0..LOCK_ATTEMPTS {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) => thread::sleep(LOCK_PAUSE),
            Err(TryLockError::Error(error)) => return Err(at(path)(error)),
        }
    }
    Err(Error::Locked(path.to_owned()))
}

pub(crate) fn create_private(path: &Path) -> Result<(), Error> {
    if path.is_dir() {
        return Ok(());
    }
    let created = DirBuilder::new().recursive(true).mode(PRIVATE).create(path);
    created.map_err(at(path))?;
    match sync(&path.join("..")) {
        // A parent may take new entries without letting itself be read.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        synced => synced.map_err(at(path)),
    }
}

/// Writes a file so that a power cut leaves either all of the old contents or all of the new.
pub(crate) fn replace(path: &Path, parts: &[&[u8]]) -> Result<(), Error> {
    let draft = path.with_file_name("draft");
    let write = || {
        let mut file = File::create(&draft)?;
        parts.iter().try_for_each(|part| file.write_all(part))?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        path.parent().map_or(Ok(()), sync)
    };
    write().map_err(|error| {
        // On a full disk, the part that was written is room that the log needs.
        let _ = fs::remove_file(&draft);
        at(path)(error)
    })
}

pub(crate) fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// The paths in a directory, or none if it cannot be listed.
pub(crate) fn entries(path: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

/// The numbers that files in a directory are named by, in order.
pub(crate) fn numbered(path: &Path) -> Vec<u64> {
    let names = entries(path).filter_map(|path| path.file_name()?.to_str()?.parse().ok());
    let mut numbers = Vec::from_iter(names);
    numbers.sort_unstable();
    numbers
}

/// Gives a file, or each file under a directory, a second name, which takes no room.
fn link(from: &Path, to: &Path) -> Result<(), Error> {
    if from.is_dir() {
        create_private(to)?;
        for entry in entries(from) {
            link(&entry, &to.join(entry.file_name().unwrap_or_default()))?;
        }
    } else if fs::hard_link(from, to).is_err() {
        fs::copy(from, to).map_err(at(from))?;
    }
    sync(to).map_err(at(to))
}

/// The size of the files directly inside a directory.
pub(crate) fn size(path: &Path) -> u64 {
    entries(path)
        .filter_map(|path| fs::metadata(path).ok())
        .filter(fs::Metadata::is_file)
        .map(|metadata| metadata.len())
        .sum()
}
