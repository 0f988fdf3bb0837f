//! The rival strategies that keep no exact count: retrying, and a token bucket.

use std::collections::BTreeSet;

use forepace_engine::{Span, Time};

use super::{
    Error,
    gate::{CallId, Gate, Request, Verdict, Verdicts},
    plan::Plan,
};

/// Every call goes straight to the provider, and backs off when it is refused.
pub(super) struct FirstCome;

impl Gate for FirstCome {
    fn ask(&mut self, _: Time, call: Request, verdicts: &mut Verdicts) -> Result<(), Error> {
        verdicts.push((call.id, Verdict::Approve));
        Ok(())
    }
}

/// One bucket for everybody, refilled at the main limit's rate, which serves its callers in order.
pub(super) struct TokenBucket<'a> {
    plan: &'a Plan<'a>,
    /// When the refill will have covered every call that has been given a time.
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
    fn ask(&mut self, now: Time, call: Request, verdicts: &mut Verdicts) -> Result<(), Error> {
        let (limit, cost) = (self.plan.limit, call.size.estimate);
        let mut verdict = Verdict::Approve;
        if cost > limit.amount {
            verdict = Verdict::Deny;
        } else if !self.promised.remove(&call.id) {
            let paid_until = self.paid_until.max(now) + limit.window.scaled(cost / limit.amount);
            let wait = paid_until - now - limit.window.scaled(Self::BURST);
            // A caller that will not wait so long takes no tokens.
            let give_up = self.plan.agent_of(call.source).give_up;
            if give_up.is_none_or(|patience| wait <= patience.0) {
                self.paid_until = paid_until;
            }
            if wait > Span::ZERO {
                self.promised.insert(call.id);
                verdict = Verdict::Throttle(wait);
            }
        }
        verdicts.push((call.id, verdict));
        Ok(())
    }

    fn forget(&mut self, id: CallId) {
        self.promised.remove(&id);
    }
}
