//! Ask a forepace daemon before you call an API, and tell it how the call went.
//!
//! ```no_run
//! use forepace_client::{Client, Intent, Outcome};
//!
//! # async fn example() -> Result<(), forepace_client::Error> {
//! let client = Client::from_env()?;
//! let lease = client.acquire(Intent::new("openai/gpt-4o/tokens", 1200.0)).await?;
//! // Make the call here.
//! lease.report(Outcome::new().status(200).cost("openai/gpt-4o/tokens", 870.0)).await?;
//! # Ok(())
//! # }
//! ```
//!
//! For a call to a provider that the daemon knows, [`Intent::call`] and [`Outcome::usage`] leave
//! the pools and the estimates to the daemon.
//!
//! [`Client::acquire`] waits for approval and gives a [`Lease`], which renews itself and settles
//! when dropped. The other methods of [`Client`] are the daemon's RPCs, on the messages in
//! [`proto`]. [`Builder`] lists the `FOREPACE_` variables. Everything runs on Tokio.

#![warn(missing_docs)]

mod builder;
mod client;
mod connection;
mod endpoint;
mod error;
mod events;
mod intent;
mod lease;
mod outcome;

pub use builder::{Builder, DEFAULT_ENDPOINT};
pub use client::Client;
pub use error::Error;
pub use events::Events;
pub use forepace_proto::{self as proto, Urgency};
pub use intent::Intent;
pub use lease::Lease;
pub use outcome::Outcome;
