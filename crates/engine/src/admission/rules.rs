//! What the policy's rules ask of an intent on one pool.

use forepace_policy::{Action, Facts, Rule, Wait};
use forepace_proto::{Explanation, RuleFailure, Shadow, Verdict};

use super::{
    Context,
    check::{Check, Checks, Condition},
    decision::{Cause, Decision, Denial, Outcome},
    facts,
    lines::WaitKey,
    pace::PaceCharge,
    pool_case::PoolCase,
};
use crate::{Amount, Span, Time};

/// How long an intent is held off when a rule that might have refused it could not be evaluated.
const AFTER_RULE_FAILURE: Span = Span::SECOND;

/// The first rule that matches decides for this pool. One in shadow mode only leaves a note.
pub(super) fn apply<'a>(
    context: &Context<'a>,
    case: &PoolCase<'a>,
    is_probe: bool,
    checks: &mut Checks<'a>,
    decision: &mut Decision,
) {
    let (facts, now) = (facts::gather(context, case), context.now);
    let rules = context.checked.policy.rules();
    let is_shadow = |rule: &Rule| rule.shadow || context.state.settings.policy.shadow;
    if context.intent.explain {
        decision.holds.push(case.hold.explain(case.id));
        let explanations = rules
            .iter()
            .map(|rule| explain(rule, is_shadow(rule), case.id, &facts));
        decision.explanations.extend(explanations);
    }
    // The operator's rules come first, and only they can stop a probe.
    let binding = if is_probe {
        context.state.settings.rules.len()
    } else {
        rules.len()
    };
    let mut shadowed = false;
    for (index, rule) in rules.iter().enumerate().take(binding) {
        if shadowed && is_shadow(rule) {
            continue;
        }
        let (first_check, first_pace) = (checks.len(), decision.paces.len());
        let mut denies = false;
        match (rule.matches(&facts), rule.action) {
            (Ok(false), _) => continue,
            (Ok(true), Action::Approve) => {}
            (Ok(true), Action::Deny) => denies = true,
            (Ok(true), Action::Throttle(wait)) => {
                throttle(context, case, (index, rule), wait, checks, decision)
            }
            (Err(error), action) => {
                decision.failures.push(RuleFailure {
                    rule: rule.name.clone(),
                    error: error.to_string(),
                });
                // Skipping a rule that might have refused would approve by accident.
                if action == Action::Approve {
                    continue;
                }
                checks.push(Check::until(
                    now + AFTER_RULE_FAILURE,
                    Cause::RuleFailed,
                    case.index,
                    Some(index),
                ));
            }
        }
        if !is_shadow(rule) {
            // A call that fits beside the hold was not decided by the rule that asked for that.
            let decides = rule.action != Action::Throttle(Wait::Hold);
            if denies {
                decision.deny(Denial::Rule { pool: case.index }, Some(index));
            } else if decides && matches!(decision.outcome, Outcome::Approve) {
                decision.rule.get_or_insert(index);
            }
            return;
        }
        shadowed = true;
        let waits = checks
            .drain(first_check..)
            .any(|check| check.ready_at(now, now) > now);
        if waits {
            // The pace would not have served it, so it must not run up a debt there.
            decision.paces.truncate(first_pace);
        }
        note_shadow(rule, denies, waits, decision);
    }
}

