//! The real engine as a gate, driven as the daemon drives it.

use std::collections::BTreeMap;

use forepace_engine::{Answer, Call, Command, Engine, Kind, Output, Period, Span, State, Time};
use forepace_proto::{self as proto, AskRequest, ReportRequest, event};

use super::{
    Error,
    gate::{CallId, Gate, Verdict, Verdicts},
    plan::{Arrival, Plan},
    provider::{Reply, Status},
};

/// The daemon forecasts a busy pool every second, which is the same for windows up to a minute.
const FORECASTS_PER_WINDOW: i64 = 60;

pub(super) struct Governor<'a> {
    plan: &'a Plan<'a>,
    engine: Engine,
    out: Output,
    now: Time,
    leases: BTreeMap<CallId, String>,
    /// A call that the provider did not serve needs a new approval, and so a new `request_id`.
    failures: BTreeMap<CallId, u32>,
    state: proto::State,
    /// How often the pool's forecast changed colour while the run was measured.
    pub state_changes: u64,
}

impl<'a> Governor<'a> {
    pub fn new(plan: &'a Plan) -> Result<Self, Error> {
        let mut settings = plan.scenario.governor.clone();
        let id = &plan.scenario.provider.pool;
        let pool = settings.pools.entry(id.clone()).or_default();
        pool.limit = Some(plan.limit.amount);
        pool.window = Some(Period::Length(plan.limit.window));
        pool.kind = plan.limit.kind;
        pool.aligned = pool.kind == Kind::Fixed;
        pool.time_zone = pool.aligned.then(|| "UTC".into());
        // The model speaks the common headers, whatever API it stands for.
        if let Some((provider, _)) = id.split_once('/') {
            settings
                .providers
                .insert(provider.into(), Default::default());
        }
        let mut out = Output::default();
        let mut engine = Engine::new(
            State::default(),
            settings.check().map_err(Error::new)?,
            plan.start,
            &mut out,
        );
        engine.spare_forecasts(plan.limit.window / FORECASTS_PER_WINDOW);
        Ok(Self {
            plan,
            engine,
            out,
            now: plan.start,
            leases: BTreeMap::new(),
            failures: BTreeMap::new(),
            state: proto::State::Green,
            state_changes: 0,
        })
    }

    /// Forecasts take no virtual time: each is in before the next command.
    fn decide(
        &mut self,
        now: Time,
        command: Command,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        self.now = now;
        self.engine.decide(command, now, &mut self.out);
        let jobs = self.engine.forecast_jobs(now);
        if !jobs.is_empty() {
            let results = jobs.into_iter().map(|job| job.run()).collect();
            self.engine
                .decide(Command::Forecasted(results), now, &mut self.out);
        }
        self.count_state_changes();
        for (caller, answer) in self.out.answers.drain(..) {
            let answer = answer.map_err(|rejection| {
                Error::new(format_args!(
                    "the governor rejects a call: {}",
                    rejection.message
                ))
            })?;
            let Answer::Ask(answer) = answer else {
                continue;
            };
            let id = caller as CallId;
            verdicts.push((
                id,
                match answer.verdict() {
                    proto::Verdict::Approve => {
                        self.leases.insert(id, answer.lease_id);
                        Verdict::Approve
                    }
                    proto::Verdict::Throttle => {
                        Verdict::Throttle(answer.wait.map_or(Span::ZERO, Span::from))
                    }
                    proto::Verdict::Deny | proto::Verdict::Unspecified => Verdict::Deny,
                },
            ));
        }
        Ok(())
    }

    fn count_state_changes(&mut self) {
        for event in self.out.events.drain(..) {
            if let Some(event::Kind::ForecastComputed(forecast)) = event.kind
                && forecast.identity_id.is_empty()
                && forecast.scope_id.is_empty()
                && forecast.pool_id == self.plan.scenario.provider.pool
            {
                let changed =
                    std::mem::replace(&mut self.state, forecast.state()) != forecast.state();
                self.state_changes += u64::from(changed && self.plan.measured.contains(&self.now));
            }
        }
    }

    /// A call has one request open at a time, so its id serves as the caller's.
    fn call(
        &mut self,
        now: Time,
        id: CallId,
        call: Call,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        self.decide(
            now,
            Command::Call {
                caller: id as u64,
                call,
                grant: None,
            },
            verdicts,
        )
    }

    fn headers(&self, reply: Reply) -> impl Iterator<Item = (String, String)> {
        let mut headers = Vec::new();
        if let Some(reading) = reply.reading {
            headers.push(("x-ratelimit-limit", self.plan.limit.amount));
            headers.push(("x-ratelimit-remaining", reading.remaining.floor()));
            headers.push(("x-ratelimit-reset", reading.reset_at.as_seconds().ceil()));
        }
        if let Status::Refused { retry_after } = reply.status {
            headers.push(("retry-after", retry_after.as_seconds().ceil()));
        }
        headers
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value.to_string()))
    }
}

impl Gate for Governor<'_> {
    fn ask(
        &mut self,
        now: Time,
        id: CallId,
        call: &Arrival,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        let agent = &self.plan.agents()[call.agent];
        let request = AskRequest {
            identity: call.identity.clone(),
            scope: agent.scope.clone(),
            urgency: agent.urgency.to_proto().into(),
            costs: [(self.plan.scenario.provider.pool.clone(), call.cost)].into(),
            max_wait: agent.max_wait.map(Into::into),
            request_id: format!("{id}.{}", self.failures.get(&id).unwrap_or(&0)),
            labels: agent.labels.clone(),
            ..AskRequest::default()
        };
        self.call(now, id, Call::Ask(request), verdicts)
    }

    fn report(
        &mut self,
        now: Time,
        id: CallId,
        reply: Reply,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        if reply.status == Status::Served {
            self.failures.remove(&id);
        } else {
            *self.failures.entry(id).or_default() += 1;
        }
        let request = ReportRequest {
            lease_id: self.leases.remove(&id).unwrap_or_default(),
            status: match reply.status {
                Status::Served => 200,
                Status::Refused { .. } => 429,
                Status::Failed => 503,
            },
            headers: self.headers(reply).collect(),
            ..ReportRequest::default()
        };
        self.call(now, id, Call::Report(request), verdicts)
    }

    fn deadline(&self) -> Option<Time> {
        self.engine.next_deadline()
    }

    fn tick(&mut self, now: Time, verdicts: &mut Verdicts) -> Result<(), Error> {
        self.decide(now, Command::Tick, verdicts)
    }
}
