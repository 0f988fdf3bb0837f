//! Bounds the forecast need while there is little history.
//!
//! The moving averages take a burst for a rate that will last, and holding quota back for that rate
//! would starve all other work. So until there is history, one rule bounds the need: the rest of a
//! window is not expected to want more than twice the busiest window so far. The bound shrinks with
//! the square root of the time that is left, as the spread of random arrivals does.

use crate::Tracker;
use crate::adaptive::MIN_WINDOWS;

const PEAK_MULTIPLE: f64 = 2.0;

/// The most that is needed in the next `seconds`, or infinity once there is enough history.
/// `observed` is [`crate::Question::observed_demand`].
pub(crate) fn max_need(tracker: &Tracker, observed: Option<f64>, now: f64, seconds: f64) -> f64 {
    let windows = tracker.windows(now);
    let finished = windows
        .as_ref()
        .map_or(0, |windows| windows.finished().len());
    if finished >= MIN_WINDOWS || finished < 2 && observed.is_none() {
        return f64::INFINITY;
    }
    let busiest = windows.map_or(tracker.averages().total(), |windows| {
        let totals = windows.finished().iter().map(|window| window.total());
        totals.fold(windows.demand_so_far(), f64::max)
    });
    let seen = observed.map_or(busiest, |observed| observed.max(0.0).min(busiest));
    let left = seconds / tracker.window_seconds();
    PEAK_MULTIPLE * seen * left.sqrt().max(left)
}
