//! Fleets on a virtual clock. They need `redis-server`, so `.ci/run fleet` runs them.
#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test's helpers fail by panicking too"
)]

mod chaos;
mod failures;
mod money;
mod one_view;
#[path = "../support/mod.rs"]
mod support;
