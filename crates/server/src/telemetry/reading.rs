//! One consistent view of the daemon for all the instruments of a collection.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak},
    time::{Duration, Instant},
};

use forepace_engine::provider_of;
use forepace_proto::{
    Fleet, ForecastComputed, ListForecastsRequest, ListPoolsRequest, Pool, Timestamp,
};
use tokio::sync::watch;

use super::counts::Counts;
use crate::{config::Config, service::Service, writer::Phase};

/// Of each pool, so many identities and so many scopes have series.
const TOP_SPENDERS: u32 = 10;
/// Beyond these, the pools most at risk and the spenders with the largest shares are kept.
const MAX_POOLS: usize = 1000;
const MAX_SPENDERS: usize = 1000;
/// An OTLP push calls the instruments one by one, and they share a snapshot this fresh.
const MAX_AGE: Duration = Duration::from_secs(1);

/// What the daemon tells of itself when metrics are collected.
#[derive(Default)]
pub(super) struct Reading {
    pub now: Timestamp,
    pub pools: Vec<Pool>,
    pub fleet: Option<Fleet>,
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

impl Reading {
    /// It blocks. While the engine is out of reach there are no pools, but there is the rest.
    fn take(service: &Service, config: &Config) -> Self {
        let lists = service.writer.read_blocking(|engine, now| {
            let spenders = ListForecastsRequest {
                top: TOP_SPENDERS,
                ..ListForecastsRequest::default()
            };
            let pools = engine.list_pools(&ListPoolsRequest::default(), now);
            (
                pools,
                engine.state().forecasts(&spenders),
                Some(engine.malformed_headers()),
                engine.state().system_clock().offset().as_seconds(),
            )
        });
        let (pools, mut spenders, malformed_headers, clock_offset_seconds) =
            lists.unwrap_or_default();
        (spenders.forecasts).retain(|of| !of.identity_id.is_empty() || !of.scope_id.is_empty());
        let settings = config.settings.settings();
        let rules = config.settings.policy().rules().iter();
        let configured = settings.providers.keys().map(String::as_str);
        let of_pools = pools.pools.iter().map(|pool| provider_of(&pool.id));
        Self {
            rules: rules.map(|rule| rule.name.clone()).collect(),
            providers: configured.chain(of_pools).map(str::to_owned).collect(),
            now: pools.now.unwrap_or_default(),
            pools: pools.pools,
            fleet: pools.fleet,
            spenders: spenders.forecasts,
            malformed_headers,
            clock_offset_seconds,
            log_bytes: service.log.disk_bytes(),
            log_failed: matches!(*service.writer.phase().borrow(), Phase::Failed(_)),
            subscribers: service.subscribers(),
            pending_calls: service.writer.pending(),
        }
    }
}

#[derive(Default)]
pub(super) struct Snapshot {
    pub reading: Reading,
    pub counts: Counts,
    taken_at: Option<Instant>,
}

/// Weak, because the service owns the telemetry.
type Source = (Weak<Service>, watch::Receiver<Arc<Config>>);

#[derive(Default)]
pub(super) struct Readings {
    source: OnceLock<Source>,
    counts: Mutex<Counts>,
    latest: Mutex<Arc<Snapshot>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Readings {
    pub fn connect(&self, source: Source) {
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
        let reading = self.source.get().and_then(|(service, config)| {
            let (service, config) = (service.upgrade()?, config.borrow().clone());
            Some(bounded(Reading::take(&service, &config)))
        });
        let now = Instant::now();
        let mut counts = self.counts();
        // Pools that could not be listed have not ended.
        if let Some(reading) = reading
            .as_ref()
            .filter(|reading| reading.now != Timestamp::default())
        {
            follow_subjects(&mut counts, reading, now);
        }
        *latest = Arc::new(Snapshot {
            reading: reading.unwrap_or_default(),
            counts: counts.clone(),
            taken_at: Some(now),
        });
        latest.clone()
    }
}

fn bounded(mut reading: Reading) -> Reading {
    let risk = |pool: &Pool| {
        let risk = pool.forecast.as_ref().and_then(|forecast| forecast.risk);
        risk.map_or(0.0, |risk| risk.probability_exhaustion_before_reset)
    };
    reading.pools.sort_by(|a, b| risk(b).total_cmp(&risk(a)));
    reading.pools.truncate(MAX_POOLS);
    reading.spenders.sort_by(|a, b| b.share.total_cmp(&a.share));
    reading.spenders.truncate(MAX_SPENDERS);
    reading
}

fn follow_subjects(counts: &mut Counts, reading: &Reading, now: Instant) {
    let pools = reading.pools.iter().map(|pool| pool.id.clone());
    counts.by_pool.set_to(&pools.collect(), now);
    // The empty name stands for the decisions that no rule made.
    let deciders = reading.rules.iter().cloned().chain([String::new()]);
    counts.by_rule.set_to(&deciders.collect(), now);
    counts.shadowed.keep_to(&reading.rules);
    counts.rule_failures.set_to(&reading.rules, now);
    counts.refusals.set_to(&reading.providers, now);
    counts.polls.keep_to(&reading.providers);
    counts.forget_silent_identities(now);
}
