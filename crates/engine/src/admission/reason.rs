//! Every verdict's reason, in plain words and in the time domain where it can be.

use std::fmt::{self, Display, Write};

use forepace_proto::TimeToExhaustion;

use super::{
    Context,
    decision::{Cause, Decision, Delay, Denial, Outcome},
    facts::demand_at,
    hold::HeldFor,
    pause,
};
use crate::{
    Amount, EVERYBODY, OUTSIDE, Span, Time, Urgency,
    billing::Billing,
    ledger::{Account, Pool},
    limits::MAX_BUDGET_ACCOUNTS,
    meter::Meter,
    money::Money,
    operator::describe_pause,
};

pub(crate) fn reason(context: &Context, decision: &Decision) -> String {
    let Context {
        intent, state, now, ..
    } = *context;
    let rule = decision
        .rule
        .and_then(|index| context.checked.policy.rules().get(index));
    let name = rule.map_or("", |rule| &rule.name);
    let own_words = rule.and_then(|rule| rule.reason.as_deref());
    let approved = matches!(decision.outcome, Outcome::Approve);
    let standing = |index: usize| {
        let (id, cost) = intent.amounts().nth(index).unwrap_or_default();
        Standing {
            id,
            pool: state.pool(id).unwrap_or(Pool::unknown()),
            urgency: None,
            taking: if approved { cost } else { Amount::ZERO },
            now,
        }
    };
    let mut text = String::with_capacity(128);
    let by_rule = |text: &mut String, verb: &str, standing: Standing| match own_words {
        Some(words) => write!(text, "{words}; {standing}"),
        None => write!(text, "{verb} by rule {name:?}; {standing}"),
    };
    // Alone, "has 0 of 100 left" or "runs out in 5 s" would read like a refusal.
    if approved {
        text.push_str(match decision.is_probe {
            true => "go ahead, as a trial call to hear from the provider how things stand; ",
            false => "go ahead; ",
        });
    }
    // Writing to a string cannot fail.
    let _ = match &decision.outcome {
        Outcome::Approve => {
            let riskiest = (0..intent.costs.len()).map(standing);
            let riskiest = riskiest.reduce(|a, b| if b.risk() > a.risk() { b } else { a });
            write!(text, "{}", riskiest.unwrap_or_else(|| standing(0)))
        }
        Outcome::Deny(Denial::Because(why)) => return why.clone(),
        Outcome::Deny(Denial::Rule { pool }) => by_rule(&mut text, "denied", standing(*pool)),
        Outcome::Throttle(delay) => {
            let (standing, wait) = (standing(delay.pool), delay.until - now);
            match &delay.cause {
                Cause::Spent { ahead, headroom } => {
                    standing.spent(&mut text, *ahead, *headroom, wait)
                }
                Cause::Held(held, whom) => standing.held(&mut text, *held, *whom, wait),
                Cause::Booked => write!(text, "its turn comes in {wait}; {standing}"),
                Cause::Paced => {
                    let urgency = Some(intent.urgency);
                    let lead = own_words.unwrap_or("pacing to make the quota last");
                    write!(
                        text,
                        "{lead}: {}",
                        Standing {
                            urgency,
                            ..standing
                        }
                    )
                }
                Cause::Rule => by_rule(&mut text, "throttled", standing),
                Cause::RuleFailed => {
                    let failure = decision.failures.iter().find(|f| f.rule == name);
                    let error = failure.map_or("", |failure| &failure.error);
                    write!(text, "rule {name:?} could not be evaluated: {error}")
                }
                Cause::Budget(id) => {
                    let mut accounts =
                        state
                            .budgets
                            .accounts(&state.settings, &intent.identity, &intent.scope);
                    accounts
                        .find(|account| account.id == id)
                        .map_or(Ok(()), |account| {
                            if account.budget.is_money() {
                                return write_money(&mut text, context, account, delay);
                            }
                            write!(text, "{} {}", budget(account), Left::of(account.meter, now))?;
                            write_return(&mut text, account.meter, wait, now)
                        })
                }
                Cause::NoAccount => write!(
                    text,
                    "{MAX_BUDGET_ACCOUNTS} budget accounts are in use already"
                ),
                Cause::Paused { .. } => pause::longest(context).map_or(Ok(()), |(pause, _)| {
                    text.write_str(&describe_pause(pause, now))
                }),
                Cause::Fleet { why, .. } => text.write_str(why),
                Cause::Provider(why) => write!(text, "{} is {why}", standing.id),
            }
        }
    };
    text
}

