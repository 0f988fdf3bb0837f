//! The event log and its snapshots. This crate is internal to forepace: its Rust interface may
//! change in any release, although what it stores may not.
//!
//! A data directory holds:
//!
//! | Path | Contents |
//! |---|---|
//! | `FORMAT` | The version of everything else, as text. |
//! | `events/` | A sled database of checksummed frames, one for each group of events. |
//! | `events/journal` | A copy of the newest frames, which sled may not have written yet. |
//! | `snapshots/` | The newest two snapshots, as opaque bytes. |
//! | `synced` | The last event known to be on the device, which shows when later damage has cost any. |

mod directory;
mod error;
mod frame;
mod journal;
mod log;
mod snapshots;
mod store;

pub use directory::FORMAT;
pub use error::Error;
pub use log::{Appender, Extent, Log, Retention};
pub use snapshots::Snapshots;
