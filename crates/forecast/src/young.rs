//! How far to trust a forecast that has little history.
//!
//! The moving averages take a burst for a rate that will last, and holding quota back for that rate
//! would starve all other work. So until there is history, one rule bounds the need: the rest of a
//! window is not expected to want more than twice the busiest window so far. The bound shrinks with
//! the square root of the time that is left, as the spread of random arrivals does.

use crate::Tracker;
use crate::adaptive::LEAST_WINDOWS;

const TIMES_THE_BUSIEST: f64 = 2.0;

/// The most that is needed in the next `seconds`, or infinity once there is history enough.
/// `observed` is [`crate::Question::observed_demand`].
pub(crate) fn most_need(tracker: &Tracker, observed: Option<f64>, now: f64, seconds: f64) -> f64 {
    let windows = tracker.windows(now);
    let finished = windows
        .as_ref()
        .map_or(0, |windows| windows.finished().len());
    if finished >= LEAST_WINDOWS || finished < 2 && observed.is_none() {
        return f64::INFINITY;
    }
    let busiest = windows.map_or(tracker.averages().total(), |windows| {
        let totals = windows.finished().iter().map(|window| window.total());
        totals.fold(windows.demand_so_far(), f64::max)
    });
    let seen = observed.map_or(busiest, |observed| observed.max(0.0).min(busiest));
    let left = seconds / tracker.window_seconds();
    TIMES_THE_BUSIEST * seen * left.sqrt().max(left)
}
