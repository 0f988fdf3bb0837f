//! The pauses and failures of a pool, or of a provider as a whole.

use std::f64::consts::LN_2;

use forepace_proto::{ProviderError, Refusal};
use serde::{Deserialize, Serialize};

use crate::{Span, Time};

/// So many failures with no success between them make a provider degraded.
const DEGRADING_FAILURES: u32 = 3;
/// Failures are forgotten after this, in case nobody ever reports a success.
pub(crate) const FAILURE_MEMORY: Span = Span::seconds(300);
/// After a pause, the gap between calls halves in so many of its first length, so many times.
const RAMP: (i64, i64) = (4, 8);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Health {
    /// The last one, even if it is over.
    pub pause: Option<Pause>,
    pub failures: u32,
    pub failed_at: Time,
    /// The last approval.
    pub last_call_at: Time,
    /// A call was refused for want of money, and none has succeeded since.
    #[serde(default)]
    pub unpaid_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pause {
    refusal: i32,
    pub since: Time,
    pub until: Time,
    pub strikes: u32,
}

impl Health {
    pub fn pause_at(&self, now: Time) -> Option<Pause> {
        self.pause.filter(|pause| now < pause.until)
    }

    pub fn is_degraded(&self, now: Time) -> bool {
        self.failures >= DEGRADING_FAILURES && now - self.failed_at < FAILURE_MEMORY
    }

    /// Whether a success would be news.
    pub fn is_troubled(&self, now: Time) -> bool {
        self.failures > 0 || self.unpaid_at.is_some() || self.pause_at(now).is_some()
    }

    pub fn record_error(&mut self, error: &ProviderError, now: Time) {
        if error.failure {
            let recent = now - self.failed_at < FAILURE_MEMORY;
            self.failures = if recent { self.failures } else { 0 }.saturating_add(1);
            self.failed_at = now;
        }
        let endless =
            (error.refusal() == Refusal::OutOfMoney && !error.unconfirmed).then_some(Time::NEVER);
        let current = self.pause_at(now);
        let until = error.paused_until.map(Time::from).or(endless);
        if let Some(until) = until.filter(|until| current.is_none_or(|p| p.until < *until)) {
            self.pause = Some(Pause {
                refusal: error.refusal,
                since: current.map_or(now, |pause| pause.since),
                until,
                strikes: error.strikes,
            });
        }
    }

    pub fn recover(&mut self, reopened: bool, now: Time) {
        (self.failures, self.unpaid_at) = (0, None);
        if let Some(pause) = self.pause.as_mut().filter(|_| reopened) {
            pause.until = pause.until.min(now);
        }
    }
}

impl Pause {
    pub fn refusal(&self) -> Refusal {
        Refusal::try_from(self.refusal).unwrap_or_default()
    }

    /// The gap between the first calls after the pause. A known limit is the ledger's to keep, so
    /// it needs less care than a hidden one.
    fn first_gap(&self) -> Span {
        let gap = ((self.until - self.since) / 20).min(Span::SECOND);
        match self.refusal() {
            Refusal::QuotaSpent | Refusal::OutOfMoney => gap / 10,
            _ => gap,
        }
    }

    pub fn ramp_end(&self) -> Time {
        self.until + self.first_gap() * (RAMP.0 * RAMP.1)
    }

    /// When the caller behind `ahead` others may go, as calls resume.
    pub fn turn(&self, last_call_at: Time, ahead: usize, now: Time) -> Time {
        let halving = (self.first_gap() * RAMP.0).as_seconds().max(1e-6);
        let gap_at = |time: Time| {
            let halvings = (time - self.until).as_seconds().max(0.0) / halving;
            self.first_gap().as_seconds() / halvings.exp2()
        };
        let next = last_call_at + Span::from_seconds(gap_at(last_call_at));
        let first = next.max(self.until).max(now);
        // The number served grows exponentially, so the wait for them is logarithmic.
        let others = halving * (1.0 + ahead as f64 * gap_at(first) * LN_2 / halving).log2();
        (first + Span::from_seconds(others)).min(self.ramp_end())
    }
}
