//! The real engine in a pretend shell, with a log that can lose what is not flushed. It holds the
//! checker of replay.

use forepace_engine::{
    Answer, Call, CallerId, Command, Engine, ForecastJob, Output, Rejection, State, Time,
};
use forepace_proto::{Duration, Event, event::Kind};
use prost::Message;

use crate::{
    Fault, Violation,
    plan::{Limit, Plan, SECOND},
    require,
};

/// What callers can know of a command.
pub enum Input {
    Call(CallerId, Box<Call>),
    Abandon(CallerId),
    Configure(Vec<Limit>),
    Other,
}

/// One command and what came of it.
pub struct Step {
    pub input: Input,
    /// The latest time that the engine had been given.
    pub now: i64,
    pub events: Vec<Event>,
    pub answers: Vec<(CallerId, Result<Answer, Rejection>)>,
}

pub struct Daemon {
    pub engine: Engine,
    pub now: i64,
    fault: Option<Fault>,
    unflushed: Vec<Step>,
    forecasting: Vec<ForecastJob>,
    pub disk: Disk,
}

#[derive(Default)]
pub struct Disk {
    pub log: Vec<Vec<u8>>,
    /// The encoded state, and how many events of the log it stands for.
    snapshot: Option<(Vec<u8>, usize)>,
}

impl Disk {
    fn replay(&self, mut state: State, from: usize) -> State {
        for bytes in &self.log[from..] {
            state.apply(&Event::decode(bytes.as_slice()).unwrap());
        }
        state
    }

    fn restore(&self) -> State {
        match &self.snapshot {
            Some((bytes, events)) => self.replay(rmp_serde::from_slice(bytes).unwrap(), *events),
            None => self.replay(State::default(), 0),
        }
    }
}

impl Daemon {
    pub fn start(disk: Disk, plan: &Plan, clock: i64, fault: Option<Fault>) -> Self {
        let (state, mut output) = (disk.restore(), Output::default());
        let now = clock.max(state.time().as_micros());
        let time = Time::from_micros(clock);
        let mut daemon = Self {
            engine: Engine::new(state, plan.settings(fault), time, &mut output),
            now,
            fault,
            unflushed: Vec::new(),
            forecasting: Vec::new(),
            disk,
        };
        daemon.record(Input::Configure(plan.limits.clone()), output);
        daemon
    }

    pub fn call(&mut self, caller: CallerId, call: Call, clock: i64) {
        let input = Input::Call(caller, Box::new(call.clone()));
        let mut call = call;
        if let (Some(Fault::LeasesOutstay), Call::Ask(ask)) = (self.fault, &mut call) {
            let longer = |ttl: Duration| Duration::from_micros(ttl.as_micros() + SECOND);
            ask.lease_ttl = ask.lease_ttl.map(longer);
        }
        let command = Command::Call {
            caller,
            call,
            grant: None,
        };
        self.decide(input, command, clock);
    }

    pub fn configure(&mut self, plan: &Plan, clock: i64) {
        let command = Command::Configure(plan.settings(self.fault));
        self.decide(Input::Configure(plan.limits.clone()), command, clock);
    }

    pub fn begin_forecasts(&mut self) {
        let jobs = self.engine.forecast_jobs(Time::from_micros(self.now));
        self.forecasting.extend(jobs);
    }

    /// Brings back the batch that is out, however stale it has become.
    pub fn finish_forecasts(&mut self, clock: i64) {
        if !self.forecasting.is_empty() {
            let results = self.forecasting.drain(..).map(|job| job.run()).collect();
            self.decide(Input::Other, Command::Forecasted(results), clock);
        }
    }

    pub fn decide(&mut self, input: Input, command: Command, clock: i64) {
        let mut output = Output::default();
        (self.engine).decide(command, Time::from_micros(clock), &mut output);
        self.now = self.now.max(clock);
        self.record(input, output);
    }

    fn record(&mut self, input: Input, mut output: Output) {
        if self.fault == Some(Fault::QueueAnswersAreDropped) && !matches!(input, Input::Call(..)) {
            output.answers.clear();
        }
        self.unflushed.push(Step {
            input,
            now: self.now,
            events: output.events,
            answers: output.answers,
        });
    }

    /// Makes the steps so far durable, and so lets callers know of them.
    pub fn flush(&mut self) -> Vec<Step> {
        for event in self.unflushed.iter().flat_map(|step| &step.events) {
            let cancel = matches!(event.kind, Some(Kind::LeaseCancelled(_)));
            if !(cancel && self.fault == Some(Fault::CancelsGoUnlogged)) {
                self.disk.log.push(event.encode_to_vec());
            }
        }
        std::mem::take(&mut self.unflushed)
    }

    /// Gives up the disk, and the steps that callers heard of although they were lost.
    pub fn crash(&mut self) -> (Disk, Vec<Step>) {
        if self.fault != Some(Fault::AnswersBeforeFlush) {
            self.unflushed.clear();
        }
        let told = std::mem::take(&mut self.unflushed);
        (std::mem::take(&mut self.disk), told)
    }

    /// Only straight after a flush.
    pub fn snapshot(&mut self) {
        let bytes = rmp_serde::to_vec_named(self.engine.state()).unwrap();
        self.disk.snapshot = Some((bytes, self.disk.log.len()));
    }

    /// Only straight after a flush. The full replay may go through JSON, as an export does.
    pub fn check_replay(&self, through_json: bool) -> Result<(), Violation> {
        let mut replayed = State::default();
        for (sequence, bytes) in (1..).zip(&self.disk.log) {
            let mut event = Event::decode(bytes.as_slice()).unwrap();
            if through_json {
                event = serde_json::from_str(&serde_json::to_string(&event).unwrap()).unwrap();
            }
            let time = Time::from(event.time.unwrap());
            let in_order = event.sequence == sequence && time >= replayed.time();
            require(in_order, "replay", || format!("out of order: {event:?}"))?;
            replayed.apply(&event);
        }
        for (how, state) in [("the log", replayed), ("a snapshot", self.disk.restore())] {
            require(state == *self.engine.state(), "replay", || {
                format!("{how} gives {state:#?}\nand not {:#?}", self.engine.state())
            })?;
        }
        Ok(())
    }
}
