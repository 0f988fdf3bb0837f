//! An ask that has been checked.

use std::collections::BTreeMap;

use forepace_proto::{AskRequest, Cost, Duration};

use crate::{
    Amount, Grant, Rejection,
    RejectionKind::{Forbidden, Invalid},
    Span, State, Time, Urgency,
    ledger::{Lease, RequestKey, Who},
    limits::{MAX_LABELS, MAX_LEASE_TTL, MAX_POOLS_PER_INTENT, MAX_WAIT},
    names::{check_scope, check_text, provider_of, suggestion},
    rejection::valid,
    upstream,
};

#[derive(Debug)]
pub(crate) struct Intent {
    pub identity: String,
    pub scope: String,
    pub urgency: Urgency,
    /// In order of pool id.
    pub costs: Vec<Cost>,
    pub labels: BTreeMap<String, String>,
    pub request_id: String,
    pub request: Option<RequestKey>,
    pub lease_ttl: Span,
    pub arrived_at: Time,
    /// The latest time at which the caller wants its answer.
    pub deadline: Time,
    pub dry_run: bool,
    pub explain: bool,
    /// Its demand has been counted already.
    pub counted: bool,
}

impl Intent {
    pub fn check(
        ask: AskRequest,
        state: &State,
        grant: Option<&Grant>,
        now: Time,
    ) -> Result<Self, Rejection> {
        let identity = Grant::identity(grant, ask.identity)?;
        valid("scope", check_scope(&ask.scope))?;
        valid("request_id", check_text(&ask.request_id))?;
        if ask.labels.len() > MAX_LABELS {
            return Err(Invalid.at("labels", format!("has more than {MAX_LABELS} entries")));
        }
        for (name, value) in &ask.labels {
            valid("labels", check_text(name).and(check_text(value)))?;
        }
        if ask.costs.is_empty() {
            return Err(Invalid.at("costs", "name at least one pool"));
        }
        let max_wait = ask.max_wait.map(Span::from).unwrap_or_default();
        if !(Span::ZERO..=MAX_WAIT).contains(&max_wait) {
            return Err(Invalid.at("max_wait", format!("must be from 0 to {MAX_WAIT}")));
        }
        Ok(Self {
            urgency: check_urgency(ask.urgency, grant)?,
            costs: check_costs(ask.costs, state, None, grant)?,
            lease_ttl: check_lease_ttl(ask.lease_ttl, state)?,
            request: RequestKey::new(&identity, &ask.request_id),
            identity,
            scope: ask.scope,
            labels: ask.labels,
            request_id: ask.request_id,
            arrived_at: now,
            deadline: now + max_wait,
            dry_run: ask.dry_run,
            explain: ask.explain,
            counted: false,
        })
    }

    pub fn who(&self) -> Who<'_> {
        Who {
            identity: &self.identity,
            scope: &self.scope,
            urgency: self.urgency,
        }
    }

    pub fn amounts(&self) -> impl Iterator<Item = (&str, Amount)> + Clone {
        crate::ledger::amounts(&self.costs)
    }

    /// What this intent's retries have in common.
    pub fn ticket(&self) -> RequestKey {
        (self.request).unwrap_or_else(|| RequestKey::of_likeness(self.who(), self.amounts()))
    }
}

fn check_urgency(number: i32, grant: Option<&Grant>) -> Result<Urgency, Rejection> {
    let urgency =
        forepace_proto::Urgency::try_from(number).map_err(|error| Invalid.at("urgency", error))?;
    let asked = Urgency::from_proto(urgency);
    let most = grant.map_or(Urgency::Critical, |g| Urgency::from_proto(g.max_urgency));
    if asked > most && urgency != forepace_proto::Urgency::Unspecified {
        return Err(Forbidden.at("urgency", format!("this token goes up to {}", most.word())));
    }
    Ok(asked.min(most))
}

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
    let mut checked = Vec::with_capacity(costs.len());
    for (pool_id, amount) in costs {
        let known = state.pool(&pool_id).is_some() || lease.is_some_and(|l| l.covers(&pool_id));
        if !known {
            valid("costs: a pool id", check_text(&pool_id))?;
        }
        Grant::allow_provider(grant, provider_of(&pool_id))?;
        if !known && !upstream::can_learn(state, &pool_id) {
            let pools = state.live_pools().into_iter().map(|(id, _)| id.as_str());
            let usual = upstream::usual_pools(state, &pool_id);
            let pools = pools.chain(usual.iter().map(String::as_str));
            let visible = pools.filter(|id| Grant::allow_provider(grant, provider_of(id)).is_ok());
            let hint = suggestion(&pool_id, visible);
            return Err(Invalid.at("costs", format!("unknown pool {pool_id:?}{hint}")));
        }
        let amount = Amount::parse(amount)
            .map_err(|problem| Invalid.at(&format!("costs[{pool_id:?}]"), problem))?;
        checked.push(Cost {
            pool_id,
            amount: amount.as_f64(),
        });
    }
    upstream::add_followers(state, &mut checked);
    Ok(checked)
}

pub(crate) fn check_lease_ttl(ttl: Option<Duration>, state: &State) -> Result<Span, Rejection> {
    let ttl = ttl.map_or(state.settings.policy.lease_ttl.0, Span::from);
    if !(Span::MILLISECOND..=MAX_LEASE_TTL).contains(&ttl) {
        return Err(Invalid.at("lease_ttl", format!("must be from 1 ms to {MAX_LEASE_TTL}")));
    }
    Ok(ttl)
}
