//! From which place in the queue an intent is judged.

use super::{Parts, Scheduler, fairness};
use crate::admission::{self, Context, Decision, Delay, Intent, Place};

impl Scheduler {
    pub(super) fn context<'a>(
        &'a self,
        intent: &'a Intent,
        place: Place,
        parts: &'a Parts,
    ) -> Context<'a> {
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
    pub(super) fn judge(&self, intent: &Intent, place: Place, parts: &Parts) -> (Place, Decision) {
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

    pub(super) fn judge_as_new(&mut self, intent: &Intent, parts: &Parts) -> (Place, Decision) {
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
            let meter = delay.meter(intent, state);
            meter.is_some_and(|(_, meter)| delay.until + meter.release_span() < behind_at)
        };
        ahead
            .filter(|(_, decision)| decision.delay().is_none_or(gains))
            .unwrap_or(behind)
    }

    /// Nothing unless the intent is the retry of a throttled caller.
    pub(super) fn judge_as_retry(
        &self,
        intent: &Intent,
        parts: &Parts,
    ) -> Option<(Place, Decision)> {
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
}
