//! In a fleet, the last condition: this sidecar's slices must cover the intent.

use super::{
    Context, Traffic,
    check::{Check, Checks},
    decision::{Cause, Decision, Outcome},
    intent::Intent,
    lines::{Place, WaitKey},
    reason,
};
use crate::{
    Amount, Span, State, Time,
    fleet::{Fleet, budget_key},
    ledger::Account,
    meter::Meter,
    names::Name,
};

/// A pool or budget that an intent draws on.
struct Draw<'a> {
    key: Name,
    meter: &'a Meter,
    cost: Amount,
    budget: Option<Account<'a>>,
}

fn draws<'a>(intent: &'a Intent, state: &'a State) -> impl Iterator<Item = Draw<'a>> {
    let pools = intent.amounts().filter_map(|(id, cost)| {
        Some(Draw {
            key: id.into(),
            meter: state.pool(id)?.meter.as_ref()?,
            cost,
            budget: None,
        })
    });
    let accounts = (state.budgets).accounts(&state.settings, &intent.identity, &intent.scope);
    // There is no room to open another account, so the intent is throttled and the fleet need not hear.
    let accounts = accounts.filter(|account| !(account.is_new && state.budgets.is_full()));
    pools.chain(accounts.filter_map(|account| {
        Some(Draw {
            cost: intent.draw_on(account.budget)?,
            key: budget_key(account.id, account.holder),
            meter: account.meter,
            budget: Some(account),
        })
    }))
}

/// A pool that is `probed` is spent, and is tested by a call all the same.
pub(super) fn check(context: &Context, fleet: &Fleet, probed: &[&str], checks: &mut Checks) {
    let Context {
        intent, state, now, ..
    } = *context;
    for Draw {
        key,
        meter,
        cost,
        budget,
    } in draws(intent, state).filter(|draw| !probed.contains(&draw.key.as_str()))
    {
        let line = context.line(WaitKey::Slice(key.clone()), cost);
        let subject = || budget.map_or_else(|| key.to_string(), reason::budget);
        let wait = fleet.wait_for_slice(&key, meter, cost + line.total_ahead(), subject, now);
        // A dry run would have had its slice in a moment.
        let wait = wait.filter(|wait| !(intent.dry_run && wait.patience > Span::ZERO));
        let (until, why, patience) = wait.map_or((now, String::new(), Span::ZERO), |wait| {
            (wait.until, wait.why, wait.patience)
        });
        checks.push(Check {
            line: Some(line),
            ..Check::until(until, Cause::Fleet { why, patience }, 0, None)
        });
    }
}

/// What is served and what must wait decide how large the next slices are.
pub(crate) fn tell_fleet(
    fleet: &mut Fleet,
    (intent, place): (&Intent, &Place),
    decision: &Decision,
    state: &State,
    traffic: &Traffic,
    now: Time,
) {
    for (id, cost) in intent.amounts() {
        let is_learning = state.pool(id).is_none_or(|pool| pool.meter.is_none());
        if is_learning && matches!(decision.outcome, Outcome::Approve) {
            fleet.note_learning(id, cost, now);
        }
    }
    for Draw {
        key, meter, cost, ..
    } in draws(intent, state)
    {
        match &decision.outcome {
            Outcome::Approve => fleet.note_served(&key, meter, cost, now),
            Outcome::Throttle(delay) => {
                let need = matches!(delay.cause, Cause::Fleet { .. }).then(|| {
                    let ahead = traffic.lines.ahead(&WaitKey::Slice(key.clone()), place);
                    cost + ahead.unwrap_or_default().total
                });
                fleet.note_delayed(&key, meter, cost, need, now);
            }
            Outcome::Deny(_) => {}
        }
    }
}
