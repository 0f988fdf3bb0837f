//! One consistent view of the daemon for all the instruments of a collection.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
    time::{Duration, Instant},
};

use forepace_proto::{Budget, Fleet, ForecastComputed, Pool, Spend, Timestamp};

use super::counts::Counts;

/// Beyond these, the pools most at risk and the spenders with the largest shares are kept.
const MAX_POOLS: usize = 1000;
const MAX_SPENDERS: usize = 1000;
/// An OTLP push calls the instruments one by one, and they share a snapshot this fresh.
const MAX_AGE: Duration = Duration::from_secs(1);

/// What the daemon tells of itself when metrics are collected.
#[derive(Default)]
pub(crate) struct DaemonStatus {
    pub now: Timestamp,
    pub pools: Vec<Pool>,
    pub fleet: Option<Fleet>,
    pub budgets: Vec<Budget>,
    pub spend: Option<Spend>,
    /// The forecasts of identities and scopes.
    pub spenders: Vec<ForecastComputed>,
    pub rules: BTreeSet<String>,
    pub providers: BTreeSet<String>,
    pub malformed_headers: Option<u64>,
    pub clock_offset_seconds: f64,
    pub log_bytes: u64,
    pub log_failed: bool,
    pub subscribers: usize,
    pub pending_calls: usize,
}

#[derive(Default)]
pub(super) struct Snapshot {
    pub status: DaemonStatus,
    pub counts: Counts,
    taken_at: Option<Instant>,
}

/// Reads the status, and blocks meanwhile. It gives `None` once the daemon has stopped.
pub(crate) type StatusSource = Box<dyn Fn() -> Option<DaemonStatus> + Send + Sync>;

#[derive(Default)]
pub(super) struct Collector {
    source: OnceLock<StatusSource>,
    counts: Mutex<Counts>,
    latest: Mutex<Arc<Snapshot>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Collector {
    pub fn connect(&self, source: StatusSource) {
        self.source.get_or_init(|| source);
    }

    pub fn counts(&self) -> MutexGuard<'_, Counts> {
        lock(&self.counts)
    }

    pub fn latest(&self) -> Arc<Snapshot> {
        let latest = lock(&self.latest).clone();
        match latest.taken_at {
            Some(time) if time.elapsed() < MAX_AGE => latest,
            _ => self.refresh(),
        }
    }

    pub fn refresh(&self) -> Arc<Snapshot> {
        // Held throughout, so that an older snapshot never replaces a newer one.
        let mut latest = lock(&self.latest);
        let status = self.source.get().and_then(|read| read()).map(bounded);
        let now = Instant::now();
        let mut counts = self.counts();
        // Pools that could not be listed have not ended.
        if let Some(status) = status
            .as_ref()
            .filter(|status| status.now != Timestamp::default())
        {
            follow_subjects(&mut counts, status, now);
        }
        *latest = Arc::new(Snapshot {
            status: status.unwrap_or_default(),
            counts: counts.clone(),
            taken_at: Some(now),
        });
        latest.clone()
    }
}

fn bounded(mut status: DaemonStatus) -> DaemonStatus {
    let risk = |pool: &Pool| {
        let risk = pool.forecast.as_ref().and_then(|forecast| forecast.risk);
        risk.map_or(0.0, |risk| risk.probability_exhaustion_before_reset)
    };
    status.pools.sort_by(|a, b| risk(b).total_cmp(&risk(a)));
    status.pools.truncate(MAX_POOLS);
    status.spenders.sort_by(|a, b| b.share.total_cmp(&a.share));
    status.spenders.truncate(MAX_SPENDERS);
    status
}

fn follow_subjects(counts: &mut Counts, status: &DaemonStatus, now: Instant) {
    let pools = status.pools.iter().map(|pool| pool.id.clone());
    counts.by_pool.set_to(&pools.collect(), now);
    // The empty name stands for the decisions that no rule made.
    let deciders = status.rules.iter().cloned().chain([String::new()]);
    counts.by_rule.set_to(&deciders.collect(), now);
    counts.shadowed.keep_to(&status.rules);
    counts.rule_failures.set_to(&status.rules, now);
    counts.refusals.set_to(&status.providers, now);
    counts.polls.keep_to(&status.providers);
    counts.forget_silent_identities(now);
}
