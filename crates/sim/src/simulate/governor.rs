//! The real engine as a gate, driven as the daemon drives it.

use std::collections::{BTreeMap, BTreeSet};

use forepace_engine::{
    Answer, Call, Command, Engine, Kind, Output, Period, Settings, Span, State, Time, provider_of,
};
use forepace_proto::{self as proto, AskRequest, RenewRequest, ReportRequest, event};
use forepace_providers::ProviderSettings;

use super::{
    Error,
    gate::{CallId, Gate, Request, Verdict, Verdicts},
    headers,
    plan::Plan,
    provider::{Reply, Status},
    scenario::Dialect,
};

/// The daemon forecasts a busy pool every second, which is the same for windows up to a minute.
const FORECASTS_PER_WINDOW: i64 = 60;

pub(super) struct Governor<'a> {
    plan: &'a Plan<'a>,
    engine: Engine,
    out: Output,
    now: Time,
    leases: BTreeMap<CallId, Lease>,
    /// When each open lease is next renewed.
    renewals: BTreeSet<(Time, CallId)>,
    state: proto::State,
    /// How often the pool's forecast changed colour while the run was measured.
    pub state_changes: u64,
}

struct Lease {
    id: String,
    /// A lease is renewed after half of its lifetime.
    renew_after: Span,
    renew_at: Time,
}

/// The scenario's config, and what an operator would have told it of the provider.
fn settings(plan: &Plan) -> Settings {
    let (mut settings, provider) = (plan.scenario.governor.clone(), &plan.scenario.provider);
    for pool in plan.pools.iter().filter(|_| provider.declared) {
        let declared = settings.pools.entry(pool.id.clone()).or_default();
        let limit = pool.limit;
        declared.limit = Some(limit.amount);
        declared.window = (limit.kind != Kind::Concurrency).then_some(Period::Length(limit.window));
        declared.kind = limit.kind;
        declared.aligned = limit.aligned;
        declared.time_zone = limit.aligned.then(|| "UTC".into());
    }
    // The model speaks the scenario's dialect, whatever API it stands for.
    let kind = match provider.dialect {
        Dialect::Openai => forepace_providers::Kind::Openai,
        Dialect::Generic | Dialect::Ietf => forepace_providers::Kind::Generic,
    };
    let dialect = ProviderSettings {
        kind: Some(kind),
        ..ProviderSettings::default()
    };
    (settings.providers).insert(provider_of(&provider.pool).into(), dialect);
    settings
}

impl<'a> Governor<'a> {
    pub fn new(plan: &'a Plan) -> Result<Self, Error> {
        let mut out = Output::default();
        let mut engine = Engine::new(
            State::default(),
            settings(plan).check().map_err(Error::new)?,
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
            renewals: BTreeSet::new(),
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
        for (id, answer) in std::mem::take(&mut self.out.answers) {
            let answer = answer.map_err(|rejection| {
                Error::new(format_args!(
                    "the governor rejects a call: {}",
                    rejection.message
                ))
            })?;
            let Answer::Ask(answer) = answer else {
                continue;
            };
            let verdict = match answer.verdict() {
                proto::Verdict::Approve => {
                    let lifetime = answer.lease_ttl.map_or(Span::MINUTE, Span::from);
                    self.keep_lease(id, answer.lease_id, (lifetime / 2).max(Span::MILLISECOND));
                    Verdict::Approve
                }
                proto::Verdict::Throttle => {
                    Verdict::Throttle(answer.wait.map_or(Span::ZERO, Span::from))
                }
                proto::Verdict::Deny | proto::Verdict::Unspecified => Verdict::Deny,
            };
            verdicts.push((id, verdict));
        }
        Ok(())
    }

    fn keep_lease(&mut self, call: CallId, id: String, renew_after: Span) {
        let renew_at = self.now + renew_after;
        self.renewals.insert((renew_at, call));
        let lease = Lease {
            id,
            renew_after,
            renew_at,
        };
        self.leases.insert(call, lease);
    }

    fn remove_lease(&mut self, call: CallId) -> Option<Lease> {
        let lease = self.leases.remove(&call)?;
        self.renewals.remove(&(lease.renew_at, call));
        Some(lease)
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
                caller: id,
                call,
                grant: None,
            },
            verdicts,
        )
    }

    fn costs(&self, cost: f64) -> BTreeMap<String, f64> {
        let pools = self.plan.pools.iter();
        pools
            .map(|pool| (pool.id.clone(), pool.charge(cost)))
            .collect()
    }
}

impl Gate for Governor<'_> {
    fn ask(&mut self, now: Time, call: Request, verdicts: &mut Verdicts) -> Result<(), Error> {
        let agent = self.plan.agent_of(call.source);
        let request = AskRequest {
            identity: self.plan.sources[call.source].identity.clone(),
            scope: agent.scope.clone(),
            urgency: self.plan.sources[call.source].urgency.to_proto().into(),
            costs: self.costs(call.size.estimate),
            max_wait: agent.max_wait.map(Into::into),
            // A call that the provider did not serve needs a new approval, and so a new id.
            request_id: format!("{}.{}", call.id, call.failures),
            labels: agent.labels.clone(),
            ..AskRequest::default()
        };
        self.call(now, call.id, Call::Ask(request), verdicts)
    }

    fn report(
        &mut self,
        now: Time,
        call: Request,
        reply: &Reply,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        let mut request = ReportRequest {
            lease_id: (self.remove_lease(call.id)).map_or_else(String::new, |lease| lease.id),
            status: match reply.status {
                Status::Served => 200,
                Status::Refused { .. } => 429,
                Status::Failed => 503,
            },
            headers: headers::write(self.plan, reply).into_iter().collect(),
            ..ReportRequest::default()
        };
        if reply.status == Status::Served && call.size.cost != call.size.estimate {
            request.costs = self.costs(call.size.cost);
        }
        self.call(now, call.id, Call::Report(request), verdicts)
    }

    fn deadline(&self) -> Option<Time> {
        let renewal = self.renewals.first().map(|(time, _)| *time);
        self.engine.next_deadline().into_iter().chain(renewal).min()
    }

    fn tick(&mut self, now: Time, verdicts: &mut Verdicts) -> Result<(), Error> {
        let due = self.renewals.first().filter(|(time, _)| *time <= now);
        if let Some(&(_, call)) = due
            && let Some(lease) = self.remove_lease(call)
        {
            let request = RenewRequest {
                lease_id: lease.id.clone(),
                ..RenewRequest::default()
            };
            self.call(now, call, Call::Renew(request), verdicts)?;
            self.keep_lease(call, lease.id, lease.renew_after);
            return Ok(());
        }
        self.decide(now, Command::Tick, verdicts)
    }
}
