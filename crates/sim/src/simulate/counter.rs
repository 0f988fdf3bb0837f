//! The count behind one limit. It shares no accounting with the engine, so that a fault in the
//! engine's ledger shows as refused calls.

use std::collections::VecDeque;

use forepace_engine::{Kind, Span, Time};

/// Sums of fractional costs are not exact.
const SLACK: f64 = 1e-9;

#[derive(Clone, Copy, Debug)]
pub(super) struct Limit {
    pub amount: f64,
    pub window: Span,
    pub kind: Kind,
    /// A fixed window follows the clock instead of opening on first use.
    pub aligned: bool,
}

/// What a reply's headers say of one pool.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub remaining: f64,
    pub reset_at: Time,
    pub taken_at: Time,
}

pub(super) struct Counter {
    limit: Limit,
    now: Time,
    used: f64,
    /// In a rolling window, when each cost comes back.
    returns: VecDeque<(Time, f64)>,
    /// The end of the fixed window that is open.
    ends_at: Option<Time>,
    last_reset: Time,
}

impl Counter {
    pub fn new(limit: Limit, now: Time) -> Self {
        Self {
            limit,
            now,
            used: 0.0,
            returns: VecDeque::new(),
            ends_at: None,
            last_reset: now,
        }
    }

    /// Returns whether a fixed window has ended.
    pub fn advance(&mut self, now: Time) -> bool {
        let ended = self.ends_at.take_if(|end| *end <= now);
        if let Some(end) = ended {
            (self.used, self.last_reset) = (0.0, end);
        }
        if self.limit.kind == Kind::Bucket {
            self.used -= self.refill(now - self.now);
        }
        while let Some((_, cost)) = self.returns.pop_front_if(|(at, _)| *at <= now) {
            self.used -= cost;
        }
        self.used = self.used.max(0.0);
        self.now = now;
        ended.is_some()
    }

    pub fn spend(&mut self, cost: f64) {
        self.used += cost;
        match self.limit.kind {
            Kind::Rolling => self.returns.push_back((self.now + self.limit.window, cost)),
            Kind::Fixed => self.ends_at = Some(self.window_end()),
            Kind::Bucket | Kind::Concurrency => {}
        }
    }

    /// Gives back part of what was spent at `spent_at`, unless its window has done so already.
    pub fn refund(&mut self, amount: f64, spent_at: Time) {
        let refunded = match self.limit.kind {
            Kind::Fixed if spent_at < self.last_reset => 0.0,
            Kind::Rolling => {
                let due = spent_at + self.limit.window;
                let first = self.returns.partition_point(|(at, _)| *at < due);
                let mut refunded = 0.0;
                for (_, cost) in (self.returns.range_mut(first..)).take_while(|(at, _)| *at == due)
                {
                    let part = cost.min(amount - refunded);
                    *cost -= part;
                    refunded += part;
                }
                refunded
            }
            _ => amount,
        };
        self.used = (self.used - refunded).max(0.0);
    }

    /// Adds any usage that another count of the same limit shows and this one has missed.
    pub fn correct(&mut self, theirs: Reading) {
        if theirs.reset_at > self.now && self.limit.kind != Kind::Concurrency {
            let regained = self.refill(self.now - theirs.taken_at);
            self.spend((self.remaining() - theirs.remaining - regained).max(0.0));
            self.ends_at = self.ends_at.and(Some(theirs.reset_at));
        }
    }

    pub fn fits(&self, cost: f64) -> bool {
        self.used + cost <= self.limit.amount * (1.0 + SLACK)
    }

    pub fn remaining(&self) -> f64 {
        (self.limit.amount - self.used).max(0.0)
    }

    pub fn reading(&self) -> Reading {
        Reading {
            remaining: self.remaining(),
            reset_at: self.now + self.time_to_regain(self.used),
            taken_at: self.now,
        }
    }

    /// The latest time up to `now` at which a fixed window ended.
    pub fn last_reset(&self, now: Time) -> Time {
        if self.limit.aligned {
            return now.floor(self.limit.window);
        }
        (self.ends_at.filter(|end| *end <= now)).unwrap_or(self.last_reset)
    }

