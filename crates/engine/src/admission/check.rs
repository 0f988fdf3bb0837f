//! The conditions that an intent must meet, and the first time at which it meets them all.

use std::rc::Rc;

use smallvec::SmallVec;

use super::{
    decision::{Cause, Delay, Standing},
    lines::{Ahead, Claim, WaitKey},
    pace::Pacer,
    plan::Want,
};
use crate::{
    Amount, Span, Time,
    meter::{Meter, Timeline},
};

/// Where a wait can only be guessed, never advise asking again sooner than this.
pub(super) const SHORTEST_GUESS: Span = Span::millis(20);

pub(super) type Checks<'a> = SmallVec<[Check<'a>; 2]>;

pub(super) struct Check<'a> {
    pub condition: Condition<'a>,
    pub cause: Cause,
    /// An index into the intent's costs.
    pub pool: usize,
    /// The index of the rule that asked for it.
    pub rule: Option<usize>,
    pub line: Option<Line>,
}

/// The intent's part in one line.
#[derive(Clone)]
pub(super) struct Line {
    pub key: WaitKey,
    pub want: Want,
    /// Absent when nobody is.
    pub ahead: Option<Rc<Ahead>>,
}

pub(super) enum Condition<'a> {
    Until(Time),
    /// Other calls must report first, which cannot be foreseen. This is when to look again.
    Reports(Time),
    /// The cost must fit in a pool or budget. Slots are taken to return after their usual hold.
    Limit {
        meter: &'a Meter,
        usual_hold: Span,
    },
    /// It must fit beside the hold as well, unless it was promised an earlier time.
    Hold {
        meter: &'a Meter,
        promised: Option<Time>,
    },
    Pace {
        pacer: Pacer,
        promised: Option<Time>,
    },
}

impl Line {
    pub fn total_ahead(&self) -> Amount {
        self.ahead
            .as_ref()
            .map_or(Amount::ZERO, |ahead| ahead.total)
    }

    fn earliest(&self, count: &impl Timeline, from: Time, now: Time) -> Time {
        match &self.ahead {
            Some(ahead) => self.want.earliest(count, ahead, from, now),
            None => count.ready_at(self.want.need, Amount::ZERO, &self.want.margin, from),
        }
    }

    fn guess_for_slots(&self, meter: &Meter, usual_hold: Span, now: Time) -> Time {
        let Want { need, margin, .. } = self.want;
        if meter.ready_at(need, self.total_ahead(), &margin, now) == now {
            return now;
        }
        let shortfall =
            need + margin.reserve + self.total_ahead() + meter.used(now) - meter.limit();
        now + usual_hold
            .scaled(shortfall.over(meter.limit()))
            .max(SHORTEST_GUESS)
    }
}

impl Check<'_> {
    pub fn until(time: Time, cause: Cause, pool: usize, rule: Option<usize>) -> Self {
        Self {
            condition: Condition::Until(time),
            cause,
            pool,
            rule,
            line: None,
        }
    }

    /// The first time from `from` on at which this condition is met.
    pub fn ready_at(&self, from: Time, now: Time) -> Time {
        let time = match (&self.condition, &self.line) {
            (Condition::Until(time) | Condition::Reports(time), _) => *time,
            (_, None) => from,
            (Condition::Limit { meter, usual_hold }, Some(line)) if meter.is_slots() => {
                line.guess_for_slots(meter, *usual_hold, now)
            }
            (Condition::Limit { meter, .. }, Some(line)) => line.earliest(*meter, from, now),
            (Condition::Hold { meter, promised }, Some(line)) => line
                .earliest(*meter, from, now)
                .min(promised.unwrap_or(Time::NEVER)),
            (Condition::Pace { pacer, promised }, Some(line)) => line
                .earliest(pacer, from, now)
                .min(promised.unwrap_or(Time::NEVER)),
        };
        time.max(from)
    }

    fn is_for_slots(&self) -> bool {
        matches!(self.condition, Condition::Limit { meter, .. } if meter.is_slots())
    }

    fn is_guess(&self) -> bool {
        self.is_for_slots() || matches!(self.condition, Condition::Reports(_))
    }

    fn key(&self) -> Option<&WaitKey> {
        self.line.as_ref().map(|line| &line.key)
    }
}

/// Nothing if every check passes now. Otherwise the wait, the rule behind it, and the claims that
/// the intent has meanwhile.
pub(super) fn wait_for(
    checks: &[Check],
    now: Time,
) -> Option<(Delay, Option<usize>, Vec<Standing>)> {
    let alone: SmallVec<[Time; 8]> = checks
        .iter()
        .map(|check| check.ready_at(now, now))
        .collect();
    let waits = || {
        checks
            .iter()
            .zip(alone.iter().copied())
            .filter(|(_, time)| *time > now)
    };
    let is_spent = |pool: usize| {
        waits().any(|(check, _)| check.pool == pool && matches!(check.cause, Cause::Spent { .. }))
    };
    // Where the pool is spent, that says more than the hold on it. Of equal waits, the first counts.
    let causes = waits().filter(|(check, _)| {
        !(matches!(check.condition, Condition::Hold { .. }) && is_spent(check.pool))
    });
    let weight = |(check, time): (&Check, Time)| (!matches!(check.cause, Cause::Booked), time);
    let (main, main_time) = causes.reduce(|a, b| if weight(b) > weight(a) { b } else { a })?;

    // A gap in one line may have closed by the time that another line has one, so go round until
    // they agree. Each round only moves the time later, and in practice one or two are enough.
    let mut until = waits().map(|(_, time)| time).fold(now, Time::max);
    if checks.len() > 1 {
        for _ in checks {
            let before = until;
            until = checks
                .iter()
                .fold(until, |time, check| check.ready_at(time, now));
            if until == before {
                break;
            }
        }
    }

    let short_of_slots = waits().any(|(check, _)| check.is_for_slots());
    let mut claims: Vec<Standing> = Vec::new();
    for (check, line) in checks
        .iter()
        .filter_map(|check| Some((check, check.line.as_ref()?)))
    {
        // One who waits for its own budget or rule takes nothing from the pools meanwhile, and a
        // slot is not kept idle for one who could not use it.
        let shared = matches!(line.key, WaitKey::Pool(_));
        let claimed =
            !(shared && main.cause.is_callers_own()) && (short_of_slots || !check.is_for_slots());
        if claimed && claims.iter().all(|other| other.key != line.key) {
            let blocked_here = main.key() == Some(&line.key);
            let only_here = blocked_here
                && until == main_time
                && matches!(
                    main.condition,
                    Condition::Limit { .. } | Condition::Pace { .. }
                );
            claims.push(Standing {
                key: line.key.clone(),
                claim: Claim {
                    cost: line.want.cost,
                    need: line.want.need,
                    not_before: (!only_here).then_some(until),
                    turn: 0,
                    rank: 0,
                    is_away: false,
                    blocked_here,
                },
                bookable: !check.is_guess(),
            });
        }
    }
    let delay = Delay {
        until,
        cause: main.cause.clone(),
        pool: main.pool,
        key: main.key().cloned(),
        is_guess: main.is_guess(),
    };
    Some((delay, main.rule, claims))
}
