//! One run: agents, a gate and the provider on a virtual clock.

use std::collections::BTreeMap;

use forepace_engine::{Span, Time};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{
    Error,
    gate::{CallId, Gate, Request, Verdict, Verdicts},
    plan::{Plan, Source},
    provider::{Provider, Reply, Status},
};

/// The most steps in a run, besides those for the first try of each arrival.
const MAX_STEPS: usize = 30_000_000;
const STEPS_PER_TRY: usize = 4;
const FIRST_BACKOFF: Span = Span::SECOND;
/// A worker that is denied tries its next call after this share of a window.
const PAUSE_AFTER_DENIAL: f64 = 0.05;

/// A call from its arrival to its end.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub request: Request,
    pub born: Time,
    /// When the try that the provider served was sent.
    pub sent: Option<Time>,
    /// Whether a fixed window ended between its arrival and that try.
    pub missed_reset: bool,
    /// When it was denied or given up.
    pub dropped: Option<Time>,
    /// An index into the plan's arrivals, and how many calls that worker made before this one.
    origin: (usize, u32),
}

impl Call {
    pub fn waited_until(&self, plan: &Plan) -> Time {
        self.sent.or(self.dropped).unwrap_or(plan.measured.end)
    }
}

/// A try that reached the provider.
pub(super) struct Hit {
    pub time: Time,
    pub source: usize,
    /// What the provider charges for it in the end, if it serves it.
    pub cost: f64,
    pub status: Status,
}

/// Receives each event of a run, so that the run keeps only the calls that are under way.
pub(super) trait Observer {
    fn hit(&mut self, hit: &Hit);

    /// A call has ended, or the run has.
    fn call(&mut self, call: &Call);
}

impl<A: Observer, B: Observer> Observer for (A, B) {
    fn hit(&mut self, hit: &Hit) {
        self.0.hit(hit);
        self.1.hit(hit);
    }

    fn call(&mut self, call: &Call) {
        self.0.call(call);
        self.1.call(call);
    }
}

enum Step {
    Arrive { arrival: usize, turn: u32 },
    Ask(CallId),
    Reach(CallId),
    Finish(CallId, Time, Reply),
    Return(CallId, Reply),
}

struct World<'a> {
    plan: &'a Plan<'a>,
    gate: &'a mut dyn Gate,
    observer: &'a mut dyn Observer,
    takes_part: fn(&Source) -> bool,
    provider: Provider<'a>,
    random: Pcg64,
    now: Time,
    /// How many of the plan's arrivals have come.
    arrived: usize,
    /// Keyed by time and then by order of scheduling, so that a run repeats exactly.
    agenda: BTreeMap<(Time, u64), Step>,
    scheduled: u64,
    verdicts: Verdicts,
    /// How many calls each source has begun.
    begun: Vec<u32>,
    calls: BTreeMap<CallId, Call>,
    next_id: CallId,
}

/// Runs the sources for which `takes_part` holds.
pub(super) fn run(
    plan: &Plan,
    gate: &mut dyn Gate,
    observer: &mut dyn Observer,
    takes_part: fn(&Source) -> bool,
) -> Result<(), Error> {
    let mut world = World {
        plan,
        gate,
        observer,
        takes_part,
        provider: Provider::new(plan),
        random: Pcg64::seed_from_u64(!plan.scenario.seed),
        now: plan.start,
        arrived: 0,
        agenda: BTreeMap::new(),
        scheduled: 0,
        verdicts: Vec::new(),
        begun: vec![0; plan.sources.len()],
        calls: BTreeMap::new(),
        next_id: 0,
    };
    for _ in 0..MAX_STEPS + STEPS_PER_TRY * plan.arrivals.len() {
        if !world.advance()? {
            (world.calls.values()).for_each(|call| world.observer.call(call));
            return Ok(());
        }
    }
    Err(Error::new(format_args!(
        "the run takes more than {MAX_STEPS} steps; use a higher limit, fewer windows or larger \
         costs, or set give_up"
    )))
}

