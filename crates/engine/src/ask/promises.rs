//! The times that throttled callers are told to come back at. Nothing is charged for them.

use super::{Delay, intent::Intent, queue::Gate};
use crate::{
    Amount, Kind, Span, Time, Urgency, ledger::RequestKey, limits::REQUEST_MEMORY, meter::Meter,
    recent::Recent,
};

#[derive(Debug, Default)]
pub(crate) struct Promises {
    /// One for each throttled intent. Having one marks a retry.
    tickets: Recent<RequestKey, Ticket>,
    /// The earliest time that has not been promised to anyone.
    unpromised: Recent<(Gate, Urgency), Time>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Ticket {
    pub promised: Time,
    /// The intent's demand has been counted.
    pub counted: bool,
}

/// How to keep callers who wait for the same thing from coming back together.
#[derive(Debug)]
pub(crate) struct Spacing {
    pub line: Gate,
    /// From this caller to the next.
    pub step: Span,
    /// No caller is put off for longer: the times start again from the first. This bounds the harm
    /// done by those who never come back.
    pub within: Span,
}

/// How long a whole limit's worth of callers take to be let go, once they all could be.
pub(super) fn release_span(window: Span) -> Span {
    (window / 20).min(Span::seconds(10))
}

impl Spacing {
    /// For those who wait for a pool or budget to have enough again.
    pub fn of_meter(line: Gate, meter: &Meter, cost: Amount) -> Option<Self> {
        let within = release_span(meter.window());
        let per_limit = meter.refill_per_second().map_or(within, |_| meter.window());
        let step = per_limit.scaled(cost.over(meter.limit()));
        (meter.kind() != Kind::Concurrency).then_some(Self { line, step, within })
    }
}

impl Promises {
    /// When to come back. `earlier` is what this intent was told the last time.
    pub(super) fn make(
        &mut self,
        intent: &Intent,
        delay: &Delay,
        earlier: Option<Time>,
        now: Time,
    ) -> Time {
        let time = delay.spacing.as_ref().map_or(delay.until, |spacing| {
            let open = delay.until..delay.until + spacing.within;
            // Without a request id, the earlier ask may have been another worker's.
            if let Some(time) =
                earlier.filter(|time| intent.request.is_some() && open.contains(time))
            {
                return time;
            }
            let key = (spacing.line.clone(), intent.urgency);
            let next = self.unpromised.get(&key).filter(|time| open.contains(time));
            let time = next.copied().unwrap_or(delay.until + delay.stagger);
            self.unpromised
                .insert(key, time + spacing.step, REQUEST_MEMORY, now);
            time
        });
        self.give_ticket(intent, time, now);
        time
    }

    /// Whether this intent has waited as it was told to.
    pub(super) fn is_due(&self, intent: &Intent, now: Time) -> bool {
        self.tickets
            .get(&intent.ticket())
            .is_some_and(|ticket| ticket.promised <= now)
    }

    pub(super) fn take_ticket(&mut self, intent: &Intent) -> Option<Ticket> {
        self.tickets.remove(&intent.ticket())
    }

    pub(super) fn give_ticket(&mut self, intent: &Intent, promised: Time, now: Time) {
        let counted = intent.counted;
        (self.tickets).insert(
            intent.ticket(),
            Ticket { promised, counted },
            REQUEST_MEMORY,
            now,
        );
    }
}
