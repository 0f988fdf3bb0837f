//! How many calls may go while a pool's limit is unknown.
//!
//! A few go at once, and each that is answered makes room for one more. A long call is answered
//! late, but a refusal comes quickly, so one that has been out for [`ARRIVAL`] was accepted. Each of
//! those lets further calls follow, one after another, so that the first refusal can stop the rest.

use super::CircuitBreaker;
use crate::{Span, Time, ledger::upstream::ARRIVAL, names::provider_of};

/// How many calls a second may follow each one that was accepted and is still running.
const GROWTH: i64 = 6;

impl CircuitBreaker<'_> {
    /// The calls that may be out with no sign that they were accepted, and whether that has grown.
    fn window(&self) -> (usize, bool) {
        let settings = self.state.settings.providers.get(provider_of(self.id));
        let first = settings.map_or(1, |settings| settings.learning_calls());
        let answered = self.pool.upstream.unannounced;
        (first.saturating_add(answered) as usize, answered > first)
    }

    /// When to look again, if the call behind `ahead` others cannot go now.
    pub(super) fn slow_start(&self, ahead: usize) -> Option<Time> {
        let calls = self.pool.upstream.history.calls().iter();
        let in_flight = calls.filter(|call| call.end.is_none());
        let (accepted, fresh): (Vec<_>, Vec<_>) =
            in_flight.partition(|call| call.answered || self.now - call.start >= ARRIVAL);
        if fresh.len() + ahead < self.window().0 {
            return None;
        }
        let paced = (!accepted.is_empty())
            .then(|| self.pool.health.last_call_at + ARRIVAL / (GROWTH * accepted.len() as i64));
        if ahead == 0 && paced.is_some_and(|time| time <= self.now) {
            return None;
        }
        // A reply may bring the limit at any moment, so no long wait is stated.
        let soon = self.now + self.pool.usual_hold().clamp(Span::MILLISECOND, ARRIVAL);
        let oldest_accepted = fresh.first().map(|call| call.start + ARRIVAL);
        let times = paced.into_iter().chain(oldest_accepted);
        Some(times.filter(|time| *time > self.now).fold(soon, Time::min))
    }

    pub(super) fn describe_slow_start(&self) -> String {
        match self.window() {
            (calls, false) => format!("learning its limit, {calls} calls at a time"),
            (calls, true) => format!(
                "taking {calls} calls at a time, as no reported reply has stated a limit; \
                 report the headers or declare the limit in the config"
            ),
        }
    }
}
