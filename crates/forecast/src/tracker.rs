//! One series of demand: its moving averages, its open window and its finished ones.

mod averages;
mod window;
mod windows;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::scale::{self, MAX_AMOUNT, Scale};
use crate::{BurnRate, history_bound};
pub(crate) use averages::{Averages, Rates};
pub(crate) use window::{FinishedWindow, PARTS};
pub(crate) use windows::Windows;

/// One series of demand.
///
/// Its state depends only on the calls that change it, so it can be folded from a log and stored
/// with serde. A clone shares the history. Amounts that are not finite are ignored.
///
/// Until it is told of a window it cuts consecutive ones by itself, from its first demand.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tracker {
    #[serde(rename = "window_seconds")]
    scale: Scale,
    averages: Averages,
    windows: Option<Box<Windows>>,
}

impl Tracker {
    /// A tracker that keeps up to 200 finished windows.
    pub fn new(window_seconds: f64, now: f64) -> Self {
        Self {
            windows: Some(Box::default()),
            ..Self::without_history(window_seconds, now)
        }
    }

    /// A tracker with moving averages only. It is small and allocates nothing.
    pub fn without_history(window_seconds: f64, now: f64) -> Self {
        Self {
            scale: Scale::new(window_seconds),
            averages: Averages::new(scale::time(now)),
            windows: None,
        }
    }

    /// Adds one call's demand. A negative amount takes back part of an earlier estimate.
    pub fn record(&mut self, at: f64, amount: f64) {
        self.record_over(at, at, amount);
    }

    /// Adds demand that is known only to lie between two times, such as two readings of a gauge.
    pub fn record_over(&mut self, from: f64, to: f64, amount: f64) {
        if !amount.is_finite() || amount == 0.0 || from.is_nan() || to.is_nan() {
            return;
        }
        let size = amount.abs().min(MAX_AMOUNT);
        let to = scale::time(to);
        let from = scale::time(from).min(to);
        if amount > 0.0 {
            self.averages.add(self.scale, from, to, size);
        } else {
            self.averages.subtract(self.scale, to, size);
        }
        match &mut self.windows {
            Some(windows) if amount > 0.0 => windows.add(self.scale, from, to, size),
            Some(windows) => windows.subtract(self.scale, to, size),
            None => {}
        }
    }

    /// Says that a fixed window is open and ends at `reset_at`, which finishes the previous one.
    ///
    /// The window may be joined midway, and a later call may correct its reset.
    pub fn open_window(&mut self, at: f64, reset_at: f64) {
        if let Some(windows) = &mut self.windows {
            windows.open(self.scale, scale::time(at), scale::time(reset_at));
        }
    }

    /// Says that the fixed window has ended. The next opens when told to, or on first use.
    pub fn close_window(&mut self, at: f64) {
        if let Some(windows) = &mut self.windows {
            windows.close(self.scale, scale::time(at));
        }
    }

    /// Forgets the open window's samples and the recent rate, as when a gauge empties early.
    pub fn restart(&mut self, at: f64) {
        let at = scale::time(at);
        self.averages = Averages::new(at);
        if let Some(windows) = &mut self.windows {
            windows.restart(self.scale, at);
        }
    }

    /// Demand per second. It decays in silence.
    pub fn burn_rate(&self, now: f64) -> BurnRate {
        self.rates(scale::time(now)).burn_rate()
    }

    /// The demand to expect in a window's time at the present rate, as far as that can be trusted.
    /// It is far cheaper than a forecast.
    pub fn expected_per_window(&self, now: f64) -> f64 {
        let window = self.window_seconds();
        (self.burn_rate(now).mean * window).min(history_bound::max_need(
            self,
            None,
            scale::time(now),
            window,
        ))
    }

    /// The demand so far in the window that is open at `now`, or 0 if it keeps no windows.
    pub fn window_demand(&self, now: f64) -> f64 {
        let windows = self.windows(scale::time(now));
        windows.map_or(0.0, |windows| windows.demand_so_far())
    }

    /// A number that changes when a window finishes.
    pub fn revision(&self) -> u64 {
        self.windows
            .as_ref()
            .map_or(0, |windows| windows.revision())
    }

    /// The length of a window, in seconds.
    pub fn window_seconds(&self) -> f64 {
        self.scale.window()
    }

    pub(crate) fn scale(&self) -> Scale {
        self.scale
    }

    pub(crate) fn keeps_history(&self) -> bool {
        self.windows.is_some()
    }

    pub(crate) fn averages(&self) -> &Averages {
        &self.averages
    }

    pub(crate) fn rates(&self, now: f64) -> Rates {
        self.averages.rates(self.scale, now)
    }

    /// The windows as they stand at `now`, counting those that have ended in silence.
    pub(crate) fn windows(&self, now: f64) -> Option<Cow<'_, Windows>> {
        Some(self.windows.as_ref()?.as_of(self.scale, now))
    }
}
