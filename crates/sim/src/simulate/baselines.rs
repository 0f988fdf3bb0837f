//! What people do without a forecast.

use std::collections::{BTreeMap, BTreeSet};

use forepace_engine::{Kind, Span, Time};

use super::{
    Error,
    gate::{CallId, Gate, Verdict, Verdicts},
    plan::{Arrival, Plan},
    provider::{Counter, Reading, Reply},
};

/// Every call goes straight to the provider, and backs off when it is refused.
pub(super) struct FirstCome;

impl Gate for FirstCome {
    fn ask(
        &mut self,
        _: Time,
        id: CallId,
        _: &Arrival,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        verdicts.push((id, Verdict::Approve));
        Ok(())
    }
}

/// One bucket for everybody, refilled at the limit's rate, which serves its callers in order.
pub(super) struct TokenBucket<'a> {
    plan: &'a Plan<'a>,
    /// When everything that has been promised will be paid for.
    paid_until: Time,
    /// Calls that were told to wait for tokens which are now theirs.
    promised: BTreeSet<CallId>,
}

impl<'a> TokenBucket<'a> {
    /// The bucket's size, as a share of the limit.
    const BURST: f64 = 0.05;

    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            paid_until: plan.start,
            promised: BTreeSet::new(),
        }
    }
}

impl Gate for TokenBucket<'_> {
    fn ask(
        &mut self,
        now: Time,
        id: CallId,
        call: &Arrival,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        let limit = self.plan.limit;
        let mut verdict = Verdict::Approve;
        if call.cost > limit.amount {
            verdict = Verdict::Deny;
        } else if !self.promised.remove(&id) {
            let paid_until =
                self.paid_until.max(now) + limit.window.scaled(call.cost / limit.amount);
            let wait = paid_until - now - limit.window.scaled(Self::BURST);
            // A caller that will not wait so long takes no tokens.
            let give_up = self.plan.agents()[call.agent].give_up;
            if give_up.is_none_or(|patience| wait <= patience.0) {
                self.paid_until = paid_until;
            }
            if wait > Span::ZERO {
                self.promised.insert(id);
                verdict = Verdict::Throttle(wait);
            }
        }
        verdicts.push((id, verdict));
        Ok(())
    }
}

/// An exact count, corrected by the provider's headers, that keeps a part for urgent work.
pub(super) struct Reserve<'a> {
    plan: &'a Plan<'a>,
    /// The share of the limit that is kept, given the share of the window that is left.
    kept: fn(f64) -> f64,
    counter: Counter,
    in_flight: BTreeMap<CallId, f64>,
}

impl<'a> Reserve<'a> {
    /// Work that the reserve stops asks again this many times a window.
    const POLLS: f64 = 240.0;

    pub fn new(plan: &'a Plan, kept: fn(f64) -> f64) -> Self {
        Self {
            plan,
            kept,
            counter: Counter::new(plan.limit, plan.start),
            in_flight: BTreeMap::new(),
        }
    }

    fn advance(&mut self, now: Time) {
        let reset = self.plan.limit.kind == Kind::Fixed && self.counter.reading().reset_at <= now;
        self.counter.advance(now);
        if reset {
            // These may yet reach the provider in the new window.
            self.counter.spend(self.in_flight.values().sum());
        }
    }
}

impl Gate for Reserve<'_> {
    fn ask(
        &mut self,
        now: Time,
        id: CallId,
        call: &Arrival,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        self.advance(now);
        let limit = self.plan.limit;
        let Reading {
            remaining,
            reset_at,
        } = self.counter.reading();
        let time_left = match limit.kind {
            Kind::Fixed => (reset_at - now).as_seconds() / limit.window.as_seconds(),
            // There is no reset, so take the time that the refill needs to make up what is spent.
            _ => 1.0 - remaining / limit.amount,
        };
        let urgent = self.plan.agents()[call.agent].is_urgent();
        let kept = if urgent {
            0.0
        } else {
            limit.amount * (self.kept)(time_left)
        };
        let verdict = if call.cost > limit.amount {
            Verdict::Deny
        } else if !self.counter.fits(call.cost) {
            Verdict::Throttle(self.counter.wait_for(call.cost))
        } else if !self.counter.fits(call.cost + kept) {
            Verdict::Throttle(limit.window.scaled(1.0 / Self::POLLS))
        } else {
            self.counter.spend(call.cost);
            self.in_flight.insert(id, call.cost);
            Verdict::Approve
        };
        verdicts.push((id, verdict));
        Ok(())
    }

    fn report(
        &mut self,
        now: Time,
        id: CallId,
        reply: Reply,
        _: &mut Verdicts,
    ) -> Result<(), Error> {
        self.advance(now);
        self.in_flight.remove(&id);
        if let Some(theirs) = reply.reading.filter(|reading| reading.reset_at > now) {
            let unseen = self.counter.reading().remaining - theirs.remaining;
            self.counter.spend(unseen.max(0.0));
        }
        Ok(())
    }
}
