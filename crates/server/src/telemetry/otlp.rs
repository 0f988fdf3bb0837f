//! The OTLP exporters, as the standard `OTEL_` variables ask for them.

use anyhow::{Context, bail};
use opentelemetry::KeyValue;
use opentelemetry_otlp::{MetricExporter, SpanExporter, WithTonicConfig};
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
    /// The exporter does the right thing by itself.
    Standard,
    /// Left to itself, the exporter would trust no certificate.
    GrpcOverTls(ClientTlsConfig),
}

/// `None` when the signal is not to be exported. Unlike the standard, that is the default: a
/// sidecar should not call a collector that nobody named.
fn transport(signal: &str) -> anyhow::Result<Option<Transport>> {
    let endpoint = setting(signal, "ENDPOINT");
    let choice = format!("OTEL_{signal}_EXPORTER");
    let wanted = match variable(&choice) {
        Some(list) => list.split(',').any(|name| name.trim() == "otlp"),
        None => endpoint.is_some(),
    };
    if !wanted || variable("OTEL_SDK_DISABLED").as_deref() == Some("true") {
        return Ok(None);
    }
    // The HTTP exporter's client takes the process's default, which may be set already.
    #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    Ok(Some(match setting(signal, "PROTOCOL").as_deref() {
        Some("grpc") if endpoint.is_some_and(|url| !url.starts_with("http://")) => {
            Transport::GrpcOverTls(ClientTlsConfig::new().with_enabled_roots())
        }
        None | Some("grpc" | "http/protobuf") => Transport::Standard,
        Some(other) => bail!("OTEL_EXPORTER_OTLP_PROTOCOL: {other:?} is not grpc or http/protobuf"),
    }))
}

pub(super) fn metric_exporter() -> anyhow::Result<Option<MetricExporter>> {
    let builder = MetricExporter::builder();
    let exporter = transport("METRICS")?.map(|transport| match transport {
        Transport::Standard => builder.build(),
        Transport::GrpcOverTls(tls) => builder.with_tonic().with_tls_config(tls).build(),
    });
    exporter.transpose().context("cannot export metrics")
}

pub(super) fn span_exporter() -> anyhow::Result<Option<SpanExporter>> {
    let builder = SpanExporter::builder();
    let exporter = transport("TRACES")?.map(|transport| match transport {
        Transport::Standard => builder.build(),
        Transport::GrpcOverTls(tls) => builder.with_tonic().with_tls_config(tls).build(),
    });
    exporter.transpose().context("cannot export traces")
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
