//! How much a described call is expected to use.

use forepace_proto::{CallEstimate, Cost};
use forepace_providers::{Dimension, Kind as Api, Route};

use crate::{
    Amount, Span, State,
    ledger::{Pool, named_amounts},
    names::fits,
};

/// Until a model's first report: the output of a call, and the seconds that it takes.
const FIRST_GUESS: (f64, f64) = (500.0, 10.0);

/// Fills in the expected figures. Each has a margin of one standard deviation.
pub(super) fn update(call: &mut CallEstimate, route: &Route, identity: &str, state: &State) {
    let learned = state.estimates.get(identity, call);

    // The error is taken to be a fixed overhead for a prompt above the usual size, and in
    // proportion below it, so that neither a tiny prompt nor a huge one distorts the other.
    let size = (learned.prompt.mean()).map_or(0.0, |usual| call.prompt_tokens.max(1.0) / usual);
    let error = learned.prompt_error.mean().unwrap_or(0.0) + learned.prompt_error.deviation();
    let prompt = (call.prompt_tokens + error * size.min(1.0)).max(0.0);
    let cached_share = match route.api.counts_cached_input(&call.model) {
        true => 0.0,
        false if call.cacheable_tokens == 0.0 => learned.unmarked_hits.low(0.0),
        false => call.cacheable_tokens / call.prompt_tokens.max(1.0) * learned.cache_hits.low(1.0),
    };
    call.input_tokens = (prompt * (1.0 - cached_share)).ceil();

    let (output, margin) = match set_by_operator(call, identity, state) {
        _ if route.api == Api::Github => (learned.output.mean().unwrap_or(1.0), 0.0),
        _ if !route.generates => (0.0, 0.0),
        Some(output) => (output, 0.0),
        None => (
            learned.output.mean().unwrap_or(FIRST_GUESS.0),
            learned.output.deviation(),
        ),
    };
    let cap = call.max_output_tokens.unwrap_or(f64::INFINITY);
    call.output_tokens = output.ceil().min(cap);
    call.output_margin = margin.ceil().min(cap - call.output_tokens);
    let seconds = learned.seconds.mean().unwrap_or(FIRST_GUESS.1);
    call.duration = Some(Span::from_seconds(seconds).into());
}

fn set_by_operator(call: &CallEstimate, identity: &str, state: &State) -> Option<f64> {
    let allows = |pattern: &Option<String>, text| pattern.as_ref().is_none_or(|p| fits(p, text));
    let mut estimates = state
        .settings
        .providers
        .get(&call.provider_id)?
        .estimates
        .iter();
    estimates
        .find(|estimate| {
            allows(&estimate.model, &call.model) && allows(&estimate.identity, identity)
        })
        .map(|estimate| estimate.output_tokens)
}

/// What to reserve in one pool. It is a guess, so it is cut to what the pool can ever give.
pub(super) fn cost(call: &CallEstimate, api: Api, pool_id: &str, state: &State) -> Amount {
    let pool = state.pool(pool_id).unwrap_or(Pool::unknown());
    let input = Amount::from_f64(call.input_tokens);
    let output = Amount::from_f64(call.output_tokens + call.output_margin);
    let cost = match Dimension::of(pool_id) {
        Dimension::Calls => return Amount::ONE,
        Dimension::Points => output.max(Amount::ONE),
        Dimension::InputTokens => input,
        Dimension::OutputTokens => output,
        Dimension::Tokens => {
            let cap = Amount::from_f64(call.max_output_tokens()).max(input);
            let charging = pool.upstream.charging;
            match api.may_charge_the_cap()
                && charging.takes(cap, input + output, pool.meter.as_ref())
            {
                true => cap,
                false => input + output,
            }
        }
    };
    let usable = (pool.meter.as_ref()).map(|meter| meter.limit() - state.largest_reserve(pool_id));
    usable.map_or(cost, |usable| cost.min(usable.at_least_zero()))
}

/// Cuts the guess at the output until the call could fit each of its budgets, which would deny it
/// otherwise. The prompt is no guess, and is left alone.
pub(super) fn fit_budgets(
    costs: &mut [Cost],
    call: &CallEstimate,
    (identity, scope): (&str, &str),
    state: &State,
) {
    let certain = |(pool_id, amount): (&str, Amount)| match Dimension::of(pool_id) {
        Dimension::OutputTokens => Amount::ZERO,
        Dimension::Tokens => amount.min(Amount::from_f64(call.input_tokens)),
        _ => amount,
    };
    for account in state.budgets.accounts(&state.settings, identity, scope) {
        let whole = account
            .budget
            .cost(named_amounts(costs))
            .unwrap_or_default();
        if whole <= account.meter.limit() {
            continue;
        }
        let least = named_amounts(costs).map(|cost| (cost.0, certain(cost)));
        let least = account.budget.cost(least).unwrap_or_default();
        let kept = (account.meter.limit() - least)
            .at_least_zero()
            .over(whole - least);
        for cost in costs.iter_mut() {
            let least = certain((&cost.pool_id, Amount::from_f64(cost.amount))).as_f64();
            cost.amount = least + ((cost.amount - least) * kept).floor();
        }
    }
}
