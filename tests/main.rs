//! End-to-end tests of the real binary, a module a topic.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test's helpers fail by panicking too"
)]

mod access;
mod command_line;
mod demo;
mod forecasting;
mod governing;
mod mcp;
mod running;
mod rust_client;
mod shell;
mod support;
mod telemetry;
mod watching;
