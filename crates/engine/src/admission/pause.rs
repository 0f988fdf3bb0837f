//! An operator's pause, which comes before every other reason to wait.

use forepace_proto::Intervention;

use super::{
    Context,
    decision::{Cause, Delay},
};
use crate::{
    Span, Urgency,
    ledger::{is_for_everybody, pause_end},
    names::is_within,
    operator::paused_calls,
};

/// Under a pause with no end, callers are told to ask again after this long.
const ASK_AGAIN_AFTER: Span = Span::seconds(10);

/// Of the pauses that hold the intent, the one that ends last, and the index of the pool it holds.
pub(super) fn longest<'a>(context: &Context<'a>) -> Option<(&'a Intervention, usize)> {
    let intent = context.intent;
    let pauses = context.state.interventions.pauses(context.now);
    let holding = pauses.filter_map(|pause| {
        let names_caller = (pause.identity.is_empty() || pause.identity == intent.identity)
            && is_within(&intent.scope, &pause.scope);
        let pool = intent.costs.iter().position(|cost| {
            is_within(&cost.pool_id, &pause.target) || is_within(cost.name(), &pause.target)
        });
        Some(pause).filter(|_| names_caller).zip(pool)
    });
    holding.max_by_key(|(pause, _)| pause_end(pause))
}

/// A paused call claims nothing, so that it keeps no quota from those who may go.
pub(super) fn delay(context: &Context) -> Option<Delay> {
    let (pause, pool) = longest(context)?;
    // With no claims to order them by, the more urgent are woken a moment sooner.
    let turn = Span::from_micros(Urgency::Critical as i64 - context.intent.urgency as i64);
    Some(Delay {
        until: match pause.until {
            Some(_) => pause_end(pause) + turn,
            None => context.now + ASK_AGAIN_AFTER,
        },
        cause: Cause::Paused {
            calls: paused_calls(pause),
            is_for_everybody: is_for_everybody(pause),
            has_end: pause.until.is_some(),
        },
        pool,
        key: None,
        is_guess: false,
    })
}