    /// The end of the fixed window that is open, or of the one that a call would open.
    pub fn window_end(&self) -> Time {
        let Limit {
            window, aligned, ..
        } = self.limit;
        let start = if aligned {
            self.now.floor(window)
        } else {
            self.now
        };
        self.ends_at.unwrap_or(start + window)
    }

    /// How long until a cost that does not fit now will.
    pub fn wait_for(&self, cost: f64) -> Span {
        self.time_to_regain(self.used + cost - self.limit.amount)
            .max(Span::MILLISECOND)
    }

    /// How much a refilling pool must hold now so that each of these later costs fits on arrival.
    pub fn needed_for(&self, costs: impl Iterator<Item = (Time, f64)>) -> f64 {
        let mut returns = self.returns.iter().peekable();
        let (mut owed, mut needed) = (0.0, 0.0);
        for (time, cost) in costs {
            while let Some((_, returned)) = returns.next_if(|(at, _)| *at <= time) {
                owed -= returned;
            }
            owed += cost;
            needed = f64::max(needed, owed - self.refill(time - self.now));
        }
        needed
    }

    /// What a bucket regains in this time. The other kinds have no steady refill.
    fn refill(&self, span: Span) -> f64 {
        match self.limit.kind {
            Kind::Bucket => self.limit.amount * span.as_seconds() / self.limit.window.as_seconds(),
            _ => 0.0,
        }
    }

    fn time_to_regain(&self, amount: f64) -> Span {
        let window = self.limit.window;
        match self.limit.kind {
            Kind::Fixed => self.window_end() - self.now,
            Kind::Bucket => window.scaled(amount / self.limit.amount),
            Kind::Rolling if amount >= self.used => self
                .returns
                .back()
                .map_or(Span::ZERO, |(at, _)| *at - self.now),
            Kind::Rolling => {
                let mut regained = 0.0;
                let enough = self.returns.iter().find(|(_, cost)| {
                    regained += cost;
                    regained >= amount
                });
                enough.map_or(window, |(at, _)| *at - self.now)
            }
            // Nobody knows when a call will end and free its slot.
            Kind::Concurrency => Span::SECOND,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Time {
        Time::from_micros(seconds * 1_000_000)
    }

    /// Of 60 a minute, 40 are spent at second 20 and 20 at second 30.
    fn spent(kind: Kind, aligned: bool) -> Counter {
        let limit = Limit {
            amount: 60.0,
            window: Span::MINUTE,
            kind,
            aligned,
        };
        let mut counter = Counter::new(limit, at(0));
        for (second, cost) in [(20, 40.0), (30, 20.0)] {
            counter.advance(at(second));
            counter.spend(cost);
        }
        counter
    }

    #[test]
    fn each_kind_gives_capacity_back_in_its_own_way() {
        for (kind, aligned, wait) in [
            (Kind::Fixed, true, 30),
            (Kind::Fixed, false, 50),
            (Kind::Rolling, false, 50),
            (Kind::Bucket, false, 20),
        ] {
            let mut counter = spent(kind, aligned);
            assert_eq!(counter.wait_for(30.0), Span::seconds(wait), "{kind:?}");
            counter.advance(at(29 + wait));
            assert!(!counter.fits(30.0), "{kind:?}");
            counter.advance(at(30 + wait));
            assert!(counter.fits(30.0), "{kind:?}");
        }
    }

    #[test]
    fn a_refund_never_gives_the_same_cost_back_twice() {
        for kind in [Kind::Fixed, Kind::Rolling] {
            let mut counter = spent(kind, false);
            counter.refund(15.0, at(20));
            assert_eq!(counter.remaining(), 15.0, "{kind:?}");
            counter.advance(at(90));
            counter.spend(10.0);
            counter.refund(15.0, at(30));
            assert_eq!(counter.remaining(), 50.0, "{kind:?}");
        }
    }

    #[test]
    fn what_comes_back_in_time_need_not_be_held() {
        let later = [(at(40), 25.0), (at(85), 45.0)];
        let needed = |kind| spent(kind, false).needed_for(later.into_iter());
        assert_eq!((needed(Kind::Bucket), needed(Kind::Rolling)), (15.0, 30.0));
    }
}
