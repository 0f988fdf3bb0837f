//! The rivals that count exactly, and keep part of the main pool for urgent work.

use std::collections::{BTreeMap, VecDeque};

use forepace_engine::{Kind, Time};

use super::{
    Error,
    counter::Counter,
    gate::{CallId, Gate, Request, Verdict, Verdicts},
    plan::Plan,
    provider::{Reply, Status},
    scenario::Charging,
};

/// A call that is held back asks again this many times a window, and at each reset.
const POLLS: f64 = 240.0;

pub(super) enum Hold {
    /// The share of the limit that is kept, given the share of the window that is left.
    Share(fn(f64) -> f64),
    /// Exactly what urgent work and outside usage are going to need.
    Clairvoyant(Foresight),
}

/// The urgent and outside calls that are about to arrive.
#[derive(Default)]
pub(super) struct Foresight {
    /// How many of the plan's arrivals it has looked at.
    seen: usize,
    upcoming: VecDeque<(Time, f64)>,
    total: f64,
}

impl Foresight {
    fn needed(&mut self, plan: &Plan, counter: &Counter, now: Time) -> f64 {
        let fixed = plan.limit.kind == Kind::Fixed;
        let horizon = if fixed {
            counter.window_end()
        } else {
            now + plan.limit.window
        };
        while let Some(arrival) = (plan.arrivals.get(self.seen)).filter(|it| it.time < horizon) {
            let source = &plan.sources[arrival.source];
            if source.outside || source.is_urgent() {
                let cost = plan.charged(plan.size(self.seen, 0));
                self.upcoming.push_back((arrival.time, cost));
                self.total += cost;
            }
            self.seen += 1;
        }
        while let Some((_, cost)) = self.upcoming.pop_front_if(|(time, _)| *time <= now) {
            self.total -= cost;
        }
        if fixed {
            self.total
        } else {
            counter.needed_for(self.upcoming.iter().copied())
        }
    }
}

/// A count of every pool, corrected by the provider's headers.
pub(super) struct Reserve<'a> {
    plan: &'a Plan<'a>,
    hold: Hold,
    counters: Vec<Counter>,
    /// When each call was approved, and its estimate.
    in_flight: BTreeMap<CallId, (Time, f64)>,
    urgent_waiters: BTreeMap<CallId, f64>,
    urgent_waiting_cost: f64,
}

impl<'a> Reserve<'a> {
    pub fn new(plan: &'a Plan, hold: Hold) -> Self {
        Self {
            plan,
            hold,
            counters: plan.counters(),
            in_flight: BTreeMap::new(),
            urgent_waiters: BTreeMap::new(),
            urgent_waiting_cost: 0.0,
        }
    }

    fn advance(&mut self, now: Time) {
        for (counter, pool) in self.counters.iter_mut().zip(&self.plan.pools) {
            if counter.advance(now) {
                // Calls in flight may reach the provider in the new window, so they count in it.
                let recent = (self.in_flight.values())
                    .filter(|(approved_at, _)| now - *approved_at < self.plan.latency);
                recent.for_each(|(_, estimate)| counter.spend(pool.charge(*estimate)));
            }
        }
    }

    fn held(&mut self, now: Time) -> f64 {
        let (limit, main) = (self.plan.limit, &self.counters[0]);
        match &mut self.hold {
            Hold::Share(share) => {
                let time_left = match limit.kind {
                    Kind::Fixed => {
                        (main.window_end() - now).as_seconds() / limit.window.as_seconds()
                    }
                    // There is no reset, so take the time that the refill needs to make up what is spent.
                    _ => 1.0 - main.remaining() / limit.amount,
                };
                limit.amount * share(time_left)
            }
            Hold::Clairvoyant(foresight) => {
                foresight.needed(self.plan, main, now) + self.urgent_waiting_cost
            }
        }
    }

    fn judge(&mut self, now: Time, estimate: f64, urgent: bool) -> Verdict {
        let (pools, limit) = (&self.plan.pools, self.plan.limit);
        if (pools.iter()).any(|pool| pool.charge(estimate) > pool.limit.amount) {
            return Verdict::Deny;
        }
        let waits = (self.counters.iter().zip(pools))
            .filter(|(counter, pool)| !counter.fits(pool.charge(estimate)))
            .map(|(counter, pool)| counter.wait_for(pool.charge(estimate)));
        if let Some(wait) = waits.max() {
            return Verdict::Throttle(wait);
        }
        let held = if urgent { 0.0 } else { self.held(now) };
        let main = &mut self.counters[0];
        if main.fits(estimate + held) {
            return Verdict::Approve;
        }
        // A hold that shrinks with the window needs the window to have opened.
        if limit.kind == Kind::Fixed {
            main.spend(0.0);
        }
        let poll = limit.window.scaled(1.0 / POLLS);
        Verdict::Throttle(poll.min(main.window_end() - now))
    }
}

impl Gate for Reserve<'_> {
    fn ask(&mut self, now: Time, call: Request, verdicts: &mut Verdicts) -> Result<(), Error> {
        self.advance(now);
        self.forget(call.id);
        let (estimate, urgent) = (
            call.size.estimate,
            self.plan.sources[call.source].is_urgent(),
        );
        let verdict = self.judge(now, estimate, urgent);
        match verdict {
            Verdict::Approve => {
                for (counter, pool) in self.counters.iter_mut().zip(&self.plan.pools) {
                    counter.spend(pool.charge(estimate));
                }
                self.in_flight.insert(call.id, (now, estimate));
            }
            Verdict::Throttle(_) if urgent => {
                self.urgent_waiters.insert(call.id, estimate);
                self.urgent_waiting_cost += estimate;
            }
            Verdict::Throttle(_) | Verdict::Deny => {}
        }
        verdicts.push((call.id, verdict));
        Ok(())
    }

    fn report(
        &mut self,
        now: Time,
        call: Request,
        reply: &Reply,
        _: &mut Verdicts,
    ) -> Result<(), Error> {
        self.advance(now);
        let (approved_at, _) = self.in_flight.remove(&call.id).unwrap_or_default();
        let keeps_estimate = self.plan.scenario.provider.charges == Charging::Estimate;
        for (counter, pool) in self.counters.iter_mut().zip(&self.plan.pools) {
            if pool.limit.kind == Kind::Concurrency {
                counter.refund(1.0, approved_at);
            } else if reply.status != Status::Served {
                counter.refund(pool.charge(call.size.estimate), approved_at);
            } else if !keeps_estimate {
                pool.settle(counter, call.size, approved_at);
            }
        }
        for (counter, reading) in self.counters.iter_mut().zip(&reply.readings) {
            counter.correct(*reading);
        }
        Ok(())
    }

    fn forget(&mut self, id: CallId) {
        self.urgent_waiting_cost -= self.urgent_waiters.remove(&id).unwrap_or(0.0);
    }
}
