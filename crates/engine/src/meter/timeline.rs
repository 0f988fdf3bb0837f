//! Looking ahead: when a cost will fit, and how things stand once it is spent.

use super::{Meter, Spent};
use crate::{Amount, Span, Time};

/// A count that can be played forward. The scheduler plans on copies.
pub(crate) trait Timeline: Clone {
    /// The first time from `from` on at which `need` fits beside the margin. `ahead` is the total
    /// of a line of other calls that go first, each as soon as it fits.
    fn ready_at(&self, need: Amount, ahead: Amount, margin: &Margin, from: Time) -> Time;

    fn spend(&mut self, cost: Amount, at: Time);

    fn used_at(&self, time: Time) -> Amount;
}

/// What a call must leave untouched.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Margin {
    pub reserve: Amount,
    /// On top of the reserve. In a fixed window this is the amount for a whole window, and it
    /// shrinks in step with the time that is left.
    pub held: Amount,
    /// The part of `held` that those it is held for are expected to spend, and the time from which
    /// they will. That part does not come free as the window runs, because by then it is gone.
    pub spoken_for: (Amount, Time),
    /// The start of the fixed window that `held` was worked out for.
    pub window_start: Time,
    /// A crowd waited for that window, so it is released gradually. Later windows always are.
    pub crowded: bool,
    /// How long after the ledger's reset the provider's old window may still be running.
    pub reset_lag: Span,
}

impl Meter {
    /// How long it takes to release a crowd that wants the whole limit, after a reset or a pause.
    pub fn release_span(&self) -> Span {
        release_span(self.window())
    }
}

/// Long enough that the provider sees no spike, and short enough to cost a batch next to nothing.
pub(super) fn release_span(window: Span) -> Span {
    const PARTS_OF_WINDOW: i64 = 10;
    const LONGEST: Span = Span::seconds(10);
    (window / PARTS_OF_WINDOW).min(LONGEST)
}

impl Timeline for Meter {
    fn ready_at(&self, need: Amount, ahead: Amount, margin: &Margin, from: Time) -> Time {
        // Even a cost of nothing is a call, which a spent limit would refuse.
        let need = need.max(Amount::from_millionths(1));
        // A pool that stands full wastes its refill, so no margin can ask for more than that.
        let wanted = (need + margin.reserve + margin.held).min(self.limit()) + ahead;
        match &self.spent {
            Spent::Fixed(fixed) => fixed.ready_at(need, ahead, margin, &self.quota, from),
            Spent::Rolling(rolling) => rolling.ready_at(wanted, &self.quota, from),
            Spent::Bucket(bucket) => bucket.ready_at(wanted, &self.quota, from),
            // Slots return when their calls end, which cannot be foreseen.
            Spent::Slots(held) if *held + wanted > self.limit() => Time::NEVER,
            Spent::Slots(_) => from,
        }
    }

    fn spend(&mut self, cost: Amount, at: Time) {
        match &mut self.spent {
            Spent::Rolling(rolling) => rolling.plan(cost, &self.quota, at),
            Spent::Bucket(bucket) => bucket.plan(cost, &self.quota, at),
            _ => drop(self.count(cost, at)),
        }
    }

    fn used_at(&self, time: Time) -> Amount {
        self.used(time)
    }
}
