//! A model of an API that enforces a limit. It shares no accounting with the engine, so that a
//! fault in the engine's ledger shows as refused calls.

use std::collections::VecDeque;

use forepace_engine::{Kind, Span, Time};

/// Sums of fractional costs are not exact.
const SLACK: f64 = 1e-9;

#[derive(Clone, Copy, Debug)]
pub(super) struct Limit {
    pub amount: f64,
    pub window: Span,
    pub kind: Kind,
}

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

#[derive(Clone, Copy, Debug)]
pub(super) struct Reply {
    pub status: Status,
    pub reading: Option<Reading>,
}

/// What a reply's headers say.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub remaining: f64,
    pub reset_at: Time,
}

/// Counts spending against a limit. Fixed windows follow the clock.
pub(super) struct Counter {
    limit: Limit,
    now: Time,
    used: f64,
    /// In a rolling window, when each cost comes back.
    returns: VecDeque<(Time, f64)>,
}

impl Counter {
    pub fn new(limit: Limit, now: Time) -> Self {
        Self {
            limit,
            now,
            used: 0.0,
            returns: VecDeque::new(),
        }
    }

    pub fn advance(&mut self, now: Time) {
        let Limit {
            amount,
            window,
            kind,
        } = self.limit;
        match kind {
            Kind::Bucket => {
                self.used -= amount * (now - self.now).as_seconds() / window.as_seconds()
            }
            Kind::Rolling => {
                while let Some((_, cost)) = self.returns.pop_front_if(|(at, _)| *at <= now) {
                    self.used -= cost;
                }
            }
            _ if now.floor(window) > self.now => self.used = 0.0,
            _ => {}
        }
        self.used = self.used.max(0.0);
        self.now = now;
    }

    pub fn spend(&mut self, cost: f64) {
        self.used += cost;
        if self.limit.kind == Kind::Rolling {
            self.returns.push_back((self.now + self.limit.window, cost));
        }
    }

    pub fn fits(&self, cost: f64) -> bool {
        self.used + cost <= self.limit.amount * (1.0 + SLACK)
    }

    pub fn reading(&self) -> Reading {
        Reading {
            remaining: (self.limit.amount - self.used).max(0.0),
            reset_at: self.now + self.time_to_regain(self.used),
        }
    }

    /// How long until a cost that does not fit now will.
    pub fn wait_for(&self, cost: f64) -> Span {
        self.time_to_regain(self.used + cost - self.limit.amount)
            .max(Span::MILLISECOND)
    }

    fn time_to_regain(&self, amount: f64) -> Span {
        let window = self.limit.window;
        match self.limit.kind {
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
            _ => self.now.floor(window) + window - self.now,
        }
    }

    /// The provider's answer to a call that reaches it at `now`.
    pub fn serve(&mut self, now: Time, cost: f64) -> Status {
        self.advance(now);
        if !self.fits(cost) {
            return Status::Refused {
                retry_after: self.wait_for(cost),
            };
        }
        self.spend(cost);
        Status::Served
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Time {
        Time::from_micros(seconds * 1_000_000)
    }

    #[test]
    fn each_kind_gives_capacity_back_in_its_own_way() {
        for (kind, wait) in [(Kind::Fixed, 30), (Kind::Rolling, 50), (Kind::Bucket, 20)] {
            let mut counter = Counter::new(
                Limit {
                    amount: 60.0,
                    window: Span::MINUTE,
                    kind,
                },
                at(0),
            );
            assert_eq!(counter.serve(at(20), 40.0), Status::Served);
            assert_eq!(counter.serve(at(30), 20.0), Status::Served);
            let retry_after = Span::seconds(wait);
            assert_eq!(
                counter.serve(at(30), 30.0),
                Status::Refused { retry_after },
                "{kind:?}"
            );
            assert_ne!(counter.serve(at(29 + wait), 30.0), Status::Served);
            assert_eq!(counter.serve(at(30 + wait), 30.0), Status::Served);
        }
    }
}
