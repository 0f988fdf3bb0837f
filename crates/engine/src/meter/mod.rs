//! The count behind one limit, for each of the four window kinds. Pools and budgets share it.

mod bucket;
mod escrow;
mod fixed;
mod rolling;
#[cfg(test)]
mod tests;
mod timeline;

use serde::{Deserialize, Serialize};

use self::{bucket::Bucket, fixed::Fixed, rolling::Rolling};
pub(crate) use self::{
    escrow::Escrow,
    timeline::{Margin, Timeline},
};
use crate::{Amount, Kind, Span, Time, limits::PLAUSIBLE_BLOCK, quota::Quota};

/// A quota and how much of it is spent. Reading one never changes it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Meter {
    quota: Quota,
    spent: Spent,
    escrow: Option<Box<Escrow>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Spent {
    Fixed(Fixed),
    Rolling(Rolling),
    Bucket(Bucket),
    Slots(Amount),
}

/// What keeps a refund from giving back what time already has: when the charge will have worn off,
/// or for a bucket, when it was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Receipt(Time);

impl Meter {
    pub fn new(quota: Quota) -> Self {
        let spent = match quota.kind {
            Kind::Fixed => Spent::Fixed(Fixed::default()),
            Kind::Rolling => Spent::Rolling(Rolling::default()),
            Kind::Bucket => Spent::Bucket(Bucket::default()),
            Kind::Concurrency => Spent::Slots(Amount::ZERO),
        };
        Self {
            quota,
            spent,
            escrow: None,
        }
    }

    pub fn quota(&self) -> &Quota {
        &self.quota
    }

    pub fn limit(&self) -> Amount {
        self.quota.limit
    }

    pub fn kind(&self) -> Kind {
        self.quota.kind
    }

    pub fn window(&self) -> Span {
        self.quota.window.length()
    }

    pub fn is_slots(&self) -> bool {
        self.kind() == Kind::Concurrency
    }

    /// Whether the whole limit returns at once.
    pub fn resets(&self) -> bool {
        self.kind() == Kind::Fixed
    }

    /// Whether the limit returns gradually.
    pub fn refills(&self) -> bool {
        matches!(self.kind(), Kind::Rolling | Kind::Bucket)
    }

    /// Whether it returns at a steady rate however it was spent. In a rolling window, nothing comes
    /// back for a whole window after a burst.
    pub fn refills_steadily(&self) -> bool {
        self.kind() == Kind::Bucket
    }

    /// May exceed the limit, when reports say so.
    pub fn used(&self, now: Time) -> Amount {
        match &self.spent {
            Spent::Fixed(fixed) => fixed.used(now),
            Spent::Rolling(rolling) => rolling.used(now),
            Spent::Bucket(bucket) => bucket.used(&self.quota, now),
            Spent::Slots(held) => *held,
        }
    }

    pub fn remaining(&self, now: Time) -> Amount {
        (self.limit() - self.used(now)).at_least_zero()
    }

    /// The start and end of the fixed window that was last opened, even if its end has passed.
    pub fn open_window(&self) -> Option<(Time, Time)> {
        match &self.spent {
            Spent::Fixed(fixed) => fixed.edges,
            _ => None,
        }
    }

    /// The start and end of the fixed window, if one is open at `now`.
    pub fn current_window(&self, now: Time) -> Option<(Time, Time)> {
        self.open_window().filter(|(_, end)| now < *end)
    }

    /// When everything will be back, if that is known and has yet to happen.
    pub fn reset_at(&self, now: Time) -> Option<Time> {
        let reset_at = match &self.spent {
            Spent::Fixed(fixed) => fixed.reset_at(&self.quota, now),
            Spent::Rolling(rolling) => rolling.empty_at(),
            Spent::Bucket(bucket) => Some(bucket.drained_to(Amount::ZERO, &self.quota)),
            Spent::Slots(_) => None,
        };
        reset_at.filter(|time| *time > now)
    }

