//! Puts waiters in the queue and their claims in the lines, and takes them out again.

use std::collections::BTreeSet;

use super::{Parts, Scheduler, Waiter};
use crate::{
    Time,
    admission::{
        Booking, Cause, Decision, Delay, GRACE, Intent, Order, Passing, Priority, Promise, WaitKey,
    },
};

impl Scheduler {
    /// Puts a waiter in the queue, with the claims of its latest decision.
    pub(super) fn enqueue(
        &mut self,
        mut waiter: Waiter,
        decision: &Decision,
        delay: &Delay,
        parts: &Parts,
    ) {
        let (state, now) = (parts.log.state(), parts.log.now());
        let connected = waiter.caller.is_some();
        let time = if connected {
            delay.until
        } else {
            come_back_at(delay, now)
        };
        let is_expected = !(self.queue.bookings).is_dropped(&waiter.intent, time - waiter.since);
        let promise = Promise::new(time, &waiter.intent, state);
        self.note_promise(&mut waiter, promise, is_expected);

        let is_kept = |key: &WaitKey| match key {
            _ if connected => true,
            // The fleet has its own memory of a caller that it turned away.
            WaitKey::Slice(_) => false,
            // One who was told a guess has no time at which to keep other quota for it.
            _ => is_expected && (!delay.is_guess || delay.key.as_ref() == Some(key)),
        };
        self.replace_claims(&mut waiter, decision, is_kept, time);

        if let (Cause::Spent { .. } | Cause::Held(..) | Cause::Paced, Some((id, meter))) =
            (&delay.cause, delay.meter(&waiter.intent, state))
        {
            let urgency = waiter.intent.urgency;
            (self.traffic.contention).note_wait(id, meter, urgency, time, now);
        }
        let blocked_on = delay.key.clone().filter(|_| connected);
        let before = std::mem::replace(&mut waiter.blocked_on, blocked_on);
        if let Some(key) = before.filter(|key| Some(key) != waiter.blocked_on.as_ref()) {
            self.queue.wake_next(key);
        }
        waiter.timer = if connected { time } else { time + GRACE };
        self.queue.insert(waiter);
    }

    /// A held call only notes when it is expected to go. A throttled caller gets a booking, which is
    /// firm if it `is_expected` to come back and there is room for one more.
    fn note_promise(&self, waiter: &mut Waiter, promise: Promise, is_expected: bool) {
        let place = &mut waiter.place;
        let kept = place.booking.filter(|_| place.as_booked);
        if waiter.caller.is_some() {
            (place.booking, place.expected) = (kept, Some(promise));
            return;
        }
        let priority = match kept {
            Some(booking) => booking.priority,
            None if is_expected && self.queue.bookings.may_be_firm(&waiter.intent) => Priority {
                order: Order::Booked(promise.time),
                ..place.fair
            },
            None => place.fair,
        };
        (place.booking, place.expected) = (Some(Booking { priority, promise }), None);
    }

    /// A throttled caller claims nothing before `time`, when it was told to come back.
    fn replace_claims(
        &mut self,
        waiter: &mut Waiter,
        decision: &Decision,
        is_kept: impl Fn(&WaitKey) -> bool,
        time: Time,
    ) {
        let (lines, place) = (&mut self.traffic.lines, waiter.place);
        for (key, priority) in waiter.claims.drain(..) {
            lines.remove(&key, priority);
        }
        for standing in decision.claims.iter().filter(|claim| is_kept(&claim.key)) {
            let booking = place.booking.filter(|_| standing.bookable);
            let priority = booking.map_or(place.fair, |booking| booking.priority);
            let mut claim = standing.claim;
            claim.turn = place.turn;
            if waiter.caller.is_none() {
                (claim.not_before, claim.is_away) = (Some(time), true);
            }
            lines.insert(standing.key.clone(), priority, claim);
            waiter.claims.push((standing.key.clone(), priority));
        }
    }

    /// Takes a waiter's claims out of their lines, which may let the next ones go.
    pub(super) fn withdraw(&mut self, waiter: &mut Waiter, now: Time) {
        if waiter.has_waited {
            self.ended_waits.extend(waiter.wait_so_far(now));
            self.fairness.remove_waiter(&waiter.intent);
        }
        self.remove_claims(std::mem::take(&mut waiter.claims));
    }

    pub(super) fn remove_claims(&mut self, claims: Vec<(WaitKey, Priority)>) {
        for (key, priority) in claims {
            self.traffic.lines.remove(&key, priority);
            self.queue.wake(|| key);
        }
    }

    /// Puts the bookings that this intent passes back in the fair order.
    pub(super) fn give_way(&mut self, intent: &Intent, passing: Passing) {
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
pub(super) fn come_back_at(delay: &Delay, now: Time) -> Time {
    if delay.is_guess {
        delay.until.min(now + GRACE)
    } else {
        delay.until
    }
}
