//! Keeps each pool's history, and the estimates, in step with the leases.

use forepace_proto::{CallUsage, Cost};
use forepace_providers::Kind as Api;

use super::{BucketModel, RecentCall};
use crate::{
    Amount, State, Time,
    ledger::{Lease, LeaseId, Pool, amounts},
    names::provider_of,
};

impl State {
    /// The dialect of a provider, which is generic if it has no section.
    pub(crate) fn api_of(&self, provider: &str) -> Api {
        let settings = self.settings.providers.get(provider);
        settings.map_or(Api::Generic, |settings| settings.kind_for(provider))
    }

    /// Nothing for a pool that needs no history: only one that a provider reads does, or whose
    /// limit is unknown.
    fn recent_call(&self, pool_id: &str, cost: Amount, lease: &Lease) -> Option<RecentCall> {
        let (pool, provider) = (self.pools.get(pool_id)?, provider_of(pool_id));
        let is_timed = (pool.meter.as_ref()).is_none_or(|m| m.refills_steadily() || m.resets());
        let is_read = || {
            pool.upstream.observed_at.is_some() || self.settings.providers.contains_key(provider)
        };
        (is_timed && is_read()).then(|| {
            let call = (lease.call.as_deref()).filter(|call| call.provider_id == provider);
            let api = call.and_then(|call| call.api.parse().ok());
            RecentCall::new(pool_id, cost, call, api.unwrap_or(self.api_of(provider)))
        })
    }

    pub(crate) fn call_started(&mut self, id: LeaseId, lease: &Lease) {
        let now = self.time();
        for charge in &lease.charges {
            self.note_model(&charge.pool, false);
            // A pause or ramp of the whole provider is paced by its last call on any pool.
            if let Some(provider) = self.providers.get_mut(provider_of(&charge.pool)) {
                provider.health.last_call_at = now;
            }
            let call = self.recent_call(&charge.pool, charge.amount, lease);
            if let Some((mut call, pool)) = call.zip(self.pools.get_mut(&charge.pool)) {
                (call.lease, call.start) = (id.sequence(), now);
                pool.add_to_history(call, now);
            }
        }
    }

    pub(crate) fn call_ended(&mut self, id: LeaseId, lease: &Lease) {
        let now = self.time();
        for charge in &lease.charges {
            let pool = self.pools.get_mut(&charge.pool);
            if let Some(call) = pool.and_then(|p| p.upstream.history.find_mut(id.sequence())) {
                call.end = Some(now);
            }
        }
    }

    /// `id` is absent for a call that was never asked for.
    pub(crate) fn call_settled(
        &mut self,
        (id, lease): (Option<LeaseId>, &Lease),
        costs: &[Cost],
        usage: Option<&CallUsage>,
    ) {
        let now = self.time();
        if let Some((call, usage)) = lease.call.as_deref().zip(usage) {
            let took = id.map(|_| now - lease.granted_at);
            (self.estimates).learn(&lease.identity, call, usage, took, now);
        }
        let sequence = id.map(LeaseId::sequence);
        let unspent = (lease.charges.iter())
            .filter(|charge| costs.iter().all(|cost| cost.pool_id != charge.pool))
            .map(|charge| (charge.pool.as_str(), Amount::ZERO));
        // In a fleet, the count has the peers' usage in it too.
        let follows_model = lease.call.is_some() && self.member_id.is_none();
        for (pool_id, cost) in amounts(costs).chain(unspent) {
            if id.is_none() {
                self.note_model(pool_id, false);
            }
            let fresh = self.recent_call(pool_id, cost, lease);
            let Some((mut fresh, pool)) = fresh.zip(self.pools.get_mut(pool_id)) else {
                continue;
            };
            let upstream = &mut pool.upstream;
            let synced = upstream.history.synced;
            if cost == Amount::ZERO {
                sequence
                    .into_iter()
                    .for_each(|id| upstream.history.remove(id));
            } else if let Some(call) = sequence.and_then(|id| upstream.history.find_mut(id)) {
                let estimated = call.visible();
                call.settle(pool_id, cost, usage);
                let (start, excess) = (call.start, call.visible() - estimated);
                // Output that was only guessed at must not come back as outside usage.
                if synced && call.described && usage.is_none_or(|usage| usage.partial) {
                    upstream.reconciler.unexplained -= call.deferred().scaled(0.5);
                }
                let reclaimed = upstream.history.reclaim(start, excess);
                if let Some(meter) = pool.meter.as_ref().filter(|_| reclaimed > Amount::ZERO) {
                    upstream.reconciler.retract(reclaimed, meter.window());
                }
            } else {
                fresh.settle(pool_id, cost, usage);
                (fresh.lease, fresh.start, fresh.end) = (sequence.unwrap_or(0), now, Some(now));
                pool.add_to_history(fresh, now);
            }
            if !synced || pool.upstream.history.is_busy(now) {
                continue;
            }
            pool.upstream.history.count_replay(now);
            let model = pool.bucket_model().filter(|_| follows_model);
            if let Some(used) = model.map(|model| model.committed(pool.leased, now)) {
                pool.set_used(used, None, now);
            }
        }
    }
}

impl Pool {
    /// The provider's bucket, once a reading has been weighed against the pool's history.
    pub(crate) fn bucket_model(&self) -> Option<BucketModel<'_>> {
        let (upstream, meter) = (&self.upstream, self.meter.as_ref()?);
        (upstream.history.synced && meter.refills_steadily())
            .then(|| BucketModel::new(&upstream.history, meter, upstream.charging))
    }

    fn add_to_history(&mut self, call: RecentCall, now: Time) {
        let history = &mut self.upstream.history;
        let bucket = self.meter.as_ref().filter(|meter| meter.refills_steadily());
        // A call that has ended may still have its reading to come, which needs what went before.
        if call.end.is_none() || call.lease == 0 || history.is_full() {
            history.fold(bucket, self.upstream.charging, now);
        }
        history.push(call);
    }
}
