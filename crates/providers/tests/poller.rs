//! The poller against servers on loopback.
#![cfg(test)]

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use axum::{
    Json, Router,
    http::{HeaderMap, StatusCode},
    response::Redirect,
    routing::get,
};
use forepace_providers::{Measure, Poll, PollError, Poller, ProviderSettings, When, known};
use serde_json::{Value, json};

async fn serve(router: Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, router).await });
    url
}

fn poller(provider: &str, settings: Value) -> Result<Option<Poller>, String> {
    let settings: ProviderSettings = serde_json::from_value(settings).unwrap();
    Poller::new(provider, &settings, |variable| {
        (variable == "TOKEN").then(|| "secret\n".into())
    })
}

async fn poll(provider: &str, settings: Value) -> Poll {
    poller(provider, settings).unwrap().unwrap().poll().await
}

async fn poll_github(router: Router) -> Poll {
    let base_url = format!("{}/api/v3/", serve(router).await);
    poll(
        "github",
        json!({"token_env": "TOKEN", "base_url": base_url}),
    )
    .await
}

const RATE_LIMIT: &str = "/api/v3/rate_limit";

#[test]
fn nothing_is_polled_unless_configured() {
    for (name, settings) in known() {
        let poller = Poller::new(&name, &settings, |_| Some("secret".into()));
        assert!(poller.unwrap().is_none(), "{name}");
    }
}

#[test]
fn a_missing_variable_is_named() {
    let error = poller("github", json!({"token_env": "OTHER"})).err();
    assert_eq!(error.unwrap(), "OTHER is not set");
}

#[tokio::test]
async fn github_gives_a_reading_for_each_resource_in_use() {
    let handler = async |headers: HeaderMap| {
        assert_eq!(headers["authorization"], "Bearer secret");
        Json(json!({"resources": {
            "core": {"limit": 5000, "used": 690, "remaining": 4310, "reset": 1_800_001_500},
            "graphql": {"limit": 5000, "remaining": "many"},
            "scim": {"limit": 15000, "used": 0, "remaining": 15000, "reset": 1_800_003_600},
            "search": {"limit": 30, "used": 0, "remaining": 30, "reset": 1_800_000_060},
        }}))
    };
    let poll = poll_github(Router::new().route(RATE_LIMIT, get(handler))).await;
    assert_eq!((poll.status, poll.error), (200, None));
    let [core, search] = &poll.observation.readings[..] else {
        panic!("{poll:?}");
    };
    assert_eq!((&*core.name, core.remaining), ("core", Some(4310.0)));
    assert_eq!(core.reset, Some(When::At(1_800_001_500_000_000)));
    assert_eq!((&*search.name, search.limit), ("search", Some(30.0)));
    assert_eq!(poll.observation.malformed, 1);
    assert!((60.0..=72.0).contains(&poll.interval.as_secs_f64()));
}

#[tokio::test]
async fn pointers_find_counts_and_gauges() {
    let handler = async |headers: HeaderMap| {
        assert_eq!(headers["x-api-key"], "secret");
        Json(json!({
            "calls": {"cap": "1000", "spent": 250},
            "week": {"percent": 44.0, "ends": "2027-01-15T08:01:00Z"},
            "idle": null,
        }))
    };
    let url = serve(Router::new().route("/", get(handler))).await;
    let pools = json!({
        "idle": {"used_percent": "/idle/percent"},
        "requests": {"limit": "/calls/cap", "used": "/calls/spent"},
        "week": {"used_percent": "/week/percent", "reset": "/week/ends", "window": "7d"},
    });
    let settings = json!({"url": url, "headers_env": {"X-Api-Key": "TOKEN"}, "pools": pools});
    let poll = poll("acme", json!({ "poll": settings })).await;
    let [requests, week] = &poll.observation.readings[..] else {
        panic!("{poll:?}");
    };
    assert_eq!(requests.remaining, Some(750.0));
    assert_eq!((week.measure, week.remaining), (Measure::Gauge, Some(56.0)));
    assert_eq!(week.window, Some(Duration::from_secs(604_800)));
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let visits = Arc::new(AtomicUsize::new(0));
    let counter = visits.clone();
    let count = async move || counter.fetch_add(1, Ordering::SeqCst).to_string();
    let elsewhere = serve(Router::new().fallback(count)).await;
    let redirect = async move || Redirect::temporary(&elsewhere);
    let poll = poll_github(Router::new().fallback(redirect)).await;
    assert_eq!(poll.error, Some(PollError::Redirected));
    assert_eq!(visits.load(Ordering::SeqCst), 0);
}

#[tokio::test]
async fn each_failure_is_told_apart() {
    for (status, body, expected) in [
        (200, " ".repeat(300_000), PollError::TooLarge),
        (200, "<html>".into(), PollError::Unreadable),
        (200, "[".repeat(100_000), PollError::Unreadable),
        (200, r#"{"resources": 7}"#.into(), PollError::Unreadable),
        (401, String::new(), PollError::Unauthorized),
        (404, String::new(), PollError::NotFound),
        (429, String::new(), PollError::Refused),
        (500, String::new(), PollError::Failed),
    ] {
        let reply = async move || (StatusCode::from_u16(status).unwrap(), body);
        let poll = poll_github(Router::new().fallback(reply)).await;
        assert_eq!(poll.error, Some(expected));
        assert_eq!(poll.observation.readings, []);
    }
}

#[tokio::test]
async fn a_silent_endpoint_times_out() {
    let url = serve(Router::new().fallback(std::future::pending::<()>)).await;
    let poll = poll("acme", json!({"poll": {"url": url, "timeout": "50ms"}})).await;
    assert_eq!((poll.status, poll.error), (0, Some(PollError::TimedOut)));
}
