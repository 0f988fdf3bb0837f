//! Checks the fields that asks, reports and renewals share.

use std::collections::BTreeMap;

use forepace_proto::{Cost, Duration};

use crate::{
    Amount, Grant, Rejection,
    RejectionKind::Invalid,
    Span, State,
    calls::DescribedCall,
    ledger::Lease,
    limits::{MAX_LEASE_TTL, MAX_POOLS_PER_INTENT},
    names::{check_text, provider_of},
    rejection::valid,
    upstream,
};

/// The pools of `lease` pass even if they have gone since it was granted.
pub(crate) fn check_costs(
    costs: BTreeMap<String, f64>,
    state: &State,
    lease: Option<&Lease>,
    grant: Option<&Grant>,
) -> Result<Vec<Cost>, Rejection> {
    if costs.len() > MAX_POOLS_PER_INTENT {
        let problem = format!("names more than {MAX_POOLS_PER_INTENT} pools");
        return Err(Invalid.at("costs", problem));
    }
    let mut checked: Vec<Cost> = Vec::with_capacity(costs.len());
    for (name, amount) in costs {
        // A lease keeps the pool that the name stood for when it was granted.
        let mut charges = lease.iter().flat_map(|lease| &lease.charges);
        let charged =
            charges.find(|charge| charge.asked_as.as_ref().unwrap_or(&charge.pool) == name);
        let pool_id = charged.map(|charge| charge.pool.to_string());
        let pool_id = pool_id
            .or_else(|| state.shared_pool(&name))
            .filter(|id| *id != name);
        let (pool_id, asked_as) = match pool_id {
            Some(pool_id) => (pool_id, Some(name)),
            None => (name, None),
        };
        let known = state.pool(&pool_id).is_some() || lease.is_some_and(|l| l.covers(&pool_id));
        if !known {
            valid("costs: a pool id", check_text(&pool_id))?;
        }
        Grant::allow_provider(grant, provider_of(&pool_id))?;
        if !known && !upstream::can_learn(state, &pool_id) {
            state.check_room_to_learn(provider_of(&pool_id))?;
            let pools = state.live_pools().into_iter().map(|(id, _)| id.as_str());
            let visible = |provider: &str| Grant::allow_provider(grant, provider).is_ok();
            let problem = state.settings.unknown_pool(&pool_id, pools, visible);
            return Err(Invalid.at("costs", problem));
        }
        let amount = Amount::parse(amount)
            .map_err(|problem| Invalid.at(&format!("costs[{pool_id:?}]"), problem))?;
        match checked.iter_mut().find(|cost| cost.pool_id == pool_id) {
            Some(same_pool) => same_pool.amount += amount.as_f64(),
            None => checked.push(Cost {
                pool_id,
                amount: amount.as_f64(),
                asked_as,
            }),
        }
    }
    checked.sort_unstable_by(|a, b| a.pool_id.cmp(&b.pool_id));
    upstream::add_followers(state, &mut checked);
    Ok(checked)
}

/// A described call's costs as they are estimated now, beside those that its caller gave.
pub(crate) fn call_costs(
    call: &mut DescribedCall,
    given: &[Cost],
    (identity, scope): (&str, &str),
    state: &State,
) -> Vec<Cost> {
    let mut costs = call.costs(identity, scope, state);
    costs.retain(|cost| {
        state.can_hold(&cost.pool_id) && given.iter().all(|own| own.pool_id != cost.pool_id)
    });
    costs.extend_from_slice(given);
    costs.sort_unstable_by(|a, b| a.pool_id.cmp(&b.pool_id));
    upstream::add_followers(state, &mut costs);
    costs
}

pub(crate) fn check_lease_ttl(ttl: Option<Duration>, state: &State) -> Result<Span, Rejection> {
    let ttl = ttl.map_or(state.settings.policy.lease_ttl.0, Span::from);
    if !(Span::MILLISECOND..=MAX_LEASE_TTL).contains(&ttl) {
        return Err(Invalid.at("lease_ttl", format!("must be from 1 ms to {MAX_LEASE_TTL}")));
    }
    Ok(ttl)
}