/// How a pool stands: "github/core runs out in about 5 min (P90) and resets in 41 min".
struct Standing<'a> {
    id: &'a str,
    pool: &'a Pool,
    /// Speak of the demand of this urgency and above, not of all.
    urgency: Option<Urgency>,
    /// What the intent is about to take.
    taking: Amount,
    now: Time,
}

impl Standing<'_> {
    fn risk(&self) -> f64 {
        let risk = self.pool.forecast.as_ref().and_then(|f| f.risk);
        risk.map_or(0.0, |risk| risk.probability_exhaustion_before_reset)
    }

    fn reset_in(&self, meter: &Meter) -> Option<Span> {
        let reset_at = meter.reset_at(self.now).filter(|_| meter.resets())?;
        Some(reset_at - self.now)
    }

    fn runs_out_in(&self, quantile: fn(TimeToExhaustion) -> Option<f64>) -> Option<Span> {
        let forecast = self.pool.forecast.as_ref()?;
        let demand = self
            .urgency
            .and_then(|urgency| demand_at(forecast, urgency));
        let tte = demand.map_or(forecast.tte, |demand| demand.tte)?;
        quantile(tte).map(Span::from_seconds)
    }

    fn spent(&self, text: &mut String, ahead: Amount, headroom: Amount, wait: Span) -> fmt::Result {
        let Some(meter) = &self.pool.meter else {
            return write!(text, "{self}");
        };
        write!(text, "{} {}", self.id, Left::of(meter, self.now))?;
        if self.pool.newly_leased > Amount::ZERO && meter.resets() {
            let leased = self.pool.newly_leased;
            write!(
                text,
                " ({leased} not yet reported, which can count in the next window too)"
            )?;
        }
        if ahead > Amount::ZERO {
            write!(text, ", with {ahead} asked for ahead in the queue,")?;
        } else if headroom > Amount::ZERO {
            write!(
                text,
                ", with {headroom} kept in hand for outside usage that no reply has shown yet,"
            )?;
        }
        write_return(text, meter, wait, self.now)
    }

    fn held(&self, text: &mut String, held: Amount, whom: HeldFor, wait: Span) -> fmt::Result {
        let meter = self.pool.meter.as_ref();
        let Some(meter) = meter.filter(|meter| meter.remaining(self.now) > Amount::ZERO) else {
            return self.spent(text, Amount::ZERO, Amount::ZERO, wait);
        };
        let (id, left) = (self.id, Left::of(meter, self.now));
        let held = held.min(meter.remaining(self.now));
        let has_outside = self.pool.spenders.identities.contains_key(OUTSIDE);
        let whom = match whom {
            HeldFor::Urgent if has_outside => "more urgent work or outside usage",
            HeldFor::Urgent => "more urgent work",
            HeldFor::Peers => "other identities' fair shares",
            HeldFor::Newcomers => "callers that have not asked yet",
        };
        write!(text, "{id} {left}, and {held} is held for {whom}")?;
        let runs_out = self.runs_out_in(|tte| tte.p50_seconds);
        let horizon = self.reset_in(meter).unwrap_or(meter.window());
        if let Some(span) = runs_out.filter(|span| (Span::MILLISECOND..horizon).contains(span)) {
            write!(text, "; at this pace it runs out in about {span}")?;
        }
        if let Some(span) = self.reset_in(meter) {
            write!(text, "; it resets in {span}")?;
        }
        match self.pool.forecast.as_ref().map(|f| &f.top_identities) {
            Some(names) if !names.is_empty() => {
                write!(text, "; most of the demand is from {}", names.join(", "))
            }
            _ => Ok(()),
        }
    }
}

