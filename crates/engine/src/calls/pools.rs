//! Which of the ledger's pools a described call draws on.

use forepace_proto::{CallEstimate, ConstraintObserved, Cost, WindowKind};
use forepace_providers::{FREE_MODELS, Kind as Api, Route, SecondaryLimit};

use super::{estimate, pool_id};
use crate::{Amount, Span, State, names::Name};

pub(super) fn costs(route: &Route, call: &CallEstimate, state: &State) -> Vec<Cost> {
    let provider = call.provider_id.as_str();
    let known = state.providers.get(provider);
    // GitHub's resource, or Codex's active limit, as the last reply to such a call named it.
    let named = known.and_then(|known| known.routes.get(&call.route_key));
    let mut costs = Vec::new();
    let mut add = |id: &str, asked_as: Option<Name>, amount: Option<Amount>| {
        let shared = state.shared_pool(id);
        let asked_as = asked_as.or(shared.is_some().then(|| id.into()));
        let pool_id = shared.unwrap_or_else(|| id.into());
        let amount = amount.unwrap_or_else(|| estimate::cost(call, route.api, &pool_id, state));
        costs.push(Cost {
            pool_id,
            amount: amount.as_f64(),
            asked_as: asked_as.map(Into::into),
        });
    };

    let can_learn = state.settings.providers.contains_key(provider);
    for &dimension in &route.dimensions {
        let named = named.filter(|_| route.api.names_the_pool());
        let plain = pool_id(provider, "", named.map_or(dimension, Name::as_str));
        let amount = route.is_free.then_some(Amount::ZERO);
        let own = pool_id(provider, &route.group, dimension);
        // An operator who declares `acme/requests` for a provider of no known kind means all its calls.
        let declared = state.settings.pools.contains_key(plain.as_str())
            && (route.plain_names || state.api_of(provider) == Api::Generic)
            && !state.settings.pools.contains_key(own.as_str());
        if route.group.is_empty() || declared {
            add(&plain, None, amount);
        } else if can_learn || state.pool(&own).is_some() {
            add(&own, route.plain_names.then_some(plain), amount);
        }
    }
    if route.api == Api::Openrouter && route.model.ends_with(":free") && can_learn {
        add(&pool_id(provider, FREE_MODELS, "requests"), None, None);
    }
    // Nobody knows what a call takes of a gauge, so it asks whether it may start.
    let gauges = known.into_iter().flat_map(|known| &known.gauges);
    for id in gauges.filter(|id| route.generates && state.pool(id).is_some()) {
        if gauge_applies(id, &route.model, named.map_or("", Name::as_str)) {
            add(id, None, Some(Amount::ZERO));
        }
    }
    for (id, limit) in secondary_limits(route, provider, state) {
        if state.pool(&id).is_some() {
            add(&id, None, Some(Amount::from_f64(limit.cost)));
        }
    }
    costs
}

/// Codex's gauges belong to a limit. Some of Claude's end with a word of their models' names.
fn gauge_applies(id: &str, model: &str, active_limit: &str) -> bool {
    let (_, name) = id.split_once('/').unwrap_or_default();
    let (limit, window) = name.rsplit_once('/').unwrap_or(("", name));
    limit == active_limit
        && window
            .splitn(3, '_')
            .nth(2)
            .is_none_or(|word| model.contains(word))
}

fn secondary_limits<'a>(
    route: &'a Route,
    provider: &'a str,
    state: &State,
) -> impl Iterator<Item = (Name, &'a SecondaryLimit)> + use<'a> {
    let settings = state.settings.providers.get(provider);
    let wanted = settings.is_some_and(|settings| settings.secondary_limits != Some(false));
    let limits = route.secondary.iter().filter(move |_| wanted);
    limits.map(move |limit| (pool_id(provider, "", &limit.name), limit))
}

pub(super) fn missing_limits(
    route: &Route,
    provider: &str,
    state: &State,
) -> Vec<ConstraintObserved> {
    secondary_limits(route, provider, state)
        .filter(|(id, _)| state.pool(id).is_none_or(|pool| pool.meter.is_none()))
        .filter(|(id, _)| state.can_hold(id))
        .map(|(id, limit)| ConstraintObserved {
            pool_id: id.into(),
            limit: limit.limit,
            // Nothing says where GitHub's minutes begin, and a rolling window is safe for any.
            kind: (limit
                .window
                .map_or(WindowKind::Concurrency, |_| WindowKind::Rolling))
            .into(),
            window: Some(limit.window.map_or(Span::MINUTE, Span::from).into()),
            unit: limit.unit.into(),
            ..ConstraintObserved::default()
        })
        .collect()
}
