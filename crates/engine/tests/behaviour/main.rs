//! The engine through its public interface, on a virtual clock.
#![allow(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a test's helpers fail by panicking"
)]

mod bad_input;
mod budgets;
mod crowd;
mod droppers;
mod forecasts;
mod ledger;
mod money;
mod operators;
mod pacing;
mod pitfalls;
mod protection;
mod providers;
mod queue;
mod rig;
mod rules;
