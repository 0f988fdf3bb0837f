//! Export to a local OTLP receiver, over each protocol.

use std::sync::{Arc, Mutex};

use axum::{Router, body::Bytes, routing::post};
use forepace_proto::{ExchangeRequest, exchange_request::Call};
use opentelemetry_proto::tonic::{
    collector::{
        metrics::v1::{metrics_service_server::*, *},
        trace::v1::{trace_service_server::*, *},
    },
    metrics::v1::Metric,
    trace::v1::Span,
};
use prost::Message;
use tonic::{
    Request, Response, Status,
    service::Routes,
    transport::{Identity, Server, ServerTlsConfig, server::TcpIncoming},
};

use super::{POOL, from};
use crate::support::{Daemon, eventually, http_client};

const TRACE: u128 = 0x0af7_6519_16cd_43dd_8448_eb21_1c80_319c;

#[derive(Clone, Default)]
struct Receiver {
    spans: Arc<Mutex<Vec<Span>>>,
    metrics: Arc<Mutex<Vec<Metric>>>,
}

#[tonic::async_trait]
impl TraceService for Receiver {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        for resource in request.into_inner().resource_spans {
            assert!(format!("{:?}", resource.resource).contains("\"forepace\""));
            let spans = resource
                .scope_spans
                .into_iter()
                .flat_map(|scope| scope.spans);
            self.spans.lock().unwrap().extend(spans);
        }
        Ok(Response::new(Default::default()))
    }
}

#[tonic::async_trait]
impl MetricsService for Receiver {
    async fn export(
        &self,
        request: Request<ExportMetricsServiceRequest>,
    ) -> Result<Response<ExportMetricsServiceResponse>, Status> {
        let scopes = request
            .into_inner()
            .resource_metrics
            .into_iter()
            .flat_map(|r| r.scope_metrics);
        self.metrics
            .lock()
            .unwrap()
            .extend(scopes.flat_map(|scope| scope.metrics));
        Ok(Response::new(Default::default()))
    }
}

impl Receiver {
    /// Gives its URL. It takes only the one protocol.
    async fn serve(&self, protocol: &str, identity: Option<Identity>) -> String {
        let (traces, metrics) = (self.clone(), self.clone());
        let routes = if protocol == "grpc" {
            let routes = Routes::new(TraceServiceServer::new(traces));
            routes
                .add_service(MetricsServiceServer::new(metrics))
                .into_axum_router()
        } else {
            fn decode<M: Message + Default>(body: Bytes) -> Request<M> {
                Request::new(M::decode(body).unwrap())
            }
            let traces = async move |body| drop(TraceService::export(&traces, decode(body)).await);
            let metrics =
                async move |body| drop(MetricsService::export(&metrics, decode(body)).await);
            Router::new()
                .route("/v1/traces", post(traces))
                .route("/v1/metrics", post(metrics))
        };
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let scheme = if identity.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", incoming.local_addr().unwrap());
        let mut server = Server::builder().accept_http1(true);
        if let Some(identity) = identity {
            server = server
                .tls_config(ServerTlsConfig::new().identity(identity))
                .unwrap();
        }
        tokio::spawn(
            server
                .add_routes(routes.into())
                .serve_with_incoming(incoming),
        );
        url
    }
}

fn traceparent(parent: u64, sampled: bool) -> String {
    format!("00-{TRACE:032x}-{parent:016x}-0{}", u8::from(sampled))
}

fn traced<T>(message: T, parent: u64, sampled: bool) -> Request<T> {
    let mut request = Request::new(message);
    let header = traceparent(parent, sampled).parse().unwrap();
    request.metadata_mut().insert("traceparent", header);
    request
}

