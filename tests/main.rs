//! End-to-end tests of the real binary, a module a topic.

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test's helpers fail by panicking too"
)]

mod access;
mod clock;
mod command_line;
mod config;
mod demo;
mod docs;
mod durability;
mod fleet;
mod forecasting;
mod governing;
mod grpc_api;
mod http_api;
mod kills;
mod layers;
mod ledger;
mod limits;
mod logs;
mod mcp;
mod money;
mod operating;
mod policies;
mod power_cuts;
mod providers;
mod proxying;
mod recovery;
mod retention;
mod running;
mod rust_client;
mod shell;
mod simulating;
mod statusline;
mod stored_data;
mod support;
mod telemetry;
mod watching;