    /// How fast capacity returns on average, for the kinds that return it gradually.
    pub fn refill_per_second(&self) -> Option<f64> {
        self.refills()
            .then(|| self.limit().as_f64() / self.window().as_seconds())
    }

    /// The start of the fixed window that a call at `now` would count in.
    pub fn window_start(&self, now: Time) -> Option<Time> {
        let edges = || {
            self.current_window(now)
                .unwrap_or_else(|| self.quota.window.edges(now))
        };
        self.resets().then(|| edges().0)
    }

    /// The part of a fixed window that is still to run, or 1 if no reset is coming.
    pub fn time_left(&self, now: Time) -> f64 {
        let reset_at = self.resets().then(|| self.reset_at(now)).flatten();
        reset_at.map_or(1.0, |at| {
            (at - now).as_seconds() / self.window().as_seconds()
        })
    }

    /// The most that forecasts may hold back from a call that needs `need`.
    pub fn most_held(&self, need: Amount) -> Amount {
        /// What a bucket holds back costs no throughput, but it delays the start of a batch.
        const OF_A_BUCKET: f64 = 0.5;
        /// What a rolling window holds back is throughput lost.
        const OF_A_ROLLING_WINDOW: f64 = 0.1;
        let part = match self.kind() {
            // The hold shrinks to nothing by the reset, so it needs no bound.
            Kind::Fixed => return Amount::from_millionths(i64::MAX),
            Kind::Bucket => OF_A_BUCKET,
            Kind::Rolling => OF_A_ROLLING_WINDOW,
            Kind::Concurrency => 0.0,
        };
        self.limit()
            .scaled(part)
            .min(self.limit() - need)
            .at_least_zero()
    }

    /// Spends `amount`, whether or not it fits.
    pub fn charge(&mut self, amount: Amount, now: Time) -> Receipt {
        let amount = match self.refills_steadily() {
            true => self.plausible(amount).min(self.room_for_debt(now)),
            false => amount,
        };
        self.note_charge(amount, now);
        self.count(amount, now)
    }

    /// The most of one cost that is believed. A call can overdraw a limit, but not by another.
    pub fn plausible(&self, cost: Amount) -> Amount {
        cost.min(self.limit() + self.limit())
    }

    /// Of a bucket. The other kinds forget any amount in one window.
    fn room_for_debt(&self, now: Time) -> Amount {
        let windows = (PLAUSIBLE_BLOCK.as_seconds() / self.window().as_seconds()).max(1.0);
        (self.limit().scaled(1.0 + windows) - self.used(now)).at_least_zero()
    }

    fn count(&mut self, amount: Amount, now: Time) -> Receipt {
        Receipt(match &mut self.spent {
            Spent::Fixed(fixed) => fixed.charge(amount, &self.quota, now),
            Spent::Rolling(rolling) => rolling.charge(amount, &self.quota, now),
            Spent::Bucket(bucket) => bucket.charge(amount, &self.quota, now),
            Spent::Slots(held) => {
                *held += amount;
                now
            }
        })
    }

    /// Puts `actual` in the place of an earlier charge of `estimate`.
    pub fn correct(&mut self, estimate: Amount, actual: Amount, receipt: Receipt, now: Time) {
        if actual > estimate {
            self.charge(actual - estimate, now);
        } else if actual < estimate {
            let (amount, Receipt(time)) = (estimate - actual, receipt);
            let before = self.used(now);
            match &mut self.spent {
                Spent::Fixed(fixed) => fixed.refund(amount, time),
                Spent::Rolling(rolling) => rolling.refund(amount, time),
                Spent::Bucket(bucket) => bucket.refund(amount, time, &self.quota, now),
                Spent::Slots(held) => *held = (*held - amount).at_least_zero(),
            }
            self.note_refund(before - self.used(now), receipt, now);
        }
    }

