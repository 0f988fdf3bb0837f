//! Weighs an intent against the limits, the budgets and the rules. The strictest of them wins.

use forepace_policy::{Action, Facts, Rule, Wait};
use forepace_proto::{Explanation, RuleFailure, Shadow, Verdict};

use super::{
    Cause, Delay, Queue, Turns,
    held::Held,
    intent::Intent,
    judgement::{Denial, Judgement, Outcome},
    promises::{Spacing, release_span},
    queue::{Claim, Gate, Place},
    reason,
};
use crate::{
    Amount, CheckedSettings, Kind, Span, State, Time,
    fleet::Fleet,
    ledger::{Account, Pool},
    limits::MAX_BUDGET_ACCOUNTS,
    meter::Meter,
    upstream::{self, Admission, CircuitBreaker},
};

/// How long an intent is held off when a rule that might have refused it could not be evaluated.
const AFTER_RULE_FAILURE: Span = Span::SECOND;
/// A slot's return cannot be foreseen, so never advise asking for one more often than this.
const SHORTEST_SLOT_WAIT: Span = Span::millis(20);

pub(super) struct Judge<'a> {
    pub state: &'a State,
    pub checked: &'a CheckedSettings,
    pub queue: &'a Queue,
    pub fleet: Option<&'a Fleet>,
    pub intent: &'a Intent,
    pub place: Place,
    pub now: Time,
}

/// One pool's part in the intent.
pub(super) struct Case<'a> {
    pub index: usize,
    pub id: &'a str,
    pub pool: &'a Pool,
    pub cost: Amount,
    /// What those who stand before this intent in the pool's line are waiting for.
    pub ahead: Amount,
    pub held: Held,
    pub breaker: CircuitBreaker<'a>,
}

