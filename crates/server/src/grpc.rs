//! The gRPC side: `Governor`, health and reflection.

use std::sync::Arc;

use forepace_proto::{
    AdjustRequest, AdjustResponse, AskRequest, AskResponse, CancelRequest, CancelResponse, Event,
    ExchangeRequest, ExchangeResponse, ExplainWaitsRequest, ExplainWaitsResponse, GetPoolRequest,
    GetPoolResponse, ListForecastsRequest, ListForecastsResponse, ListPoolsRequest,
    ListPoolsResponse, ListQueueRequest, ListQueueResponse, ListUsageRequest, ListUsageResponse,
    PauseRequest, PauseResponse, RenewRequest, RenewResponse, ReportRequest, ReportResponse,
    ResumeRequest, ResumeResponse, WatchEventsRequest,
    governor_server::{self, GovernorServer, SERVICE_NAME},
};
use futures_util::{StreamExt, stream::BoxStream};
use tokio::sync::watch;
use tonic::{Request, Response, Status, Streaming};
use tonic_health::{ServingStatus, server::HealthReporter};

use crate::{
    limits::MAX_MESSAGE_BYTES,
    service::{self, Service, Unary},
    writer::Phase,
};

type Reply<T> = Result<Response<T>, Status>;

pub type Governor = GovernorServer<Grpc>;

/// The `Governor` service, and a router for the others.
pub async fn services(service: &Arc<Service>) -> anyhow::Result<(Governor, axum::Router)> {
    let (reporter, health) = tonic_health::server::health_reporter();
    let mut phase = service.writer.phase();
    report_health(&reporter, &mut phase).await;
    tokio::spawn(async move {
        while phase.changed().await.is_ok() {
            report_health(&reporter, &mut phase).await;
        }
    });
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(forepace_proto::DESCRIPTOR)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let governor = GovernorServer::new(Grpc(service.clone()));
    let governor = governor.max_decoding_message_size(MAX_MESSAGE_BYTES);
    let rest = tonic::service::Routes::new(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    Ok((governor, rest.into_axum_router()))
}

async fn report_health(reporter: &HealthReporter, phase: &mut watch::Receiver<Phase>) {
    let status = match *phase.borrow_and_update() {
        Phase::Ready => ServingStatus::Serving,
        _ => ServingStatus::NotServing,
    };
    for name in ["", SERVICE_NAME] {
        reporter.set_service_status(name, status).await;
    }
}

pub struct Grpc(Arc<Service>);

impl Grpc {
    async fn call<R: Unary>(&self, request: Request<R>) -> Reply<R::Response> {
        let caller = self
            .0
            .caller(request.metadata().as_ref(), request.extensions());
        let response = service::call(caller, request.into_inner());
        response.await.map(Response::new)
    }
}

#[tonic::async_trait]
impl governor_server::Governor for Grpc {
    type ExchangeStream = BoxStream<'static, Result<ExchangeResponse, Status>>;
    type WatchEventsStream = BoxStream<'static, Result<Event, Status>>;

    async fn ask(&self, request: Request<AskRequest>) -> Reply<AskResponse> {
        self.call(request).await
    }

    async fn report(&self, request: Request<ReportRequest>) -> Reply<ReportResponse> {
        self.call(request).await
    }

    async fn cancel(&self, request: Request<CancelRequest>) -> Reply<CancelResponse> {
        self.call(request).await
    }

    async fn renew(&self, request: Request<RenewRequest>) -> Reply<RenewResponse> {
        self.call(request).await
    }

    async fn exchange(
        &self,
        request: Request<Streaming<ExchangeRequest>>,
    ) -> Reply<Self::ExchangeStream> {
        let caller = self
            .0
            .caller(request.metadata().as_ref(), request.extensions());
        let answers = self.0.exchange(caller, request.into_inner());
        Ok(Response::new(answers.boxed()))
    }

    async fn list_pools(&self, request: Request<ListPoolsRequest>) -> Reply<ListPoolsResponse> {
        let response = self.0.list_pools(request.into_inner());
        response.await.map(Response::new)
    }

    async fn list_forecasts(
        &self,
        request: Request<ListForecastsRequest>,
    ) -> Reply<ListForecastsResponse> {
        let response = self.0.list_forecasts(request.into_inner());
        response.await.map(Response::new)
    }

    async fn list_usage(&self, request: Request<ListUsageRequest>) -> Reply<ListUsageResponse> {
        let response = self.0.list_usage(request.into_inner());
        response.await.map(Response::new)
    }

    async fn get_pool(&self, request: Request<GetPoolRequest>) -> Reply<GetPoolResponse> {
        let (_, caller, request) = request.into_parts();
        self.0.get_pool(request, &caller).await.map(Response::new)
    }

    async fn list_queue(&self, request: Request<ListQueueRequest>) -> Reply<ListQueueResponse> {
        let (_, caller, request) = request.into_parts();
        self.0.list_queue(request, &caller).await.map(Response::new)
    }

    async fn pause(&self, request: Request<PauseRequest>) -> Reply<PauseResponse> {
        let (_, caller, request) = request.into_parts();
        self.0.pause(request, &caller).await.map(Response::new)
    }

    async fn resume(&self, request: Request<ResumeRequest>) -> Reply<ResumeResponse> {
        let (_, caller, request) = request.into_parts();
        self.0.resume(request, &caller).await.map(Response::new)
    }

    async fn adjust(&self, request: Request<AdjustRequest>) -> Reply<AdjustResponse> {
        let (_, caller, request) = request.into_parts();
        self.0.adjust(request, &caller).await.map(Response::new)
    }

    async fn explain_waits(
        &self,
        request: Request<ExplainWaitsRequest>,
    ) -> Reply<ExplainWaitsResponse> {
        let response = self.0.explain_waits(request.into_inner());
        response.await.map(Response::new)
    }

    async fn watch_events(
        &self,
        request: Request<WatchEventsRequest>,
    ) -> Reply<Self::WatchEventsStream> {
        let events = self.0.clone().watch(request.into_inner());
        events.await.map(Response::new)
    }
}
