//! A pool's recent calls, from which the provider's own bucket can be worked out for any moment.
//!
//! The ledger charges a whole estimate at the approval. A provider charges the prompt when the call
//! arrives and the output later, and its reading may be as old as the call. To compare the two, the
//! calls are replayed through a bucket as the provider would have charged them.

use forepace_proto::{CallEstimate, CallUsage};
use forepace_providers::{Dimension, Kind as Api};
use serde::{Deserialize, Serialize};

use super::{ARRIVAL, Charging, estimates::CALLS_AVERAGED};
use crate::{Amount, Span, Time, limits::MAX_RECENT_CALLS, meter::Meter};

/// A replay takes time in proportion to the calls in it, so a pool that is called thousands of times
/// a second cannot be replayed for each reply. This many calls are replayed in each such interval.
const REPLAY_BUDGET: (usize, Span) = (2 * MAX_RECENT_CALLS, Span::millis(100));

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CallHistory {
    /// Everything up to this time has been folded into `debt`.
    since: Time,
    debt: Amount,
    calls: Vec<RecentCall>,
    /// What readings have added or taken away, and when.
    corrections: Vec<(Time, Amount)>,
    /// How many entries the last fold left.
    kept: usize,
    /// A reading has been weighed against it, so it follows the provider's count.
    pub synced: bool,
    /// How much of [`REPLAY_BUDGET`] is spent, and when it is whole again.
    #[serde(default)]
    replayed: (usize, Time),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RecentCall {
    /// The sequence number of its approval, or 0 if it had none.
    pub lease: u64,
    pub start: Time,
    pub end: Option<Time>,
    /// Its headers have been reported, and its body is still coming.
    pub answered: bool,
    pub described: bool,
    /// What the ledger charged at the approval.
    reserved: Amount,
    /// What the provider charges on arrival, and what it charges later. Estimates until it ends.
    upfront: Amount,
    deferred: Amount,
    margin: Amount,
    /// Its output cap, at a provider that may charge that in place of the output.
    cap: Option<Amount>,
    /// How long it is expected to take.
    duration: Span,
    /// `deferred` is charged as the output is made, and not at the end.
    gradual: bool,
}

impl RecentCall {
    pub fn new(pool_id: &str, reserved: Amount, call: Option<&CallEstimate>, api: Api) -> Self {
        let dimension = Dimension::of(pool_id);
        let cap = |cap| (dimension == Dimension::Tokens && api.may_charge_the_cap()).then_some(cap);
        let has_output = matches!(dimension, Dimension::Tokens | Dimension::OutputTokens);
        let Some(call) = call else {
            // Where nothing says when a cost is charged, the end is the safe guess.
            let on_arrival = api.counts_on_arrival() && !has_output;
            let upfront = if on_arrival { reserved } else { Amount::ZERO };
            return Self {
                reserved,
                upfront,
                deferred: reserved - upfront,
                cap: cap(reserved),
                ..Self::default()
            };
        };
        let upfront = match dimension {
            Dimension::OutputTokens => Amount::ZERO,
            Dimension::Tokens => Amount::from_f64(call.input_tokens).min(reserved),
            _ => reserved,
        };
        let deferred = Amount::from_f64(call.output_tokens).min(reserved - upfront);
        Self {
            described: true,
            reserved,
            upfront,
            deferred,
            margin: Amount::from_f64(call.output_margin).min(reserved - upfront - deferred),
            cap: cap(Amount::from_f64(call.max_output_tokens.unwrap_or(0.0))),
            duration: call.duration.unwrap_or_default().into(),
            gradual: dimension == Dimension::OutputTokens,
            ..Self::default()
        }
    }

    /// Puts the real cost in the place of the estimates.
    pub fn settle(&mut self, pool_id: &str, cost: Amount, usage: Option<&CallUsage>) {
        let output = usage.and_then(|usage| usage.output_tokens);
        self.deferred = match (self.described, Dimension::of(pool_id)) {
            (true, Dimension::Tokens) => output.map_or(self.deferred, Amount::from_f64).min(cost),
            (true, Dimension::OutputTokens) => cost,
            (false, _) if self.upfront == Amount::ZERO => cost,
            _ => Amount::ZERO,
        };
        self.upfront = cost - self.deferred;
        if !self.described {
            self.cap = self.cap.map(|cap| cap.max(cost));
        }
    }

    /// As much of its cost as a reading can show before it ends.
    pub fn visible(&self) -> Amount {
        match self.described && !self.gradual {
            true => self.upfront,
            false => self.usage(),
        }
    }

    pub fn usage(&self) -> Amount {
        self.upfront + self.deferred
    }

    /// What it costs if the provider charges the cap.
    pub fn cap_charge(&self) -> Option<Amount> {
        self.cap.map(|cap| cap.max(self.upfront))
    }

    pub fn deferred(&self) -> Amount {
        self.deferred
    }

    pub fn ended_by(&self, time: Time) -> bool {
        self.end.is_some_and(|end| end <= time)
    }
}

impl CallHistory {
    pub fn calls(&self) -> &[RecentCall] {
        &self.calls
    }

    pub fn corrections(&self) -> &[(Time, Amount)] {
        &self.corrections
    }

    pub fn is_full(&self) -> bool {
        self.calls.len() + self.corrections.len() > MAX_RECENT_CALLS
    }

    /// Whether to do without replays for a moment. Replies then settle their own costs and no more.
    pub fn is_busy(&self, now: Time) -> bool {
        self.replayed.0 >= REPLAY_BUDGET.0 && now < self.replayed.1
    }

    pub fn count_replay(&mut self, now: Time) {
        if now >= self.replayed.1 {
            self.replayed = (0, now + REPLAY_BUDGET.1);
        }
        self.replayed.0 += self.calls.len();
    }

    /// The first moment that can still be replayed.
    pub fn earliest(&self) -> Time {
        self.since + Span::from_micros(1)
    }

    /// What the calls in flight have reserved that had reached the provider by this time.
    pub fn arrived_by(&self, time: Time) -> Amount {
        let arrived = |call: &&RecentCall| call.end.is_none() && call.start + ARRIVAL <= time;
        self.calls
            .iter()
            .filter(arrived)
            .map(|call| call.reserved)
            .sum()
    }

    /// The mean of the latest few calls.
    pub fn usual_cost(&self) -> Option<Amount> {
        let latest = self.calls.iter().rev().take(CALLS_AVERAGED as usize);
        let count = latest.len() as f64;
        (count > 0.0).then(|| {
            latest
                .map(RecentCall::usage)
                .sum::<Amount>()
                .scaled(count.recip())
        })
    }

    pub fn find(&self, lease: u64) -> Option<&RecentCall> {
        self.calls.iter().rfind(|call| call.lease == lease)
    }

    pub fn find_mut(&mut self, lease: u64) -> Option<&mut RecentCall> {
        self.calls.iter_mut().rfind(|call| call.lease == lease)
    }

    pub fn remove(&mut self, lease: u64) {
        self.calls.retain(|call| call.lease != lease);
    }

    pub fn correct(&mut self, time: Time, amount: Amount) {
        self.synced = true;
        if amount != Amount::ZERO {
            self.corrections.push((time, amount));
        }
    }

    /// A call turned out to cost `excess` more than the model had it. Readings since its `start` may
    /// have added that already, so it is taken back from them. Returns how much was.
    pub fn reclaim(&mut self, start: Time, excess: Amount) -> Amount {
        let mut left = excess.at_least_zero();
        for (_, amount) in self.corrections.iter_mut().filter(|(at, _)| *at >= start) {
            let part = left.min(amount.at_least_zero());
            (*amount, left) = (*amount - part, left - part);
        }
        excess.at_least_zero() - left
    }

    /// The calls so far were charged their usage, whatever later ones will be.
    pub fn forget_caps(&mut self) {
        self.calls.iter_mut().for_each(|call| call.cap = None);
    }

    /// With too many in flight, a call is left out until it ends, and counts in full meanwhile.
    pub fn push(&mut self, call: RecentCall) {
        if call.end.is_some() || self.calls.len() < MAX_RECENT_CALLS {
            self.calls.push(call);
        }
    }

    /// Forgets what no reading can be about any more. It does so whenever the list has doubled.
    pub fn fold(&mut self, meter: Option<&Meter>, charging: Charging, now: Time) {
        let length = self.calls.len() + self.corrections.len();
        if length <= (2 * self.kept).min(MAX_RECENT_CALLS) {
            return;
        }
        let in_flight = self.calls.iter().filter(|call| call.end.is_none());
        let horizon = match self.is_full() {
            true => now - Span::from_micros(1),
            false => in_flight.map(|call| call.start).fold(now, Time::min) - ARRIVAL,
        };
        if horizon > self.since {
            let model = meter.map(|meter| BucketModel::new(self, meter, charging));
            self.debt = model.map_or(Amount::ZERO, |model| model.debt_at(horizon));
            self.since = horizon;
        }
        // A burst within one microsecond must be bounded too.
        let done = if length > 2 * MAX_RECENT_CALLS {
            now
        } else {
            self.since
        };
        self.calls.retain(|call| !call.ended_by(done));
        self.corrections.retain(|(time, _)| *time > done);
        self.kept = self.calls.len() + self.corrections.len();
    }
}

/// The provider's bucket, if it charges in a given way.
#[derive(Clone, Copy)]
pub(crate) struct BucketModel<'a> {
    history: &'a CallHistory,
    meter: &'a Meter,
    charging: Charging,
    /// One that is not in the history yet.
    pub correction: Option<(Time, Amount)>,
}

