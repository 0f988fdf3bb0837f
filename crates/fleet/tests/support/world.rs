//! Real engines and the real script in a real Redis, all on one virtual clock.
#![allow(dead_code, reason = "each user takes a part")]

use figment::{
    Figment,
    providers::{Format, Toml},
};
use forepace_engine::{
    Answer, Call, CallerId, CheckedSettings, Command, Engine, ForecastJob, Output, Settings, Span,
    State, Time,
    fleet::{Membership, SyncReply, SyncRequest},
};
use forepace_fleet::{Authority, Target};
use forepace_proto::{
    AskRequest, AskResponse, Event, ListPoolsRequest, Pool, ReportRequest, Urgency,
};

use super::redis::Redis;

pub const START: Time = Time::from_micros(1_800_000_000_000_000);
/// The clock's step, and so the time that an exchange with Redis takes.
pub const TICK: Span = Span::millis(10);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Network {
    #[default]
    Up,
    Down,
    /// Redis hears, and its replies are lost.
    Deaf,
}

pub struct Sidecar {
    pub engine: Engine,
    pub network: Network,
    pub alive: bool,
    /// It uses the keys and the script of release 0.1.0.
    pub released: bool,
    /// Its clock less Redis's.
    pub skew: Span,
    /// Verdicts that have not been taken yet.
    pub answers: Vec<(CallerId, AskResponse)>,
    /// Absent when the log is not wanted.
    pub log: Option<Vec<Event>>,
    settings: CheckedSettings,
    replies: Option<Vec<Result<SyncReply, String>>>,
}

pub struct World {
    pub redis: Redis,
    pub now: Time,
    pub sidecars: Vec<Sidecar>,
    pub exchanges: u64,
    authority: Authority,
    callers: CallerId,
}

pub fn intent(identity: &str, urgency: Urgency, pool_id: &str, cost: f64) -> AskRequest {
    AskRequest {
        identity: identity.into(),
        urgency: urgency.into(),
        costs: [(pool_id.into(), cost)].into(),
        ..AskRequest::default()
    }
}

fn sync_as_released(redis: &Redis, request: &SyncRequest, now: Time) -> SyncReply {
    let accounts = request
        .accounts
        .iter()
        .map(|a| format!("account:{}", a.key));
    let names = ["shard", "members", "notes"].map(String::from);
    let keys = (names.into_iter().chain(accounts))
        .map(|name| format!("{{test:v1:{}}}:{name}", request.shard));
    let reply: Vec<u8> = ::redis::Script::new(include_str!("script-0.1.0.lua"))
        .key(Vec::from_iter(keys))
        .arg(rmp_serde::to_vec_named(request).unwrap())
        .arg(now.as_micros())
        .invoke(&mut ::redis::Client::open(redis.url()).unwrap())
        .unwrap();
    rmp_serde::from_slice(&reply).unwrap()
}

impl Sidecar {
    fn take(&mut self, out: Output) {
        if let Some(log) = &mut self.log {
            log.extend(out.events);
        }
        for (caller, answer) in out.answers {
            if let Answer::Ask(response) = answer.unwrap() {
                self.answers.push((caller, response));
            }
        }
    }

    fn send(&mut self, command: Command, now: Time) {
        let mut out = Output::default();
        self.engine.decide(command, now + self.skew, &mut out);
        self.take(out);
    }

    pub fn replay(&self) -> State {
        let mut state = State::default();
        self.log
            .iter()
            .flatten()
            .for_each(|event| state.apply(event));
        state
    }
}

impl World {
    pub fn new() -> Self {
        let redis = Redis::start();
        let target = Target {
            // The clock is virtual, so a slow machine must not look like a lost reply.
            timeout: std::time::Duration::from_secs(60),
            ..Target::new(redis.url())
        };
        Self {
            authority: Authority::new(&target, "test").unwrap(),
            redis,
            now: START,
            sidecars: Vec::new(),
            exchanges: 0,
            callers: 0,
        }
    }

    /// So many sidecars with one config, past their first pause.
    pub fn of(count: usize, toml: &str) -> Self {
        let mut world = Self::new();
        (0..count).for_each(|_| world.add(toml, 0.0, Span::ZERO));
        world.wait(4.0);
        world
    }