fn throttle<'a>(
    context: &Context,
    case: &PoolCase<'a>,
    (index, rule): (usize, &Rule),
    wait: Wait,
    checks: &mut Checks<'a>,
    decision: &mut Decision,
) {
    let (now, meter) = (context.now, case.pool.meter.as_ref());
    let until = |time: Time| Check::until(time, Cause::Rule, case.index, Some(index));
    let key = || WaitKey::Pace(case.id.into(), rule.name.as_str().into());
    let mut pace = |per_second: f64, lead: Span, cause: Cause| {
        // A caller may run a little ahead of the pace, less what it owes to its peers. So those who
        // are below their shares go first, even if they do not queue.
        let burst = Amount::from_f64(per_second * lead.as_seconds());
        let pacer = context
            .traffic
            .paces
            .get(&key())
            .at_rate(per_second, burst, now);
        let mut line = context.line(key(), case.cost);
        line.want.margin.held = case.hold.largest_peer;
        decision.paces.push(PaceCharge {
            key: key(),
            pacer,
            cost: case.cost,
        });
        // An even pace drifts with what is left, which must not move a time that has been stated.
        let booking = context
            .place
            .booking
            .filter(|booking| booking.is_firm() && matches!(cause, Cause::Paced));
        let promised = booking.map(|booking| booking.promise.time);
        Check {
            condition: Condition::Pace { pacer, promised },
            cause,
            line: Some(line),
            ..until(now)
        }
    };
    match wait {
        Wait::Fixed(wait) => checks.push(until(now + Span::from(wait).max(Span::MILLISECOND))),
        Wait::Reset => {
            let reset_at = meter.and_then(|meter| meter.reset_at(now));
            checks.push(until(reset_at.unwrap_or(now + case.pool.window())));
        }
        Wait::Rate { per_second } => checks.push(pace(per_second, Span::ZERO, Cause::Rule)),
        Wait::Hold => checks.extend(hold(context, case, index)),
        Wait::Pace => {
            checks.extend(hold(context, case, index));
            checks.extend(meter.filter(|meter| !meter.is_slots()).map(|meter| {
                let spare = meter.remaining(now) - case.hold.reserve;
                let whole = context
                    .traffic
                    .paces
                    .get(&key())
                    .even_rate(meter, spare, case.cost, now);
                pace(
                    whole * own_part(context, case),
                    meter.release_span() / 2,
                    Cause::Paced,
                )
            }));
        }
    }
}

fn hold<'a>(context: &Context, case: &PoolCase<'a>, rule: usize) -> Option<Check<'a>> {
    let Context {
        intent,
        place,
        state,
        now,
        ..
    } = *context;
    let held = case.hold.beyond_reserve();
    let meter = case.pool.meter.as_ref().filter(|_| held > Amount::ZERO)?;
    let mut line = case.line.clone();
    line.want.margin.held = held;
    // A held call is judged again as its peers spend. Any other must be told a time that allows for it.
    if intent.deadline <= now {
        line.want.margin.spoken_for = (case.hold.spoken_for(), now);
    }
    // The hold shrinks as a window runs. While no call has opened one it never would, so a waiter
    // keeps the time that it was first expected to go.
    let expected = place
        .expected
        .filter(|_| meter.resets() && meter.reset_at(now).is_none());
    let promise = place.booking.map(|booking| booking.promise).or(expected);
    // With no claim, nothing was kept for it, and the same quota may have been promised to others.
    let has_claim = line.ahead.as_ref().is_some_and(|ahead| ahead.own.is_some());
    let promise = promise.filter(|promise| has_claim && promise.holds(intent, state));
    Some(Check {
        condition: Condition::Hold {
            meter,
            promised: promise.map(|promise| promise.time),
        },
        cause: Cause::Held(case.hold.total(), case.hold.held_for()),
        pool: case.index,
        rule: Some(rule),
        line: Some(line),
    })
}

/// In a fleet, the part of a pool's pace that belongs to the identities of this sidecar.
fn own_part(context: &Context, case: &PoolCase) -> f64 {
    let Context {
        intent,
        state,
        traffic,
        ..
    } = *context;
    context.fleet.map_or(1.0, |fleet| {
        let own = traffic.shares.own_weights(case.id)[intent.urgency as usize];
        let own = own.max(state.settings.weight_of(&intent.identity));
        own / (own + fleet.peers_weights(case.id)[intent.urgency as usize])
    })
}

/// Keeps the strictest thing that a rule in shadow mode would have done.
fn note_shadow(rule: &Rule, denies: bool, waits: bool, decision: &mut Decision) {
    let verdict = match (denies, waits) {
        (true, _) => Verdict::Deny,
        (_, true) => Verdict::Throttle,
        _ if rule.action == Action::Throttle(Wait::Hold) => return,
        _ => Verdict::Approve,
    };
    if decision
        .shadow
        .as_ref()
        .is_none_or(|shadow| verdict > shadow.verdict())
    {
        decision.shadow = Some(Shadow {
            verdict: verdict.into(),
            rule: rule.name.clone(),
        });
    }
}

fn explain(rule: &Rule, shadow: bool, pool_id: &str, facts: &Facts) -> Explanation {
    let result = rule.matches(facts);
    Explanation {
        pool_id: pool_id.into(),
        rule: rule.name.clone(),
        when: rule.when.clone(),
        matched: matches!(result, Ok(true)),
        error: result.err().map_or_else(String::new, |e| e.to_string()),
        shadow,
        values: rule.values(facts),
    }
}
