//! Readings of a fixed window, of which a provider may run several at once.

use super::{CONFIRMATIONS, Case, Counter, Observation, ReconcilerState, Step};
use crate::{
    Amount, Span, Time,
    ledger::upstream::{CLOCK_TOLERANCE, FAILURE_MEMORY},
    limits::MAX_COUNTERS,
    meter::Meter,
};

/// As [`CONFIRMATIONS`], where a lower reading is more likely a second count or a lagging replica.
const MANY_CONFIRMATIONS: u32 = 20;

impl Observation {
    /// Resets this close are one window's. A gauge's wanders by up to a minute.
    fn tolerance(&self, meter: &Meter) -> Span {
        let tolerance = match self.gauge {
            true => Span::MINUTE + CLOCK_TOLERANCE,
            false => CLOCK_TOLERANCE,
        };
        tolerance.min(meter.window() / 3)
    }

    /// Whether the provider has begun the next window a moment before the ledger would.
    pub fn is_next_window(&self, meter: &Meter, now: Time) -> bool {
        let tolerance = self.tolerance(meter);
        (meter.open_window().zip(self.reset_at)).is_some_and(|((_, end), reset_at)| {
            !self.polled && end - now <= tolerance && reset_at - end > tolerance * 2
        })
    }
}

impl Case<'_> {
    pub(super) fn fixed(&self, reconciler: &mut ReconcilerState, seen: &Observation) -> Step {
        let (now, window) = (self.now, self.meter.window());
        (reconciler.counters).retain(|counter| counter.is_live(now) && counter.used > Amount::ZERO);
        let fullest = reconciler.fullest().map(|counter| counter.used);
        let same_window = |counter: &Counter| match counter.first_reset_at.zip(seen.reset_at) {
            Some((a, b)) => (a - b).max(b - a) <= seen.tolerance(self.meter),
            None => Some(counter.used) == fullest,
        };
        reconciler.counters.retain_mut(|counter| {
            let same = same_window(counter);
            if same && seen.used >= counter.used {
                counter.lower_readings = 0;
            } else if seen.is_newer_than(counter) && self.may_give_back(seen) {
                counter.lower_readings += 1;
                return counter.lower_readings < self.readings_to_drop(counter, seen, same);
            }
            true
        });

        let index = reconciler.counters.iter().position(same_window);
        let before = index.map(|index| reconciler.counters.swap_remove(index));
        let higher = before.filter(|before| before.used > seen.used);
        let stated = before.and_then(|before| before.first_reset_at.and(before.reset_at));
        let ledger_end = self.meter.reset_at(now).unwrap_or(now + window);
        let reset_at = stated.max(seen.reset_at).unwrap_or(ledger_end);
        reconciler.counters.push(Counter {
            first_reset_at: before.and_then(|c| c.first_reset_at).or(seen.reset_at),
            reset_at: Some(reset_at),
            ..higher.unwrap_or(seen.counter())
        });
        reconciler.counters.sort_by_key(|counter| -counter.used);
        reconciler.counters.truncate(MAX_COUNTERS);
        self.note_dispute(reconciler, seen, before.is_none());

        let count = reconciler.fullest().unwrap_or_default().used;
        let (ended_at, _) = self.upstream.ended.unwrap_or_default();
        Step {
            // A call that is still in flight is in its own reading.
            count: count - seen.reserved.min(count),
            in_doubt: self.leased,
            bucket: None,
            leads: count == seen.used,
            consumed: match before {
                Some(before) => (seen.used - before.used).at_least_zero(),
                // The jump from one count to another is not consumption.
                None if fullest.is_some() => seen.cost,
                None => seen.used,
            },
            since: before.map_or(ended_at.max(reset_at - window), |before| before.taken_at),
            noise: seen.step,
            fell: Some(count) < fullest,
        }
    }

    fn readings_to_drop(&self, counter: &Counter, seen: &Observation, same_window: bool) -> u32 {
        // While a count is spent, only a probe is let through. If it succeeds, that settles it.
        let probe = self.is_spent(counter, seen) && seen.sent_at.is_some() && !seen.polled;
        // An idle session may report a gauge as it stood a while ago, but an emptied gauge is far
        // lower than that.
        let emptied = seen.gauge && (!same_window || seen.used + seen.used < counter.used);
        if probe && !seen.refused {
            1
        } else if emptied || seen.polled || counter.first_reset_at.is_none() {
            CONFIRMATIONS
        } else {
            MANY_CONFIRMATIONS
        }
    }

    fn is_spent(&self, counter: &Counter, seen: &Observation) -> bool {
        let left = self.meter.limit() - counter.used;
        left <= Amount::ZERO || left < Amount::ONE && !seen.gauge
    }

    /// A poll that finds room in a spent pool earns it a probe, each later than the last. So
    /// does a reply that shows a new window, as after a change of token.
    fn note_dispute(&self, reconciler: &mut ReconcilerState, seen: &Observation, new_window: bool) {
        let spent = (reconciler.fullest()).filter(|counter| self.is_spent(counter, seen));
        let disputed = spent.is_some_and(|counter| seen.used + Amount::ONE <= counter.used);
        let pending = reconciler.probe_at.is_some_and(|at| self.last_call_at < at);
        if (seen.polled || new_window && !seen.refused) && disputed && !pending {
            let gap = FAILURE_MEMORY * (1 << reconciler.probes.min(8) >> 1);
            reconciler.probe_at = Some(self.now.max(self.last_call_at + gap));
            reconciler.probes += 1;
        }
    }
}
