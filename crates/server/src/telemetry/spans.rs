//! A span for each call, under the caller's W3C trace context.

use forepace_engine::{Answer, Call};
use http::HeaderMap;
use opentelemetry::{
    Context, KeyValue,
    propagation::{Extractor, TextMapPropagator},
    trace::{Span as _, SpanKind, Tracer},
};
use opentelemetry_sdk::{
    propagation::TraceContextPropagator,
    trace::{SdkTracer, Span},
};

use super::word;

struct Headers<'a>(&'a HeaderMap);

impl Extractor for Headers<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(|key| key.as_str()).collect()
    }
}

pub(super) fn parent(headers: &HeaderMap) -> Context {
    TraceContextPropagator::new().extract_with_context(&Context::new(), &Headers(headers))
}

/// The request has not been validated yet, so its text may be of any length.
fn text(key: &'static str, value: &str) -> KeyValue {
    const MAX_BYTES: usize = 256;
    let end = value.floor_char_boundary(MAX_BYTES);
    KeyValue::new(key, value[..end].to_owned())
}

/// `None` when the sampler leaves this one out.
pub(super) fn start(tracer: &SdkTracer, parent: &Context, call: &Call) -> Option<Span> {
    let name = match call {
        Call::Ask(_) => "forepace.v1.Governor/Ask",
        Call::Report(_) => "forepace.v1.Governor/Report",
        Call::Cancel(_) => "forepace.v1.Governor/Cancel",
        Call::Renew(_) => "forepace.v1.Governor/Renew",
    };
    let builder = tracer.span_builder(name).with_kind(SpanKind::Server);
    let mut span = Some(builder.start_with_context(tracer, parent)).filter(Span::is_recording)?;
    match call {
        Call::Ask(ask) => span.set_attributes([
            text("forepace.identity", &ask.identity),
            text("forepace.scope", &ask.scope),
            text(
                "forepace.urgency",
                forepace_engine::Urgency::from_proto(ask.urgency()).word(),
            ),
        ]),
        Call::Report(report) => span.set_attribute(text("forepace.lease_id", &report.lease_id)),
        Call::Cancel(cancel) => span.set_attribute(text("forepace.lease_id", &cancel.lease_id)),
        Call::Renew(renew) => span.set_attribute(text("forepace.lease_id", &renew.lease_id)),
    }
    Some(span)
}

pub(super) fn finish(mut span: Span, answer: Result<&Answer, &str>) {
    match answer {
        Ok(Answer::Ask(answer)) => {
            let pools = answer
                .outlooks
                .iter()
                .map(|pool| pool.pool_id.clone().into());
            let pools = opentelemetry::Array::String(pools.collect());
            span.set_attributes([
                KeyValue::new("forepace.pools", opentelemetry::Value::Array(pools)),
                KeyValue::new("forepace.verdict", word(answer.verdict().as_str_name())),
                KeyValue::new("forepace.reason", answer.reason.clone()),
                KeyValue::new("forepace.rule", answer.rule.clone()),
                KeyValue::new("forepace.lease_id", answer.lease_id.clone()),
            ]);
        }
        Ok(_) => {}
        Err(message) => span.set_status(opentelemetry::trace::Status::error(message.to_owned())),
    }
}
