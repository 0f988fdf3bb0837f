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
const PRIVATE: u32 = 0o700;

/// A process that was just killed may hold its lock for a moment longer.
const LOCK_ATTEMPTS: u32 = 50;
const LOCK_PAUSE: Duration = Duration::from_millis(20);

/// A data directory of a known format, which no other process is using.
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
        directory.check_format()?;
        Ok(directory)
    }

    pub fn holds_log(path: &Path) -> bool {
        path.join("events").exists()
    }

    /// Moves another directory's log into this one, which has none. The events go last, so that an
    /// interruption leaves no log rather than part of one.
    pub fn adopt(&self, other: &Path) -> io::Result<()> {
        let _ = fs::remove_dir_all(self.snapshots());
        for name in ["snapshots", "synced", "events"] {
            if other.join(name).exists() {
                fs::rename(other.join(name), self.path.join(name))?;
            }
        }
        sync(&self.path)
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

    fn check_format(&self) -> Result<(), Error> {
        match self.read_number("FORMAT", FORMAT_PREFIX)? {
            Some(FORMAT) => Ok(()),
            Some(found) if found > FORMAT => Err(Error::Newer {
                path: self.path.clone(),
                found,
            }),
            None if !self.events().exists() && !self.snapshots().exists() => self.initialize(),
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
    DirBuilder::new()
        .recursive(true)
        .mode(PRIVATE)
        .create(path)
        .map_err(at(path))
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

/// The size of the files directly inside a directory.
pub(crate) fn size(path: &Path) -> u64 {
    entries(path)
        .filter_map(|path| fs::metadata(path).ok())
        .filter(fs::Metadata::is_file)
        .map(|metadata| metadata.len())
        .sum()
}
