//! Metrics, spans and logs.

mod otlp;

use forepace_proto::{AskRequest, Urgency, Verdict};
use serde_json::{Value, json};

use crate::support::{Daemon, Run, eventually, intent, wait_until};

const POOL: &str = "[pools.'acme/requests']\nlimit = 10\nwindow = '1h'\n";
const RULE: &str =
    "[[rules]]\nname = 'no-ci'\nwhen = 'intent.identity == \"ci\"'\naction = 'deny'\n";

fn from(identity: &str, cost: f64) -> AskRequest {
    AskRequest {
        identity: identity.into(),
        scope: "org:acme".into(),
        ..intent("acme/requests", cost, Urgency::Critical)
    }
}

async fn scrape(daemon: &Daemon) -> String {
    daemon.get("/metrics").await.text().await.unwrap()
}

fn value(metrics: &str, series: &str) -> Option<f64> {
    let prefix = format!("forepace_{series} ");
    let value = metrics.lines().find_map(|line| line.strip_prefix(&prefix));
    value.map(|text| text.parse().unwrap())
}

#[tokio::test]
async fn decisions_and_forecasts_are_scraped() {
    let daemon = Daemon::start(&format!("{POOL}{RULE}"));
    for (identity, verdict) in [
        ("ci", Verdict::Deny),
        ("web", Verdict::Approve),
        ("web", Verdict::Throttle),
    ] {
        assert_eq!(daemon.ask(from(identity, 6.0)).await.verdict(), verdict);
    }
    let metrics = scrape(&daemon).await;
    for (series, expected) in [
        (
            r#"decisions_total{rule="no-ci",urgency="critical",verdict="deny"}"#,
            1.0,
        ),
        (
            r#"decisions_total{rule="",urgency="critical",verdict="throttle"}"#,
            1.0,
        ),
        (
            r#"identity_decisions_total{identity="web",verdict="approve"}"#,
            1.0,
        ),
        (
            r#"pool_decisions_total{pool="acme/requests",verdict="deny"}"#,
            1.0,
        ),
        (r#"pool_limit{pool="acme/requests"}"#, 10.0),
        (r#"pool_remaining{pool="acme/requests"}"#, 4.0),
        ("decision_duration_seconds_count", 3.0),
    ] {
        assert_eq!(
            value(&metrics, series),
            Some(expected),
            "{series} in\n{metrics}"
        );
    }
    let forecasts = [
        r#"pool_risk{pool="acme/requests"}"#,
        r#"pool_time_to_exhaustion_seconds{percentile="p90",pool="acme/requests"}"#,
        r#"identity_burn_rate{identity="web",pool="acme/requests"}"#,
        r#"scope_share{pool="acme/requests",scope="org:acme"}"#,
    ];
    for series in forecasts {
        let positive = async || value(&scrape(&daemon).await, series).filter(|value| *value > 0.0);
        eventually(series, positive).await;
    }
}

#[tokio::test]
async fn series_end_with_their_subjects_and_reloads_are_counted() {
    let daemon = Daemon::start(&format!("{POOL}{RULE}"));
    daemon.ask(from("ci", 1.0)).await;
    daemon.ask(from("web", 1.0)).await;
    let shows = async |text| scrape(&daemon).await.contains(text).then_some(());
    eventually("a forecast", async || {
        shows("forepace_identity_share").await
    })
    .await;

    daemon.write_config("nonsense");
    eventually("a failure", async || {
        shows("last_reload_successful 0\n").await
    })
    .await;
    daemon.write_config("# nothing");
    eventually("a success", async || {
        shows("last_reload_successful 1\n").await
    })
    .await;
    let metrics = scrape(&daemon).await;
    assert!(
        !metrics.contains("acme/requests") && !metrics.contains("no-ci"),
        "{metrics}"
    );
    assert_eq!(
        value(&metrics, r#"config_reloads_total{outcome="failure"}"#),
        Some(1.0)
    );
}

#[tokio::test]
async fn callers_names_are_escaped_and_bounded() {
    let daemon = Daemon::start(POOL);
    let mut grpc = daemon.grpc().await;
    grpc.ask(from(r#"a"} 1 \"#, 1.0)).await.unwrap();
    for number in 0..250 {
        grpc.ask(from(&format!("agent-{number}"), 11.0))
            .await
            .unwrap();
    }
    let metrics = scrape(&daemon).await;
    let escaped = r#"identity_decisions_total{identity="a\"} 1 \\",verdict="approve"}"#;
    assert_eq!(value(&metrics, escaped), Some(1.0));
    let others = r#"identity_decisions_total{identity="(others)",verdict="deny"}"#;
    assert_eq!(value(&metrics, others), Some(51.0));
}

#[tokio::test]
async fn a_providers_refusals_and_bad_headers_are_counted() {
    let daemon = Daemon::start(POOL);
    let headers = json!({ "x-ratelimit-limit": "lots", "x-ratelimit-remaining": "5" });
    let report = json!({ "provider": "acme", "status": 503, "headers": headers });
    assert_eq!(daemon.post("/v1/report", &report).await.status(), 200);
    let metrics = scrape(&daemon).await;
    for series in [
        r#"provider_refusals_total{provider="acme",refusal="overload"}"#,
        "provider_malformed_headers_total",
    ] {
        assert_eq!(value(&metrics, series), Some(1.0), "{series} in\n{metrics}");
    }
}

#[test]
fn logs_can_be_json() {
    let setup = Daemon::setup(POOL);
    let daemon = setup.command().args(["--log-format", "JSON"]).start();
    let log = wait_until("a log line", || {
        Some(daemon.stderr()).filter(|log| log.contains("opened") && log.ends_with('\n'))
    });
    for line in log.lines() {
        let line: Value = serde_json::from_str(line).unwrap();
        assert!(
            line["level"].is_string() && line["message"].is_string(),
            "{line}"
        );
    }
}
