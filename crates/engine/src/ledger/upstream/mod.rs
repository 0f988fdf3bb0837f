//! What is remembered of the providers' replies.

mod apply;
mod calls;
mod charging;
mod clock;
mod estimates;
mod health;
mod history;
mod learned;
mod models;
mod pool;

use std::collections::{BTreeMap, BTreeSet};

use forepace_policy::is_typo;
use serde::{Deserialize, Serialize};

pub(crate) use self::{
    charging::Charging,
    clock::{CLOCK_TOLERANCE, Clock},
    estimates::Estimates,
    health::{FAILURE_MEMORY, Health, Pause},
    history::{BucketModel, CallHistory, RecentCall},
    pool::{Counter, ReconcilerState, Unread, UpstreamState},
};
use super::{Pool, State};
use crate::{
    Amount, Span, Time,
    names::{Name, check_pool_id, provider_of, suggestion},
    recent::Recent,
};

/// A call reaches its provider within this time of its approval, and a refusal is back by then.
pub(crate) const ARRIVAL: Span = Span::SECOND;

/// What is known of a provider as a whole.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Provider {
    pub health: Health,
    pub clock: Clock,
    /// The pools that have been read as gauges.
    pub gauges: BTreeSet<Name>,
    next_poll_at: Time,
    pub failed_polls: u32,
    /// Why the last poll failed.
    pub poll_error: String,
    /// For each family of models that share a limit, the model whose name its pools have.
    families: BTreeMap<Name, Name>,
    /// The resource or limit that replies have named, by the calls' `route_key`.
    pub routes: Recent<u64, Name>,
    /// Each session's last report, both as digests.
    pub sessions: Recent<u64, u64>,
    /// The account may pay for usage beyond its plan.
    pub overage: bool,
}

impl State {
    /// When the provider may be polled next. It is in the log, so a restart does not hasten it.
    pub fn next_poll_at(&self, provider: &str) -> Time {
        let provider = self.providers.get(provider);
        provider.map(|p| p.next_poll_at).unwrap_or_default()
    }

    /// A provider is known by its section, or by a declared pool.
    pub(crate) fn check_provider(&self, provider: &str) -> Result<(), String> {
        let known = self.settings.provider_names();
        if known.clone().any(|name| name == provider) {
            return Ok(());
        }
        let hint = match suggestion(provider, known.filter(|name| is_typo(provider, name))) {
            hint if hint.is_empty() => format!("; add [providers.{provider}] to the config"),
            hint => hint,
        };
        Err(format!("unknown provider {provider:?}{hint}"))
    }

    /// The most that the operator holds back of a pool from any urgency.
    pub(crate) fn largest_reserve(&self, pool_id: &str) -> Amount {
        let meter = self.pool(pool_id).and_then(|pool| pool.meter.as_ref());
        let declared = self.settings.pools.get(pool_id).into_iter();
        let reserves = declared.flat_map(|pool| pool.reserve.values());
        let amounts = reserves.filter_map(|part| part.of(meter?.limit()).ok());
        amounts.max().unwrap_or_default()
    }

    /// Whether a reply may bring this pool into being.
    pub(crate) fn can_reveal(&self, pool_id: &str) -> bool {
        self.settings.providers.contains_key(provider_of(pool_id))
            && check_pool_id(pool_id).is_ok()
            && (self.check_room_to_learn(provider_of(pool_id))).is_ok()
    }

    /// Whether this pool exists, or a reply may bring it into being.
    pub(crate) fn can_hold(&self, pool_id: &str) -> bool {
        self.pool(pool_id).is_some() || self.can_reveal(pool_id)
    }

    /// Whether the pool, or its provider as a whole, keeps failing.
    pub(crate) fn is_degraded(&self, pool_id: &str, pool: &Pool, now: Time) -> bool {
        let provider = self.providers.get(provider_of(pool_id));
        pool.health.is_degraded(now) || provider.is_some_and(|p| p.health.is_degraded(now))
    }
}
