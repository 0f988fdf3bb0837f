//! A pool of 1,000 in windows of ten minutes.

use forepace_forecast::{Fit, Forecast, Question, Regime, Tracker, forecast};

pub const WINDOW: f64 = 600.0;
pub const LIMIT: f64 = 1000.0;

/// A question at `now` about windows that follow each other from time 0.
pub fn question(now: f64, remaining: f64) -> Question {
    let seconds_to_reset = Some(WINDOW - now % WINDOW);
    Question::new(now, LIMIT, remaining, Regime::Fixed { seconds_to_reset })
}

pub fn ask(tracker: &Tracker, question: &Question) -> Forecast {
    let fit = Fit::new(tracker, question.model, question.limit, question.now);
    forecast(tracker, &fit, question)
}

/// Records `calls` calls of 1, evenly over `seconds` from `from`.
pub fn steady(tracker: &mut Tracker, from: f64, seconds: f64, calls: u32) {
    for call in 1..=calls {
        tracker.record(from + seconds * f64::from(call) / f64::from(calls), 1.0);
    }
}

/// A tracker after `windows` windows of about 300 calls each, with the next one open.
pub fn seasoned(windows: u32) -> Tracker {
    let mut tracker = Tracker::new(WINDOW, 0.0);
    tracker.open_window(0.0, WINDOW);
    for window in 0..windows {
        let start = f64::from(window) * WINDOW;
        steady(&mut tracker, start, WINDOW, 280 + window * 17 % 41);
        tracker.open_window(start + WINDOW, start + 2.0 * WINDOW);
    }
    tracker
}

#[track_caller]
pub fn assert_within(value: f64, range: std::ops::Range<f64>) {
    assert!(range.contains(&value), "{value} is outside {range:?}");
}
