//! One run: agents, a gate and the provider on a virtual clock.

use std::collections::BTreeMap;

use forepace_engine::{Span, Time};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{
    Error,
    gate::{CallId, Gate, Verdict, Verdicts},
    plan::{Arrival, Plan},
    provider::{Counter, Reply, Status},
    scenario::AgentSpec,
};

const MAX_STEPS: u32 = 30_000_000;
const FIRST_BACKOFF: Span = Span::SECOND;
/// A worker that is denied tries its next call after this share of a window.
const PAUSE_AFTER_DENIAL: f64 = 0.05;

/// A call from its arrival to its end.
pub(super) struct Call<'a> {
    /// Whose it is and what it costs.
    pub arrival: &'a Arrival,
    pub born: Time,
    /// When the try that the provider served was sent.
    pub sent: Option<Time>,
    /// When it was denied or given up.
    pub dropped: Option<Time>,
    failures: u32,
}

/// A try that reached the provider.
pub(super) struct Hit {
    pub time: Time,
    pub agent: usize,
    pub cost: f64,
    pub status: Status,
}

/// All that happened in a run.
#[derive(Default)]
pub(super) struct Record<'a> {
    pub calls: Vec<Call<'a>>,
    pub hits: Vec<Hit>,
}

enum Step<'a> {
    Arrive(&'a Arrival),
    Ask(CallId),
    Reach(CallId),
    Return(CallId, Reply),
}

struct World<'a, 'g> {
    plan: &'a Plan<'a>,
    gate: &'g mut dyn Gate,
    provider: Counter,
    random: Pcg64,
    now: Time,
    /// Keyed by time and then by order of scheduling, so that a run repeats exactly.
    agenda: BTreeMap<(Time, u64), Step<'a>>,
    scheduled: u64,
    verdicts: Verdicts,
    /// How many calls each identity with a finite batch has begun.
    begun: BTreeMap<&'a str, u32>,
    record: Record<'a>,
}

/// Runs the agents for which `takes_part` holds.
pub(super) fn run<'a>(
    plan: &'a Plan,
    gate: &mut dyn Gate,
    takes_part: fn(&AgentSpec) -> bool,
) -> Result<Record<'a>, Error> {
    let mut world = World {
        plan,
        gate,
        provider: Counter::new(plan.limit, plan.start),
        random: Pcg64::seed_from_u64(!plan.scenario.seed),
        now: plan.start,
        agenda: BTreeMap::new(),
        scheduled: 0,
        verdicts: Vec::new(),
        begun: BTreeMap::new(),
        record: Record::default(),
    };
    for arrival in plan
        .arrivals
        .iter()
        .filter(|arrival| takes_part(&plan.agents()[arrival.agent]))
    {
        world.schedule(arrival.time - plan.start, Step::Arrive(arrival));
    }
    for _ in 0..MAX_STEPS {
        if !world.advance()? {
            return Ok(world.record);
        }
    }
    Err(Error::new(format_args!(
        "the run takes more than {MAX_STEPS} steps; use fewer windows or larger costs, or set give_up"
    )))
}

