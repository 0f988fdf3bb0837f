//! Forecasts when a rate limit will run out.
//!
//! A [`Tracker`] follows one series of demand, a [`Fit`] holds what was learned from its finished windows, and
//! [`forecast`] answers a [`Question`] from the two. Nothing here reads a clock or an unseeded
//! random number, so equal inputs give equal forecasts. Times are seconds since any fixed epoch,
//! and amounts are in the limit's own unit. [`Readings`] runs the `gamma` model straight on a
//! gauge's snapshots.
//!
//! ```
//! use forepace_forecast::{Fit, Model, Question, Regime, State, Tracker, forecast};
//!
//! // 1,000 requests in ten minutes, and a caller that makes five a second.
//! let mut tracker = Tracker::new(600.0, 0.0);
//! tracker.open_window(0.0, 600.0);
//! for call in 1..=500 {
//!     tracker.record(f64::from(call) / 5.0, 1.0);
//! }
//!
//! let fit = Fit::new(&tracker, Model::Adaptive, 1000.0, 100.0);
//! let regime = Regime::Fixed { seconds_to_reset: Some(500.0) };
//! let answer = forecast(&tracker, &fit, &Question::new(100.0, 1000.0, 500.0, regime));
//!
//! assert_eq!(answer.state, State::Red);
//! assert!(answer.tte.p50.is_some_and(|seconds| (80.0..140.0).contains(&seconds)));
//! ```
#![warn(missing_docs)]

mod adaptive;
mod answer;
mod cold_start;
mod ema;
mod fit;
mod gamma;
mod history_bound;
mod paths;
mod predict;
mod question;
mod readings;
mod scale;
mod selection;
mod tracker;

pub use answer::{
    Band, BurnRate, Confidence, Eta, Forecast, Projection, Quality, State, TimeToExhaustion,
};
pub use fit::Fit;
pub use gamma::{Calibration, Prior, Rate, Snapshot};
pub use predict::{demand_quantiles, forecast};
pub use question::{DEFAULT_PATHS, MAX_PATHS, Model, Question, Regime};
pub use readings::{PastWindow, Readings, ReadingsError, Report};
pub use tracker::Tracker;
