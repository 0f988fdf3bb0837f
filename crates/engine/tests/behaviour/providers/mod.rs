//! Pools that follow a provider's replies.

mod batches;
mod call_pools;
mod calls;
mod clock_steps;
mod enforced;
mod gauges;
mod learning;
mod model_api;
mod properties;
mod readings;
mod refusals;
mod trust;

use std::time::Duration;

use forepace_engine::{Call, Command, OUTSIDE, Span, Time};
use forepace_proto::{
    AskRequest, AskResponse, CallDescription, CallUsage, ListUsageRequest, ProviderError,
    ReportRequest, Verdict, event::Kind,
};
use forepace_providers::{Poll, PollError, ProviderSettings, Reply};

use crate::rig::{Rig, START, critical};

const T0: i64 = 1_800_000_000;
const CORE: &str = "github/core";

/// A provider's reply, to be reported.
#[derive(Clone, Debug)]
struct Said(ReportRequest);

fn status(status: u32) -> Said {
    Said(ReportRequest {
        status,
        ..ReportRequest::default()
    })
}

/// With the reset in seconds from the start of the test.
fn github(limit: u32, remaining: u32, reset: i64) -> Said {
    status(200)
        .header("x-ratelimit-limit", limit)
        .header("x-ratelimit-remaining", remaining)
        .header("x-ratelimit-reset", T0 + reset)
}

fn described(provider: &str, route: &str, model: &str) -> CallDescription {
    CallDescription {
        provider: provider.into(),
        method: "POST".into(),
        route: route.into(),
        model: model.into(),
        ..CallDescription::default()
    }
}

fn ask_for(call: CallDescription) -> AskRequest {
    AskRequest {
        identity: "a".into(),
        call: Some(call.into()),
        ..AskRequest::default()
    }
}

impl Said {
    fn usage(mut self, usage: CallUsage) -> Self {
        self.0.usage = Some(usage);
        self
    }

    fn details(mut self, json: &str) -> Self {
        self.0.error_details = json.into();
        self
    }

    fn in_progress(mut self) -> Self {
        self.0.in_progress = true;
        self
    }

    fn header(mut self, name: &str, value: impl ToString) -> Self {
        self.0.headers.insert(name.into(), value.to_string());
        self
    }

    fn status(mut self, status: u32) -> Self {
        self.0.status = status;
        self
    }

    fn error(mut self, error_type: &str, message: &str) -> Self {
        (self.0.error_type, self.0.error_message) = (error_type.into(), message.into());
        self
    }

    fn cost(mut self, pool_id: &str, cost: f64) -> Self {
        self.0.costs.insert(pool_id.into(), cost);
        self
    }

    fn date(self, time: Time) -> Self {
        let time = jiff::Timestamp::from_microsecond(time.as_micros()).unwrap();
        self.header("date", time.strftime("%a, %d %b %Y %T GMT"))
    }
}

impl Rig {
    fn settle(&mut self, lease_id: &str, Said(mut report): Said) {
        report.lease_id = lease_id.into();
        self.call(Call::Report(report)).unwrap();
    }

    /// Reports a call that was made without asking.
    fn tell(&mut self, provider: &str, Said(mut report): Said) {
        report.provider = provider.into();
        self.call(Call::Report(report)).unwrap();
    }

    /// Asks, calls and reports, a millisecond apart.
    #[track_caller]
    fn round_trip(&mut self, pool_id: &str, cost: f64, said: Said) {
        self.wait(0.001);
        let lease = self.lease(critical(pool_id, cost));
        self.wait(0.001);
        self.settle(&lease, said);
    }

    /// The same for a described call.
    #[track_caller]
    fn make(&mut self, call: CallDescription, said: Said) {
        self.wait(0.001);
        let lease = self.lease(ask_for(call));
        self.wait(0.001);
        self.settle(&lease, said);
    }

    /// A poll that finds what this reply's headers say.
    fn poll(&mut self, provider: &str, Said(report): Said) {
        let headers: Vec<_> = report.headers.iter().map(|(n, v)| (&**n, &**v)).collect();
        let reply = Reply {
            status: report.status,
            headers: &headers,
            ..Reply::default()
        };
        let poll = Poll {
            status: report.status,
            error: (report.status == 429).then_some(PollError::Refused),
            observation: forepace_providers::read(provider, &ProviderSettings::default(), &reply),
            took: Duration::ZERO,
            interval: Duration::from_secs(60),
        };
        self.send(Command::Polled(provider.into(), poll.into()));
    }

    fn dry_run(&mut self, ask: AskRequest) -> AskResponse {
        self.ask(AskRequest {
            dry_run: true,
            ..ask
        })
    }

    /// The seconds that the intent would be told to wait, or zero if it would be approved.
    #[track_caller]
    fn wait_for(&mut self, ask: AskRequest) -> f64 {
        let response = self.dry_run(ask);
        assert_ne!(response.verdict(), Verdict::Deny, "{}", response.reason);
        Span::from(response.wait.unwrap_or_default()).as_seconds()
    }

    fn reset_of(&self, pool_id: &str) -> f64 {
        (Time::from(self.pool(pool_id).reset_at.unwrap()) - START).as_seconds()
    }

    fn outside(&self, pool_id: &str) -> f64 {
        self.spent_by(OUTSIDE, pool_id)
    }

    fn spent_by(&self, identity: &str, pool_id: &str) -> f64 {
        let request = ListUsageRequest {
            pool_id: pool_id.into(),
            ..ListUsageRequest::default()
        };
        let usage = self.engine.state().usage(&request).usage;
        let row = usage.iter().find(|row| row.name == identity);
        row.map_or(0.0, |row| row.amount)
    }

    fn pool_ids(&self) -> Vec<String> {
        let pools = self.engine.list_pools(&Default::default(), self.now).pools;
        pools.into_iter().map(|pool| pool.id).collect()
    }

    fn errors(&self) -> Vec<&ProviderError> {
        let errors = self.events.iter().filter_map(|event| match &event.kind {
            Some(Kind::ProviderError(error)) => Some(error),
            _ => None,
        });
        errors.collect()
    }

    fn count(&self, event_type: &str) -> usize {
        let types = self.events.iter().map(|event| event.type_name());
        types.filter(|name| *name == event_type).count()
    }
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not within {tolerance} of {expected}"
    );
}