impl World<'_> {
    /// Takes the next step, and says whether the run goes on.
    fn advance(&mut self) -> Result<bool, Error> {
        let end = self.plan.measured.end;
        let arrival_at = (self.plan.arrivals.get(self.arrived)).map_or(end, |call| call.time);
        let step_at = (self.agenda.first_key_value()).map_or(end, |((time, _), _)| *time);
        let tick_at = self.gate.deadline().unwrap_or(end);
        let next = tick_at.min(arrival_at).min(step_at);
        self.now = next.max(self.now);
        if self.now >= end {
            return Ok(false);
        }
        if next == tick_at {
            self.gate.tick(self.now, &mut self.verdicts)?;
        } else if next == arrival_at {
            self.arrived += 1;
            self.arrive(self.arrived - 1, 0)?;
        } else if let Some((_, step)) = self.agenda.pop_first() {
            match step {
                Step::Arrive { arrival, turn } => self.arrive(arrival, turn)?,
                Step::Ask(id) => self.ask(id)?,
                Step::Reach(id) => self.reach(id),
                Step::Finish(id, admitted_at, reply) => self.finish(id, admitted_at, reply),
                Step::Return(id, reply) => self.come_back(id, &reply)?,
            }
        }
        for (id, verdict) in std::mem::take(&mut self.verdicts) {
            match verdict {
                Verdict::Approve => self.send(id),
                Verdict::Throttle(wait) => self.retry(id, wait),
                Verdict::Deny => {
                    self.abandon(id, self.plan.limit.window.scaled(PAUSE_AFTER_DENIAL))
                }
            }
        }
        Ok(true)
    }

    fn schedule(&mut self, after: Span, step: Step) {
        self.scheduled += 1;
        self.agenda.insert((self.now + after, self.scheduled), step);
    }

    fn update(&mut self, id: CallId, change: impl FnOnce(&mut Call)) {
        self.calls.entry(id).and_modify(change);
    }

    fn travel(&mut self, step: Step) {
        let one_way = (self.plan.latency).scaled(self.random.random_range(0.25..0.75));
        self.schedule(one_way, step);
    }

    fn arrive(&mut self, arrival: usize, turn: u32) -> Result<(), Error> {
        let source = self.plan.arrivals[arrival].source;
        let job = self.plan.sources[source].job;
        let done = job.is_some_and(|job| self.begun[source] == job.calls);
        if done || !(self.takes_part)(&self.plan.sources[source]) {
            return Ok(());
        }
        self.begun[source] += 1;
        let id = self.next_id;
        self.next_id += 1;
        let call = Call {
            request: Request {
                id,
                source,
                size: self.plan.size(arrival, turn),
                failures: 0,
            },
            born: self.now,
            sent: None,
            missed_reset: false,
            dropped: None,
            origin: (arrival, turn),
        };
        self.calls.insert(id, call);
        self.ask(id)
    }

    fn ask(&mut self, id: CallId) -> Result<(), Error> {
        let request = self.calls[&id].request;
        if self.plan.sources[request.source].outside {
            self.send(id);
            return Ok(());
        }
        self.gate.ask(self.now, request, &mut self.verdicts)
    }

    fn send(&mut self, id: CallId) {
        let (now, last_reset) = (self.now, self.provider.main().last_reset(self.now));
        self.update(id, |call| {
            call.sent = Some(now);
            call.missed_reset = last_reset > call.born;
        });
        self.travel(Step::Reach(id));
    }

    fn reach(&mut self, id: CallId) {
        let Request { source, size, .. } = self.calls[&id].request;
        let reply = self.provider.admit(self.now, size);
        self.observer.hit(&Hit {
            time: self.now,
            source,
            cost: self.plan.charged(size),
            status: reply.status,
        });
        if reply.status != Status::Served {
            self.update(id, |call| {
                call.sent = None;
                call.request.failures += 1;
            });
            self.travel(Step::Return(id, reply));
        } else if size.duration == Span::ZERO {
            self.finish(id, self.now, reply);
        } else {
            self.schedule(size.duration, Step::Finish(id, self.now, reply));
        }
    }

    fn finish(&mut self, id: CallId, admitted_at: Time, reply: Reply) {
        let size = self.calls[&id].request.size;
        self.provider.finish(self.now, admitted_at, size);
        self.travel(Step::Return(id, reply));
    }

    fn come_back(&mut self, id: CallId, reply: &Reply) -> Result<(), Error> {
        let request = self.calls[&id].request;
        let outside = self.plan.sources[request.source].outside;
        if !outside {
            (self.gate).report(self.now, request, reply, &mut self.verdicts)?;
        }
        let longest = match reply.status {
            Status::Served => {
                self.end(id, Span::ZERO);
                return Ok(());
            }
            Status::Refused { retry_after } => retry_after,
            Status::Failed => Span::MINUTE,
        };
        // Exponential back-off with jitter, which never waits longer than the provider says.
        let doublings = request.failures.saturating_sub(1).min(30);
        let factor = f64::from(1 << doublings) * self.random.random_range(0.5..1.0);
        let wait = FIRST_BACKOFF.scaled(factor).min(longest);
        // A provider says when a call is larger than its whole limit, and nobody tries that again.
        let is_too_large = self.plan.charged(request.size) > self.plan.limit.amount;
        if outside || is_too_large {
            self.abandon(id, wait)
        } else {
            self.retry(id, wait)
        }
        Ok(())
    }

    fn retry(&mut self, id: CallId, wait: Span) {
        let call = self.calls[&id];
        match self.plan.agent_of(call.request.source).give_up {
            Some(patience) if self.now + wait - call.born > patience.0 => self.abandon(id, wait),
            _ => self.schedule(wait, Step::Ask(id)),
        }
    }

    fn abandon(&mut self, id: CallId, pause: Span) {
        let now = self.now;
        self.update(id, |call| call.dropped = Some(now));
        self.gate.forget(id);
        self.end(id, pause);
    }

    /// Ends a call. If it was a worker's, the worker begins its next after `pause`.
    fn end(&mut self, id: CallId, pause: Span) {
        let Some(call) = self.calls.remove(&id) else {
            return;
        };
        self.observer.call(&call);
        let (source, (arrival, turn)) = (&self.plan.sources[call.request.source], call.origin);
        let agent = &self.plan.agents()[source.agent];
        // `until` stops jobs from arriving, and not those that have arrived.
        let goes_on = agent.jobs_per_window.is_some()
            || agent.workers.is_some()
                && self.plan.active(source.agent).contains(&(self.now + pause));
        if goes_on {
            let turn = turn + 1;
            self.schedule(pause, Step::Arrive { arrival, turn });
        }
    }
}
