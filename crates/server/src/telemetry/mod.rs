//! Metrics, spans and logs. The path of a decision only adds to plain counters; the instruments
//! read those, and the engine's state, when somebody collects.

mod calls;
mod collector;
mod counts;
mod forecasts;
mod instruments;
mod latency;
mod logs;
mod money;
mod observe;
mod otlp;
mod spans;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Router, response::IntoResponse, routing::get};
use forepace_proto::{Event, event::Kind};
use http::{StatusCode, header::CONTENT_TYPE};
use opentelemetry::{metrics::MeterProvider, trace::TracerProvider};
use opentelemetry_sdk::{
    metrics::{Instrument, SdkMeterProvider, Stream},
    trace::{SdkTracer, SdkTracerProvider},
};
use prometheus::{Registry, TextEncoder};

pub use self::logs::{LogFormat, init_logs};
pub(crate) use self::{
    calls::CallWatcher,
    collector::{DaemonStatus, StatusSource},
};
use self::{collector::Collector, latency::Latency};
use crate::access::Denial;

/// Above the most that any instrument observes, so that the SDK never merges series.
const MAX_SERIES: usize = 4000;

pub(crate) struct Telemetry {
    collector: Arc<Collector>,
    registry: Registry,
    /// One for `/metrics`, and one for OTLP. If they shared a provider, what one observed would
    /// linger in the other, and outlive its subject.
    meters: Vec<SdkMeterProvider>,
    traces: Option<(SdkTracerProvider, SdkTracer)>,
    decisions: Latency,
    waits: Latency,
    flushes: Latency,
}

impl Telemetry {
    /// Call it within the runtime, which the gRPC exporters use.
    pub fn new() -> anyhow::Result<Self> {
        let resource = otlp::resource();
        let provider = || {
            let widen = |_: &Instrument| {
                Stream::builder()
                    .with_cardinality_limit(MAX_SERIES)
                    .build()
                    .ok()
            };
            (SdkMeterProvider::builder().with_resource(resource.clone())).with_view(widen)
        };
        let registry = Registry::new();
        let scraped = opentelemetry_prometheus::exporter()
            .with_registry(registry.clone())
            .scope_info_enabled(false)
            .build()?;
        let mut providers = vec![provider().with_reader(scraped).build()];
        providers.extend(
            otlp::metric_exporter().map(|pushed| provider().with_periodic_exporter(pushed).build()),
        );

        let collector = Arc::new(Collector::default());
        let meters: Vec<_> = providers.iter().map(|p| p.meter("forepace")).collect();
        for meter in &meters {
            instruments::register(meter, &collector);
        }
        let traces = otlp::span_exporter().map(|exporter| {
            let builder = SdkTracerProvider::builder().with_resource(resource.clone());
            let provider = builder.with_batch_exporter(exporter).build();
            let tracer = provider.tracer("forepace");
            (provider, tracer)
        });
        Ok(Self {
            collector,
            registry,
            meters: providers,
            traces,
            decisions: Latency::decisions(&meters),
            waits: Latency::waits(&meters),
            flushes: Latency::flushes(&meters),
        })
    }

    /// Says where the gauges are read from.
    pub fn observe(&self, source: StatusSource) {
        self.collector.connect(source);
    }

    /// For the writer, after each flush.
    pub fn flushed(&self, events: &[Event], bytes: usize, took: Duration) {
        let now = Instant::now();
        for latency in [&self.decisions, &self.waits, &self.flushes] {
            latency.advance(now);
        }
        if self.flushes.wants_one() {
            self.flushes.record(took);
        }
        let mut counts = self.collector.counts();
        counts.written_bytes += bytes as u64;
        for event in events {
            counts.add(event, now);
            if let Some(Kind::ProviderError(error)) = &event.kind
                && error.refusal() == forepace_proto::Refusal::OutOfMoney
                && !(error.repeat || error.unconfirmed)
            {
                let provider = &error.provider_id;
                tracing::error!("{provider} is out of money; reload the config once it is paid");
            }
            if let Some(Kind::IntentDecided(decided)) = &event.kind
                && let Some(wait) = decided.queued_for
                && self.waits.wants_one()
            {
                self.waits.record(wait.to_std());
            }
        }
    }

    pub fn log_failed(&self) {
        self.collector.counts().log_failures += 1;
    }

    pub fn fleet_lost_data(&self) {
        self.collector.counts().fleet_data_losses += 1;
    }

    pub fn denied(&self, denial: Denial) {
        self.collector.counts().denials[denial as usize] += 1;
    }

    pub fn reloaded(&self, succeeded: bool) {
        let mut counts = self.collector.counts();
        counts.reloads[usize::from(!succeeded)] += 1;
        counts.last_reload_failed = !succeeded;
    }

    /// `GET /metrics`
    pub fn routes(self: &Arc<Self>) -> Router {
        let telemetry = self.clone();
        let scrape =
            async move || match tokio::task::spawn_blocking(move || telemetry.exposition()).await {
                Ok(Ok(text)) => {
                    let media_type = "text/plain; version=0.0.4; charset=utf-8";
                    ([(CONTENT_TYPE, media_type)], text).into_response()
                }
                _ => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
            };
        Router::new().route("/metrics", get(scrape))
    }

    fn exposition(&self) -> prometheus::Result<String> {
        self.collector.refresh();
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }

    /// Pushes what is left. It blocks, for a few seconds if the collector is down.
    pub fn shut_down(&self) {
        let traces = self.traces.iter().map(|(provider, _)| provider.shutdown());
        for result in traces.chain(self.meters.iter().map(SdkMeterProvider::shutdown)) {
            if let Err(error) = result {
                tracing::warn!("the last telemetry was not exported: {error}");
            }
        }
    }
}

/// "VERDICT_APPROVE" is "approve".
fn word(name: &str) -> String {
    name.split_once('_')
        .map_or(name, |parts| parts.1)
        .to_lowercase()
}
