//! Weighs one reading against the ledger.
//!
//! Replies arrive in any order, but a provider's count only rises, so the highest reading is the
//! latest. The ledger becomes that, plus the calls in flight, plus the calls that ended with no
//! reading of their own and may have come after it. A lower reading is believed only when nothing
//! else can explain it, or when others bear it out.

mod fixed;
mod refilling;

use crate::ledger::upstream::{Counter, ReconcilerState, Unread, UpstreamState};
use crate::{Amount, Kind, Time, meter::Meter};

/// How many readings in a row must disagree with a counter before it is dropped, where a fall is
/// to be expected.
const FEW_DOUBTS: u32 = 2;
pub(super) const ONE: Amount = Amount::from_millionths(1_000_000);

/// A reading, on our clock and in the ledger's terms.
#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    pub used: Amount,
    /// What `used` is rounded to.
    pub step: Amount,
    pub taken_at: Time,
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
    /// The costs of the other calls in flight.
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
}

/// What a reading adds to the one before.
struct Step {
    /// The provider's count as it must stand now.
    count: Amount,
    /// The count rests on this reading.
    leads: bool,
    consumed: Amount,
    since: Time,
    /// How far `consumed` can be off.
    noise: Amount,
    fell: bool,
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
    pub fn reconcile(&self, sight: &Observation) -> Option<Outcome> {
        let mut reconciler = self.upstream.reconciler.clone();
        let step = match self.meter.kind() {
            Kind::Fixed if sight.reset_at.is_some_and(|at| at <= self.now) => return None,
            Kind::Fixed => self.fixed(&mut reconciler, sight),
            Kind::Bucket => self.bucket(&mut reconciler, sight),
            Kind::Rolling => self.rolling(sight),
            Kind::Concurrency => return None,
        };
        reconciler.unread = self.unread(sight, &step);
        // The ledger's own count stands wherever the reading leaves room for doubt.
        let least = step.count + self.leased;
        let most = least + reconciler.unread.total() + sight.step.scaled(0.5);
        let counted = self.meter.used(self.now);
        let used = match self.may_give_back(sight) {
            true => counted.min(most).max(least),
            false => counted.max(least),
        };
        reconciler.unread.cap(used - least);

        let outside = self.attribute(&mut reconciler, sight, &step);
        // An untouched window's reset slides with each poll, so it opens none.
        let idle = step.count == Amount::ZERO && (sight.polled || sight.reset_at.is_none());
        Some(Outcome {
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

    /// A poll may lower what calls' replies have shown, but never raise it.
    fn may_give_back(&self, sight: &Observation) -> bool {
        !sight.polled || self.upstream.replies == 0
    }

    /// A reading includes its own call, and every call that had ended before that one began.
    fn unread(&self, sight: &Observation, step: &Step) -> Unread {
        let unread = self.upstream.reconciler.unread;
        let recent = (unread.recent - sight.cost).at_least_zero();
        let first = self.upstream.observed_at.is_none() && sight.sent_at.is_none();
        let covers = step.leads && self.may_give_back(sight);
        if first || sight.reshaped || step.fell || covers && sight.alone {
            Unread::default()
        } else if covers && sight.sent_at > Some(unread.cut_at) {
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
        sight: &Observation,
        step: &Step,
    ) -> Option<(Amount, Time)> {
        // How low a bucket stands when it is first seen says nothing of how fast it got there.
        let first = self.upstream.observed_at.is_none();
        if sight.reshaped || step.fell || first && self.meter.kind() == Kind::Bucket {
            (
                reconciler.unexplained,
                reconciler.in_doubt_since,
                reconciler.trial_at,
            ) = Default::default();
            return None;
        }
        // Calls that the provider never counted must not hide outside usage for ever.
        let least = -(self.meter.limit().scaled(0.1) + self.leased + reconciler.unread.total());
        let unexplained = (reconciler.unexplained + step.consumed).max(least);
        let certain = unexplained - self.leased;
        // Where the calls in flight are small change beside it, they are not waited for.
        let amount = if certain > self.leased.scaled(4.0) {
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

        let memory = (self.meter.window() / 4).as_seconds();
        let kept = |from: Time| (-(self.now - from).as_seconds() / memory).exp();
        let weight = match (self.now - since).as_seconds() {
            0.0 => 1.0 / memory,
            span => (1.0 - kept(since)) / span,
        };
        reconciler.outside_rate = reconciler.outside_rate
            * kept(self.upstream.observed_at.unwrap_or(since))
            + outside.unwrap_or_default().as_f64() * weight;
        outside.map(|amount| (amount, since))
    }
}
