//! Weighs an intent against the circuit breaker, the limits, the budgets and the rules. A denial
//! beats a delay, and every delay must pass, so no rule can take a pool past its limit.

use smallvec::SmallVec;

use super::{
    Context, budget,
    check::{self, Check, Checks, Condition},
    decision::{Cause, Decision, Denial, Outcome},
    pause,
    pool_case::PoolCase,
    reason, rules, slices,
};
use crate::{
    Amount, Span,
    ledger::is_secondary,
    upstream::{self, Admission},
};

pub(crate) fn judge(context: &Context) -> Decision {
    let Context {
        intent,
        place,
        state,
        now,
        ..
    } = *context;
    let (mut decision, mut checks) = (Decision::default(), Checks::new());
    let mut probed: SmallVec<[&str; 1]> = SmallVec::new();
    for (index, (id, cost)) in intent.amounts().enumerate() {
        if state.pool(id).is_none() && !upstream::can_learn(state, id) {
            decision.deny(Denial::Because(format!("{id} no longer exists")), None);
        }
        let case = PoolCase::new(context, index, id, cost);
        let admission = case.breaker.admit(case.demand, case.waiters_ahead);
        let passes = matches!(admission, Admission::Probe | Admission::Overage);
        decision.is_probe |= matches!(admission, Admission::Probe);
        probed.extend(passes.then_some(id));
        check_breaker(&case, &admission, &mut checks, &mut decision);
        check_limit(context, &case, &admission, &mut checks, &mut decision);
        if !is_secondary(id) {
            rules::apply(context, &case, passes, &mut checks, &mut decision);
        }
    }
    for account in state
        .budgets
        .accounts(&state.settings, &intent.identity, &intent.scope)
    {
        budget::check(context, account, &mut checks, &mut decision);
    }
    if matches!(decision.outcome, Outcome::Deny(_)) {
        return decision;
    }
    if let Some(delay) = pause::delay(context) {
        (decision.outcome, decision.rule) = (Outcome::Throttle(delay), None);
        return decision;
    }

    let booked_for = place
        .booking
        .filter(|_| place.as_booked)
        .map(|booking| booking.promise.time);
    if let Some(time) = booked_for.filter(|time| now < *time) {
        checks.push(Check::until(time, Cause::Booked, 0, None));
    }
    let mut wait = check::wait_for(&checks, now);
    if let (Some(fleet), None) = (context.fleet, &wait) {
        slices::check(context, fleet, &probed, &mut checks);
        wait = check::wait_for(&checks, now);
    }
    if let Some((delay, rule, claims)) = wait {
        (decision.outcome, decision.rule, decision.claims) =
            (Outcome::Throttle(delay), rule, claims);
    }
    decision
}

fn check_breaker(
    case: &PoolCase,
    admission: &Admission,
    checks: &mut Checks,
    decision: &mut Decision,
) {
    match admission {
        Admission::Open | Admission::Probe | Admission::Overage | Admission::Overdraft(_) => {}
        Admission::Deny(why) => decision.deny(Denial::Because(why.clone()), None),
        Admission::Wait(until, why) => {
            // Those who wait for the same pause are released one after another.
            let turn = case.pool.meter.as_ref().map_or(Span::ZERO, |meter| {
                meter
                    .release_span()
                    .scaled(case.line.total_ahead().over(meter.limit()).min(1.0))
            });
            checks.push(Check {
                line: Some(case.line.clone()),
                ..Check::until(
                    *until + turn,
                    Cause::Provider(why.clone()),
                    case.index,
                    None,
                )
            });
        }
    }
}

fn check_limit<'a>(
    context: &Context,
    case: &PoolCase<'a>,
    admission: &Admission,
    checks: &mut Checks<'a>,
    decision: &mut Decision,
) {
    let Some(meter) = &case.pool.meter else {
        return;
    };
    let (cost, reserve) = (case.cost, case.hold.reserve);
    if cost + reserve > meter.limit() {
        return decision.deny(
            Denial::Because(reason::never_fits(cost, case.id, meter, reserve)),
            None,
        );
    }
    let remaining = meter.remaining(context.now);
    let fits = remaining > Amount::ZERO && cost <= remaining;
    // A probe tests a count that says the pool is spent. It is no way round the reserve.
    if matches!(admission, Admission::Probe | Admission::Overage) && !fits {
        return;
    }
    let ahead = case.line.total_ahead();
    // The time of an overdraft moves with each report, so it is not one to state to a caller.
    if let Admission::Overdraft(time) = *admission
        && time <= context.intent.deadline.max(context.now)
        && ahead + reserve == Amount::ZERO
    {
        return checks.push(Check {
            line: Some(case.line.clone()),
            ..Check::until(
                time,
                Cause::Spent {
                    ahead,
                    headroom: Amount::ZERO,
                },
                case.index,
                None,
            )
        });
    }
    checks.push(Check {
        condition: Condition::Limit {
            meter,
            usual_hold: case.pool.usual_hold(),
        },
        cause: match fits && remaining - cost < reserve {
            true => Cause::Held(reserve, super::hold::HeldFor::Urgent),
            false => Cause::Spent {
                ahead,
                headroom: if fits {
                    case.line.want.need - cost
                } else {
                    Amount::ZERO
                },
            },
        },
        pool: case.index,
        rule: None,
        line: Some(case.line.clone()),
    });
}
