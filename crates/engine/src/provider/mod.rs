//! What a provider's replies mean for its pools.

use crate::{
    State, Time,
    ask::{Cause, Delay},
    limits::MAX_POOLS,
    names::{check_pool_id, provider_of},
    state::Pool,
};

/// How many calls may be in flight on a pool whose limit is not known.
const LEARNING_CALLS: usize = 4;

/// Whether a pool that does not exist yet may come into being, to have its limit learned.
pub(crate) fn can_learn(state: &State, pool_id: &str) -> bool {
    state.settings.providers.contains_key(provider_of(pool_id))
        && check_pool_id(pool_id).is_ok()
        && state.pools.len() < MAX_POOLS
}

/// Holds an intent back for the provider's sake, behind `waiters_ahead` others.
pub(crate) fn delay(pool: &Pool, waiters_ahead: usize, now: Time) -> Option<Delay> {
    let busy = pool.meter.is_none() && pool.open_leases + waiters_ahead >= LEARNING_CALLS;
    busy.then(|| Delay::new(now + pool.usual_hold(), Cause::Provider(notice(pool))))
}

pub(crate) fn notice(pool: &Pool) -> String {
    match pool.meter {
        Some(_) => String::new(),
        None => format!("learning its limit, {LEARNING_CALLS} calls at a time"),
    }
}