impl<'a> World<'a, '_> {
    /// Takes the next step, and says whether the run goes on.
    fn advance(&mut self) -> Result<bool, Error> {
        let end = self.plan.measured.end;
        let step_at = self
            .agenda
            .first_key_value()
            .map_or(end, |((time, _), _)| *time);
        let tick_at = self.gate.deadline().unwrap_or(end);
        self.now = step_at.min(tick_at).max(self.now);
        if self.now >= end {
            return Ok(false);
        }
        if tick_at <= step_at {
            self.gate.tick(self.now, &mut self.verdicts)?;
        } else if let Some((_, step)) = self.agenda.pop_first() {
            match step {
                Step::Arrive(arrival) => self.arrive(arrival)?,
                Step::Ask(id) => self.ask(id)?,
                Step::Reach(id) => self.reach(id),
                Step::Return(id, reply) => self.come_back(id, reply)?,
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

    fn schedule(&mut self, after: Span, step: Step<'a>) {
        self.scheduled += 1;
        self.agenda.insert((self.now + after, self.scheduled), step);
    }

    fn agent_of(&self, id: CallId) -> &'a AgentSpec {
        &self.plan.agents()[self.record.calls[id].arrival.agent]
    }

    fn one_way(&mut self) -> Span {
        self.plan
            .latency
            .scaled(self.random.random_range(0.25..0.75))
    }

    fn arrive(&mut self, arrival: &'a Arrival) -> Result<(), Error> {
        if let Some(batch) = self.plan.agents()[arrival.agent].batch {
            let begun = self.begun.entry(&arrival.identity).or_default();
            if *begun == batch {
                return Ok(());
            }
            *begun += 1;
        }
        self.record.calls.push(Call {
            arrival,
            born: self.now,
            sent: None,
            dropped: None,
            failures: 0,
        });
        self.ask(self.record.calls.len() - 1)
    }

    fn ask(&mut self, id: CallId) -> Result<(), Error> {
        if self.agent_of(id).outside {
            self.send(id);
            return Ok(());
        }
        self.gate.ask(
            self.now,
            id,
            self.record.calls[id].arrival,
            &mut self.verdicts,
        )
    }

    fn send(&mut self, id: CallId) {
        self.record.calls[id].sent = Some(self.now);
        let delay = self.one_way();
        self.schedule(delay, Step::Reach(id));
    }

    fn reach(&mut self, id: CallId) {
        let (time, call) = (self.now, &mut self.record.calls[id]);
        let Arrival { agent, cost, .. } = *call.arrival;
        let down = self
            .plan
            .outages
            .iter()
            .any(|outage| outage.contains(&time));
        let status = if down {
            Status::Failed
        } else {
            self.provider.serve(time, cost)
        };
        if status != Status::Served {
            call.sent = None;
            call.failures += 1;
        }
        self.record.hits.push(Hit {
            time,
            agent,
            cost,
            status,
        });
        let reading =
            (self.plan.scenario.provider.headers && !down).then(|| self.provider.reading());
        let delay = self.one_way();
        self.schedule(delay, Step::Return(id, Reply { status, reading }));
    }

    fn come_back(&mut self, id: CallId, reply: Reply) -> Result<(), Error> {
        let outside = self.agent_of(id).outside;
        if !outside {
            self.gate.report(self.now, id, reply, &mut self.verdicts)?;
        }
        let longest = match reply.status {
            Status::Served => {
                self.work_on(id, Span::ZERO);
                return Ok(());
            }
            Status::Refused { retry_after } => retry_after,
            Status::Failed => Span::MINUTE,
        };
        // Exponential back-off with jitter, which never waits longer than the provider says.
        let doublings = self.record.calls[id].failures.saturating_sub(1).min(30);
        let factor = f64::from(1 << doublings) * self.random.random_range(0.5..1.0);
        let wait = FIRST_BACKOFF.scaled(factor).min(longest);
        if outside {
            self.abandon(id, wait)
        } else {
            self.retry(id, wait)
        }
        Ok(())
    }

    fn retry(&mut self, id: CallId, wait: Span) {
        let age = self.now + wait - self.record.calls[id].born;
        match self.agent_of(id).give_up {
            Some(patience) if age > patience.0 => self.abandon(id, wait),
            _ => self.schedule(wait, Step::Ask(id)),
        }
    }

    fn abandon(&mut self, id: CallId, pause: Span) {
        self.record.calls[id].dropped = Some(self.now);
        self.work_on(id, pause);
    }

    /// A worker whose call has ended begins its next.
    fn work_on(&mut self, id: CallId, pause: Span) {
        let arrival = self.record.calls[id].arrival;
        if self.agent_of(id).workers.is_some()
            && self
                .plan
                .active(arrival.agent)
                .contains(&(self.now + pause))
        {
            self.schedule(pause, Step::Arrive(arrival));
        }
    }
}
