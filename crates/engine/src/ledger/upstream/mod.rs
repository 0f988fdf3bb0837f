//! What is remembered of the providers' replies.

mod apply;
mod clock;
mod health;
mod pool;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

pub(crate) use self::{
    clock::Clock,
    health::{Health, Pause},
    pool::{Counter, ReconcilerState, Unread, UpstreamState},
};
use super::{Pool, State};
use crate::{
    Time,
    limits::MAX_POOLS,
    names::{Name, check_pool_id, provider_of},
};

/// What is known of a provider as a whole.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Provider {
    pub health: Health,
    pub clock: Clock,
    /// The pools that have been read as gauges.
    pub gauges: BTreeSet<Name>,
    next_poll_at: Time,
    pub failed_polls: u32,
}

impl State {
    /// When the provider may be polled next. It is in the log, so a restart does not hasten it.
    pub fn next_poll_at(&self, provider: &str) -> Time {
        let provider = self.providers.get(provider);
        provider.map(|p| p.next_poll_at).unwrap_or_default()
    }

    /// Whether a reply may bring this pool into being.
    pub(crate) fn can_reveal(&self, pool_id: &str) -> bool {
        self.settings.providers.contains_key(provider_of(pool_id))
            && check_pool_id(pool_id).is_ok()
            && self.pools.len() < MAX_POOLS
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