async fn exports_over(protocol: &str, tls: bool) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let identity =
        tls.then(|| Identity::from_pem(made.cert.pem(), made.signing_key.serialize_pem()));
    let receiver = Receiver::default();
    let mut daemon = Daemon::setup(POOL)
        .file("ca.pem", made.cert.pem())
        .env("SSL_CERT_FILE", "ca.pem")
        .env(
            "OTEL_EXPORTER_OTLP_ENDPOINT",
            &receiver.serve(protocol, identity).await,
        )
        .env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)
        .env("OTEL_METRIC_EXPORT_INTERVAL", "200")
        // So that it is the shutdown that pushes the spans.
        .env("OTEL_BSP_SCHEDULE_DELAY", "600000")
        .start();

    let mut grpc = daemon.grpc().await;
    grpc.ask(traced(from("web", 1.0), 1, true)).await.unwrap();
    let ask = http_client()
        .post(daemon.url("/v1/ask"))
        .json(&from("web", 1.0));
    ask.header("traceparent", traceparent(2, true))
        .send()
        .await
        .unwrap();
    let call = Some(Call::Ask(from("web", 1.0)));
    let calls = tokio_stream::once(ExchangeRequest { id: 1, call });
    let answers = grpc.exchange(traced(calls, 3, true)).await;
    answers.unwrap().into_inner().message().await.unwrap();
    grpc.ask(traced(from("web", 1.0), 4, false)).await.unwrap();
    drop(grpc);

    for name in [
        "decisions",
        "decision.duration",
        "pool.remaining",
        "pool.risk",
    ] {
        let name = format!("forepace.{name}");
        let pushed = async || {
            receiver
                .metrics
                .lock()
                .unwrap()
                .iter()
                .any(|m| m.name == name)
                .then_some(())
        };
        eventually(&name, pushed).await;
    }
    daemon.stop().success();
    let spans = receiver.spans.lock().unwrap();
    let mut parents: Vec<_> = spans
        .iter()
        .map(|span| span.parent_span_id.clone())
        .collect();
    parents.sort();
    assert_eq!(parents, [1, 2, 3].map(u64::to_be_bytes));
    for span in spans.iter() {
        assert_eq!(span.name, "forepace.v1.Governor/Ask");
        assert_eq!(span.trace_id, TRACE.to_be_bytes());
        let verdict = span
            .attributes
            .iter()
            .find(|pair| pair.key == "forepace.verdict");
        assert!(format!("{verdict:?}").contains("\"approve\""));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn spans_and_metrics_are_pushed_over_http() {
    exports_over("http/protobuf", false).await;
    exports_over("http/protobuf", true).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn spans_and_metrics_are_pushed_over_grpc() {
    exports_over("grpc", false).await;
    exports_over("grpc", true).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn spans_and_metrics_are_pushed_as_json() {
    let (sender, mut bodies) = tokio::sync::mpsc::unbounded_channel();
    let receive = async move |body: axum::Json<serde_json::Value>| drop(sender.send(body.0));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let routes = Router::new().route("/v1/{signal}", post(receive));
    tokio::spawn(axum::serve(listener, routes).into_future());
    let mut daemon = Daemon::setup(POOL)
        .env("OTEL_EXPORTER_OTLP_ENDPOINT", &url)
        .env("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json")
        .start();
    daemon.ask(from("web", 1.0)).await;
    daemon.stop().success();
    let pushed: String = std::iter::from_fn(|| Some(bodies.try_recv().ok()?.to_string())).collect();
    for name in ["forepace.decisions", "forepace.v1.Governor/Ask"] {
        assert!(pushed.contains(name), "{name} is not in {pushed}");
    }
}

#[test]
fn a_variable_that_cannot_be_followed_is_only_a_warning() {
    let daemon = Daemon::setup(POOL)
        .env("OTEL_EXPORTER_OTLP_ENDPOINT", "not a URL")
        .env("OTEL_EXPORTER_OTLP_PROTOCOL", "pigeon")
        .start();
    daemon.process.wait_for("\"pigeon\" is not grpc");
    daemon.process.wait_for("not exporting metrics");
}
