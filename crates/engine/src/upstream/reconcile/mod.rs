//! Weighs one reading against the ledger.
//!
//! Replies arrive in any order, but a provider's count only rises, so the highest reading is the
//! latest. The ledger becomes that, plus the calls in flight, plus the calls that ended with no
//! reading of their own and may have come after it. A lower reading is believed only when nothing
//! else can explain it, or when others bear it out. A bucket's count also falls by itself, so there
//! a reading is weighed against a replay of the recent calls.

mod fixed;
mod refilling;

use crate::ledger::upstream::{Charging, Counter, ReconcilerState, Unread, UpstreamState};
use crate::{Amount, Kind, Span, Time, meter::Meter};

/// How many readings in a row must disagree with a counter before it is dropped, where a fall is
/// to be expected.
pub(super) const CONFIRMATIONS: u32 = 2;
/// How long an approved call usually needs, at most, to reach the provider.
pub(super) const TRANSIT: Span = Span::millis(250);

/// A reading, on our clock and in the ledger's terms.
#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    pub used: Amount,
    /// What `used` is rounded to.
    pub step: Amount,
    /// When it was most likely taken, and the latest that it can have been.
    pub taken_at: Time,
    pub latest_at: Time,
    pub on_arrival: bool,
    /// How much longer than usual its call took, which it may have spent on the way to the provider.
    pub delay: Span,
    /// The sequence number of its call's approval.
    pub lease: Option<u64>,
    /// What its call has reserved, if that is still in flight.
    pub reserved: Amount,
    /// For a refusal on a spent count: the wait that was advised, and what the call needed.
    pub wait: Option<(Span, Amount)>,
    pub limit_stated: bool,
    pub reset_at: Option<Time>,
    /// When its call began, if that is known.
    pub sent_at: Option<Time>,
    /// What the ledger charged for that call.
    pub cost: Amount,
    /// No other call has ended, and no reading has come, since this call began.
    pub alone: bool,
    pub gauge: bool,
    pub polled: bool,
    pub refused: bool,
    /// The pool's limit or kind has just changed, so nothing earlier can be compared with this.
    pub reshaped: bool,
}

pub(super) struct Case<'a> {
    pub upstream: &'a UpstreamState,
    pub meter: &'a Meter,
    /// The costs of the calls in flight.
    pub leased: Amount,
    pub last_call_at: Time,
    pub now: Time,
}

pub(super) struct Outcome {
    pub reconciler: ReconcilerState,
    pub used: Amount,
    pub reset_at: Option<Time>,
    /// Usage that nobody reported, and since when it has built up.
    pub outside: Option<(Amount, Time)>,
    /// The provider's count has fallen before its reset.
    pub fell: bool,
    /// For a bucket, what to add to its model, and as of when.
    pub correction: Option<(Time, Amount)>,
    pub charging: Charging,
}

/// What a reading adds to the one before.
struct Step {
    /// What the ledger must count now, apart from the open leases.
    count: Amount,
    /// The count rests on this reading.
    leads: bool,
    consumed: Amount,
    /// How much of that the calls in flight may yet account for. At a bucket's first reading, how
    /// much more may have been spent before it.
    in_doubt: Amount,
    since: Time,
    /// How far `consumed` can be off.
    noise: Amount,
    fell: bool,
    /// The correction to a bucket's model, and the way of charging that it rests on.
    bucket: Option<((Time, Amount), Charging)>,
}

impl Observation {
    fn counter(&self) -> Counter {
        Counter {
            used: self.used,
            taken_at: self.taken_at,
            ..Counter::default()
        }
    }

    fn is_newer_than(&self, counter: &Counter) -> bool {
        self.sent_at.is_none_or(|sent| sent > counter.taken_at)
    }
}

