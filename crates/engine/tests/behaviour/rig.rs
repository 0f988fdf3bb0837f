//! An engine with a clock that the test moves, and a check that replay gives the same state.

use std::{collections::BTreeMap, sync::Arc};

use figment::{
    Figment,
    providers::{Format, Toml},
};
use forepace_engine::{
    Answer, Call, CallerId, CheckedSettings, Command, Engine, ForecastJob, Grant, Output,
    Rejection, Settings, Span, State, Time,
};
use forepace_proto::{
    AskRequest, AskResponse, CancelRequest, Event, ListPoolsRequest, Pool, ReportRequest, Urgency,
    Verdict,
};

/// 2027-01-15T08:00:00Z, a Friday.
pub const START: Time = Time::from_micros(1_800_000_000_000_000);

pub struct Rig {
    pub engine: Engine,
    pub now: Time,
    pub events: Vec<Event>,
    /// Each answer that has not been taken yet, and when it was given.
    pub answers: BTreeMap<CallerId, (Time, Result<Answer, Rejection>)>,
    pub grant: Option<Arc<Grant>>,
    settings: CheckedSettings,
    callers: CallerId,
}

pub fn settings(toml: &str) -> Result<CheckedSettings, String> {
    let settings: Result<Settings, _> = Figment::from(Toml::string(toml)).extract();
    let settings = settings.map_err(|error| error.to_string())?;
    settings.check().map_err(|error| error.to_string())
}

/// A normal intent of one pool.
pub fn intent(identity: &str, pool_id: &str, cost: f64) -> AskRequest {
    AskRequest {
        identity: identity.into(),
        costs: [(pool_id.into(), cost)].into(),
        ..AskRequest::default()
    }
}

pub fn urgent(urgency: Urgency, ask: AskRequest) -> AskRequest {
    AskRequest {
        urgency: urgency.into(),
        ..ask
    }
}

/// An intent that no built-in rule stops, so that only the ledger speaks.
pub fn critical(pool_id: &str, cost: f64) -> AskRequest {
    urgent(Urgency::Critical, intent("a", pool_id, cost))
}

pub fn patient(seconds: i64, ask: AskRequest) -> AskRequest {
    AskRequest {
        max_wait: Some(Span::seconds(seconds).into()),
        ..ask
    }
}

impl Rig {
    pub fn new(toml: &str) -> Self {
        let (settings, mut out) = (settings(toml).unwrap(), Output::default());
        Self {
            engine: Engine::new(State::default(), settings.clone(), START, &mut out),
            now: START,
            events: out.events,
            answers: BTreeMap::new(),
            grant: None,
            settings,
            callers: 0,
        }
    }

    pub fn send(&mut self, command: Command) {
        let mut out = Output::default();
        self.engine.decide(command, self.now, &mut out);
        self.events.extend(out.events);
        for (caller, answer) in out.answers {
            let earlier = self.answers.insert(caller, (self.now, answer));
            assert!(earlier.is_none(), "caller {caller} was answered twice");
        }
    }

    /// Makes a call whose answer may come later.
    pub fn submit(&mut self, call: Call) -> CallerId {
        self.callers += 1;
        self.send(Command::Call {
            caller: self.callers,
            call,
            grant: self.grant.clone(),
        });
        self.callers
    }

    pub fn call(&mut self, call: Call) -> Result<Answer, Rejection> {
        let caller = self.submit(call);
        self.answers.remove(&caller).unwrap().1
    }

    /// The answer to a submitted ask and the seconds since [`START`] at which it came.
    pub fn answer(&mut self, caller: CallerId) -> Option<(f64, AskResponse)> {
        match self.answers.remove(&caller)? {
            (at, Ok(Answer::Ask(response))) => Some(((at - START).as_seconds(), response)),
            other => panic!("not a verdict: {other:?}"),
        }
    }

    pub fn ask(&mut self, ask: AskRequest) -> AskResponse {
        let caller = self.submit(Call::Ask(ask));
        // One who comes back on time and is a moment too early is held for that moment.
        for _ in 0..1000 {
            if self.answers.contains_key(&caller) {
                break;
            }
            self.wait(0.001);
        }
        self.answer(caller).unwrap().1
    }

    /// Asks, expects approval, and returns the lease.
    #[track_caller]
    pub fn lease(&mut self, ask: AskRequest) -> String {
        let response = self.ask(ask);
        assert_eq!(response.verdict(), Verdict::Approve, "{}", response.reason);
        response.lease_id
    }

    /// Asks, and settles at once if approved.
    pub fn spend(&mut self, ask: AskRequest) -> AskResponse {
        let response = self.ask(ask);
        if response.verdict() == Verdict::Approve {
            self.report(&response.lease_id, &[]);
        }
        response
    }

    /// Returns whether the report was applied.
    pub fn report(&mut self, lease_id: &str, costs: &[(&str, f64)]) -> bool {
        let report = ReportRequest {
            lease_id: lease_id.into(),
            costs: costs
                .iter()
                .map(|(id, cost)| (id.to_string(), *cost))
                .collect(),
            ..ReportRequest::default()
        };
        matches!(self.call(Call::Report(report)).unwrap(), Answer::Report(r) if r.applied)
    }

    pub fn cancel(&mut self, lease_id: &str) -> bool {
        let lease_id = lease_id.into();
        let answer = self.call(Call::Cancel(CancelRequest { lease_id }));
        matches!(answer.unwrap(), Answer::Cancel(c) if c.applied)
    }

    pub fn reload(&mut self, toml: &str) {
        self.settings = settings(toml).unwrap();
        self.send(Command::Configure(self.settings.clone()));
    }

    /// Moves the clock on, stopping at every deadline as the daemon would.
    pub fn wait(&mut self, seconds: f64) {
        let end = self.now + Span::from_seconds(seconds);
        while let Some(deadline) = self.engine.next_deadline().filter(|time| *time <= end) {
            self.now = self.now.max(deadline);
            self.send(Command::Tick);
            let jobs = self.engine.forecast_jobs(self.now);
            if !jobs.is_empty() {
                let results = jobs.into_iter().map(ForecastJob::run).collect();
                self.send(Command::Forecasted(results));
            }
        }
        self.now = end;
    }

    /// Loses all but the log, and starts again so many seconds later.
    pub fn restart(&mut self, seconds: f64) {
        let (state, mut out) = (self.replay(), Output::default());
        self.now = self.now + Span::from_seconds(seconds);
        self.engine = Engine::new(state, self.settings.clone(), self.now, &mut out);
        self.events.extend(out.events);
    }

    pub fn pool(&self, pool_id: &str) -> Pool {
        let request = ListPoolsRequest {
            pool_id: pool_id.into(),
            ..ListPoolsRequest::default()
        };
        self.engine.list_pools(&request, self.now).pools.remove(0)
    }

    pub fn remaining(&self, pool_id: &str) -> f64 {
        self.pool(pool_id).remaining.unwrap()
    }

    fn replay(&self) -> State {
        let mut state = State::default();
        self.events.iter().for_each(|event| state.apply(event));
        state
    }
}

/// Whatever a test did, its log and its snapshot must both give back the live state.
impl Drop for Rig {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let live = self.engine.state();
            assert!(self.replay() == *live, "replay differs");
            let snapshot = rmp_serde::to_vec_named(live).unwrap();
            let restored: State = rmp_serde::from_slice(&snapshot).unwrap();
            assert!(restored == *live, "the snapshot differs");
        }
    }
}
