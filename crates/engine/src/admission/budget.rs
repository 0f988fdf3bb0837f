//! What one budget asks of an intent.

use super::{
    Context,
    check::{Check, Checks, Condition, Line, SHORTEST_GUESS},
    decision::{Cause, Decision, Denial},
    lines::{GRACE, WaitKey},
    reason,
};
use crate::{
    Amount, Span, Time,
    ledger::{Account, Pool},
    limits::MAX_WAIT,
    meter::{Margin, Meter},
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
    let unspent = meter.limit() - account.spent(now);
    let condition = if !budget.is_money() || cost > unspent {
        Condition::Limit { meter, usual_hold }
    } else if cost + claimed_ahead(&line, meter, unspent, now) <= meter.remaining(now) {
        Condition::Until(now)
    } else {
        // Only worst cases are in the way, and most of each comes back with its call's report.
        Condition::Reports(now + usual_hold.clamp(SHORTEST_GUESS, GRACE))
    };
    checks.push(Check {
        condition,
        cause: Cause::Budget(account.id.clone()),
        pool: index,
        rule: None,
        line: Some(line),
    });
}

/// The worst cases of those ahead in line, apart from any that can only wait for the reset.
fn claimed_ahead(line: &Line, meter: &Meter, unspent: Amount, now: Time) -> Amount {
    let claims = line.ahead.iter().flat_map(|ahead| &ahead.claims);
    let sooner = claims.filter(|(claim, _)| {
        (claim.cost <= unspent || meter.refills())
            && claim.not_before.is_none_or(|time| time - now <= MAX_WAIT)
    });
    sooner.map(|(claim, behind)| claim.cost + *behind).sum()
}
