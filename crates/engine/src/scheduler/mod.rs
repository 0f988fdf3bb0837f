//! Who waits, in what order and until when.
//!
//! Admission says when an intent can go, given those ahead of it. The scheduler acts on that: it
//! approves the intent, holds its call in the queue, or tells it when to come back and keeps its place.

mod answer;
mod bookings;
mod enqueue;
mod fairness;
mod follow;
mod judging;
mod queue;
mod view;
mod waits;

use forepace_proto::{AskResponse, WaitEnded};

pub(crate) use self::{answer::repeat_approval, queue::Waiter};
use self::{enqueue::come_back_at, fairness::Fairness, queue::Queue};
use crate::{
    Amount, CallerId, CheckedSettings, Rejection, Time,
    admission::{self, Booking, Cause, Decision, GRACE, Intent, Outcome, Place, Traffic, WaitKey},
    fleet::{ByUrgency, Fleet, LocalDemand},
    ledger::{LeaseId, Recorder, RequestKey},
    limits::{MAX_WAITERS, REQUEST_MEMORY},
    recent::Recent,
};

#[derive(Debug, Default)]
pub(crate) struct Scheduler {
    queue: Queue,
    fairness: Fairness,
    traffic: Traffic,
    /// Intents that left the queue unserved. If one comes back, its demand is not new.
    counted: Recent<RequestKey, ()>,
    /// Those that have yet to be recorded.
    ended_waits: Vec<WaitEnded>,
    /// The daemon is stopping, so no call is held any more.
    closed: bool,
}

/// The layers below, for the length of one decision.
pub(crate) struct Parts<'a> {
    pub log: Recorder<'a>,
    pub checked: &'a CheckedSettings,
    pub fleet: Option<&'a mut Fleet>,
}

impl Scheduler {
    /// How many calls are being held.
    pub fn waiters(&self) -> usize {
        self.queue.connected()
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.queue.next_timer()
    }

    /// The answer that an intent would get. Nothing is charged, queued or recorded.
    pub fn dry_run(&mut self, intent: &Intent, parts: &Parts) -> AskResponse {
        let (place, decision) = (self.held_call_like(intent))
            .map(|held| self.judge(intent, held.place, parts))
            .or_else(|| self.judge_as_retry(intent, parts))
            .unwrap_or_else(|| self.judge_as_new(intent, parts));
        AskResponse {
            outlooks: answer::outlooks(intent, parts.log.state(), parts.log.now()),
            ..answer::respond(&self.context(intent, place, parts), &decision)
        }
    }

    /// No answer means that the call is being held.
    pub fn ask(
        &mut self,
        caller: CallerId,
        mut intent: Intent,
        parts: &mut Parts,
    ) -> Result<Option<AskResponse>, Rejection> {
        let retry = self.judge_as_retry(&intent, parts);
        let is_retry = retry.is_some();
        let (mut place, decision) = retry.unwrap_or_else(|| self.judge_as_new(&intent, parts));
        if self.can_hold(&intent, &place, &decision, parts) && self.waiters() >= MAX_WAITERS {
            return Err(Rejection::overloaded("waiters", MAX_WAITERS));
        }
        let earlier = is_retry
            .then(|| self.queue.remove_returning(&intent))
            .flatten();
        intent.counted = match &earlier {
            // A new request id that takes over a place may well be a new call.
            Some(earlier) => earlier.intent.counted && earlier.intent.request == intent.request,
            None => !self.counted.is_empty() && self.counted.remove(&intent.retry_key()).is_some(),
        };
        if let Some(passing) = place.passes.take() {
            self.give_way(&intent, passing);
        }
        let mut waiter = Waiter::new(intent, place, caller);
        if earlier.is_some() || decision.delay().is_some() {
            self.fairness.add_waiter(&waiter.intent);
            waiter.has_waited = true;
        }
        match earlier {
            Some(earlier) => {
                self.fairness.remove_waiter(&earlier.intent);
                (waiter.claims, waiter.since) = (earlier.claims, earlier.since);
                waiter.wait = earlier.wait;
            }
            None => self
                .fairness
                .take_turn(&waiter.intent, place.turn, parts.log.state()),
        }
        Ok(self.act(waiter, &decision, true, parts))
    }

    /// The next held call to look at again. It must then go to [`Self::serve`] or [`Self::dismiss`].
    pub fn next_waiter(&mut self, now: Time) -> Option<(CallerId, Waiter)> {
        loop {
            let waiter = self.queue.remove_next(now)?;
            if let Some(caller) = waiter.caller {
                return Some((caller, waiter));
            }
            let claims = self.queue.note_no_show(&waiter, now);
            self.remove_claims(claims);
            self.dismiss(waiter, now);
        }
    }