impl Case<'_> {
    /// Nothing for a reading of a window that has ended.
    pub fn reconcile(&self, seen: &Observation) -> Option<Outcome> {
        let mut reconciler = self.upstream.reconciler.clone();
        let step = match self.meter.kind() {
            Kind::Fixed if seen.reset_at.is_some_and(|at| at <= self.now) => return None,
            Kind::Fixed => self.fixed(&mut reconciler, seen),
            Kind::Bucket => self.bucket(&mut reconciler, seen),
            Kind::Rolling => self.rolling(seen),
            Kind::Concurrency => return None,
        };
        reconciler.unread = self.unread(seen, &step);
        // The ledger's own count stands wherever the reading leaves room for doubt.
        let (read, last_window) = self.arrived(seen);
        let least = step.count + self.leased - read;
        let most = match step.bucket {
            Some(_) => least,
            None => least + read - last_window + reconciler.unread.total() + seen.step.scaled(0.5),
        };
        let counted = self.meter.used(self.now);
        let used = match self.may_give_back(seen) {
            true => counted.min(most).max(least),
            false => counted.max(least),
        };
        reconciler.unread.cap(used - least);

        let outside = self.attribute(&mut reconciler, seen, &step);
        // An untouched window's reset slides with each poll, so it opens none.
        let idle = step.count == Amount::ZERO && (seen.polled || seen.reset_at.is_none());
        let charging = match step.bucket.map_or(self.upstream.charging, |(_, way)| way) {
            // What looks like outside usage may be output that is charged after all.
            Charging::Cap if outside.is_some() => Charging::Unknown,
            charging => charging,
        };
        Some(Outcome {
            correction: step.bucket.map(|(correction, _)| correction),
            charging,
            used,
            reset_at: reconciler
                .fullest()
                .and_then(|c| c.reset_at)
                .filter(|_| !idle),
            outside,
            fell: step.fell,
            reconciler,
        })
    }

    /// In a fixed window: the open leases that should be in this reading already, and those that
    /// were carried over the reset though their calls counted before it.
    fn arrived(&self, seen: &Observation) -> (Amount, Amount) {
        let history = &self.upstream.history;
        let sent_at = seen.sent_at.filter(|_| self.meter.resets() && !seen.polled);
        let start = self.meter.current_window(self.now).map(|(start, _)| start);
        let carried = start.filter(|_| self.upstream.observed_at.is_some());
        let last_window = carried.map_or(Amount::ZERO, |start| history.arrived_by(start));
        let read = sent_at.map_or(Amount::ZERO, |sent_at| history.arrived_by(sent_at));
        (read.max(last_window), last_window)
    }

    /// A poll may lower what calls' replies have shown, but never raise it.
    fn may_give_back(&self, seen: &Observation) -> bool {
        !seen.polled || self.upstream.replies == 0
    }

    /// A reading includes its own call, and every call that had ended before that one began.
    fn unread(&self, seen: &Observation, step: &Step) -> Unread {
        let unread = self.upstream.reconciler.unread;
        let recent = (unread.recent - seen.cost).at_least_zero();
        let first = self.upstream.observed_at.is_none() && seen.sent_at.is_none();
        let covers = step.leads && self.may_give_back(seen);
        if first || seen.reshaped || step.fell || covers && seen.alone {
            Unread::default()
        } else if covers && seen.sent_at > Some(unread.cut_at) {
            Unread {
                earlier: recent,
                cut_at: self.now,
                recent: Amount::ZERO,
            }
        } else {
            Unread { recent, ..unread }
        }
    }

    /// Puts down to outside usage what the calls in flight cannot account for.
    fn attribute(
        &self,
        reconciler: &mut ReconcilerState,
        seen: &Observation,
        step: &Step,
    ) -> Option<(Amount, Time)> {
        // How low a bucket stands when it is first seen says nothing of how fast it got there.
        let first = self.upstream.observed_at.is_none();
        let afresh = step.bucket.is_some_and(|(_, charging)| {
            !self.upstream.history.synced || charging != self.upstream.charging
        });
        if seen.reshaped || step.fell || afresh {
            (
                reconciler.unexplained,
                reconciler.in_doubt_since,
                reconciler.probe_at,
            ) = Default::default();
            if step.bucket.is_some() {
                reconciler.unexplained = -step.in_doubt;
            }
            return None;
        }
        // Calls that the provider never counted must not hide outside usage for ever.
        let least = -(self.meter.limit().scaled(0.1) + self.leased + reconciler.unread.total());
        let unexplained = (reconciler.unexplained + step.consumed).max(least);
        let certain = unexplained - step.in_doubt;
        // Where the calls in flight are small change beside it, they are not waited for.
        let amount = if certain > step.in_doubt.scaled(4.0) {
            unexplained
        } else {
            certain
        };
        let outside = (certain > step.noise).then_some(amount);
        // Usage that was left in doubt at earlier readings dates from before them.
        let since = reconciler
            .in_doubt_since
            .unwrap_or(step.since)
            .min(self.now);
        // The start of the first window may be a guess, and a late guess would make a burst.
        let since = if first {
            since.min(self.now - self.meter.window() / 2)
        } else {
            since
        };
        reconciler.unexplained = unexplained - outside.unwrap_or_default();
        reconciler.in_doubt_since =
            Some(since).filter(|_| outside.is_none() && unexplained > Amount::ZERO);

        let memory = ReconcilerState::rate_memory(self.meter.window());
        let kept = |from: Time| (-(self.now - from).as_seconds() / memory).exp();
        let weight = match (self.now - since).as_seconds() {
            0.0 => 1.0 / memory,
            span => (1.0 - kept(since)) / span,
        };
        // A bucket's correction is certain enough to leave room for, before it is put down to anybody.
        let spent = match step.bucket {
            Some(_) => step.consumed.min(unexplained).at_least_zero(),
            None => outside.unwrap_or_default(),
        };
        reconciler.outside_rate = reconciler.outside_rate
            * kept(self.upstream.observed_at.unwrap_or(since))
            + spent.as_f64() * weight;
        outside.map(|amount| (amount, since))
    }
}
