//! The distribution of demand from the moving averages alone, for a series with no history.

use crate::Tracker;
use crate::paths::DemandDistribution;
use crate::tracker::Rates;

/// The squared relative error of a new rate. It falls to a third after one window.
const INITIAL_RELATIVE_VARIANCE: f64 = 0.3;

/// A first burst counts as a rate once it has lasted this long or taken this share of the limit.
const BURST_SECONDS: f64 = 2.0;
const BURST_SHARE: f64 = 0.05;

pub(crate) fn distribution(tracker: &Tracker, rates: &Rates, limit: f64) -> DemandDistribution {
    let window = tracker.window_seconds();
    // A program's first few calls come back to back. Their pace says little about the window.
    let fades = |progress: f64| (1.0 - progress).max(0.0).powi(2);
    let burst = fades(tracker.averages().active_seconds() / BURST_SECONDS)
        * fades(rates.amount / (BURST_SHARE * limit));
    let rate = rates.mean.min(rates.amount / (burst * window / 20.0));
    if rate <= 0.0 {
        return DemandDistribution::default();
    }
    let kept = rate / rates.mean;
    let relative_variance = INITIAL_RELATIVE_VARIANCE / (1.0 + 2.0 * rates.age / window);
    let disagreement = (kept * (rates.fast - rates.trend) / 2.0).powi(2);
    let path_variance = kept * rates.path_variance;
    // The averages decay in silence, but a caller that has paused may well come back.
    let paused = (rates.long_run - rate).max(0.0);
    DemandDistribution {
        rate,
        rate_variance: rate * rate * (relative_variance + 0.25 / rates.calls.max(0.25))
            + disagreement.min(rate * rate * relative_variance),
        path_variance,
        surge: 2.0 * (paused + (path_variance / window).sqrt()),
    }
}
