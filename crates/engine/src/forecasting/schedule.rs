//! When each pool is forecast next. However many pools there are, the work stays bounded.

use foldhash::HashMap;

use super::{
    intervals::{busy_interval, dormant_after, quiet_interval},
    job::{Fits, PoolJob},
    silence::Silence,
};
use crate::{Span, Time, ledger::Pool, names::Name, timers::Timers};

/// Series forecast in a second at most. When more are due, the longest overdue go first.
const SERIES_PER_SECOND: f64 = 1000.0;
/// About how many of those are identities and scopes.
const SPENDERS_PER_SECOND: f64 = 400.0;
/// The least time between looks at the budgets.
const BUDGETS_REST: Span = Span::SECOND;
const POOLS_PER_BATCH: usize = 32;
/// A batch that has not come back by now is taken to be lost.
const BATCH_TIMEOUT: Span = Span::seconds(30);

#[derive(Debug, Default)]
pub(super) struct Schedule {
    due: Timers<Name>,
    pools: HashMap<Name, Watch>,
    budgets_due: Option<Time>,
    budgets_planned_at: Time,
    rested_at: Time,
    /// The least time between batches.
    pub least_rest: Span,
    pub without_spenders: bool,
    /// Set while a batch is out.
    timeout_at: Option<Time>,
}

#[derive(Debug, Default)]
struct Watch {
    started_at: Time,
    fits: Fits,
    silence: Silence,
}

impl Schedule {
    pub fn next_batch(&self) -> Option<Time> {
        let ready_at = self.timeout_at.unwrap_or(self.rested_at);
        let due = self.due.next().into_iter().chain(self.budgets_due).min()?;
        Some(due.max(ready_at))
    }

    /// Has the budgets looked at by `time`, or as soon after as the bounds allow.
    pub fn hasten_budgets(&mut self, time: Time) {
        let time = time.max(self.budgets_planned_at + BUDGETS_REST);
        if !self.without_spenders {
            self.budgets_due = Some(self.budgets_due.map_or(time, |due| due.min(time)));
        }
    }

    pub(super) fn take_due_budgets(&mut self, now: Time) -> bool {
        let is_ready = self.next_batch().is_some_and(|time| time <= now);
        let is_due = is_ready && self.budgets_due.take_if(|due| *due <= now).is_some();
        if is_due {
            self.budgets_planned_at = now;
        }
        is_due
    }

    /// The pool has changed, so forecast it as soon as the bounds allow.
    pub fn hasten(&mut self, id: &str, pool: &Pool, now: Time) {
        let due = self.due.get(id);
        if due.is_some_and(|due| due <= now) || pool.demand.series().is_empty() {
            return;
        }
        let started_at = self.pools.get(id).map(|watch| watch.started_at);
        let soonest = now.max(started_at.unwrap_or_default() + busy_interval(pool.window()));
        if due.is_none_or(|due| soonest < due) {
            self.due.set(id.into(), Some(soonest));
        }
    }

    pub(super) fn take_due(&mut self, now: Time) -> Vec<Name> {
        if self.next_batch().is_none_or(|time| now < time) {
            return Vec::new();
        }
        let due = std::iter::from_fn(|| self.due.pop_due(now));
        due.take(POOLS_PER_BATCH).collect()
    }

    /// This pool's part of the identities and scopes that may be forecast, since its last turn.
    pub(super) fn spender_allowance(&self, id: &str, now: Time) -> usize {
        if self.without_spenders {
            return 0;
        }
        let since = self
            .pools
            .get(id)
            .map_or(Span::SECOND, |w| now - w.started_at);
        let allowance = SPENDERS_PER_SECOND * since.as_seconds() / (self.due.len() + 1) as f64;
        allowance.clamp(2.0, SPENDERS_PER_SECOND) as usize
    }

    pub(super) fn demand_has_stopped(&mut self, id: &Name, pool: &Pool, now: Time) -> bool {
        let silence = &mut self.pools.entry(id.clone()).or_default().silence;
        silence.observe(pool, now);
        silence.has_stopped(pool, now)
    }

    pub(super) fn started(&mut self, id: &Name, pool: &Pool, job: &PoolJob, now: Time) {
        self.pools.entry(id.clone()).or_default().started_at = now;
        let window = pool.window();
        let next = if job.left_spenders_out {
            Some(busy_interval(window))
        } else if now - pool.active_at < dormant_after(window) {
            // What is held back must shrink promptly as the reset nears.
            let to_reset = pool.open_window().map_or(window, |(_, end)| end - now);
            Some((to_reset / 4).clamp(busy_interval(window), quiet_interval(window)))
        } else {
            None
        };
        self.due.set(id.clone(), next.map(|span| now + span));
    }

    /// `series` is about how much work it is, counted in forecasts.
    pub(super) fn batch_started(&mut self, series: usize, now: Time) {
        self.rested_at =
            now + Span::from_seconds(series as f64 / SERIES_PER_SECOND).max(self.least_rest);
        self.timeout_at = Some(now + BATCH_TIMEOUT);
    }

    pub(super) fn batch_finished(&mut self) {
        self.timeout_at = None;
    }

    pub(super) fn fits(&self, id: &str) -> Fits {
        self.pools
            .get(id)
            .map(|w| w.fits.clone())
            .unwrap_or_default()
    }

    pub(super) fn keep_fits(&mut self, id: &Name, fits: Fits) {
        self.pools.entry(id.clone()).or_default().fits = fits;
    }
}
