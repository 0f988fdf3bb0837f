//! Runs the agents, the engine and the provider on one virtual clock.

use std::collections::BTreeMap;

use figment::{
    Figment,
    providers::{Format, Toml},
};
use forepace_engine::{
    Answer, Call, CallerId, Command, Engine, ForecastJob, Output, Settings, Span, State, Time,
};
use forepace_proto::{AskRequest, ReportRequest, Urgency, Verdict, event::Kind};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::{
    Fault, Findings,
    checkers::Checkers,
    plan::{self, Agent, Manner, WINDOW},
    provider::Provider,
};

const START: Time = Time::from_micros(1_800_000_000_000_000);
const WINDOWS: f64 = 6.0;

enum Action {
    /// A worker of this agent has a new call to make.
    Begin(usize),
    Ask(usize, Box<AskRequest>),
    /// An approved call reaches the provider, with its lease and estimates.
    Arrive(usize, String, Vec<f64>),
    Report(usize, Box<ReportRequest>),
    /// A moment at which nothing happens, for the checkers to look at.
    Look,
}

struct World {
    rng: Pcg64,
    fault: Option<Fault>,
    engine: Engine,
    provider: Provider,
    agents: Vec<Agent>,
    checkers: Checkers,
    now: Time,
    agenda: BTreeMap<(Time, u64), Action>,
    asks: BTreeMap<CallerId, (usize, AskRequest)>,
    serial: u64,
}

pub fn run(seed: u64, fault: Option<Fault>) -> Findings {
    let mut rng = Pcg64::seed_from_u64(seed);
    let (provider, agents) = (plan::provider(seed, &mut rng), plan::agents(&mut rng));
    let mut config = provider.config();
    if fault == Some(Fault::EverythingIsPaced) {
        config += "rules = [{ name = 'all', when = 'true', action = 'throttle', wait = 'pace' }]";
    }
    let settings: Settings = Figment::from(Toml::string(&config)).extract().unwrap();
    let (settings, out) = (settings.check().unwrap(), &mut Output::default());
    let mut world = World {
        rng,
        fault,
        engine: Engine::new(State::default(), settings, START, out),
        checkers: Checkers::default(),
        provider,
        agents,
        now: START,
        agenda: BTreeMap::new(),
        asks: BTreeMap::new(),
        serial: 0,
    };
    world.engine.spare_forecasts(plan::FORECAST_INTERVAL);
    for index in 0..world.agents.len() {
        for _ in 0..world.agents[index].workers {
            world.schedule(world.agents[index].starts_after, Action::Begin(index));
        }
    }
    world.schedule(0.0, Action::Look);
    while world.now < START + Span::from_seconds(WINDOWS * WINDOW) {
        world.step();
    }
    if crate::number("SEED").is_some() {
        println!("{}{:#?}", config, world.agents);
    }
    world.checkers.findings
}

impl World {
    fn schedule(&mut self, seconds: f64, action: Action) {
        self.serial += 1;
        let key = (self.now + Span::from_seconds(seconds), self.serial);
        self.agenda.insert(key, action);
    }

    fn step(&mut self) {
        let (due, _) = *self.agenda.keys().next().unwrap();
        if let Some(deadline) = self.engine.next_deadline().filter(|time| *time <= due) {
            self.now = self.now.max(deadline);
            self.send(Command::Tick);
            let jobs = self.engine.forecast_jobs(self.now);
            if !jobs.is_empty() {
                let results = jobs.into_iter().map(ForecastJob::run).collect();
                self.send(Command::Forecasted(results));
            }
            return;
        }
        self.now = due;
        match self.agenda.pop_first().unwrap().1 {
            Action::Begin(agent) => self.begin(agent),
            Action::Ask(agent, ask) => self.ask(agent, *ask),
            Action::Arrive(agent, lease_id, mut costs) => {
                let Agent {
                    error,
                    longest_call,
                    ..
                } = self.agents[agent];
                if let (Some(tokens), Some(limit)) = (costs.get_mut(1), self.provider.limits.get(1))
                {
                    let real = *tokens * error.powf(self.rng.random_range(-1.0..1.0));
                    *tokens = real.min(limit.amount / 2.0).round();
                }
                let reply = self.provider.call(&costs, self.now.as_seconds());
                let longest = if reply.status == 200 {
                    longest_call
                } else {
                    0.1
                };
                let took = longest * self.rng.random_range(0.1..1.0);
                let report = ReportRequest { lease_id, ..reply };
                self.schedule(took, Action::Report(agent, report.into()));
            }
            Action::Report(agent, report) => {
                self.call(0, Call::Report(*report));
                self.pause(agent);
            }
            Action::Look => {
                self.checkers.look(&mut self.engine, self.now);
                self.schedule(0.7, Action::Look);
            }
        }
    }

