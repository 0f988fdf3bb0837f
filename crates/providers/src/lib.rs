//! How providers report their limits. This crate is internal to forepace and has no stable API.

mod keyword;
mod period;
mod settings;

pub use period::Period;
pub use settings::{Kind, PollSettings, PolledPool, ProviderSettings, Refill, ResetFormat, known};
