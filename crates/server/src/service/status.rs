//! What the daemon tells of itself when metrics are collected.

use std::sync::Arc;

use forepace_engine::provider_of;
use forepace_proto::{ListForecastsRequest, ListPoolsRequest};
use tokio::sync::watch;

use super::Service;
use crate::{
    config::Config,
    telemetry::{DaemonStatus, StatusSource},
    writer::Phase,
};

/// In each pool, this many of the top identities have metrics, and as many of the top scopes.
const TOP_SPENDERS: u32 = 10;

impl Service {
    pub fn status_source(self: &Arc<Self>, config: watch::Receiver<Arc<Config>>) -> StatusSource {
        // Weak, because the service owns the telemetry that keeps this.
        let service = Arc::downgrade(self);
        Box::new(move || {
            let config = config.borrow().clone();
            Some(service.upgrade()?.status(&config))
        })
    }

    /// While the engine is out of reach there are no pools, but the rest is still given.
    fn status(&self, config: &Config) -> DaemonStatus {
        let lists = self.writer.read_blocking(|engine, now| {
            let spenders = ListForecastsRequest {
                top: TOP_SPENDERS,
                ..ListForecastsRequest::default()
            };
            let with_budgets = ListPoolsRequest {
                budgets: true,
                ..ListPoolsRequest::default()
            };
            let pools = engine.list_pools(&with_budgets, now);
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
        DaemonStatus {
            rules: rules.map(|rule| rule.name.clone()).collect(),
            providers: configured.chain(of_pools).map(str::to_owned).collect(),
            now: pools.now.unwrap_or_default(),
            pools: pools.pools,
            fleet: pools.fleet,
            budgets: pools.budgets,
            spend: pools.spend,
            spenders: spenders.forecasts,
            malformed_headers,
            clock_offset_seconds,
            log_bytes: self.log.disk_bytes(),
            log_failed: matches!(*self.writer.phase().borrow(), Phase::Failed(_)),
            subscribers: self.subscribers(),
            pending_calls: self.writer.pending(),
        }
    }
}
