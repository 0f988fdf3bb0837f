//! The daemon against local servers that play a provider.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use axum::{
    Json, Router,
    http::{HeaderMap, StatusCode},
    routing::get,
};
use forepace_client::{Builder, Intent, Outcome};
use serde_json::{Value, json};
use tokio::{net::TcpListener, task::JoinSet};

use crate::support::{Daemon, eventually, http_client};

const CORE: &str = "github/core";

fn epoch() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

async fn serve(router: Router) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async { axum::serve(listener, router).await });
    url
}

async fn metric(daemon: &Daemon, name: &str) -> Option<f64> {
    let text = daemon.get("/metrics").await.text().await.unwrap();
    let line = text.lines().find(|line| line.starts_with(name))?;
    line.rsplit(' ').next()?.parse().ok()
}

#[tokio::test]
async fn one_report_reveals_a_pool_and_a_malformed_one_is_counted() {
    let (daemon, reset) = (Daemon::start(""), epoch() + 1500);
    for remaining in ["4310", "none at all"] {
        let headers = json!({
            "X-RateLimit-Limit": "5000",
            "X-RateLimit-Remaining": remaining,
            "X-RateLimit-Reset": reset.to_string(),
            "X-RateLimit-Resource": "core",
        });
        let report = json!({"provider": "github", "status": 200, "headers": headers});
        assert_eq!(daemon.post("/v1/report", &report).await.status(), 200);
    }
    let pool = daemon.pool(CORE).await;
    assert_eq!((pool.limit, pool.remaining), (Some(5000.0), Some(4310.0)));
    assert_eq!(pool.reset_at.unwrap().seconds.unsigned_abs(), reset);
    let malformed = metric(&daemon, "forepace_provider_malformed_headers_total").await;
    assert_eq!(malformed, Some(1.0));
}

#[tokio::test]
async fn running_out_of_money_is_logged_once_and_a_reload_reopens() {
    let daemon = Daemon::start("");
    let report = json!({"provider": "openai", "status": 429, "error_type": "insufficient_quota"});
    let ask = json!({"costs": {"openai/gpt-4o/tokens": 100}});
    let verdict = async || {
        let answer: Value = daemon.post("/v1/ask", &ask).await.json().await.unwrap();
        answer["verdict"].clone()
    };
    daemon.post("/v1/report", &report).await;
    daemon.post("/v1/report", &report).await;
    assert_eq!(verdict().await, "VERDICT_DENY");

    daemon.process.signal(crate::support::Signal::HUP);
    daemon.process.wait_for("reloaded the config");
    assert_eq!(verdict().await, "VERDICT_APPROVE");
    assert_eq!(daemon.process.output().matches("out of money").count(), 1);
}

/// The windows so far, each with its end and the calls that arrived in it.
type Windows = Arc<Mutex<Vec<(u64, u32)>>>;

#[tokio::test]
async fn greedy_agents_are_never_refused_by_a_fixed_window() {
    const LIMIT: u32 = 60;
    let windows = Windows::default();
    let state = windows.clone();
    let enforce = async move || {
        let mut windows = state.lock().unwrap();
        if windows.last().is_none_or(|(end, _)| epoch() >= *end) {
            windows.push((epoch() + 3, 0));
        }
        let (end, calls) = windows.last_mut().unwrap();
        *calls += 1;
        let headers = [
            ("x-ratelimit-limit", LIMIT.to_string()),
            (
                "x-ratelimit-remaining",
                LIMIT.saturating_sub(*calls).to_string(),
            ),
            ("x-ratelimit-reset", end.to_string()),
        ];
        let refused = *calls > LIMIT;
        (
            StatusCode::from_u16(if refused { 429 } else { 200 }).unwrap(),
            headers,
        )
    };
    let url = serve(Router::new().fallback(enforce)).await;
    let daemon = Daemon::start("");
    let client = Builder::default()
        .endpoint(daemon.endpoint())
        .build()
        .unwrap();
    let (mut agents, http) = (JoinSet::new(), http_client());
    for _ in 0..32 {
        let (client, http, url) = (client.clone(), http.clone(), url.clone());
        // Between them they need more than two windows.
        agents.spawn(async move {
            for _ in 0..4 {
                let lease = client.acquire(Intent::new(CORE, 1.0)).await.unwrap();
                let reply = http.get(&url).send().await.unwrap();
                let outcome = Outcome::new()
                    .status(reply.status().as_u16())
                    .headers(reply.headers());
                lease.report(outcome).await.unwrap();
            }
        });
    }
    let all = tokio::time::timeout(Duration::from_secs(120), agents.join_all());
    all.await.unwrap();
    let windows = windows.lock().unwrap();
    assert!(
        windows.iter().all(|(_, calls)| *calls <= LIMIT),
        "{windows:?}"
    );
    assert_eq!(windows.iter().map(|(_, calls)| calls).sum::<u32>(), 128);
}

#[tokio::test]
async fn github_is_polled_and_its_back_off_survives_a_restart() {
    let polls = Arc::new(Mutex::new(Vec::new()));
    let seen = polls.clone();
    let rate_limit = async move |headers: HeaderMap| {
        let mut seen = seen.lock().unwrap();
        seen.push(headers["authorization"].clone());
        let core = json!({"limit": 5000, "remaining": 4310, "reset": epoch() + 1500});
        match seen.len() {
            1 => Ok(Json(json!({"resources": {"core": core}}))),
            _ => Err((StatusCode::TOO_MANY_REQUESTS, [("retry-after", "3000")])),
        }
    };
    let url = serve(Router::new().route("/api/v3/rate_limit", get(rate_limit))).await;
    let config = format!(
        "[providers.github]\ntoken_env = 'TOKEN'\nbase_url = '{url}/api/v3'\npoll.interval = '1s'"
    );
    let mut daemon = Daemon::setup(&config).env("TOKEN", "hunter2").start();
    let failures = r#"forepace_provider_polls_total{outcome="failure""#;
    let refused = async || metric(&daemon, failures).await.filter(|count| *count > 0.0);
    eventually("a refused poll", refused).await;

    daemon.kill();
    daemon.restart();
    tokio::time::sleep(Duration::from_millis(1500)).await;
    assert_eq!(*polls.lock().unwrap(), ["Bearer hunter2"; 2]);
    assert_eq!(daemon.pool(CORE).await.remaining, Some(4310.0));
    let events = daemon.cli("events --json").success();
    assert!(events.contains("provider_poll_observed") && !events.contains("hunter2"));
}

#[tokio::test]
async fn a_reload_starts_a_poller_of_any_json_endpoint() {
    let quota = async || Json(json!({"quota": {"total": 1000, "left": 750, "ends_in": 600}}));
    let url = serve(Router::new().fallback(quota)).await;
    let daemon = Daemon::start("[providers.github]\ntoken_env = 'UNSET'");
    daemon
        .process
        .wait_for("github is not polled: UNSET is not set");
    daemon.write_config(&format!(
        "[providers.acme.poll]
         url = '{url}'
         pools.requests = {{ limit = '/quota/total', remaining = '/quota/left', reset = '/quota/ends_in' }}"
    ));
    let first_pool = async || {
        let list: Value = daemon.get("/v1/pools").await.json().await.unwrap();
        list["pools"].get(0).cloned()
    };
    let pool = eventually("the polled pool", first_pool).await;
    assert_eq!(
        (&pool["id"], &pool["remaining"]),
        (&json!("acme/requests"), &json!(750.0))
    );
}
