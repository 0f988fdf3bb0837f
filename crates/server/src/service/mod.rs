//! The API, apart from any transport. gRPC and HTTP only decode, call this and encode.

mod exchange;
mod filter;
mod operator;
mod status;
mod watch;

use std::{future::poll_fn, sync::Arc};

use axum::http::{Extensions, HeaderMap};
use forepace_engine::{Answer, Call, Grant};
use forepace_log::Log;
use forepace_proto::{
    AskRequest, AskResponse, CancelRequest, CancelResponse, ListForecastsRequest,
    ListForecastsResponse, ListPoolsRequest, ListPoolsResponse, ListUsageRequest,
    ListUsageResponse, RenewRequest, RenewResponse, ReportRequest, ReportResponse,
};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::{
    limits::MAX_SUBSCRIBERS,
    telemetry::{CallWatcher, Telemetry},
    writer::{Batch, Caller, Handle},
};

pub struct Service {
    pub writer: Handle,
    pub log: Log,
    telemetry: Arc<Telemetry>,
    stop: CancellationToken,
    subscribers: Arc<Semaphore>,
    /// One subscriber reads at a time, so that together they take one core at most.
    log_reader: Arc<Semaphore>,
}

/// A request that the engine decides.
pub trait Unary {
    type Response;

    fn into_call(self) -> Call;
    fn response(answer: Answer) -> Option<Self::Response>;
}

macro_rules! unary {
    ($($variant:ident: $request:ty => $response:ty,)*) => {$(
        impl Unary for $request {
            type Response = $response;

            fn into_call(self) -> Call {
                Call::$variant(self)
            }

            fn response(answer: Answer) -> Option<$response> {
                match answer {
                    Answer::$variant(response) => Some(response),
                    _ => None,
                }
            }
        }
    )*};
}

unary! {
    Ask: AskRequest => AskResponse,
    Report: ReportRequest => ReportResponse,
    Cancel: CancelRequest => CancelResponse,
    Renew: RenewRequest => RenewResponse,
}

impl Service {
    pub fn new(
        writer: Handle,
        log: Log,
        telemetry: Arc<Telemetry>,
        stop: CancellationToken,
    ) -> Arc<Self> {
        Arc::new(Self {
            writer,
            log,
            telemetry,
            stop,
            subscribers: Arc::new(Semaphore::new(MAX_SUBSCRIBERS)),
            log_reader: Arc::new(Semaphore::new(1)),
        })
    }

    /// Every call to the engine, of any transport, goes out and comes back through one of these.
    pub fn caller(&self, headers: &HeaderMap, extensions: &Extensions) -> Caller {
        let grant = extensions.get::<Arc<Grant>>().cloned();
        let watcher = CallWatcher::new(self.telemetry.clone(), headers);
        Caller::new(self.writer.clone(), grant, watcher)
    }

    pub fn subscribers(&self) -> usize {
        MAX_SUBSCRIBERS - self.subscribers.available_permits()
    }

    pub async fn list_pools(&self, request: ListPoolsRequest) -> Result<ListPoolsResponse, Status> {
        let read = (self.writer).read(move |engine, now| engine.list_pools(&request, now));
        read.await
    }

    pub async fn list_forecasts(
        &self,
        request: ListForecastsRequest,
    ) -> Result<ListForecastsResponse, Status> {
        let read = (self.writer).read(move |engine, _| engine.state().forecasts(&request));
        read.await
    }

    pub async fn list_usage(&self, request: ListUsageRequest) -> Result<ListUsageResponse, Status> {
        let read = (self.writer).read(move |engine, _| engine.state().usage(&request));
        read.await
    }
}

/// Makes one call. Dropping the future withdraws it.
pub fn call<R: Unary>(
    mut caller: Caller,
    request: R,
) -> impl Future<Output = Result<R::Response, Status>> {
    let mut batch = Batch::default();
    batch.push(0, request.into_call());
    caller.send(batch);
    poll_fn(move |context| {
        caller.poll_answer(context).map(|(_, answer)| {
            R::response(answer?).ok_or_else(|| Status::internal("the answer is of another kind"))
        })
    })
}
