//! From an ask to its answer.
//!
//! `judge` weighs an intent against the limits, budgets and rules and changes nothing. This module
//! acts on the judgement: it records a verdict, or puts the intent in the queue to be judged again.

mod facts;
mod held;
mod intent;
mod judge;
mod judgement;
mod pace;
mod pacer;
mod promises;
mod queue;
mod reason;
mod slices;
mod turns;

use forepace_proto::{
    AskRequest, AskResponse, Cost, IntentDecided, IntentQueued, Outlook, Verdict, event::Kind,
};

use self::{
    intent::Intent,
    judge::Judge,
    judgement::{Judgement, Outcome},
    queue::{Place, Waiter},
};
pub(crate) use self::{
    intent::{check_costs, check_lease_ttl},
    judgement::{Cause, Delay},
    queue::Queue,
    turns::Turns,
};
use crate::{
    Answer, CallerId, Engine, Grant, Output, Rejection, RejectionKind, Span, Time,
    ledger::{LeaseId, Pool},
    limits::MAX_WAITERS,
};

impl Engine {
    /// No answer means that the intent is in the queue.
    pub(crate) fn ask(
        &mut self,
        caller: CallerId,
        ask: AskRequest,
        grant: Option<&Grant>,
        out: &mut Output,
    ) -> Result<Option<AskResponse>, Rejection> {
        let mut intent = Intent::check(ask, &self.state, grant, self.now)?;
        let place = self.queue.place_for(&intent, caller);
        if intent.dry_run {
            let judgement = self.judge(&intent, place);
            return Ok(Some(AskResponse {
                outlooks: self.outlooks(&intent.costs),
                ..self.respond(&intent, &judgement)
            }));
        }
        if let Some(repeat) = self.repeat_approval(&intent)? {
            return Ok(Some(repeat));
        }
        self.make_room_for_lease(out)?;
        self.refresh_forecasts(&intent.costs, out);
        let judgement = self.judge(&intent, place);
        let wake_at = self.wake_at(&intent, &judgement);
        if wake_at.is_some() && self.queue.len() >= MAX_WAITERS {
            return Err(Rejection::overloaded("waiters", MAX_WAITERS));
        }
        let ticket = self.turns.promises.take_ticket(&intent);
        let promised = ticket.map(|ticket| ticket.promised);
        intent.counted = ticket.is_some_and(|ticket| ticket.counted);
        let (Some(wake_at), Outcome::Throttle(delay)) = (wake_at, &judgement.outcome) else {
            return Ok(Some(self.conclude(intent, place, judgement, promised, out)));
        };

        let queued = IntentQueued {
            identity: intent.identity.clone(),
            scope: intent.scope.clone(),
            urgency: intent.urgency.to_proto().into(),
            costs: intent.costs.clone(),
            reason: self.reason(&intent, &judgement),
            rule: self.rule_name(&judgement),
            wait: Some((wake_at - self.now).into()),
            counted: intent.counted,
            over_budget: judgement.is_over_budget(),
        };
        intent.counted |= !queued.over_budget;
        self.emit(Kind::IntentQueued(queued), out);
        self.turns
            .note_delay(&intent, delay, wake_at, &self.state, self.now);
        self.turns.stop_expecting(&intent);
        self.take_turn_in_queue(&intent, place);
        (self.queue).join(place, Waiter::new(intent), &judgement, wake_at);
        Ok(None)
    }

    /// Judges again each waiter whose time has come, or for whom something has changed.
    pub(crate) fn serve_queue(&mut self, out: &mut Output) {
        while let Some((place, waiter)) = self.queue.take_next(self.now) {
            let intent = &waiter.intent;
            // The same request may have come again on another connection, and been served there.
            let early = self.repeat_approval(intent).and_then(|repeat| {
                self.make_room_for_lease(out)?;
                Ok(repeat)
            });
            if let Some(answer) = early.transpose() {
                self.queue.leave(place, &waiter);
                out.answers.push((place.caller, answer.map(Answer::Ask)));
                continue;
            }
            self.refresh_forecasts(&intent.costs, out);
            let judgement = self.judge(intent, place);
            match (self.wake_at(intent, &judgement), &judgement.outcome) {
                (Some(wake_at), Outcome::Throttle(delay)) => {
                    self.turns
                        .note_delay(intent, delay, wake_at, &self.state, self.now);
                    self.queue.join(place, waiter, &judgement, wake_at);
                }
                _ => {
                    self.queue.leave(place, &waiter);
                    let response = self.conclude(waiter.intent, place, judgement, None, out);
                    out.answers.push((place.caller, Ok(Answer::Ask(response))));
                }
            }
        }
    }

    pub(crate) fn abandon(&mut self, caller: CallerId) {
        if let Some(intent) = self.queue.remove(caller) {
            // If it comes back, its demand is not new.
            self.turns.promises.give_ticket(&intent, self.now, self.now);
        }
    }

    fn judge(&mut self, intent: &Intent, place: Place) -> Judgement {
        let judge = Judge {
            state: &self.state,
            checked: &self.checked,
            queue: &self.queue,
            fleet: self.fleet.as_ref(),
            intent,
            place,
            now: self.now,
        };
        let judgement = judge.judge(&mut self.turns);
        self.tell_fleet(intent, place, &judgement);
        judgement
    }

