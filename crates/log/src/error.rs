use std::{
    io,
    path::{Path, PathBuf},
};

use crate::FORMAT;

/// Why the log could not be opened, read or written.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "{} is in use by another forepace process; stop that one, or choose another --data-dir",
        .0.display()
    )]
    Locked(PathBuf),
    #[error(
        "{} holds a log of format {found}, written by a newer forepace; this version reads \
         format {FORMAT}, and has changed nothing. If no newer one has run here, delete its \
         FORMAT file and run `forepace recover`",
        .path.display()
    )]
    Newer { path: PathBuf, found: u32 },
    #[error("{} already holds a log; choose a new --data-dir", .0.display())]
    Occupied(PathBuf),
    #[error("the log is damaged: {0}")]
    Damaged(String),
    #[error("the events before sequence {first} are no longer kept")]
    Trimmed { first: u64 },
    #[error("event {found} cannot follow event {last}")]
    OutOfSequence { last: u64, found: u64 },
    #[error("{0}")]
    Unsynced(String),
    #[error("the log is not open")]
    Closed,
    #[error("cannot use {}: {error}", .path.display())]
    Io { path: PathBuf, error: io::Error },
}

/// Names the file that an I/O error is about.
pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::Io {
        path: path.to_owned(),
        error,
    }
}
