//! Replays a trace through the daemon's own forecasters, and scores them on what happened next.
//!
//! The trace is cut into consecutive windows from second 0, and read at a snapshot every step.
//! Each window is forecast from 10%, 20% … 90% of its length, from nothing but what came before.

mod chart;
mod export;
mod plan;
mod score;
mod walk;

pub use plan::{BacktestError, Plan, Settings};
pub use score::Scores;
pub use walk::{LEVELS, Prediction, Run};