impl Judge<'_> {
    /// Moves the pacers on to now, and changes nothing else.
    pub fn judge(&self, turns: &mut Turns) -> Judgement {
        let (mut judgement, mut on_trial) = (Judgement::default(), Vec::new());
        for (index, (id, cost)) in self.intent.amounts().enumerate() {
            let pool = self.state.pool(id);
            if pool.is_none() && !upstream::can_learn(self.state, id) {
                judgement.tighten(deny(format!("{id} no longer exists")), None);
            }
            let pool = pool.unwrap_or(Pool::unknown());
            let (ahead, waiters_ahead) = self.queue.ahead(|| Gate::pool(id), self.place);
            let case = Case {
                index,
                id,
                pool,
                cost,
                ahead,
                held: self.held(id, pool, cost, turns),
                breaker: CircuitBreaker::new(self.state, id, pool, self.now),
            };
            let admission = case.breaker.admit(cost, waiters_ahead);
            let trial = matches!(admission, Admission::Probe);
            on_trial.extend(trial.then_some(id));
            let outcome = match admission {
                Admission::Open | Admission::Probe => Outcome::Approve,
                Admission::Wait(until, why) => case.throttle(
                    Delay::new(until, Cause::Provider(why)).at(Gate::pool(id)),
                    &mut judgement,
                ),
                Admission::Deny(why) => deny(why),
            };
            judgement.tighten(outcome, None);
            let outcome = self.limit(&case, trial, &mut judgement);
            judgement.tighten(outcome, None);
            self.rules(&case, trial, turns, &mut judgement);
        }
        let (identity, scope) = (&self.intent.identity, &self.intent.scope);
        for account in (self.state.budgets).accounts(&self.state.settings, identity, scope) {
            let outcome = self.budget(account, &mut judgement);
            judgement.tighten(outcome, None);
        }
        judgement.is_trial = !on_trial.is_empty();
        if let (Some(fleet), Outcome::Approve) = (self.fleet, &judgement.outcome) {
            self.slices(fleet, &on_trial, &mut judgement);
        }
        judgement
    }

    fn held(&self, id: &str, pool: &Pool, cost: Amount, turns: &Turns) -> Held {
        let mut held = Held::new(
            id,
            pool,
            self.intent.urgency,
            &self.state.settings,
            self.now,
        );
        // A pool that is full wastes its refill, so then it serves whatever the forecast.
        if let Some(meter) = pool
            .meter
            .as_ref()
            .filter(|meter| meter.refill_per_second().is_some())
        {
            held.forecast = held.forecast.min((meter.limit() - cost).at_least_zero());
        }
        held.expected = turns.expected_above(id, self.intent.urgency, self.now);
        held
    }

    fn limit(&self, case: &Case, trial: bool, judgement: &mut Judgement) -> Outcome {
        let Some(meter) = &case.pool.meter else {
            return Outcome::Approve;
        };
        if case.cost > meter.limit() {
            return deny(reason::never_fits(case.cost, case.id, meter));
        }
        let need = case.cost + case.ahead;
        let margin = case.breaker.headroom(meter, case.cost, self.intent.urgency);
        let Some(until) = self
            .short_until(meter, need + margin, case.pool)
            .filter(|_| !trial)
        else {
            return Outcome::Approve;
        };
        let cause = match self.short_until(meter, need, case.pool) {
            Some(_) => Cause::Spent { ahead: case.ahead },
            None => Cause::Held(margin),
        };
        let delay = Delay::new(until + case.breaker.guard(meter), cause);
        case.throttle(case.in_line(delay, meter), judgement)
    }

    fn budget(&self, account: Account, judgement: &mut Judgement) -> Outcome {
        let budget = account.budget;
        let Some(cost) = budget.cost(self.intent.amounts()) else {
            return Outcome::Approve;
        };
        if cost > account.meter.limit() {
            return deny(reason::never_fits(
                cost,
                &reason::budget(account),
                account.meter,
            ));
        }
        if account.is_new && self.state.budgets.is_full() {
            let why = format!("{MAX_BUDGET_ACCOUNTS} budget accounts are in use already");
            return Outcome::Throttle(Delay::new(self.now + Span::MINUTE, Cause::Budget(why)));
        }
        let gate = || Gate::account(account.id, account.holder);
        let (ahead, _) = self.queue.ahead(gate, self.place);
        let mut pools = self.intent.amounts().enumerate();
        let (index, (id, _)) =
            (pools.find(|(_, (id, _))| budget.price(id).is_some())).unwrap_or_default();
        let pool = self.state.pool(id).unwrap_or(Pool::unknown());
        let Some(until) = self.short_until(account.meter, cost + ahead, pool) else {
            return Outcome::Approve;
        };
        judgement.claims.push(Claim::new(gate(), cost));
        let why = reason::budget_spent(account, until, self.now);
        Outcome::Throttle(Delay {
            pool: index,
            stagger: stagger(account.meter, until, ahead),
            spacing: Spacing::of_meter(gate(), account.meter, cost),
            ..Delay::new(until, Cause::Budget(why)).at(gate())
        })
    }

    /// When `need` will be there, or `None` if it is now. Even a cost of nothing is a call, which
    /// a spent limit would refuse.
    pub fn short_until(&self, meter: &Meter, need: Amount, pool: &Pool) -> Option<Time> {
        let need = need.max(Amount::from_millionths(1));
        let until = meter.short_until(need, pool.usual_hold(), self.now)?;
        Some(match meter.kind() {
            Kind::Concurrency => until.max(self.now + SHORTEST_SLOT_WAIT),
            _ => until,
        })
    }

    /// The first rule that matches decides for this pool. One in shadow mode only leaves a note.
    fn rules(&self, case: &Case, trial: bool, turns: &mut Turns, judgement: &mut Judgement) {
        let facts = self.facts(case, turns);
        let rules = self.checked.policy.rules();
        if self.intent.explain {
            let explain = |rule| self.explain(rule, case.id, &facts);
            judgement.explanations.extend(rules.iter().map(explain));
        }
        let mut shadowed = false;
        // The operator's rules come first, and only they can stop a trial.
        let binding = if trial {
            self.state.settings.rules.len()
        } else {
            rules.len()
        };
        for (index, rule) in rules.iter().enumerate().take(binding) {
            let shadow = self.is_shadow(rule);
            if shadow && shadowed {
                continue;
            }
            let claims = judgement.claims.len();
            let outcome = match rule.matches(&facts) {
                Ok(false) => continue,
                Ok(true) => self.act(index, rule, case, turns, judgement),
                Err(error) => {
                    judgement.failures.push(RuleFailure {
                        rule: rule.name.clone(),
                        error: error.to_string(),
                    });
                    // Skipping a rule that might have refused would approve by accident.
                    if rule.action == Action::Approve {
                        continue;
                    }
                    let delay = Delay::new(self.now + AFTER_RULE_FAILURE, Cause::RuleFailed);
                    case.throttle(delay, judgement)
                }
            };
            if !shadow {
                return judgement.tighten(outcome, Some(index));
            }
            shadowed = true;
            judgement.claims.truncate(claims);
            note_shadow(rule, &outcome, case, judgement);
        }
    }

    fn act(
        &self,
        index: usize,
        rule: &Rule,
        case: &Case,
        turns: &mut Turns,
        judgement: &mut Judgement,
    ) -> Outcome {
        let until = match rule.action {
            Action::Approve => return Outcome::Approve,
            Action::Deny => return Outcome::Deny(Denial::Rule { pool: case.index }),
            Action::Throttle(Wait::Pace) => return self.pace(case, turns, judgement),
            Action::Throttle(Wait::Rate { per_second }) => {
                return self.rate(index, per_second, case, turns, judgement);
            }
            Action::Throttle(Wait::Fixed(wait)) => {
                self.now + Span::from(wait).max(Span::MILLISECOND)
            }
            Action::Throttle(Wait::Reset) => (case.pool.meter.as_ref())
                .and_then(|meter| meter.reset_at(self.now))
                .unwrap_or(self.now + case.pool.window()),
        };
        case.throttle(Delay::new(until, Cause::Rule), judgement)
    }

    fn is_shadow(&self, rule: &Rule) -> bool {
        rule.shadow || self.state.settings.policy.shadow
    }

    fn explain(&self, rule: &Rule, pool_id: &str, facts: &Facts) -> Explanation {
        let result = rule.matches(facts);
        Explanation {
            pool_id: pool_id.into(),
            rule: rule.name.clone(),
            when: rule.when.clone(),
            matched: matches!(result, Ok(true)),
            error: result.err().map_or_else(String::new, |e| e.to_string()),
            shadow: self.is_shadow(rule),
            values: rule.values(facts),
        }
    }
}

