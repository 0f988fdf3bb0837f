//! The bound on learned pools. It is each provider's own, so that none can crowd out another.

use foldhash::HashMap;

use crate::{
    Rejection, State, Time,
    ledger::{Pool, Source},
    limits::{IDLE_POOL_MEMORY, MAX_LEARNED_POOLS},
    names::{Name, provider_of},
};

impl State {
    /// Idle pools do not count, since they are about to be forgotten.
    pub(crate) fn check_room_to_learn(&self, provider: &str) -> Result<(), Rejection> {
        let now = self.now.0.max(self.time());
        let in_use = (self.pools.iter())
            .filter(|(id, pool)| pool.source == Source::Learned && provider_of(id) == provider)
            .filter(|(_, pool)| !pool.is_idle(now));
        if self.pools.len() < MAX_LEARNED_POOLS || in_use.count() < MAX_LEARNED_POOLS {
            return Ok(());
        }
        let what = format!("learned pools of {provider} in use");
        Err(Rejection::overloaded(&what, MAX_LEARNED_POOLS))
    }

    /// Only where room runs short, since a pool takes its usage totals with it.
    pub(crate) fn forget_idle_pools(&mut self) {
        let (now, mut counts) = (self.time(), HashMap::<Name, usize>::default());
        for (id, _) in (self.pools.iter()).filter(|(_, pool)| pool.source != Source::Declared) {
            *counts.entry(provider_of(id).into()).or_default() += 1;
        }
        let crowded = |id| counts.get(provider_of(id)) >= Some(&(MAX_LEARNED_POOLS / 10 * 9));
        let declared = &self.settings.pools;
        let idle = (self.pools.iter()).filter(|(id, pool)| {
            pool.is_idle(now) && crowded(id) && !declared.contains_key(id.as_str())
        });
        for id in Vec::from_iter(idle.map(|(id, _)| id.clone())) {
            self.pools.remove(&id);
            if let Some(provider) = self.providers.get_mut(provider_of(&id)) {
                provider.gauges.remove(&id);
            }
        }
    }
}

impl Pool {
    /// Whether forgetting it would give no quota back.
    fn is_idle(&self, now: Time) -> bool {
        let window = self.meter.as_ref().map(|meter| meter.window());
        now - self.active_at >= window.unwrap_or_default().max(IDLE_POOL_MEMORY)
            && self.open_leases == 0
            && self.health.pause_at(now).is_none()
    }
}
