//! A local HTTP API that enforces a fixed-window limit, and knows nothing of forepace.

use std::{
    io,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use axum::{Router, extract::State, http::StatusCode, response::IntoResponse, routing::get};
use tokio::net::TcpListener;

#[derive(Clone, Copy)]
pub struct Limit {
    pub calls: u32,
    pub window: Duration,
}

struct Counter {
    limit: Limit,
    /// The window opens on its first call.
    opened: Option<Instant>,
    used: u32,
}

/// Serves on a free loopback port for as long as the runtime lasts, and gives its URL.
pub async fn start(limit: Limit) -> io::Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", listener.local_addr()?);
    let counter = Arc::new(Mutex::new(Counter {
        limit,
        opened: None,
        used: 0,
    }));
    let router = Router::new().route("/", get(call)).with_state(counter);
    tokio::spawn(axum::serve(listener, router).into_future());
    Ok(url)
}

async fn call(State(counter): State<Arc<Mutex<Counter>>>) -> impl IntoResponse {
    let mut counter = counter.lock().unwrap_or_else(PoisonError::into_inner);
    let Limit { calls, window } = counter.limit;
    let opened = match counter.opened {
        Some(opened) if opened.elapsed() < window => opened,
        _ => {
            counter.used = 0;
            *counter.opened.insert(Instant::now())
        }
    };
    let status = if counter.used < calls {
        counter.used += 1;
        StatusCode::OK
    } else {
        StatusCode::TOO_MANY_REQUESTS
    };
    let reset_seconds = window.saturating_sub(opened.elapsed()).as_secs_f64();
    let headers = [
        ("x-ratelimit-limit", calls.to_string()),
        ("x-ratelimit-remaining", (calls - counter.used).to_string()),
        ("x-ratelimit-reset", format!("{reset_seconds:.3}")),
    ];
    let retry_after =
        (status != StatusCode::OK).then(|| [("retry-after", format!("{reset_seconds:.3}"))]);
    (status, headers, retry_after, ())
}