    /// Judges a held call again. No answer means that it is still held.
    pub fn serve(&mut self, mut waiter: Waiter, parts: &mut Parts) -> Option<AskResponse> {
        let intent = &mut waiter.intent;
        if intent.call.is_some() {
            // Its pools may change as well as its costs.
            let before = intent.costs.clone();
            intent.update_estimate(parts.log.state());
            self.fairness.add_waiter(intent);
            self.fairness.leave(&before);
        }
        intent.update_quote(parts.checked, parts.log.state());
        let (place, decision) = self.judge(&waiter.intent, waiter.place, parts);
        self.act(waiter.at(place), &decision, false, parts)
    }

    pub fn abandon(&mut self, caller: CallerId, now: Time) {
        if let Some(waiter) = self.queue.remove_caller(caller) {
            self.dismiss(waiter, now);
        }
    }

    /// Ends a wait with no decision.
    pub fn dismiss(&mut self, mut waiter: Waiter, now: Time) {
        self.withdraw(&mut waiter, now);
        if waiter.intent.counted {
            self.counted
                .insert(waiter.intent.retry_key(), (), REQUEST_MEMORY, now);
        }
    }

    /// Has every held call answered, and holds no more.
    pub fn close(&mut self, now: Time) {
        self.closed = true;
        self.queue.wake_all(now);
    }

    /// Whether to hold the call, and not throttle it.
    fn can_hold(&self, intent: &Intent, place: &Place, decision: &Decision, parts: &Parts) -> bool {
        let Some(delay) = decision.delay() else {
            return false;
        };
        let patience = match (&delay.cause, place.booking) {
            (Cause::Fleet { patience, .. }, _) => intent.arrived_at + *patience,
            // A caller that was late has put off those behind it, who were promised their times.
            (
                Cause::Spent { .. } | Cause::Budget(_) | Cause::Paced | Cause::Rule,
                Some(Booking { promise, .. }),
            ) if !delay.is_guess
                && delay.key.is_some()
                && promise.time <= intent.arrived_at
                && promise.holds(intent, parts.log.state()) =>
            {
                promise.time + GRACE
            }
            _ => intent.deadline,
        };
        !self.closed && delay.until <= intent.deadline.max(patience)
    }

    fn act(
        &mut self,
        mut waiter: Waiter,
        decision: &Decision,
        just_asked: bool,
        parts: &mut Parts,
    ) -> Option<AskResponse> {
        waiter.note_decision(decision, parts);
        let (intent, now) = (&waiter.intent, parts.log.now());
        if let Some(fleet) = &mut parts.fleet {
            admission::tell_fleet(
                fleet,
                (intent, &waiter.place),
                decision,
                parts.log.state(),
                &self.traffic,
                now,
            );
        }
        let held = self.can_hold(intent, &waiter.place, decision, parts);
        if let (Some(delay), true, false) = (decision.delay(), held, just_asked) {
            self.enqueue(waiter, decision, delay, parts);
            return None;
        }

        let mut response = answer::respond(&self.context(intent, waiter.place, parts), decision);
        // An ask that may be an early retry counts as demand only once it is served.
        let maybe_repeat = decision.delay().is_some()
            && intent.request.is_none()
            && self.queue.find_throttled(intent).is_some();
        let counted = intent.counted || maybe_repeat;
        waiter.intent.counted |= !maybe_repeat && !decision.is_over_budget();
        match &decision.outcome {
            Outcome::Throttle(delay) if held => {
                answer::record_queued(&waiter.intent, decision, response, counted, &mut parts.log);
                self.enqueue(waiter, decision, delay, parts);
                return None;
            }
            Outcome::Throttle(delay) => {
                response.wait = Some((come_back_at(delay, now) - now).into());
                if self.closed {
                    response
                        .reason
                        .insert_str(0, "the daemon is shutting down; ");
                }
            }
            Outcome::Approve => {
                let lease = LeaseId::new(parts.log.state().sequence() + 1, now);
                response.lease_id = lease.to_string();
                response.lease_ttl = Some(waiter.intent.lease_ttl.into());
                self.traffic.paces.charge(lease, &decision.paces, now);
                self.traffic.shares.charge(&waiter.intent);
                if waiter.has_waited {
                    self.fairness.note_served(&waiter.intent, waiter.place.turn);
                }
            }
            Outcome::Deny(_) => {}
        }
        answer::record_decided(
            &waiter.intent,
            decision,
            &mut response,
            counted,
            &mut parts.log,
        );
        waiter.caller = None;
        match decision.delay() {
            Some(delay) if self.queue.throttled() < MAX_WAITERS => {
                self.enqueue(waiter, decision, delay, parts)
            }
            Some(_) => self.dismiss(waiter, now),
            None => self.withdraw(&mut waiter, now),
        }
        Some(response)
    }
}

impl LocalDemand for Scheduler {
    fn awaiting_slice(&self, key: &str) -> Option<(Amount, Amount)> {
        self.traffic
            .lines
            .first_and_total(&WaitKey::Slice(key.into()))
    }

    fn weights(&self, pool_id: &str) -> ByUrgency<f64> {
        self.traffic.shares.own_weights(pool_id)
    }
}
