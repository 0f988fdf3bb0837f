//! The engine through its public interface, on a virtual clock.
#![allow(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a test's helpers fail by panicking"
)]

mod bad_input;
mod forecasts;
mod ledger;
mod providers;
mod rig;
