//! The OTLP exporters, as the standard `OTEL_` variables ask for them.

use std::fmt::Display;

use opentelemetry::KeyValue;
use opentelemetry_otlp::{
    MetricExporter, Protocol, SpanExporter, WithExportConfig, WithTonicConfig,
};
use opentelemetry_sdk::{
    Resource,
    resource::{EnvResourceDetector, ResourceDetector},
};
use tonic::transport::ClientTlsConfig;

fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?.trim().to_lowercase();
    (!value.is_empty()).then_some(value)
}

/// A signal's own variable, or else the one for all signals.
fn setting(signal: &str, name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

enum Transport {
    Http(Protocol),
    Grpc(Option<ClientTlsConfig>),
}

/// `None` when the signal is not to be exported. Unlike the standard, that is the default: a
/// sidecar should not call a collector that nobody named.
fn transport(signal: &str) -> Option<Transport> {
    let endpoint = setting(signal, "ENDPOINT");
    let choice = format!("OTEL_{signal}_EXPORTER");
    let wanted = match variable(&choice) {
        Some(list) => list.split(',').any(|name| name.trim() == "otlp"),
        None => endpoint.is_some(),
    };
    if !wanted || variable("OTEL_SDK_DISABLED").as_deref() == Some("true") {
        return None;
    }
    // The HTTP exporter's client takes the process's default, which may be set already.
    #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    Some(match setting(signal, "PROTOCOL").as_deref() {
        Some("grpc") => {
            // Left to itself, the exporter would trust no certificate.
            let tls = endpoint.filter(|url| !url.starts_with("http://"));
            Transport::Grpc(tls.map(|_| ClientTlsConfig::new().with_enabled_roots()))
        }
        Some("http/json") => Transport::Http(Protocol::HttpJson),
        None | Some("http/protobuf") => Transport::Http(Protocol::HttpBinary),
        Some(other) => {
            tracing::warn!(
                "OTEL_EXPORTER_OTLP_PROTOCOL: {other:?} is not grpc, http/protobuf or http/json; \
                 using http/protobuf"
            );
            Transport::Http(Protocol::HttpBinary)
        }
    })
}

/// These variables are often set for a whole machine, so they must not keep the daemon from starting.
fn or_warn<T>(signal: &str, built: Result<T, impl Display>) -> Option<T> {
    let warn = |error: &_| tracing::warn!("not exporting {signal} over OTLP: {error}");
    built.inspect_err(warn).ok()
}

pub(super) fn metric_exporter() -> Option<MetricExporter> {
    let builder = MetricExporter::builder();
    let built = match transport("METRICS")? {
        Transport::Http(protocol) => builder.with_http().with_protocol(protocol).build(),
        Transport::Grpc(None) => builder.with_tonic().build(),
        Transport::Grpc(Some(tls)) => builder.with_tonic().with_tls_config(tls).build(),
    };
    or_warn("metrics", built)
}

pub(super) fn span_exporter() -> Option<SpanExporter> {
    let builder = SpanExporter::builder();
    let built = match transport("TRACES")? {
        Transport::Http(protocol) => builder.with_http().with_protocol(protocol).build(),
        Transport::Grpc(None) => builder.with_tonic().build(),
        Transport::Grpc(Some(tls)) => builder.with_tonic().with_tls_config(tls).build(),
    };
    or_warn("traces", built)
}

pub(super) fn resource() -> Resource {
    let version = KeyValue::new("service.version", env!("CARGO_PKG_VERSION"));
    let builder = Resource::builder().with_attribute(version);
    let attributes = EnvResourceDetector::new().detect();
    match variable("OTEL_SERVICE_NAME").is_some()
        || attributes.get(&"service.name".into()).is_some()
    {
        true => builder.build(),
        false => builder.with_service_name("forepace").build(),
    }
}
