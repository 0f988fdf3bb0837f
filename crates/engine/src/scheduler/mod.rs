//! Who waits, in what order and until when.
//!
//! Admission says when an intent can go, given those ahead of it. The scheduler acts on that: it
//! approves the intent, holds its call in the queue, or tells it when to come back and keeps its place.

mod answer;
mod bookings;
mod fairness;
mod follow;
mod queue;
mod view;
mod waits;

use std::collections::BTreeSet;

use forepace_proto::{AskResponse, WaitEnded};

pub(crate) use self::{answer::repeat_approval, queue::Waiter};
use self::{fairness::Fairness, queue::Queue};
use crate::{
    Amount, CallerId, CheckedSettings, Rejection, Time,
    admission::{
        self, Booking, Cause, Context, Decision, Delay, GRACE, Intent, Order, Outcome, Passing,
        Place, Priority, Promise, Traffic, WaitKey,
    },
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

    fn context<'a>(&'a self, intent: &'a Intent, place: Place, parts: &'a Parts) -> Context<'a> {
        Context {
            intent,
            place,
            state: parts.log.state(),
            checked: parts.checked,
            traffic: &self.traffic,
            fleet: parts.fleet.as_deref(),
            now: parts.log.now(),
        }
    }

    /// One who has a booking and comes early is judged in the fair order, and falls back on the
    /// booking if that is sooner.
    fn judge(&self, intent: &Intent, place: Place, parts: &Parts) -> (Place, Decision) {
        let judge = |as_booked| {
            let place = Place { as_booked, ..place };
            (place, admission::judge(&self.context(intent, place, parts)))
        };
        let Some(booked_for) = place.booking.map(|booking| booking.promise.time) else {
            return judge(false);
        };
        let early = (parts.log.now() < booked_for).then(|| judge(false));
        let sooner = early.filter(|(_, decision)| {
            decision
                .delay()
                .is_none_or(|delay| delay.until <= booked_for)
        });
        sooner.unwrap_or_else(|| judge(true))
    }

    fn judge_as_new(&mut self, intent: &Intent, parts: &Parts) -> (Place, Decision) {
        let (state, now) = (parts.log.state(), parts.log.now());
        let place = self.fairness.place_for(intent, &self.traffic.lines);
        let behind = self.judge(intent, place, parts);
        let Some(behind_at) = behind.1.delay().map(|delay| delay.until) else {
            return behind;
        };
        let identity_of = |ticket| Some(self.queue.get(ticket)?.intent.identity.as_str());
        let passes = fairness::bookings_passed(
            (intent, &place),
            &self.traffic.lines,
            identity_of,
            state,
            now,
        );
        // Times that have been stated are not put in doubt for a small gain.
        let ahead = passes.map(|_| self.judge(intent, Place { passes, ..place }, parts));
        let gains = |delay: &Delay| {
            let pool = intent
                .amounts()
                .nth(delay.pool)
                .and_then(|(id, _)| state.pool(id));
            let meter = pool.and_then(|pool| pool.meter.as_ref());
            meter.is_some_and(|meter| delay.until + meter.release_span() < behind_at)
        };
        ahead
            .filter(|(_, decision)| decision.delay().is_none_or(gains))
            .unwrap_or(behind)
    }

    /// Nothing unless the intent is the retry of a throttled caller.
    fn judge_as_retry(&self, intent: &Intent, parts: &Parts) -> Option<(Place, Decision)> {
        let earlier = self
            .queue
            .find_throttled(intent)
            .filter(|earlier| earlier.intent.urgency == intent.urgency)?;
        let (place, decision) = self.judge(intent, earlier.place, parts);
        // Without the same request id, an ask that comes early may be another worker's.
        let is_due = place
            .booking
            .is_some_and(|booking| booking.promise.time <= parts.log.now());
        let served_unnamed = intent.request.is_none() && decision.delay().is_none();
        (intent.has_id_of(&earlier.intent) || is_due || served_unnamed).then_some((place, decision))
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

    /// Puts a waiter in the queue, with the claims of its latest decision.
    fn enqueue(&mut self, mut waiter: Waiter, decision: &Decision, delay: &Delay, parts: &Parts) {
        let (state, now) = (parts.log.state(), parts.log.now());
        let (intent, place, connected) =
            (&waiter.intent, &mut waiter.place, waiter.caller.is_some());
        let time = if connected {
            delay.until
        } else {
            come_back_at(delay, now)
        };
        let promise = Promise::new(time, intent, state);
        let pool = intent.amounts().nth(delay.pool);
        let meter = pool.and_then(|(id, _)| Some((id, state.pool(id)?.meter.as_ref()?)));
        let is_expected = !self.queue.bookings.is_dropped(intent, time - waiter.since);
        let kept = place.booking.filter(|_| place.as_booked);
        if connected {
            (place.booking, place.expected) = (kept, Some(promise));
        } else {
            let firm = Priority {
                order: Order::Booked(time),
                ..place.fair
            };
            let first = if is_expected && self.queue.bookings.may_be_firm(intent) {
                firm
            } else {
                place.fair
            };
            let priority = kept.map_or(first, |booking| booking.priority);
            (place.booking, place.expected) = (Some(Booking { priority, promise }), None);
        }

        for (key, priority) in waiter.claims.drain(..) {
            self.traffic.lines.remove(&key, priority);
        }
        let is_kept = |key: &WaitKey| match key {
            _ if connected => true,
            // The fleet has its own memory of a caller that it turned away.
            WaitKey::Slice(_) => false,
            // One who was told a guess has no time at which to keep other quota for it.
            _ => is_expected && (!delay.is_guess || delay.key.as_ref() == Some(key)),
        };
        for standing in decision.claims.iter().filter(|claim| is_kept(&claim.key)) {
            let booking = place.booking.filter(|_| standing.bookable);
            let priority = booking.map_or(place.fair, |booking| booking.priority);
            let mut claim = standing.claim;
            claim.turn = place.turn;
            if !connected {
                (claim.not_before, claim.is_away) = (Some(time), true);
            }
            self.traffic
                .lines
                .insert(standing.key.clone(), priority, claim);
            waiter.claims.push((standing.key.clone(), priority));
        }

        if let (Cause::Spent { .. } | Cause::Held(..) | Cause::Paced, Some((id, meter))) =
            (&delay.cause, meter)
        {
            self.traffic
                .contention
                .note_wait(id, meter, intent.urgency, time, now);
        }
        let blocked_on = delay.key.clone().filter(|_| connected);
        let before = std::mem::replace(&mut waiter.blocked_on, blocked_on);
        if let Some(key) = before.filter(|key| Some(key) != waiter.blocked_on.as_ref()) {
            self.queue.wake_next(key);
        }
        waiter.timer = if connected { time } else { time + GRACE };
        self.queue.insert(waiter);
    }

    /// Takes a waiter's claims out of their lines, which may let the next ones go.
    fn withdraw(&mut self, waiter: &mut Waiter, now: Time) {
        if waiter.has_waited {
            self.ended_waits.extend(waiter.wait_so_far(now));
            self.fairness.remove_waiter(&waiter.intent);
        }
        self.remove_claims(std::mem::take(&mut waiter.claims));
    }

    fn remove_claims(&mut self, claims: Vec<(WaitKey, Priority)>) {
        for (key, priority) in claims {
            self.traffic.lines.remove(&key, priority);
            self.queue.wake(|| key);
        }
    }

    /// Puts the bookings that this intent passes back in the fair order.
    fn give_way(&mut self, intent: &Intent, passing: Passing) {
        let keys = intent.amounts().map(|(id, _)| WaitKey::Pool(id.into()));
        let bookings = keys.flat_map(|key| self.traffic.lines.bookings(&key, passing.from));
        let passed: BTreeSet<_> = bookings.filter(|(_, turn)| *turn > passing.turn).collect();
        for (firm, _) in passed {
            let Some(mut waiter) = self.queue.remove(firm.arrival) else {
                continue;
            };
            let fair = waiter.place.fair;
            for (key, priority) in &mut waiter.claims {
                self.traffic
                    .lines
                    .reorder(key, std::mem::replace(priority, fair), fair);
            }
            waiter
                .place
                .booking
                .iter_mut()
                .for_each(|booking| booking.priority = fair);
            self.queue.insert(waiter);
        }
    }
}

/// A slot is kept idle for a throttled caller until it comes back, so that must be soon.
fn come_back_at(delay: &Delay, now: Time) -> Time {
    if delay.is_guess {
        delay.until.min(now + GRACE)
    } else {
        delay.until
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
