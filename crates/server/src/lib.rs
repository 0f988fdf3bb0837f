//! The daemon: the shell that gives the engine a clock, a log, a config file and a network. This
//! crate is internal to forepace, and its interface may change in any release.
//!
//! ```text
//! listen ─> guard ─> grpc ─┐                     ┌─> log ─> service::watch
//! listen ─> guard ─> http ─┴─> service ─> writer ┼─> answers, once the log is flushed
//!                          reload, pollers ─┘    └─> forecaster, compactor and fleet sync threads
//! ```
//!
//! `guard` applies the rules of `access` to every request. The service and the writer tell
//! `telemetry` what they do, and `page` is served beside `http`. No two modules import each other.

mod access;
mod clock;
mod config;
mod daemon;
mod grpc;
mod guard;
mod http;
mod limits;
mod listen;
mod notify;
mod page;
mod platform;
mod pollers;
mod reload;
mod routes;
mod service;
mod storage;
mod streams;
mod telemetry;
mod text;
mod threads;
mod writer;

pub use access::{Role, TokenHash, TokenSettings, new_token};
pub use config::{Config, ConfigSource, Flags};
pub use daemon::{Daemon, Stopped};
pub use platform::Platform;
pub use storage::{Recovery, export, import, recover, restore};
pub use telemetry::{LogFormat, init_logs};
pub use text::{decode_text, read_text};