impl<'a> BucketModel<'a> {
    pub fn new(history: &'a CallHistory, meter: &'a Meter, charging: Charging) -> Self {
        Self {
            history,
            meter,
            charging,
            correction: None,
        }
    }

    pub fn refill(&self, span: Span) -> Amount {
        let part = span.as_seconds().max(0.0) / self.meter.window().as_seconds();
        self.meter.limit().scaled(part)
    }

    /// What a call is charged on arrival, and later.
    pub fn charges(&self, call: &RecentCall) -> (Amount, Amount) {
        let cap = call.cap_charge();
        match cap.filter(|cap| self.charging.takes(*cap, call.usage(), Some(self.meter))) {
            Some(cap) => (cap, Amount::ZERO),
            None => (call.upfront, call.deferred),
        }
    }

    /// When the deferred part is charged: over an interval, which may be a single moment.
    fn deferred_over(call: &RecentCall) -> Option<(Time, Time)> {
        match call.gradual {
            true => Some((call.start, call.end.unwrap_or(call.start + call.duration))),
            false => call.end.map(|end| (end, end)),
        }
    }

    /// What a call that has started has yet to be charged at this time.
    pub fn undue(&self, call: &RecentCall, time: Time) -> Amount {
        let (_, deferred) = self.charges(call);
        match Self::deferred_over(call) {
            Some((_, end)) if end <= time => Amount::ZERO,
            Some((start, end)) if start < time => {
                deferred.scaled((end - time).as_seconds() / (end - start).as_seconds())
            }
            _ => deferred,
        }
    }

