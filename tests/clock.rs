//! A daemon whose own clock differs from the system's.
#![cfg(target_os = "linux")]

use std::{
    fs,
    time::{SystemTime, UNIX_EPOCH},
};

use forepace_proto::{Timestamp, Urgency, WatchEventsRequest};

use crate::support::{Daemon, POOL, intent, one_pool};

fn seconds_from_now(date: Option<Timestamp>) -> i64 {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    date.unwrap().as_micros() / 1_000_000 - now.as_secs() as i64
}

#[tokio::test]
async fn after_a_start_two_hours_fast_dates_are_the_systems_and_the_skew_is_told() {
    let mut daemon = Daemon::start(&one_pool(10, "1h"));
    daemon.stop().success();
    // As that start would have left it.
    let clock = fs::read_to_string(daemon.path("data/clock")).unwrap();
    let words: Vec<_> = clock.split_whitespace().collect();
    let fast = words[1].parse::<i64>().unwrap() + 7_200_000_000;
    fs::write(daemon.path("data/clock"), format!("{} {fast}\n", words[0])).unwrap();
    daemon.restart();
    daemon.process.wait_for("behind the daemon's");

    let answer = daemon.ask(intent(POOL, 1.0, Urgency::Critical)).await;
    for reset_at in [
        answer.outlooks[0].reset_at,
        daemon.pool(POOL).await.reset_at,
    ] {
        assert!((3400..=3601).contains(&seconds_from_now(reset_at)));
    }
    let request = WatchEventsRequest {
        after_sequence: Some(0),
        stop_at_end: true,
        ..WatchEventsRequest::default()
    };
    let mut events = daemon.grpc().await.watch_events(request).await.unwrap();
    while let Some(event) = events.get_mut().message().await.unwrap() {
        // The step is dated just after the last event before it, by the new offset.
        let is_step = event.type_name() == "clock_observed";
        assert!(
            is_step || (-200..=1).contains(&seconds_from_now(event.time)),
            "{event:?}"
        );
    }
    let metrics = daemon.get("/metrics").await.text().await.unwrap();
    let skew = metrics
        .lines()
        .find(|line| line.starts_with("forepace_clock_skew_seconds"));
    let skew: f64 = skew.unwrap().rsplit(' ').next().unwrap().parse().unwrap();
    assert!((skew + 7200.0).abs() < 100.0, "{skew}");
}
