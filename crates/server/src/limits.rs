//! Every bound that the shell keeps. docs/configuration.md lists them for operators.

use std::time::Duration;

pub const MAX_CONFIG_BYTES: u64 = 4 << 20;
pub const MAX_PRICE_FILE_BYTES: u64 = 32 << 20;
/// Of one request, as protobuf or as JSON.
pub const MAX_MESSAGE_BYTES: usize = 256 << 10;
/// Of all the calls that the writer has yet to take.
pub const MAX_PENDING_BYTES: usize = 16 << 20;
/// On each of the two addresses.
pub const MAX_CONNECTIONS: usize = 4096;
/// Above the engine's bound on waiters, so that they cannot crowd out the reports that free them.
pub const MAX_STREAMS_PER_CONNECTION: u32 = 32_768;
pub const MAX_SUBSCRIBERS: usize = 256;
/// For a new connection to make a request, and for an HTTP request's head or body to arrive.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
/// Of one line of an export.
pub const MAX_IMPORT_LINE_BYTES: u64 = 32 << 20;
pub const MAX_NOTIFY_ENTRIES: usize = 32;
/// For each of those: the episodes that are open, and the messages that are not yet delivered.
pub const MAX_EPISODES: usize = 1000;
