//! Which waiters to look at again when something has changed.

use super::Scheduler;
use crate::{
    Amount, CheckedSettings, State, Time,
    admission::WaitKey,
    fleet::{Fleet, budget_key},
    ledger::LeaseId,
};

impl Scheduler {
    /// A pool may have room again.
    pub fn pool_changed(&mut self, pool_id: &str) {
        self.queue.wake(|| WaitKey::Pool(pool_id.into()));
        self.slice_changed(pool_id);
    }

    pub fn budget_changed(&mut self, budget_id: &str, holder: &str) {
        self.queue
            .wake(|| WaitKey::Budget(budget_id.into(), holder.into()));
        self.queue
            .wake(|| WaitKey::Slice(budget_key(budget_id, holder)));
    }

    pub fn slice_changed(&mut self, key: &str) {
        self.queue.wake(|| WaitKey::Slice(key.into()));
    }

    /// A pool has a new forecast or a new window, so what is held back in it has changed.
    pub fn outlook_changed(
        &mut self,
        pool_id: &str,
        state: &State,
        fleet: Option<&Fleet>,
        now: Time,
    ) {
        if let Some(pool) = state.pool(pool_id) {
            let fleet_weights = fleet
                .map(|fleet| fleet.peers_weights(pool_id))
                .unwrap_or_default();
            self.traffic
                .shares
                .update(pool_id, pool, &state.settings, fleet_weights, now);
        }
        self.pool_changed(pool_id);
        self.queue
            .wake_identities(&WaitKey::Pool(pool_id.into()), now);
        self.queue.wake_paces(pool_id);
    }

    pub fn policy_changed(&mut self, checked: &CheckedSettings, now: Time) {
        let rules = checked.policy.rules();
        self.traffic
            .paces
            .retain_rules(|name| rules.iter().any(|rule| rule.name == name));
        self.queue.wake_all(now);
    }

    /// A pause has begun or ended, which may bear on any waiter.
    pub fn pauses_changed(&mut self, now: Time) {
        self.queue.wake_all(now);
    }

    /// A lease's real costs are known, so its paces are charged those.
    pub fn lease_settled(&mut self, lease_id: &str, cost_in: impl Fn(&str) -> Amount, now: Time) {
        let Some(lease) = LeaseId::parse(lease_id) else {
            return;
        };
        for key in self.traffic.paces.settle(lease, cost_in, now) {
            self.queue.wake(|| key);
        }
    }
}
