//! The daemon: the shell that gives the engine a clock, a log, a config file and a network. This
//! crate is internal to forepace, and its interface may change in any release.

mod text;

pub use text::{decode_text, read_text};
