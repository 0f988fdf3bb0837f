//! How providers report their limits. This crate is internal to forepace and has no stable API.
//!
//! [`read`] turns one reply into [`Reading`]s and a [`Refusal`]. It has no clock and no memory:
//! times come out as the provider stated them, and the engine weighs them against what it knows.

mod dialect;
mod headers;
mod keyword;
mod kind;
mod period;
mod poll;
mod reading;
mod refusal;
mod settings;
mod value;

pub use dialect::{Reply, read};
pub use kind::Kind;
pub use period::Period;
#[cfg(feature = "poll")]
pub use poll::Poller;
pub use poll::{Poll, PollError};
pub use reading::{Measure, Observation, Reading, When};
pub use refusal::{Class, Reach, Refusal};
pub use settings::{PollSettings, PolledPool, ProviderSettings, Refill, ResetFormat, known};