    fn pause(&mut self, agent: usize) {
        let pause = self.agents[agent].pause * self.rng.random_range(0.0..2.0);
        self.schedule(pause, Action::Begin(agent));
    }

    fn begin(&mut self, index: usize) {
        let agent = &self.agents[index];
        let share = agent.size * self.rng.random_range(0.2..1.0);
        let costs = self
            .provider
            .limits
            .iter()
            .enumerate()
            .map(|(place, limit)| {
                let cost = if place == 0 {
                    1.0
                } else {
                    share * limit.amount
                };
                (limit.id.to_owned(), cost.round())
            });
        self.serial += 1;
        let ask = AskRequest {
            identity: agent.identity.clone(),
            urgency: agent.urgency.into(),
            costs: costs.collect(),
            request_id: self.serial.to_string(),
            max_wait: (agent.manner == Manner::Queues).then(|| Span::HOUR.into()),
            ..AskRequest::default()
        };
        self.ask(index, ask);
    }

    fn ask(&mut self, agent: usize, mut ask: AskRequest) {
        self.serial += 1;
        self.checkers.asked(&ask, self.now);
        self.asks.insert(self.serial, (agent, ask.clone()));
        let request_id = ask.request_id.clone();
        if self.fault == Some(Fault::UrgencyIsReversed) {
            ask.set_urgency(match ask.urgency() {
                Urgency::Background | Urgency::Normal => Urgency::High,
                _ => Urgency::Background,
            });
        }
        if let Some(wait) = self.call(self.serial, Call::Ask(ask)) {
            self.checkers.queued(&request_id, wait, self.now);
        }
    }

    fn call(&mut self, caller: CallerId, call: Call) -> Option<Span> {
        self.send(Command::Call {
            caller,
            call,
            grant: None,
        })
    }

    /// Returns the expected wait, if the command put a call in the queue.
    fn send(&mut self, command: Command) -> Option<Span> {
        let mut out = Output::default();
        self.checkers.before(&self.engine, self.now);
        self.engine.decide(command, self.now, &mut out);
        self.checkers.after(&self.engine, &out.events, self.now);
        if crate::number("TRACE").is_some() {
            out.events
                .iter()
                .for_each(|event| println!("{:.3} {:?}", self.now.as_seconds() % 1e4, event.kind));
        }
        for (caller, answer) in out.answers {
            let Answer::Ask(mut answer) = answer.unwrap() else {
                continue;
            };
            let (agent, ask) = self.asks.remove(&caller).unwrap();
            if self.fault == Some(Fault::WaitsAreUnderstated) {
                answer.wait = answer
                    .wait
                    .map(|wait| (Span::from(wait) / 2 + Span::MILLISECOND).into());
            }
            self.checkers.answered(&ask, &answer, self.now);
            match (answer.verdict(), answer.wait.map(Span::from)) {
                (Verdict::Approve, _) => {
                    let costs = self.provider.limits.iter().map(|limit| ask.costs[limit.id]);
                    let arrive = Action::Arrive(agent, answer.lease_id, costs.collect());
                    let transit = self.rng.random_range(0.005..0.08);
                    self.schedule(transit, arrive);
                }
                (_, Some(wait)) if self.agents[agent].manner != Manner::GivesUp => {
                    self.schedule(wait.as_seconds(), Action::Ask(agent, ask.into()));
                }
                _ => self.pause(agent),
            }
        }
        out.events.iter().find_map(|event| match &event.kind {
            Some(Kind::IntentQueued(queued)) => queued.wait.map(Span::from),
            _ => None,
        })
    }
}