impl Display for Standing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.id)?;
        let Some(meter) = &self.pool.meter else {
            return f.write_str(" is learning its limit");
        };
        let (reset_in, is_approved) = (self.reset_in(meter), self.taking > Amount::ZERO);
        let horizon = reset_in.unwrap_or(meter.window());
        match self.runs_out_in(|tte| tte.p90_seconds) {
            Some(span)
                if (Span::MILLISECOND..horizon).contains(&span)
                    || self.urgency.is_some() && span < horizon =>
            {
                let verb = if is_approved { "could run" } else { "runs" };
                write!(
                    f,
                    " {verb} out in about {} (P90)",
                    span.max(Span::MILLISECOND)
                )?;
            }
            _ => write!(
                f,
                " {}{}",
                Left(
                    (meter.remaining(self.now) - self.taking).at_least_zero(),
                    meter.limit()
                ),
                if is_approved { " after this call" } else { "" }
            )?,
        }
        reset_in.map_or(Ok(()), |span| write!(f, " and resets in {span}"))
    }
}

/// What is left, and the limit.
struct Left(Amount, Amount);

impl Left {
    fn of(meter: &Meter, now: Time) -> Self {
        Self(meter.remaining(now), meter.limit())
    }
}

impl Display for Left {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "has {} of {} left", self.0, self.1)
    }
}

fn write_return(text: &mut String, meter: &Meter, wait: Span, now: Time) -> fmt::Result {
    match meter.reset_at(now).filter(|_| meter.resets()) {
        Some(reset_at) => write!(text, " and resets in {}", reset_at - now),
        None if meter.is_slots() => write!(text, " and may have a slot free in {wait}"),
        None => write!(text, " and will have enough in {wait}"),
    }
}

pub(super) fn never_fits(cost: Amount, subject: &str, meter: &Meter, reserve: Amount) -> String {
    let limit = meter.limit();
    let text =
        format!("a cost of {cost} is too large ever to fit: the limit of {subject} is {limit}");
    match cost > limit {
        true => text,
        false => format!("{text}, of which {reserve} is reserved for more urgent work"),
    }
}

pub(super) fn budget(account: Account) -> String {
    let what = account.budget.label();
    let what = what.map_or_else(String::new, |what| format!("{what} "));
    match account.holder {
        EVERYBODY => format!("the shared {what}budget"),
        holder => format!("the {what}budget of {holder:?}"),
    }
}

fn write_money(
    text: &mut String,
    context: &Context,
    account: Account,
    delay: &Delay,
) -> fmt::Result {
    let (meter, now) = (account.meter, context.now);
    let currency = &context.state.settings.money.currency;
    let cost = context.intent.draw_on(account.budget).unwrap_or_default();
    let [cost, spent, limit, reserved] = [
        cost,
        account.spent(now),
        meter.limit(),
        account.reserved(now),
    ]
    .map(Money::from);
    write!(
        text,
        "this call may cost {cost} {currency}; {} has spent {spent} of {limit}",
        budget(account)
    )?;
    match delay.is_guess {
        true if reserved + cost > limit - spent => {
            write!(text, ", and {reserved} is reserved until other calls end")
        }
        true => text.write_str(", and the rest is kept for calls ahead in the queue"),
        false => write_return(text, meter, delay.until - now, now),
    }
}

pub(super) fn never_fits_budget(context: &Context, cost: Amount, account: Account) -> String {
    let (subject, money) = (budget(account), &context.state.settings.money);
    if !account.budget.is_money() {
        return never_fits(cost, &subject, account.meter, Amount::ZERO);
    }
    let advice = match context.intent.estimate().map(|call| call.max_output_tokens) {
        Some(Some(cap)) => format!("; it allows {cap} tokens of output"),
        Some(None) => format!(
            "; set its output cap, since a call with none reserves {} tokens (money.default_output_tokens)",
            money.default_output_tokens
        ),
        None => String::new(),
    };
    let (currency, [cost, limit]) = (
        &money.currency,
        [cost, account.meter.limit()].map(Money::from),
    );
    format!("this call may cost {cost} {currency}, and the whole of {subject} is {limit}{advice}")
}

pub(super) fn unpriced(context: &Context, model: &str, account: Account) -> String {
    let Context { checked, state, .. } = *context;
    let (what, remedy) = match (Billing { checked, state }).is_listed(model) {
        true => (
            " for its output",
            format!("add `output` to [prices.{model:?}]"),
        ),
        false => (
            "",
            format!("add [prices.{model:?}] with input and output to the config"),
        ),
    };
    format!(
        "{model} has no price{what}, so {} cannot count it; {remedy}",
        budget(account)
    )
}
