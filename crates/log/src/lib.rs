//! The event log and its snapshots. This crate is internal to forepace: its Rust interface may
//! change in any release, although what it stores may not.
//!
//! A data directory holds:
//!
//! | Path | Contents |
//! |---|---|
//! | `FORMAT` | The version of everything else, as text. |
//! | `events/` | A sled database of checksummed frames, one for each group of events. |
//! | `journal/` | A copy of the frames since the newest snapshot, on which durability rests. |
//! | `snapshots/` | The newest two snapshots, as opaque bytes. |
//! | `synced` | The last event known to be on the device, which shows when later damage has cost any. |
//! | `running` | There from opening to closing, and so left behind by a crash or a power cut. |
//! | `damaged-N/` | The files that a rebuild replaced. |

mod directory;
mod error;
mod frame;
mod journal;
mod log;
mod opening;
mod salvage;
mod snapshots;
mod store;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use directory::FORMAT;
pub use error::Error;
pub use journal::MOST_UNSYNCED;
pub use log::{Appender, Extent, Log, Retention};
pub use salvage::Group;
pub use snapshots::Snapshots;

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
