//! Governs the HTTP calls of a program that was not written for forepace. This crate is internal
//! to forepace, and its interface may change in any release.
//!
//! ```text
//! listen ─> guard ─> request ─> hold ─> connect ─> provider
//!                                 │                   │
//!                               daemon <── reply <────┴─> github ─> program
//! ```
//!
//! The proxy is an ordinary client of the daemon and knows no pools. It describes each call, waits
//! for approval, and reports what the reply says. Keys and prompts go only to the provider.

mod buffer;
mod coding;
mod connect;
mod forward;
mod github;
mod guard;
mod headers;
mod hold;
mod json;
mod limits;
mod listen;
mod notices;
mod proxy;
mod refusal;
mod reply;
mod request;
mod route;
mod secrets;
mod totals;
mod upstream;

pub use guard::Access;
pub use listen::bind;
pub use proxy::{Proxy, Settings};
pub use route::{Api, Route};
pub use totals::Totals;
pub use upstream::Upstream;

type Body = http_body_util::combinators::UnsyncBoxBody<hyper::body::Bytes, hyper::Error>;
