//! What each waiter has waited for, and for how long.

use forepace_proto::{Obstacle, WaitCause, WaitEnded, WaitPart};

use super::{Parts, Scheduler, Waiter};
use crate::{
    Span, Time,
    admission::{Cause, Decision, Delay, HeldFor, Intent, Outcome, WaitKey},
    ledger::{Pool, Recorder},
    upstream::CircuitBreaker,
};

/// Only a call that has had to wait has one.
#[derive(Debug, Default)]
pub(super) struct WaitRecord {
    parts: Vec<(Obstacle, Span)>,
    /// The index of the part that is running.
    current: usize,
    /// When the call was last judged.
    pub counted_until: Time,
    /// Absent under a pause with no end.
    pub expected_at: Option<Time>,
    approved: bool,
}

impl WaitRecord {
    pub fn obstacle(&self) -> Option<&Obstacle> {
        self.parts.get(self.current).map(|(obstacle, _)| obstacle)
    }

    /// The caller is known to have been waiting until `now`.
    fn count_until(&mut self, now: Time) {
        if let Some((_, waited)) = self.parts.get_mut(self.current) {
            *waited = *waited + (now - self.counted_until);
        }
        self.counted_until = now;
    }

    /// From now on it waits for this delay.
    fn note(&mut self, intent: &Intent, decision: &Decision, delay: &Delay, parts: &Parts) {
        self.count_until(parts.log.now());
        let is_endless = matches!(delay.cause, Cause::Paused { has_end: false, .. });
        self.expected_at = (!is_endless).then_some(delay.until);
        // One who has come early still waits for what it was first told of.
        if matches!(delay.cause, Cause::Booked) && !self.parts.is_empty() {
            return;
        }
        let (cause, pool_id, name) = obstacle(intent, decision, delay, parts);
        let is_same = |o: &Obstacle| o.cause() == cause && o.pool_id == pool_id && o.name == name;
        let found = self.parts.iter().position(|(other, _)| is_same(other));
        self.current = found.unwrap_or_else(|| {
            let obstacle = Obstacle {
                cause: cause.into(),
                pool_id: pool_id.into(),
                name: name.into(),
            };
            self.parts.push((obstacle, Span::ZERO));
            self.parts.len() - 1
        });
    }

    /// The wait as an event, with `extra` time for the part that is running.
    fn event(&self, intent: &Intent, extra: Span) -> WaitEnded {
        let parts = self
            .parts
            .iter()
            .enumerate()
            .map(|(index, (obstacle, waited))| {
                let extra = if index == self.current {
                    extra
                } else {
                    Span::ZERO
                };
                WaitPart {
                    obstacle: Some(obstacle.clone()),
                    waited: Some((*waited + extra).into()),
                }
            });
        WaitEnded {
            identity: intent.identity.clone(),
            scope: intent.scope.clone(),
            urgency: intent.urgency.to_proto().into(),
            approved: self.approved,
            parts: parts.collect(),
        }
    }
}

/// The cause, the pool and the name of an [`Obstacle`].
fn obstacle<'a>(
    intent: &'a Intent,
    decision: &Decision,
    delay: &'a Delay,
    parts: &'a Parts,
) -> (WaitCause, &'a str, &'a str) {
    let (pool_id, _) = intent.amounts().nth(delay.pool).unwrap_or_default();
    let state = parts.log.state();
    match &delay.cause {
        Cause::Spent { .. } | Cause::Booked => (WaitCause::Limit, pool_id, ""),
        Cause::Held(_, HeldFor::Urgent) => (WaitCause::UrgentWork, pool_id, ""),
        Cause::Held(_, HeldFor::Peers) => (WaitCause::FairShare, pool_id, ""),
        Cause::Held(_, HeldFor::Newcomers) => (WaitCause::Newcomers, pool_id, ""),
        Cause::Paced | Cause::Rule | Cause::RuleFailed => {
            let rules = parts.checked.policy.rules();
            let rule = decision.rule.and_then(|index| rules.get(index));
            (WaitCause::Rule, pool_id, rule.map_or("", |rule| &rule.name))
        }
        Cause::Budget(id) => {
            let mut accounts =
                (state.budgets).accounts(&state.settings, &intent.identity, &intent.scope);
            let account = accounts.find(|account| account.id == id);
            let name = account.and_then(|account| account.budget.label());
            (WaitCause::Budget, "", name.unwrap_or_default())
        }
        Cause::NoAccount => (WaitCause::Budget, "", ""),
        Cause::Provider(_) => {
            let pool = state.pool(pool_id).unwrap_or(Pool::unknown());
            let cause = match pool.meter {
                _ if CircuitBreaker::new(state, pool_id, pool, parts.log.now()).is_paused() => {
                    WaitCause::Provider
                }
                None => WaitCause::Learning,
                // It waits for the first reading after a reset.
                Some(_) => WaitCause::Limit,
            };
            (cause, pool_id, "")
        }
        Cause::Paused {
            calls,
            is_for_everybody,
            ..
        } => (
            WaitCause::Pause,
            if *is_for_everybody { pool_id } else { "" },
            calls,
        ),
        Cause::Fleet { .. } => match &delay.key {
            Some(WaitKey::Slice(key)) if state.pool(key).is_some() => (WaitCause::Fleet, key, ""),
            _ => (WaitCause::Fleet, "", ""),
        },
    }
}

impl Waiter {
    pub(super) fn note_decision(&mut self, decision: &Decision, parts: &Parts) {
        if let Some(delay) = decision.delay() {
            let record = self.wait.get_or_insert_default();
            record.note(&self.intent, decision, delay, parts);
        } else if let Some(record) = &mut self.wait {
            record.count_until(parts.log.now());
            record.approved = matches!(decision.outcome, Outcome::Approve);
        }
    }

    /// Its wait so far. A throttled caller may have given up, so its time counts once it is back.
    pub(super) fn wait_so_far(&self, now: Time) -> Option<WaitEnded> {
        let record = self.wait.as_ref()?;
        let uncounted = self.caller.map(|_| now - record.counted_until);
        Some(record.event(&self.intent, uncounted.unwrap_or_default()))
    }
}

impl Scheduler {
    pub fn has_ended_waits(&self) -> bool {
        !self.ended_waits.is_empty()
    }

    pub fn record_ended_waits(&mut self, log: &mut Recorder) {
        for wait in self.ended_waits.drain(..) {
            log.record(forepace_proto::event::Kind::WaitEnded(wait));
        }
    }
}