impl Case<'_> {
    /// Puts a delay in the pool's line.
    pub fn in_line(&self, mut delay: Delay, meter: &Meter) -> Delay {
        delay.stagger = stagger(meter, delay.until, self.ahead);
        delay.at(Gate::pool(self.id))
    }

    pub fn throttle(&self, mut delay: Delay, judgement: &mut Judgement) -> Outcome {
        let claim = delay.gate.clone().map(|gate| Claim::new(gate, self.cost));
        judgement.claims.extend(claim);
        if let Some(meter) = self.pool.meter.as_ref().filter(|_| delay.spacing.is_none()) {
            let at_reset = meter
                .open_window()
                .is_some_and(|(_, end)| end == delay.until);
            if at_reset
                || matches!(
                    delay.cause,
                    Cause::Spent { .. } | Cause::Held(_) | Cause::Provider(_)
                )
            {
                delay.spacing = Spacing::of_meter(Gate::pool(self.id), meter, self.cost);
            }
        }
        Outcome::Throttle(Delay {
            pool: self.index,
            until: self.breaker.until_news(delay.until),
            ..delay
        })
    }
}

/// A fixed window's line is let go gradually after the reset.
fn stagger(meter: &Meter, until: Time, ahead: Amount) -> Span {
    match meter.open_window() {
        Some((_, end)) if until >= end => {
            release_span(meter.window()).scaled(ahead.over(meter.limit()).fract())
        }
        _ => Span::ZERO,
    }
}

pub(super) fn deny(reason: String) -> Outcome {
    Outcome::Deny(Denial::Because(reason))
}

/// Keeps the strictest thing that a rule in shadow mode would have done.
fn note_shadow(rule: &Rule, outcome: &Outcome, case: &Case, judgement: &mut Judgement) {
    let verdict = match outcome {
        Outcome::Approve => Verdict::Approve,
        Outcome::Throttle(_) => Verdict::Throttle,
        Outcome::Deny(_) => Verdict::Deny,
    };
    if verdict != Verdict::Approve {
        // The pace would not have served it, so it must not run up a debt there.
        judgement.paces.retain(|pace| pace.pool != case.index);
    }
    if judgement
        .shadow
        .as_ref()
        .is_none_or(|s| verdict > s.verdict())
    {
        judgement.shadow = Some(Shadow {
            verdict: verdict.into(),
            rule: rule.name.clone(),
        });
    }
}
