//! Every bound that the proxy keeps. docs/proxy.md lists them for operators.

use std::time::Duration;

/// On each address. More wait to be accepted.
pub const MAX_CONNECTIONS: usize = 4096;
/// The size of a request's or reply's head, and so of a connection's read buffer.
pub const MAX_HEAD_BYTES: usize = 64 << 10;
/// For the head of a connection's next request, and then for a body that is kept in memory.
pub const READ_TIMEOUT: Duration = Duration::from_secs(120);
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
pub const MAX_HOLD: Duration = Duration::from_secs(3600);

/// The size of a request that is kept in memory, before and after decompression.
pub const MAX_REQUEST_BYTES: usize = 64 << 20;
/// The size of a larger request that is not JSON, which is streamed.
pub const MAX_UPLOAD_BYTES: u64 = 2 << 30;
/// The total size of the requests in memory.
pub const REQUEST_MEMORY_BYTES: usize = 256 << 20;

/// The size of the copy of one reply or event, before and after decompression.
pub const MAX_REPLY_BYTES: usize = 16 << 20;
/// The total size of those copies.
pub const REPLY_MEMORY_BYTES: usize = 128 << 20;
/// How many large or compressed bodies are parsed at once.
pub const MAX_PARSERS: usize = 2;

/// The total size of GitHub's replies that are kept for revalidation.
pub const CACHE_BYTES: usize = 128 << 20;
/// Callers' tokens that have a connection to the daemon.
pub const MAX_TOKENS: usize = 256;
