//! Times and traces the calls of one request or stream.

use std::{sync::Arc, time::Instant};

use foldhash::HashMap;
use forepace_engine::{Answer, Call};
use http::HeaderMap;
use opentelemetry::Context;
use opentelemetry_sdk::trace::Span;
use tonic::Status;

use super::{Telemetry, spans};

pub(crate) struct CallWatcher {
    telemetry: Arc<Telemetry>,
    /// The caller's trace context, when spans are exported.
    parent: Option<Box<Context>>,
    /// By the call's id. Under load, few calls are here.
    watched: HashMap<u64, (Option<Instant>, Option<Box<Span>>)>,
}

impl CallWatcher {
    pub fn new(telemetry: Arc<Telemetry>, headers: &HeaderMap) -> Self {
        Self {
            parent: (telemetry.traces.is_some()).then(|| spans::parent(headers).into()),
            telemetry,
            watched: HashMap::default(),
        }
    }

    pub fn begin(&mut self, id: u64, call: &Call) {
        // An ask that may queue would measure the queue, which has a histogram of its own.
        let prompt = match call {
            Call::Ask(ask) => ask.max_wait.is_none_or(|wait| wait.as_micros() == 0),
            _ => false,
        };
        let began = (prompt && self.telemetry.decisions.wants_one()).then(Instant::now);
        let traced = self.telemetry.traces.as_ref().zip(self.parent.as_ref());
        let span = traced.and_then(|((_, tracer), parent)| spans::start(tracer, parent, call));
        if began.is_some() || span.is_some() {
            self.watched.insert(id, (began, span.map(Box::new)));
        }
    }

    pub fn end(&mut self, id: u64, answer: &Result<Answer, Status>) {
        let Some((began, span)) = self.watched.remove(&id) else {
            return;
        };
        if let (Some(began), Ok(_)) = (began, answer) {
            self.telemetry.decisions.record(began.elapsed());
        }
        if let Some(span) = span {
            spans::finish(*span, answer.as_ref().map_err(Status::message));
        }
    }
}
