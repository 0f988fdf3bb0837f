//! The routes of `service::operator`.

use std::sync::Arc;

use axum::{
    Json, Router,
    body::Body,
    extract::State,
    http::{Extensions, Uri},
    routing::{get, post},
};
use forepace_proto::{
    AdjustResponse, ExplainWaitsResponse, GetPoolResponse, ListQueueResponse, PauseResponse,
    ResumeResponse,
};

use super::{Error, Shared, decode};
use crate::service::Service;

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/v1/pause", post(pause))
        .route("/v1/resume", post(resume))
        .route("/v1/adjust", post(adjust))
        .route("/v1/queue", get(queue))
        .route("/v1/why", get(why))
        .route("/v1/outlook", get(pool))
}

async fn pause(
    State(service): Shared,
    caller: Extensions,
    body: Body,
) -> Result<Json<PauseResponse>, Error> {
    Ok(Json(
        service.pause(decode::body(body).await?, &caller).await?,
    ))
}

async fn resume(
    State(service): Shared,
    caller: Extensions,
    body: Body,
) -> Result<Json<ResumeResponse>, Error> {
    Ok(Json(
        service.resume(decode::body(body).await?, &caller).await?,
    ))
}

async fn adjust(
    State(service): Shared,
    caller: Extensions,
    body: Body,
) -> Result<Json<AdjustResponse>, Error> {
    Ok(Json(
        service.adjust(decode::body(body).await?, &caller).await?,
    ))
}

async fn queue(
    State(service): Shared,
    caller: Extensions,
    uri: Uri,
) -> Result<Json<ListQueueResponse>, Error> {
    Ok(Json(
        service.list_queue(decode::query(&uri)?, &caller).await?,
    ))
}

async fn why(State(service): Shared, uri: Uri) -> Result<Json<ExplainWaitsResponse>, Error> {
    Ok(Json(service.explain_waits(decode::query(&uri)?).await?))
}

async fn pool(
    State(service): Shared,
    caller: Extensions,
    uri: Uri,
) -> Result<Json<GetPoolResponse>, Error> {
    Ok(Json(service.get_pool(decode::query(&uri)?, &caller).await?))
}