    /// A provider counts a call from when it arrived, which may be as late as its reply. Giving the
    /// cost back on time from the approval would let the next call arrive too soon. Where the provider
    /// gives readings of a bucket, those put it right.
    pub fn note_reply(
        &mut self,
        amount: Amount,
        receipt: Receipt,
        granted_at: Time,
        has_readings: bool,
        now: Time,
    ) {
        let window = self.window();
        let late = (now - granted_at).min(rolling::longest_transit(window));
        match &mut self.spent {
            Spent::Rolling(rolling) => {
                rolling.postpone(amount, receipt.0, window, granted_at + late)
            }
            Spent::Bucket(bucket) if !has_readings => {
                bucket.postpone(receipt.0, late, &self.quota, now)
            }
            _ => {}
        }
    }

    /// The receipt of a charge that was carried over into the open fixed window.
    pub fn carried(&self, receipt: Receipt) -> Receipt {
        self.open_window().map_or(receipt, |(_, end)| Receipt(end))
    }

    /// Ends the fixed window. The next opens on first use.
    pub fn reset(&mut self, now: Time) {
        if let Spent::Fixed(fixed) = &mut self.spent {
            *fixed = Fixed::default();
            self.update_escrow(now, |escrow| *escrow = escrow.after_window());
        }
    }

    /// Takes a provider's word for what is spent, and for when a fixed window ends.
    pub fn set_used(&mut self, used: Amount, reset_at: Option<Time>, now: Time) {
        let (counted, window) = (self.used(now), self.window());
        match (&mut self.spent, reset_at) {
            (Spent::Fixed(fixed), Some(end)) if fixed.edges.is_none_or(|edges| edges.1 != end) => {
                *fixed = Fixed::empty(Some((now.min(end - window), end)));
            }
            (Spent::Fixed(fixed), _) => *fixed = Fixed::empty(fixed.edges),
            (Spent::Bucket(bucket), _) => bucket.lower_to(used, &self.quota, now),
            (Spent::Rolling(rolling), _) => rolling.forget(counted - used, now),
            (Spent::Slots(_), _) => return,
        }
        let mut missing = used - self.used(now);
        if self.refills_steadily() {
            missing = missing.min(self.room_for_debt(now));
        }
        if missing > Amount::ZERO {
            self.count(missing, now);
        }
    }

    /// Has an aligned window follow a clock that stands `offset` from the engine's.
    ///
    /// The open window never ends sooner for it. When the clock is set back, the window runs on to
    /// the calendar's next edge, or the hours that come twice would have a limit of their own. An
    /// end that a provider or a fleet has stated stays as it is.
    pub fn align_calendar(&mut self, offset: Span, end_is_stated: bool) {
        let window = &mut self.quota.window;
        if window.aligned_in.is_none() {
            return;
        }
        let set_back = std::mem::replace(&mut window.clock_offset, offset) - offset;
        if let Spent::Fixed(Fixed {
            edges: Some((_, end)),
            ..
        }) = &mut self.spent
            && set_back > Span::ZERO
            && !end_is_stated
            && self.escrow.is_none()
        {
            // An offset is known to a second, so an end that near an edge is at it.
            let (_, edge) = window.edges(*end - Span::SECOND);
            *end = edge.clamp(*end, *end + set_back);
        }
    }

    /// Changes the quota and keeps what is spent, so that an edit creates no capacity.
    pub fn requota(&mut self, mut quota: Quota, now: Time) {
        if quota.window.aligned_in.is_some() {
            quota.window.clock_offset = self.quota.window.clock_offset;
        }
        if quota.kind == self.kind() && quota.window == self.quota.window {
            // A bucket has refilled at the old rate until now.
            if let Spent::Bucket(bucket) = &mut self.spent {
                bucket.advance(&self.quota, now);
            }
            self.quota = quota;
            return;
        }
        let (used, escrow) = (self.used(now), self.escrow.take());
        *self = Self::new(quota);
        if used > Amount::ZERO {
            self.count(used, now);
        }
        self.escrow = escrow.map(|escrow| Box::new(escrow.after_reshaping(self.kind())));
    }
}
