//! The law of demand when there is nothing but the moving averages to go on.

use crate::Tracker;
use crate::paths::Law;
use crate::tracker::Rates;

/// The squared relative error of a rate that has held for a moment. A window cuts it to a third.
const DOUBT: f64 = 0.3;

/// Demand stops being a mere flurry once it has lasted this long or taken this share of the limit.
const FLURRY_SECONDS: f64 = 2.0;
const FLURRY_SHARE: f64 = 0.05;

pub(crate) fn law(tracker: &Tracker, rates: &Rates, limit: f64) -> Law {
    let window = tracker.window_seconds();
    // A program's first few calls come back to back. Their pace says little about the window.
    let fades = |progress: f64| (1.0 - progress).max(0.0).powi(2);
    let flurry = fades(tracker.averages().active_seconds() / FLURRY_SECONDS)
        * fades(rates.amount / (FLURRY_SHARE * limit));
    let rate = rates.mean.min(rates.amount / (flurry * window / 20.0));
    if rate <= 0.0 {
        return Law::default();
    }
    let kept = rate / rates.mean;
    let doubt = DOUBT / (1.0 + 2.0 * rates.age / window);
    let disagreement = (kept * (rates.fast - rates.trend) / 2.0).powi(2);
    let path_variance = kept * rates.path_variance;
    // The averages decay in silence, but a caller that has paused may well come back.
    let paused = (rates.long_run - rate).max(0.0);
    Law {
        rate,
        rate_variance: rate * rate * (doubt + 0.25 / rates.calls.max(0.25))
            + disagreement.min(rate * rate * doubt),
        path_variance,
        surge: 2.0 * (paused + (path_variance / window).sqrt()),
    }
}