    pub fn debt_at(&self, time: Time) -> Amount {
        let since = self.history.since;
        // Each change is a time, a step in the debt, and a step in its growth for each second.
        let mut changes: Vec<(Time, f64, f64)> = Vec::new();
        for call in &self.history.calls {
            let (upfront, deferred) = self.charges(call);
            changes.push((call.start, upfront.as_f64(), 0.0));
            match Self::deferred_over(call).filter(|_| deferred > Amount::ZERO) {
                Some((start, end)) if start < end => {
                    let rate = deferred.as_f64() / (end - start).as_seconds();
                    changes.extend([(start, 0.0, rate), (end, 0.0, -rate)]);
                }
                Some((_, end)) => changes.push((end, deferred.as_f64(), 0.0)),
                None => {}
            }
        }
        let corrections = self.history.corrections.iter().chain(&self.correction);
        changes.extend(corrections.map(|(at, amount)| (*at, amount.as_f64(), 0.0)));
        changes.retain(|change| change.0 <= time);
        changes.sort_by_key(|change| change.0);
        changes.push((time, 0.0, 0.0));

        let (mut at, mut debt) = (since, self.history.debt.as_f64());
        let mut growth = -self.meter.limit().as_f64() / self.meter.window().as_seconds();
        for (next, step, faster) in changes {
            if next > since {
                debt = (debt + growth * (next - at).as_seconds()).max(0.0);
                (at, debt) = (next, (debt + step).max(0.0));
            }
            growth += faster;
        }
        Amount::from_f64(debt)
    }

    pub fn in_flight(&self) -> impl Iterator<Item = &'a RecentCall> + use<'a> {
        self.history.calls.iter().filter(|call| call.end.is_none())
    }

    /// What the ledger should count: the provider's debt, and all that is still to be charged for
    /// the open leases, whose reservations come to `leased`.
    pub fn committed(&self, leased: Amount, now: Time) -> Amount {
        let to_come = |call: &RecentCall| match self.charges(call) {
            (_, Amount::ZERO) => Amount::ZERO,
            _ => self.undue(call, now) + call.margin,
        };
        self.debt_at(now) + self.untracked(leased) + self.in_flight().map(to_come).sum()
    }

    /// The debt that a call would meet if it reached the provider `lag` from now. Output that is
    /// charged at the end may land at any moment, so it counts as far as its call has got, and at
    /// least `early_share` of all output does.
    pub fn charged(&self, leased: Amount, early_share: f64, lag: Span, now: Time) -> Amount {
        let early = |call: &RecentCall| {
            let share = match call.described {
                false => 1.0,
                true if call.gradual => 0.0,
                true => {
                    (now + lag - call.start).as_seconds() / call.duration.as_seconds().max(1e-6)
                }
            };
            (self.undue(call, now)).scaled(share.max(early_share).min(1.0))
        };
        self.debt_at(now) + self.untracked(leased) + self.in_flight().map(early).sum()
    }

    fn untracked(&self, leased: Amount) -> Amount {
        (leased - self.in_flight().map(|call| call.reserved).sum()).at_least_zero()
    }
}
