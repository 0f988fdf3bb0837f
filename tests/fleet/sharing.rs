use std::time::{Duration, Instant};

use axum::{Json, Router};
use forepace_proto::{
    ReportRequest,
    Urgency::{self, Background, Critical, High},
    Verdict,
};
use serde_json::json;
use tokio::net::TcpListener;

use super::{Fleet, awaiting_slice, flood};
use crate::support::{Daemon, POOL, eventually, intent, one_pool};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn ten_thousand_intents_get_the_limit_and_no_more_wherever_they_fall() {
    for loaded in [3, 1] {
        let fleet = Fleet::start(3, &one_pool(1000, "1h")).await;
        let daemons: Vec<_> = fleet.daemons.iter().take(loaded).collect();
        let ask = awaiting_slice(intent(POOL, 1.0, Critical));
        let approved = flood(&daemons, &ask, 10_000).await;
        assert!((980..=1000).contains(&approved), "{approved} on {loaded}");
    }
}

/// Asks after every `pause` for so long, and returns how often it was approved and refused.
async fn keep_asking(
    daemon: &Daemon,
    urgency: Urgency,
    pause: Duration,
    seconds: u64,
) -> (u32, u32) {
    let (mut client, began) = (daemon.grpc().await, Instant::now());
    let (mut approved, mut refused) = (0, 0);
    while began.elapsed().as_secs() < seconds {
        let cost = if urgency == Background { 20.0 } else { 5.0 };
        let answer = client
            .ask(intent(POOL, cost, urgency))
            .await
            .unwrap()
            .into_inner();
        if answer.verdict() == Verdict::Approve {
            approved += cost as u32;
            let report = ReportRequest {
                lease_id: answer.lease_id,
                ..ReportRequest::default()
            };
            client.report(report).await.unwrap();
        } else {
            refused += cost as u32;
        }
        tokio::time::sleep(pause).await;
    }
    (approved, refused)
}

/// For how many of the next so many seconds the machine does not run this test.
async fn stalled_seconds(seconds: u64) -> f64 {
    let (began, mut stalled) = (Instant::now(), 0.0);
    let mut last = began;
    while began.elapsed().as_secs() < seconds {
        tokio::time::sleep(Duration::from_millis(10)).await;
        let gap = last.elapsed();
        last += gap;
        if gap > Duration::from_millis(200) {
            stalled += gap.as_secs_f64();
        }
    }
    stalled
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn urgent_work_on_one_daemon_is_protected_from_a_backlog_on_another() {
    let fleet = Fleet::start(2, &one_pool(1000, "5s")).await;
    let urgent = |seconds| keep_asking(&fleet.daemons[0], High, Duration::from_millis(50), seconds);
    let (_, stalled_before) = tokio::join!(urgent(5), stalled_seconds(5));
    let backlog = keep_asking(&fleet.daemons[1], Background, Duration::from_millis(2), 15);
    let ((served, refused), (batch, held_back), stalled) =
        tokio::join!(urgent(15), backlog, stalled_seconds(15));
    // Urgent work asks for 100 a second. What a stall keeps it from asking is missing from its
    // forecast, and so from what is held back for it.
    let unforeseen = (100.0 * (stalled_before + stalled)) as u32;
    assert!(
        refused.saturating_sub(unforeseen) * 20 < served,
        "{refused} refused, {served} served, {unforeseen} unforeseen"
    );
    assert!(
        batch > 600 && held_back > batch,
        "{batch} served, {held_back} held back"
    );
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn status_events_and_metrics_show_the_fleet() {
    let fleet = Fleet::start(2, &one_pool(1000, "1h")).await;
    let [first, second] = [&fleet.daemons[0], &fleet.daemons[1]];
    first.ask(awaiting_slice(intent(POOL, 7.0, Critical))).await;
    assert!(
        first
            .cli("events --type slice_granted")
            .stdout
            .contains(POOL)
    );
    second.write_config(&super::with_fleet(&one_pool(500, "1h"), &fleet.redis.url()));
    let told = async || {
        let text = first.cli("status").stdout;
        (text.contains("the configs disagree") && text.contains("fleet of 2")).then_some(())
    };
    eventually("the conflict in a fleet of 2", told).await;
    for series in [
        "forepace_fleet_members",
        "forepace_fleet_connected",
        "forepace_pool_slice{",
        "forepace_pool_config_conflict{",
    ] {
        // One exchange that times out takes some of these to 0 until the next.
        let raised = async || {
            let metrics = first.get("/metrics").await.text().await.unwrap();
            let line = metrics.lines().find(|line| line.starts_with(series))?;
            (!line.ends_with(" 0")).then_some(())
        };
        eventually(series, raised).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn one_daemon_polls_and_all_learn_what_it_read() {
    let quota = async || Json(json!({"total": 1000, "left": 750, "ends_in": 600}));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { axum::serve(listener, Router::new().fallback(quota)).await });
    let pool = "{ limit = '/total', remaining = '/left', reset = '/ends_in' }";
    let config = format!("[providers.acme.poll]\nurl = '{url}'\npools.requests = {pool}");
    // The other daemon takes over from a poller that is silent for three intervals and a second.
    let fleet = Fleet::syncing_every("2s", 2, &config).await;
    for daemon in &fleet.daemons {
        let learned = async || {
            daemon
                .cli("status --json")
                .stdout
                .contains(r#""remaining":750"#)
                .then_some(())
        };
        eventually("the polled pool", learned).await;
    }
    let has_polled = |daemon: &&Daemon| {
        daemon
            .cli("events")
            .stdout
            .contains("provider_poll_observed")
    };
    assert_eq!(fleet.daemons.iter().filter(has_polled).count(), 1);
}
