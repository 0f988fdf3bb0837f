//! The harness: the real binary, run as a user would run it.

mod calls;
mod command;
mod configs;
mod daemon;
mod exchange;
mod wait;

pub use calls::{http_client, intent};
pub use command::{Finished, Process, Run, forepace};
pub use configs::{POOL, SLOT, one_pool, pool_and_slot};
pub use daemon::Daemon;
pub use exchange::patient;
pub use rustix::process::Signal;
pub use wait::{PATIENCE, eventually, wait_until};
