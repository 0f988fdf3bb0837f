//! One module a command, each with its `Args` and a `run`.

pub mod ask;
pub mod backtest;
pub mod cancel;
pub mod check;
pub mod completions;
pub mod demo;
pub mod events;
pub mod export;
pub mod forecast;
pub mod import;
pub mod init;
pub mod mcp;
pub mod proxy;
pub mod recover;
pub mod report;
pub mod run;
pub mod serve;
pub mod simulate;
pub mod status;
pub mod statusline;
pub mod token;
mod trace;
pub mod usage;
