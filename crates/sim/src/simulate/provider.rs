//! A model of an API that enforces its limits.

use forepace_engine::{Kind, Span, Time};

use super::{
    counter::{Counter, Reading},
    plan::{Plan, Size},
    scenario::Charging,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Status {
    Served,
    /// A 429.
    Refused {
        retry_after: Span,
    },
    /// A 503.
    Failed,
}

#[derive(Clone, Debug)]
pub(super) struct Reply {
    pub status: Status,
    /// One for each pool, or none. They are from the call's arrival, however long it then runs.
    pub readings: Vec<Reading>,
}

pub(super) struct Provider<'a> {
    plan: &'a Plan<'a>,
    /// One for each of the plan's pools.
    counters: Vec<Counter>,
}

impl<'a> Provider<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            counters: plan.counters(),
        }
    }

    /// The count of the main pool.
    pub fn main(&self) -> &Counter {
        &self.counters[0]
    }

    /// Answers a call that arrives at `now`. It is charged to all the pools or to none.
    pub fn admit(&mut self, now: Time, size: Size) -> Reply {
        let plan = self.plan;
        if plan.outages.iter().any(|outage| outage.contains(&now)) {
            return Reply {
                status: Status::Failed,
                readings: Vec::new(),
            };
        }
        let cost = match plan.scenario.provider.charges {
            Charging::Cost => size.cost,
            Charging::Estimate | Charging::Corrected => size.estimate,
        };
        let mut wait = None;
        for (counter, pool) in self.counters.iter_mut().zip(&plan.pools) {
            counter.advance(now);
            if !counter.fits(pool.charge(cost)) {
                wait = wait.max(Some(counter.wait_for(pool.charge(cost))));
            }
        }
        if wait.is_none() {
            for (counter, pool) in self.counters.iter_mut().zip(&plan.pools) {
                counter.spend(pool.charge(cost));
            }
        }
        let shown = (self.counters.iter()).filter(|_| plan.scenario.provider.headers);
        Reply {
            status: wait.map_or(Status::Served, |retry_after| Status::Refused {
                retry_after,
            }),
            readings: shown.map(Counter::reading).collect(),
        }
    }

    /// A call that was admitted at `admitted_at` ends.
    pub fn finish(&mut self, now: Time, admitted_at: Time, size: Size) {
        let corrects = self.plan.scenario.provider.charges == Charging::Corrected;
        for (counter, pool) in self.counters.iter_mut().zip(&self.plan.pools) {
            counter.advance(now);
            if pool.limit.kind == Kind::Concurrency {
                counter.refund(1.0, admitted_at);
            } else if corrects {
                pool.settle(counter, size, admitted_at);
            }
        }
    }
}
