//! What the last few windows say of the rest of this one, which bounds a young forecast's need.
//!
//! The moving averages take a burst for a rate that will last. If the earlier windows had such a
//! burst and little after it, holding the whole pool back for that rate would only starve other work.

use crate::paths::Law;
use crate::scale::Scale;
use crate::tracker::Windows;

/// One window says nothing of how windows differ.
const WINDOWS: std::ops::RangeInclusive<usize> = 2..=8;

/// Windows that have been alike so far are still taken to differ by this share of their demand.
const LEAST_SPREAD: f64 = 0.1;

/// A spread measured on `n` windows is widened by this over `n`, much as Student's t would.
const SMALL_SAMPLE: f64 = 4.0;

/// Demand that comes this share of a window earlier than usual is not more demand.
const LEEWAY: f64 = 0.05;

/// The law of demand in the `seconds` left of the open window, if there is any precedent.
pub(crate) fn law(scale: Scale, windows: &Windows, seconds: f64) -> Option<Law> {
    let past = windows.finished().iter().rev().take(*WINDOWS.end());
    if !WINDOWS.contains(&past.len()) || seconds <= 0.0 {
        return None;
    }
    let count = past.len() as f64;
    let endings = (past.clone()).map(|each| each.total() - each.total_at(each.end - seconds));
    let (ending, ending_squares) = mean_and_squares(endings);
    let (total, total_squares) = mean_and_squares(past.clone().map(|each| each.total()));

    // Whatever makes whole windows differ may fall in the part that is left.
    let left = seconds / scale.window();
    let squares = ending_squares.max(left * total_squares) + left * (LEAST_SPREAD * total).powi(2);
    let spread = (squares / count).sqrt() * (1.0 + SMALL_SAMPLE / count);
    let usual = Law {
        // A Gamma distribution with next to no mean has next to no tail, whatever its variance.
        rate: ending.max(spread / 2.0) / seconds,
        rate_variance: (spread / seconds).powi(2),
        ..Law::default()
    };

    // A window that is ahead of all the others is taken to stay that far ahead.
    let beginnings = past.map(|each| each.total_at(each.end - seconds + LEEWAY * scale.window()));
    let busiest = beginnings.fold(0.0, f64::max);
    let so_far = windows.demand_so_far();
    (total > 0.0 && (so_far == 0.0 || busiest > 0.0))
        .then(|| usual.scaled((so_far / busiest).max(1.0)))
}

/// The mean, and the sum of the squared distances from it.
fn mean_and_squares(values: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64) {
    let mean = values.clone().sum::<f64>() / values.len() as f64;
    (mean, values.map(|value| (value - mean).powi(2)).sum())
}
