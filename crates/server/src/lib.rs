//! The daemon: the shell that gives the engine a clock, a log, a config file and a network. This
//! crate is internal to forepace, and its interface may change in any release.
//!
//! ```text
//! listen ─> grpc ─┐                     ┌─> log ─> service::watch
//! listen ─> http ─┴─> service ─> writer ┼─> answers, once the log is flushed
//!                  config::reload ─┘    └─> forecaster and storage::keeper, on threads of their own
//! ```
//!
//! Every request passes `access` on its way from `listen`. `telemetry` watches the service and the
//! writer, and `page` is served beside `http`.

mod access;
mod clock;
mod config;
mod daemon;
mod grpc;
mod http;
mod limits;
mod listen;
mod page;
mod pollers;
mod routes;
mod service;
mod storage;
mod telemetry;
mod text;
mod threads;
mod writer;

pub use access::{Role, TokenHash, TokenSettings, new_token};
pub use config::{Config, ConfigSource, Flags};
pub use daemon::{Daemon, Stopped};
pub use storage::{Recovery, export, import, recover, restore};
pub use telemetry::{LogFormat, init_logs};
pub use text::{decode_text, read_text};
