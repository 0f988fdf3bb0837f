//! The HTTP side: a JSON twin of each RPC, events as SSE, and the probes.

mod decode;
mod error;
mod operator;

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{Request, State},
    http::{HeaderMap, Method, StatusCode, Uri},
    response::{
        IntoResponse,
        sse::{self, KeepAlive, Sse},
    },
    routing::{get, post},
};
use forepace_proto::{
    AskRequest, CancelRequest, Event, ListForecastsResponse, ListPoolsResponse, ListUsageResponse,
    RenewRequest, ReportRequest, WatchEventsRequest,
};
use futures_util::{StreamExt, stream};
use serde::de::DeserializeOwned;
use tonic::Status;

pub use self::error::Error;
use crate::{
    service::{self, Service, Unary},
    writer::Phase,
};

type Shared = State<Arc<Service>>;

pub fn router(service: &Arc<Service>) -> Router {
    Router::new()
        .route("/v1/ask", post(call::<AskRequest>))
        .route("/v1/report", post(call::<ReportRequest>))
        .route("/v1/cancel", post(call::<CancelRequest>))
        .route("/v1/renew", post(call::<RenewRequest>))
        .route("/v1/pools", get(pools))
        .route("/v1/forecasts", get(forecasts))
        .route("/v1/usage", get(usage))
        .route("/v1/events", get(events))
        .merge(operator::router())
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .with_state(service.clone())
}

/// The body is JSON whatever its content type says, so that a bare `curl -d` works.
async fn call<R>(State(service): Shared, request: Request) -> Result<Json<R::Response>, Error>
where
    R: Unary + DeserializeOwned,
{
    let (head, body) = request.into_parts();
    let request: R = decode::body(body).await?;
    let caller = service.caller(&head.headers, &head.extensions);
    Ok(Json(service::call(caller, request).await?))
}

async fn pools(State(service): Shared, uri: Uri) -> Result<Json<ListPoolsResponse>, Error> {
    Ok(Json(service.list_pools(decode::query(&uri)?).await?))
}

async fn forecasts(State(service): Shared, uri: Uri) -> Result<Json<ListForecastsResponse>, Error> {
    Ok(Json(service.list_forecasts(decode::query(&uri)?).await?))
}

async fn usage(State(service): Shared, uri: Uri) -> Result<Json<ListUsageResponse>, Error> {
    Ok(Json(service.list_usage(decode::query(&uri)?).await?))
}

async fn events(
    State(service): Shared,
    uri: Uri,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Error> {
    let mut request: WatchEventsRequest = decode::query(&uri)?;
    // A browser that reconnects repeats its first URL, so the header has the later news.
    if let Some(id) = headers.get("last-event-id").filter(|id| !id.is_empty()) {
        let sequence = id.to_str().ok().and_then(|id| id.parse().ok());
        let invalid = || Status::invalid_argument("Last-Event-ID: not a sequence number");
        request.after_sequence = Some(sequence.ok_or_else(invalid)?);
    }
    let events = service.watch(request).await?.map(message);
    // Some proxies and clients hold back a response until its body begins.
    let opening = stream::iter([Ok(sse::Event::default().comment("forepace"))]);
    Ok(Sse::new(opening.chain(events)).keep_alive(KeepAlive::default()))
}

/// Events have no SSE name, so that `EventSource.onmessage` gets every type.
fn message(event: Result<Event, Status>) -> Result<sse::Event, axum::Error> {
    let message = sse::Event::default();
    match event {
        Ok(event) => message.id(event.sequence.to_string()).json_data(event),
        Err(status) => message.event("error").json_data(Error::from(status).body),
    }
}

async fn ready(State(service): Shared) -> Result<&'static str, Error> {
    match &*service.writer.phase().borrow() {
        Phase::Ready => Ok("ready\n"),
        phase => Err(phase.refusal().into()),
    }
}

async fn no_route(uri: Uri) -> Error {
    Status::not_found(format!("there is no route {:.256}", uri.path())).into()
}

async fn wrong_method(method: Method, uri: Uri) -> Error {
    let problem = format!("{} does not take {:.32}", uri.path(), method.as_str());
    Error::new(
        StatusCode::METHOD_NOT_ALLOWED,
        &Status::unimplemented(problem),
    )
}
