//! The writer's loop, from one opening of the log until it stops or the disk fails.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use forepace_engine::{
    Call, CallerId, Command, Engine, ForecastJob, Output, Span, State, Time, fleet::SyncRequest,
};
use forepace_log::{Appender, Error};
use forepace_proto::CancelRequest;

use super::{
    Phase, Writer,
    answers::{ReplyTo, status},
    fleet_sync,
    inbox::{Message, Read},
    reply_channel::{Batch, Reply, ReplyChannel},
    worker::Worker,
};
use crate::{
    clock::{Clock, warn_of_offset},
    storage,
};

/// A backlog is flushed in groups of so many events, so that its first answers are on their way
/// while the rest are decided.
const GROUP_EVENTS: usize = 96;

/// The shortest and the longest that the writer sleeps with nothing to do. Timeouts do not count the
/// time that a machine is suspended, so the writer must look at the clock again soon after it wakes.
const SLEEP_BOUNDS: (Span, Span) = (Span::MILLISECOND, Span::SECOND);

pub(super) struct Session {
    engine: Engine,
    appender: Appender,
    clock: Clock,
    forecaster: Worker<ForecastJob>,
    fleet_sync: Option<Worker<SyncRequest>>,
    output: Output,
    reads: Vec<Read>,
    last_caller: CallerId,
    /// The snapshot that the engine was restored from, or 0.
    pub snapshot: u64,
}

impl Session {
    pub fn start(writer: &mut Writer) -> anyhow::Result<Self> {
        let (appender, mut state, snapshot) = storage::open(&writer.log)?;
        let clock = Clock::start(writer.log.path(), state.time());
        let config = writer.config.borrow_and_update().clone();
        let (mut settings, mut fleet_sync) = (config.settings.clone(), None);
        if let Some(fleet) = &config.shell.fleet {
            settings = settings.in_fleet(fleet.membership());
            let (handle, telemetry) = (writer.handle.clone(), writer.telemetry.clone());
            fleet_sync = Some(fleet_sync::spawn(fleet.authority()?, handle, telemetry)?);
        }
        let handle = writer.handle.clone();
        let forecast = move |jobs: Vec<ForecastJob>| {
            let results = jobs.into_iter().map(ForecastJob::run).collect();
            let _ = handle.command(Command::Forecasted(results));
        };
        let mut output = Output::default();
        if let Some(offset) = clock.offset() {
            warn_of_offset(offset);
            state.observe_clock(offset, &mut output.events);
        }
        let mut session = Self {
            engine: Engine::new(state, settings, clock.now(), &mut output),
            appender,
            clock,
            forecaster: Worker::spawn("forecaster", forecast)?,
            fleet_sync,
            output,
            reads: Vec::new(),
            last_caller: 0,
            snapshot,
        };
        session.commit(writer, clock.now())?;
        Ok(session)
    }

    /// Returns the final state once told to stop.
    pub fn run(mut self, writer: &mut Writer) -> Result<State, Error> {
        writer.handle.set_phase(Phase::Ready);
        // The closed inbox may have refused a reload.
        if writer.config.has_changed().unwrap_or(false) {
            let settings = writer.config.borrow().settings.clone();
            self.decide(writer, Command::Configure(settings), self.clock.now());
        }
        let mut timeout = Duration::ZERO;
        loop {
            let stopping = writer.handle.take(&mut writer.messages, timeout).stopping;
            let mut now = self.clock.now();
            let known = self.engine.state().system_clock();
            if let Some(offset) = self.clock.offset().and_then(|offset| known.step_to(offset)) {
                warn_of_offset(offset);
                self.decide(writer, Command::ClockOffset(offset), now);
            }
            if self.engine.next_deadline().is_some_and(|due| due <= now) {
                self.decide(writer, Command::Tick, now);
            }
            while let Some(message) = writer.messages.pop_front() {
                self.handle(writer, message, now);
                if self.output.events.len() >= GROUP_EVENTS {
                    self.commit(writer, now)?;
                    now = self.clock.now();
                }
            }
            if stopping {
                self.decide(writer, Command::Drain, now);
            }
            self.commit(writer, now)?;
            if stopping && writer.messages.is_empty() {
                return Ok(self.engine.state().clone());
            }
            timeout = match writer.messages.is_empty() {
                true => self.timeout(),
                false => Duration::ZERO,
            };
        }
    }

