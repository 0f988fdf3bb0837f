//! What a provider's replies mean for its pools.

mod breaker;
mod headroom;
mod poll;
mod readings;
mod reconcile;
mod refusal;
mod reply;
mod shape;
mod slow_start;

use forepace_proto::{CallEstimate, Cost};
use forepace_providers::Dimension;

pub(crate) use self::breaker::{Admission, CircuitBreaker, Demand};
use crate::{Amount, State, ledger::Recorder, names::provider_of};

/// Turns replies and polls into events.
pub(crate) struct Upstream<'a> {
    pub log: Recorder<'a>,
    /// Other sidecars spend the same quota, so usage that nobody reported here may be theirs.
    pub in_fleet: bool,
    /// Counts the headers and polled fields that could not be read.
    pub malformed_headers: &'a mut u64,
}

/// What a call would take of a pool if it used its whole output cap, where the cap matters.
fn with_whole_cap(pool_id: &str, call: &CallEstimate) -> Option<Amount> {
    let input = match Dimension::of(pool_id) {
        Dimension::Tokens => call.input_tokens,
        Dimension::OutputTokens => 0.0,
        _ => return None,
    };
    Some(Amount::from_f64(input + call.max_output_tokens?))
}

/// Whether a caller may name a pool that does not exist yet. A typo must not pass for a new pool,
/// since nothing would ever limit it.
pub(crate) fn can_learn(state: &State, pool_id: &str) -> bool {
    let (provider, name) = pool_id.split_once('/').unwrap_or_default();
    let plausible = (state.settings.providers.get(provider))
        .is_some_and(|settings| settings.kind_for(provider).may_have(name));
    let declared = &state.settings.pools;
    let misspells = |other: &String| strsim::damerau_levenshtein(other, pool_id) == 1;
    let siblings = || {
        let from_first = declared.range(format!("{provider}/")..).map(|(id, _)| id);
        from_first.take_while(|id| provider_of(id) == provider)
    };
    // Names with a model in them differ by a digit all the time.
    let typo = || !name.contains('/') && siblings().any(misspells);
    state.can_reveal(pool_id) && plausible && !typo()
}

/// Adds the pools that count the same calls as one of these, such as a daily cap beside a limit for
/// each minute. The caller cannot be expected to know of them.
pub(crate) fn add_followers(state: &State, costs: &mut Vec<Cost>) {
    let named = costs.len();
    for index in 0..named {
        let Some(pool) = state.pool(&costs[index].pool_id) else {
            continue;
        };
        for id in &pool.upstream.followers {
            if state.pool(id).is_some() && costs.iter().all(|cost| cost.pool_id != *id) {
                costs.push(Cost {
                    pool_id: id.to_string(),
                    amount: costs[index].amount,
                    asked_as: None,
                });
            }
        }
    }
    if costs.len() > named {
        costs.sort_unstable_by(|a, b| a.pool_id.cmp(&b.pool_id));
    }
}