    pub fn add(&mut self, toml: &str, fallback_share: f64, skew: Span) {
        let settings: Settings = Figment::from(Toml::string(toml)).extract().unwrap();
        let settings = settings.check().unwrap().in_fleet(Membership {
            id: format!("sidecar-{}", self.sidecars.len()),
            interval: Span::SECOND,
            fallback_share,
        });
        let mut out = Output::default();
        self.sidecars.push(Sidecar {
            engine: Engine::new(
                State::default(),
                settings.clone(),
                self.now + skew,
                &mut out,
            ),
            network: Network::Up,
            alive: true,
            released: false,
            skew,
            answers: Vec::new(),
            log: Some(out.events),
            settings,
            replies: None,
        });
    }

    /// Starts a sidecar again from its log alone.
    pub fn restart(&mut self, index: usize) {
        let (sidecar, mut out) = (&mut self.sidecars[index], Output::default());
        let (settings, now) = (sidecar.settings.clone(), self.now + sidecar.skew);
        sidecar.engine = Engine::new(sidecar.replay(), settings, now, &mut out);
        (sidecar.alive, sidecar.replies) = (true, None);
        sidecar.take(out);
    }

    pub fn send(&mut self, index: usize, command: Command) {
        self.sidecars[index].send(command, self.now);
    }

    pub fn call(&mut self, index: usize, call: Call) -> CallerId {
        self.callers += 1;
        let (caller, grant) = (self.callers, None);
        self.send(
            index,
            Command::Call {
                caller,
                call,
                grant,
            },
        );
        caller
    }

    /// Lets time pass until the answer comes.
    pub fn ask(&mut self, index: usize, ask: AskRequest) -> AskResponse {
        let caller = self.call(index, Call::Ask(ask));
        loop {
            let answers = &mut self.sidecars[index].answers;
            if let Some(found) = answers.iter().position(|(whose, _)| *whose == caller) {
                return answers.remove(found).1;
            }
            self.tick();
        }
    }

    pub fn settle(&mut self, index: usize, lease_id: &str) {
        let report = ReportRequest {
            lease_id: lease_id.into(),
            ..ReportRequest::default()
        };
        self.call(index, Call::Report(report));
    }

    pub fn pool(&self, index: usize, pool_id: &str) -> Pool {
        let sidecar = &self.sidecars[index];
        let request = ListPoolsRequest {
            pool_id: pool_id.into(),
            ..ListPoolsRequest::default()
        };
        sidecar
            .engine
            .list_pools(&request, self.now + sidecar.skew)
            .pools
            .remove(0)
    }

    pub fn seconds(&self) -> f64 {
        (self.now - START).as_seconds()
    }

    pub fn wait(&mut self, seconds: f64) {
        let end = self.now + Span::from_seconds(seconds);
        while self.now < end {
            self.tick();
        }
    }

    /// Does for each sidecar what the daemon's writer would.
    pub fn tick(&mut self) {
        self.now = self.now + TICK;
        for sidecar in self.sidecars.iter_mut().filter(|sidecar| sidecar.alive) {
            if let Some(replies) = sidecar.replies.take() {
                sidecar.send(Command::Synced(replies), self.now);
            }
            let now = self.now + sidecar.skew;
            if sidecar
                .engine
                .next_deadline()
                .is_none_or(|deadline| now < deadline)
            {
                continue;
            }
            sidecar.send(Command::Tick, self.now);
            let jobs = sidecar.engine.forecast_jobs(now);
            if !jobs.is_empty() {
                let results = jobs.into_iter().map(ForecastJob::run).collect();
                sidecar.send(Command::Forecasted(results), self.now);
            }
            let mut out = Output::default();
            let requests = sidecar.engine.fleet_requests(now, &mut out);
            sidecar.take(out);
            let replies = requests.iter().map(|request| {
                if sidecar.network == Network::Down {
                    return Err("the network is down".to_owned());
                }
                self.exchanges += 1;
                let reply = match sidecar.released {
                    true => sync_as_released(&self.redis, request, self.now),
                    false => self.authority.sync_at(request, self.now).unwrap(),
                };
                (sidecar.network == Network::Up)
                    .then_some(reply)
                    .ok_or("timed out".to_owned())
            });
            sidecar.replies = Some(replies.collect()).filter(|_| !requests.is_empty());
        }
    }
}
