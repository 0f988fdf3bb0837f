//! How providers report their limits. This crate is internal to forepace and has no stable API.
//!
//! [`Route::of`] says which pools a request draws on.
//! [`read`] turns one reply into [`Reading`]s and a [`Refusal`]. It has no clock and no memory:
//! times come out as the provider stated them, and the engine weighs them against what it knows.

mod body;
mod dialect;
mod headers;
mod keyword;
mod kind;
mod period;
mod poll;
mod reading;
mod refusal;
mod route;
mod settings;
mod value;

pub use dialect::{Reply, read};
pub use kind::Kind;
pub use period::Period;
#[cfg(feature = "poll")]
pub use poll::Poller;
pub use poll::{Poll, PollError};
pub use reading::{Measure, Observation, Reading, Taken, When};
pub use refusal::{Class, Reach, Refusal};
pub use route::{
    Dimension, FREE_MODELS, Request, Route, SECONDARY_PREFIX, SecondaryLimit, family, kind_of_host,
    undated,
};
pub use settings::{
    EstimateSettings, PollSettings, PolledPool, ProviderSettings, Refill, ResetFormat, Urgency,
    known,
};
