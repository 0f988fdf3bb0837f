//! Tells demand that has stopped from a lull between two bursts.
//!
//! The forecasters' rates fade over a quarter of a window, and only while readings come. Left to
//! them, a pool would stay red long after a batch had finished.

use super::intervals::{dormant_after, quiet_interval};
use crate::{Span, Time, ledger::Pool};

/// A silence must be so many times as long as the longest recent lull.
const BEYOND_A_LULL: i64 = 2;

/// It looks at a pool each time that the pool is forecast, so a call costs it nothing.
#[derive(Debug, Default)]
pub(super) struct Silence {
    /// The pool's total demand, which moves with each new call.
    demand: f64,
    since: Time,
    /// The longest recent silence that demand came back from, and when it did.
    lull: (Span, Time),
}

impl Silence {
    pub fn observe(&mut self, pool: &Pool, now: Time) {
        let (window, length) = (pool.window(), now - self.since);
        if now - self.lull.1 > dormant_after(window) {
            self.lull = Default::default();
        }
        if self.is_broken(pool) {
            if (self.lull.0..window).contains(&length) {
                self.lull = (length, now);
            }
            (self.demand, self.since) = (pool.demand.total(), now);
        }
    }

    fn is_broken(&self, pool: &Pool) -> bool {
        pool.demand.total() != self.demand || pool.health.last_call_at > self.since
    }

    /// Nobody asks before using a gauge, so silence says nothing of one.
    pub fn has_stopped(&self, pool: &Pool, now: Time) -> bool {
        let least = (self.lull.0 * BEYOND_A_LULL).max(quiet_interval(pool.window()));
        now - self.since >= least
            && !self.is_broken(pool)
            && pool.open_leases == 0
            && !pool.is_gauge()
    }
}
