//! What one budget asks of an intent.

use super::{
    Context,
    check::{Check, Checks, Condition, Line, SHORTEST_GUESS},
    decision::{Cause, Decision, Denial},
    lines::{Claim, GRACE, WaitKey},
    plan::Want,
    reason,
};
use crate::{
    Amount, Span, Time,
    ledger::{Account, Pool},
    limits::MAX_WAIT,
    meter::{Margin, Timeline},
};

pub(super) fn check<'a>(
    context: &Context,
    account: Account<'a>,
    checks: &mut Checks<'a>,
    decision: &mut Decision,
) {
    let Context {
        intent, state, now, ..
    } = *context;
    let Account { budget, meter, .. } = account;
    if let Some(quote) = &intent.quote
        && quote.price.is_none()
        && budget.is_money()
    {
        let why = reason::unpriced(context, &quote.model, account);
        return decision.deny(Denial::Because(why), None);
    }
    let Some(cost) = intent.draw_on(budget) else {
        return;
    };
    if cost > meter.limit() {
        let why = reason::never_fits_budget(context, cost, account);
        return decision.deny(Denial::Because(why), None);
    }
    let priced = (intent.costs.iter()).position(|cost| budget.price(cost.name()).is_some());
    let index = priced.unwrap_or(0);
    if account.is_new && state.budgets.is_full() {
        // Idle accounts are forgotten once a minute.
        return checks.push(Check::until(
            now + Span::MINUTE,
            Cause::NoAccount,
            index,
            None,
        ));
    }
    let mut line = context.line(
        WaitKey::Budget(account.id.clone(), account.holder.into()),
        cost,
    );
    line.want.margin = Margin {
        window_start: meter.window_start(now).unwrap_or(now),
        ..Margin::default()
    };
    let pool = intent
        .costs
        .get(index)
        .and_then(|cost| state.pool(&cost.pool_id));
    let usual_hold = pool.unwrap_or(Pool::unknown()).usual_hold();
    let condition = match budget.is_money() {
        true => money_condition(account, &line, usual_hold, now),
        false => Condition::Limit { meter, usual_hold },
    };
    checks.push(Check {
        condition,
        cause: Cause::Budget(account.id.clone()),
        pool: index,
        rule: None,
        line: Some(line),
    });
}

/// Reservations and claims are worst cases, and most of each comes back with its call's report. So
/// they are waited out one by one, and only what is spent can send a call away until the reset.
fn money_condition<'a>(
    account: Account,
    line: &Line,
    usual_hold: Span,
    now: Time,
) -> Condition<'a> {
    let (meter, Want { cost, margin, .. }) = (account.meter, line.want);
    let unspent = meter.limit() - account.spent(now);
    if cost > unspent {
        return Condition::Until(meter.ready_at(cost, Amount::ZERO, &margin, now));
    }
    let goes_first = |claim: &Claim| {
        let wait = claim.not_before.map_or(Span::ZERO, |time| time - now);
        let awaits_reset = claim.cost > unspent || claim.blocked_here && wait > GRACE;
        wait <= MAX_WAIT && !(awaits_reset && meter.resets())
    };
    let claims = line.ahead.iter().flat_map(|ahead| &ahead.claims);
    let first = claims.filter(|(claim, _)| goes_first(claim));
    let claimed: Amount = first.map(|(claim, behind)| claim.cost + *behind).sum();
    match cost + claimed <= meter.remaining(now) {
        true => Condition::Until(now),
        false => Condition::Reports(now + usual_hold.clamp(SHORTEST_GUESS, GRACE)),
    }
}
