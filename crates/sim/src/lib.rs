//! Backtests and scenarios on a virtual clock. This crate is internal to forepace.

pub mod backtest;
pub mod simulate;
pub mod svg;
pub mod trace;
