//! How a tracker cuts, keeps and stores its windows.

use forepace_forecast::{Fit, Model, PastWindow, Readings, Snapshot, Tracker};

use crate::support::{LIMIT, WINDOW, ask, assert_within, question, seasoned, steady};

#[test]
fn a_drifting_or_corrected_reset_is_the_same_window() {
    let mut tracker = seasoned(0);
    steady(&mut tracker, 0.0, 400.0, 100);
    for (at, reset_at) in [
        (400.0, 600.4),
        (410.0, 599.1),
        (420.0, 500.0),
        (430.0, 600.0),
        (600.2, 601.0),
    ] {
        tracker.open_window(at, reset_at);
        assert_eq!(tracker.revision(), 0, "{reset_at}");
    }
    tracker.open_window(602.0, 1202.0);
    assert_eq!(tracker.revision(), 1);
}

#[test]
fn the_gap_before_a_window_that_opens_on_first_use_is_not_history() {
    let mut tracker = Tracker::new(WINDOW, 0.0);
    for day in 0..12 {
        let start = f64::from(day) * 86_400.0;
        tracker.open_window(start, start + WINDOW);
        steady(&mut tracker, start, 599.0, 300 + day);
        tracker.close_window(start + WINDOW);
    }
    assert_eq!(tracker.revision(), 12);
    let now = 12.0 * 86_400.0;
    tracker.open_window(now, now + WINDOW);
    assert_within(
        ask(&tracker, &question(now, LIMIT))
            .projection
            .unwrap()
            .mean,
        0.28..0.33,
    );
}

#[test]
fn a_tracker_that_is_told_nothing_cuts_its_own_windows() {
    let mut tracker = Tracker::new(WINDOW, -1e6);
    steady(&mut tracker, 0.0, 2.5 * WINDOW, 750);
    assert_eq!(tracker.revision(), 2);

    let fit = Fit::new(&tracker, Model::Gamma, LIMIT, 2.5 * WINDOW);
    assert!(!fit.is_due(&tracker, Model::Gamma, LIMIT, 2.9 * WINDOW));
    assert!(fit.is_due(&tracker, Model::Gamma, LIMIT, 3.1 * WINDOW));

    // Thirty years of silence count as no more windows than are kept.
    tracker.record(1e9, 1.0);
    assert_eq!(tracker.revision(), 203);
}

#[test]
fn a_long_history_is_refitted_once_a_scaled_day() {
    let fit = Fit::new(&seasoned(50), Model::Gamma, LIMIT, 50.0 * WINDOW);
    let is_due = |windows| {
        fit.is_due(
            &seasoned(windows),
            Model::Gamma,
            LIMIT,
            f64::from(windows) * WINDOW,
        )
    };
    assert_eq!([50, 54, 55].map(is_due), [false, false, true]);
}

#[test]
fn a_correction_takes_demand_back_and_no_more() {
    let mut tracker = seasoned(0);
    steady(&mut tracker, 0.0, 100.0, 100);
    tracker.record(100.0, 5000.0);
    tracker.record(101.0, -5000.0);
    assert_within(tracker.burn_rate(101.0).mean, 0.6..1.6);
    assert!(ask(&tracker, &question(101.0, 900.0)).need < 3000.0);
    tracker.record(102.0, -1e9);
    assert_eq!(tracker.burn_rate(102.0).mean, 0.0);
}

#[test]
fn a_restart_forgets_the_rate_and_keeps_the_history() {
    let mut tracker = seasoned(10);
    steady(&mut tracker, 6000.0, 60.0, 900);
    tracker.restart(6060.0);
    assert_eq!(tracker.burn_rate(6060.0).mean, 0.0);
    assert_within(
        ask(&tracker, &question(6060.0, LIMIT))
            .projection
            .unwrap()
            .mean,
        0.15..0.32,
    );
}

#[test]
fn a_stored_tracker_comes_back_equal_and_is_compact() {
    let tracker = seasoned(230);
    let bytes = rmp_serde::to_vec_named(&tracker).unwrap();
    assert_eq!(rmp_serde::from_slice::<Tracker>(&bytes).unwrap(), tracker);
    assert!(bytes.len() < 125_000, "{}", bytes.len());
    assert!(size_of::<Tracker>() <= 100);
}

#[test]
fn the_stored_form_stays_readable() {
    let stored = r#"{"window_seconds":600.0,
        "averages":{"first":1.0,"last":1.0,"calls":1.0,"total":2.0,"fast":2.0,"trend":2.0,"squares":4.0,"energy":0.0},
        "windows":{"announced":true,"open":{"start":0.0,"end":600.0,"steps":[2.0]},"finished":[],"revision":0}}"#;
    let mut tracker = seasoned(0);
    tracker.record(1.0, 2.0);
    assert_eq!(serde_json::from_str::<Tracker>(stored).unwrap(), tracker);
}

#[test]
fn a_tracker_and_the_raw_snapshots_give_the_same_gamma_forecast() {
    let mut tracker = Tracker::new(WINDOW, 0.0);
    let mut history = Vec::new();
    for window in 0..13 {
        let start = f64::from(window) * WINDOW;
        tracker.open_window(start, start + WINDOW);
        let mut snapshots = vec![Snapshot {
            at: start,
            used: 0.0,
        }];
        for step in 1..=if window == 12 { 24 } else { 60 } {
            let amount = f64::from((step * step * 7 + window * 13) % (11 + 3 * window));
            let at = start + f64::from(step) * 10.0;
            tracker.record(at, amount);
            let used = snapshots.last().unwrap().used + amount / LIMIT;
            snapshots.push(Snapshot { at, used });
        }
        history.push(PastWindow {
            reset_at: start + WINDOW,
            snapshots,
        });
    }
    let open = history.pop().unwrap();
    let mut readings = Readings::default();
    readings.now = 7440.0;
    readings.reset_at = open.reset_at;
    readings.window_seconds = WINDOW;
    readings.snapshots = open.snapshots;
    readings.history = history;
    let report = readings.forecast(500).unwrap();
    let mut question = question(7440.0, LIMIT * (1.0 - report.utilization));
    question.model = Model::Gamma;
    let (live, raw) = (
        ask(&tracker, &question).projection.unwrap(),
        report.projection.unwrap(),
    );
    assert_within(live.mean / raw.mean, 0.999_999..1.000_001);
    assert_within(live.sigma / raw.sigma, 0.999_999..1.000_001);
}
