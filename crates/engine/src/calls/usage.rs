//! From what a reply says that its call used to what that costs in each pool.

use forepace_proto::{CallEstimate, CallUsage};
use forepace_providers::Dimension;

use crate::{Amount, Rejection, State, names::provider_of, rejection::valid};

pub(crate) fn check_usage(usage: &CallUsage) -> Result<(), Rejection> {
    [
        ("usage.input_tokens", usage.input_tokens()),
        ("usage.cached_input_tokens", usage.cached_input_tokens()),
        ("usage.cache_write_tokens", usage.cache_write_tokens()),
        ("usage.output_tokens", usage.output_tokens()),
        ("usage.points", usage.points()),
    ]
    .into_iter()
    .try_for_each(|(field, figure)| valid(field, Amount::parse(figure).map(drop)))
}

/// Nothing if the usage does not tell, and the reservation stands. Of a sum, a part that is missing
/// keeps its estimate.
pub(crate) fn real_cost(
    pool_id: &str,
    usage: &CallUsage,
    call: Option<&CallEstimate>,
    state: &State,
) -> Option<Amount> {
    let provider = provider_of(pool_id);
    if call.is_some_and(|call| call.provider_id != provider) {
        return None;
    }
    let api = call.and_then(|call| call.api.parse().ok());
    let model = call.map_or("", |call| &call.model);
    let cached = match (api.unwrap_or(state.api_of(provider))).counts_cached_input(model) {
        true => usage.cached_input_tokens(),
        false => 0.0,
    };
    let input = (usage.input_tokens).map(|input| input + cached + usage.cache_write_tokens());
    let cost = match (Dimension::of(pool_id), input, usage.output_tokens) {
        (Dimension::Calls, ..) | (Dimension::Tokens, None, None) => None,
        (Dimension::Points, ..) => usage.points,
        (Dimension::InputTokens, ..) => input,
        (Dimension::OutputTokens, _, output) => output,
        (Dimension::Tokens, _, output) => {
            let input = input.or(call.map(|call| call.input_tokens))?;
            Some(input + output.or(call.map(|call| call.output_tokens))?)
        }
    };
    cost.map(Amount::from_f64)
}
