//! Which events a subscriber wants.

use forepace_engine::is_within;
use forepace_proto::{Account, Cost, Event, Verdict, WatchEventsRequest, event::Kind};
use tonic::Status;

pub struct Filter(WatchEventsRequest);

impl Filter {
    pub fn new(mut request: WatchEventsRequest) -> Result<Self, Status> {
        for name in &mut request.types {
            name.make_ascii_lowercase();
            if !Event::TYPES.contains(&name.as_str()) {
                let known = Event::TYPES.join(", ");
                let problem = format!("types: {name:.64} is not one of {known}");
                return Err(Status::invalid_argument(problem));
            }
        }
        if let Some(number) = (request.verdicts.iter()).find(|v| Verdict::try_from(**v).is_err()) {
            let problem = format!("verdicts: {number} is not a verdict");
            return Err(Status::invalid_argument(problem));
        }
        // Repeats would only multiply the work done for every event.
        request.types.sort_unstable();
        request.types.dedup();
        request.verdicts.sort_unstable();
        request.verdicts.dedup();
        Ok(Self(request))
    }

    /// An event that lacks a field never matches a filter on it.
    pub fn matches(&self, event: &Event) -> bool {
        let (wanted, Some(kind)) = (&self.0, &event.kind) else {
            return false;
        };
        let (identity, scope) = spender(kind);
        (wanted.types.is_empty() || wanted.types.iter().any(|name| name == event.type_name()))
            && (wanted.pool_id.is_empty() || concerns(kind, &wanted.pool_id))
            && (wanted.identity.is_empty() || wanted.identity == identity)
            && is_within(scope, &wanted.scope)
            && (wanted.verdicts.is_empty()
                || matches!(kind, Kind::IntentDecided(e) if wanted.verdicts.contains(&e.verdict)))
    }
}

fn spender(kind: &Kind) -> (&str, &str) {
    match kind {
        Kind::IntentDecided(event) => (&event.identity, &event.scope),
        Kind::IntentQueued(event) => (&event.identity, &event.scope),
        Kind::UsageObserved(event) => (&event.identity, &event.scope),
        Kind::ForecastComputed(event) => (&event.identity_id, &event.scope_id),
        Kind::WaitEnded(event) => (&event.identity, &event.scope),
        Kind::OperatorIntervened(event) if !event.holder.is_empty() => {
            (&event.holder, &event.holder)
        }
        Kind::OperatorIntervened(event) => (&event.identity, &event.scope),
        _ => ("", ""),
    }
}

fn concerns(kind: &Kind, pool_id: &str) -> bool {
    let among = |costs: &[Cost]| costs.iter().any(|cost| cost.pool_id == pool_id);
    let is_pool =
        |account: &Option<Account>| account.as_ref().is_some_and(|a| a.pool_id == pool_id);
    let of_provider = |provider: &str| forepace_engine::provider_of(pool_id) == provider;
    match kind {
        Kind::IntentDecided(event) => among(&event.costs),
        Kind::IntentQueued(event) => among(&event.costs),
        Kind::UsageObserved(event) => among(&event.costs),
        Kind::ResetObserved(event) => event.pool_id == pool_id,
        Kind::ForecastComputed(event) => event.pool_id == pool_id,
        Kind::ConstraintObserved(event) => event.pool_id == pool_id,
        Kind::ReadingObserved(event) => event.pool_id == pool_id,
        Kind::ProviderError(event) if event.pool_ids.is_empty() => of_provider(&event.provider_id),
        Kind::ProviderError(event) => event.pool_ids.iter().any(|id| id == pool_id),
        Kind::ProviderRecovered(event) if event.pool_id.is_empty() => {
            of_provider(&event.provider_id)
        }
        Kind::ProviderRecovered(event) => event.pool_id == pool_id,
        Kind::FleetObserved(event) => is_pool(&event.account),
        Kind::SliceGranted(event) => is_pool(&event.account),
        Kind::SliceReturned(event) => is_pool(&event.account),
        Kind::WaitEnded(event) => {
            let mut obstacles = event.parts.iter().flat_map(|part| &part.obstacle);
            obstacles.any(|obstacle| obstacle.pool_id == pool_id)
        }
        Kind::OperatorIntervened(event) => {
            !event.target.is_empty() && is_within(pool_id, &event.target)
        }
        _ => false,
    }
}