    /// When to judge a throttled intent again, if its caller will wait that long.
    fn wake_at(&self, intent: &Intent, judgement: &Judgement) -> Option<Time> {
        let Outcome::Throttle(delay) = &judgement.outcome else {
            return None;
        };
        let deadline = match delay.cause {
            Cause::Fleet { patience, .. } => intent.deadline.max(intent.arrived_at + patience),
            _ => intent.deadline,
        };
        let in_time = self.now < deadline && delay.until <= deadline;
        let wake_at = (delay.until + delay.stagger).min(deadline);
        (in_time && !self.queue.is_closed()).then_some(wake_at)
    }

    fn take_turn_in_queue(&mut self, intent: &Intent, place: Place) {
        let shares = intent.amounts().filter_map(|(id, amount)| {
            Some(amount.over(self.state.pool(id)?.meter.as_ref()?.limit()))
        });
        let weight = self.state.settings.weight_of(&intent.identity);
        (self.queue).take_turn(
            intent,
            place,
            shares.reduce(f64::max).unwrap_or(0.01) / weight,
        );
    }

    /// The approval that this request id has had before, if any.
    fn repeat_approval(&self, intent: &Intent) -> Result<Option<AskResponse>, Rejection> {
        let leases = &self.state.leases;
        let Some(approval) = intent.request.and_then(|key| leases.approval(&key)) else {
            return Ok(None);
        };
        let id = approval.lease_for(intent.amounts()).ok_or_else(|| {
            RejectionKind::Invalid.at("request_id", "was approved before, for other costs")
        })?;
        let ttl = leases.get_open(id).map(|lease| lease.expires_at - self.now);
        Ok(Some(AskResponse {
            verdict: Verdict::Approve.into(),
            lease_id: id.to_string(),
            lease_ttl: Some(ttl.unwrap_or_default().into()),
            reason: "this request was approved before, and is not charged again".into(),
            outlooks: self.outlooks(&intent.costs),
            ..AskResponse::default()
        }))
    }

    /// Records the verdict and returns the answer.
    fn conclude(
        &mut self,
        mut intent: Intent,
        place: Place,
        judgement: Judgement,
        promised: Option<Time>,
        out: &mut Output,
    ) -> AskResponse {
        let now = self.now;
        let mut response = self.respond(&intent, &judgement);
        let (counted, over_budget) = (intent.counted, judgement.is_over_budget());
        intent.counted |= !over_budget;
        match &judgement.outcome {
            Outcome::Approve => {
                response.lease_id = LeaseId::new(self.state.sequence() + 1, now).to_string();
                response.lease_ttl = Some(intent.lease_ttl.into());
                self.turns
                    .take_paces(&intent, &judgement.paces, &self.state);
                self.turns.stop_expecting(&intent);
                if intent.arrived_at == now && self.queue.is_contested(&intent) {
                    self.take_turn_in_queue(&intent, place);
                }
                self.queue.note_served(&intent, place);
            }
            Outcome::Throttle(delay) => {
                let until = self.turns.promises.make(&intent, delay, promised, now);
                response.wait = Some((until - now).into());
                self.turns
                    .note_delay(&intent, delay, until, &self.state, now);
                self.turns.expect(&intent, delay, until, &self.state, now);
            }
            Outcome::Deny(_) => {}
        }
        let queued_for = now - intent.arrived_at;
        let decided = IntentDecided {
            identity: intent.identity,
            scope: intent.scope,
            urgency: intent.urgency.to_proto().into(),
            costs: intent.costs,
            request_id: intent.request_id,
            labels: intent.labels,
            verdict: response.verdict,
            reason: response.reason.clone(),
            rule: response.rule.clone(),
            wait: response.wait,
            lease_id: response.lease_id.clone(),
            lease_ttl: response.lease_ttl,
            counted,
            over_budget,
            queued_for: (queued_for > Span::ZERO).then(|| queued_for.into()),
            shadow: response.shadow.clone(),
            rule_failures: judgement.failures,
        };
        self.emit(Kind::IntentDecided(decided), out);
        if let Some(Kind::IntentDecided(decided)) = out.events.last().and_then(|e| e.kind.as_ref())
        {
            response.outlooks = self.outlooks(&decided.costs);
        }
        response
    }

    /// The answer less the outlooks, which an approval changes.
    fn respond(&self, intent: &Intent, judgement: &Judgement) -> AskResponse {
        let rule = judgement
            .rule
            .and_then(|i| self.checked.policy.rules().get(i));
        let (verdict, wait) = match &judgement.outcome {
            Outcome::Approve => (Verdict::Approve, None),
            Outcome::Throttle(delay) => (Verdict::Throttle, Some(delay.until - self.now)),
            Outcome::Deny(_) => (Verdict::Deny, None),
        };
        let suggesting = rule.filter(|_| verdict != Verdict::Approve);
        AskResponse {
            verdict: verdict.into(),
            wait: wait.map(Into::into),
            reason: self.reason(intent, judgement),
            rule: self.rule_name(judgement),
            fallbacks: suggesting.map_or_else(Vec::new, |rule| rule.fallbacks.clone()),
            shadow: judgement.shadow.clone(),
            explanations: judgement.explanations.clone(),
            ..AskResponse::default()
        }
    }

    fn rule_name(&self, judgement: &Judgement) -> String {
        let rule = judgement
            .rule
            .and_then(|i| self.checked.policy.rules().get(i));
        rule.map_or_else(String::new, |rule| rule.name.clone())
    }

    fn outlooks(&self, costs: &[Cost]) -> Vec<Outlook> {
        let outlook = |Cost { pool_id, .. }: &Cost| {
            let pool = self.state.pool(pool_id).unwrap_or(Pool::unknown());
            pool.outlook(pool_id.clone(), self.now)
        };
        costs.iter().map(outlook).collect()
    }
}