    fn timeout(&self) -> Duration {
        let (shortest, longest) = SLEEP_BOUNDS;
        let due = self.engine.next_deadline();
        let sleep = due.map_or(longest, |due| due - self.clock.now());
        forepace_proto::Duration::from(sleep.max(shortest).min(longest)).to_std()
    }

    fn handle(&mut self, writer: &mut Writer, message: Message, now: Time) {
        match message {
            Message::Calls(channel, batch) => self.calls(writer, &channel, batch, now),
            Message::HungUp(channel) => self.hang_up(writer, &channel, now),
            Message::Command(command) => self.decide(writer, command, now),
            Message::Read(read) => self.reads.push(read),
            Message::Write(write) => {
                let answer = write(&mut self.engine, now, &mut self.output);
                self.reads.push(answer);
                self.release_answers(writer);
            }
        }
    }

    fn calls(&mut self, writer: &mut Writer, channel: &Arc<ReplyChannel>, batch: Batch, now: Time) {
        writer.answers.taken(channel, batch.len());
        let hung_up = channel.state().hung_up;
        for (id, call) in batch.calls {
            let has_request_id = match &call {
                // A report still counts when nobody waits for its answer, but an ask does not.
                Call::Ask(_) if hung_up => continue,
                Call::Ask(ask) => !ask.request_id.is_empty(),
                _ => false,
            };
            let (caller, grant) = (self.next_caller(), channel.grant.clone());
            let command = Command::Call {
                caller,
                call,
                grant,
            };
            self.engine.decide(command, now, &mut self.output);

            let mut answered = false;
            for (whose, result) in self.output.answers.drain(..) {
                let result = result.map_err(status);
                if whose == caller {
                    answered = true;
                    let reply = Reply {
                        id,
                        result,
                        has_request_id,
                    };
                    writer.answers.push(channel, reply);
                } else {
                    writer.answers.release(whose, result);
                }
            }
            if !answered {
                let reply_to = ReplyTo {
                    channel: channel.clone(),
                    id,
                    has_request_id,
                };
                writer.answers.wait(caller, reply_to);
            }
        }
    }

    fn hang_up(&mut self, writer: &mut Writer, channel: &Arc<ReplyChannel>, now: Time) {
        let waiters = writer.answers.waiters_of(channel);
        for caller in waiters {
            // One waiter's leaving can let the next through, so each is forgotten only in its turn.
            if writer.answers.remove_waiter(caller).is_some() {
                self.decide(writer, Command::Abandon(caller), now);
            }
        }
        for lease_id in writer.answers.lost_leases(channel) {
            let command = Command::Call {
                caller: self.next_caller(),
                call: Call::Cancel(CancelRequest { lease_id }),
                grant: channel.grant.clone(),
            };
            self.decide(writer, command, now);
        }
    }

    fn decide(&mut self, writer: &mut Writer, command: Command, now: Time) {
        self.engine.decide(command, now, &mut self.output);
        self.release_answers(writer);
    }

    fn release_answers(&mut self, writer: &mut Writer) {
        for (caller, result) in self.output.answers.drain(..) {
            writer.answers.release(caller, result.map_err(status));
        }
    }

    /// Flushes the events so far, and only then lets anyone learn of them.
    fn commit(&mut self, writer: &mut Writer, now: Time) -> Result<(), Error> {
        self.forecaster.start(self.engine.forecast_jobs(now));
        let requests = self.engine.fleet_requests(now, &mut self.output);
        self.release_answers(writer);
        let began = Instant::now();
        let sync = writer.config.borrow().shell.log.sync_before_answer;
        self.appender.sync_each_append(sync);
        let bytes = self.appender.append(&self.output.events)?;
        let took = began.elapsed();

        if let Some(fleet_sync) = &self.fleet_sync {
            fleet_sync.start(requests);
        }
        let dead_channels = writer.answers.deliver();
        for channel in dead_channels {
            // Ahead of the rest, so that a retry cannot come between.
            writer.messages.push_front(Message::HungUp(channel));
        }
        if let Some(last) = self.output.events.last() {
            writer.handle.set_flushed(last.sequence);
            writer.telemetry.flushed(&self.output.events, bytes, took);
            self.output.events.clear();
        }
        for read in self.reads.drain(..) {
            read(&self.engine, now);
        }
        Ok(())
    }

    fn next_caller(&mut self) -> CallerId {
        self.last_caller += 1;
        self.last_caller
    }
}
