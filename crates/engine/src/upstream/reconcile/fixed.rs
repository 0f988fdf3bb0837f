//! Readings of a fixed window, of which a provider may run several at once.

use super::{Case, Counter, FEW_DOUBTS, ONE, Observation, ReconcilerState, Step};
use crate::{Amount, Span, Time, meter::Meter};

const MOST_COUNTERS: usize = 4;
/// Resets this close are one window's. A gauge's wanders by up to a minute.
const RESET_TOLERANCE: Span = Span::seconds(2);
const GAUGE_RESET_TOLERANCE: Span = Span::seconds(90);
/// As [`FEW_DOUBTS`], where a lower reading is more likely a second count or a lagging replica.
const MANY_DOUBTS: u32 = 20;
const FIRST_TRIAL_GAP: Span = Span::seconds(300);

impl Observation {
    fn tolerance(&self, meter: &Meter) -> Span {
        let tolerance = match self.gauge {
            true => GAUGE_RESET_TOLERANCE,
            false => RESET_TOLERANCE,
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
    pub(super) fn fixed(&self, reconciler: &mut ReconcilerState, sight: &Observation) -> Step {
        let (now, window) = (self.now, self.meter.window());
        (reconciler.counters).retain(|counter| counter.is_live(now) && counter.used > Amount::ZERO);
        let fullest = reconciler.fullest().map(|counter| counter.used);
        let same_window = |counter: &Counter| match counter.first_reset_at.zip(sight.reset_at) {
            Some((a, b)) => (a - b).max(b - a) <= sight.tolerance(self.meter),
            None => Some(counter.used) == fullest,
        };
        reconciler.counters.retain_mut(|counter| {
            let same = same_window(counter);
            if same && sight.used >= counter.used {
                counter.lower_readings = 0;
            } else if sight.is_newer_than(counter) && self.may_give_back(sight) {
                counter.lower_readings += 1;
                return counter.lower_readings < self.doubts_to_drop(counter, sight, same);
            }
            true
        });

        let index = reconciler.counters.iter().position(same_window);
        let before = index.map(|index| reconciler.counters.swap_remove(index));
        let higher = before.filter(|before| before.used > sight.used);
        let stated = before.and_then(|before| before.first_reset_at.and(before.reset_at));
        let ledger_end = self.meter.reset_at(now).unwrap_or(now + window);
        let reset_at = stated.max(sight.reset_at).unwrap_or(ledger_end);
        reconciler.counters.push(Counter {
            first_reset_at: before.and_then(|c| c.first_reset_at).or(sight.reset_at),
            reset_at: Some(reset_at),
            ..higher.unwrap_or(sight.counter())
        });
        reconciler.counters.sort_by_key(|counter| -counter.used);
        reconciler.counters.truncate(MOST_COUNTERS);
        self.note_dispute(reconciler, sight, before.is_none());

        let count = reconciler.fullest().unwrap_or_default().used;
        let (ended_at, _) = self.upstream.ended.unwrap_or_default();
        Step {
            count,
            leads: count == sight.used,
            consumed: match before {
                Some(before) => (sight.used - before.used).at_least_zero(),
                // The jump from one count to another is not consumption.
                None if fullest.is_some() => sight.cost,
                None => sight.used,
            },
            since: before.map_or(ended_at.max(reset_at - window), |before| before.taken_at),
            noise: sight.step,
            fell: Some(count) < fullest,
        }
    }

    fn doubts_to_drop(&self, counter: &Counter, sight: &Observation, same_window: bool) -> u32 {
        // While a count is spent, only a trial is let through. If it succeeds, that settles it.
        let trial = self.is_spent(counter, sight) && sight.sent_at.is_some() && !sight.polled;
        // An idle session may report a gauge as it stood a while ago, but an emptied gauge is far
        // lower than that.
        let emptied = sight.gauge && (!same_window || sight.used + sight.used < counter.used);
        if trial && !sight.refused {
            1
        } else if emptied || sight.polled || counter.first_reset_at.is_none() {
            FEW_DOUBTS
        } else {
            MANY_DOUBTS
        }
    }

    fn is_spent(&self, counter: &Counter, sight: &Observation) -> bool {
        let left = self.meter.limit() - counter.used;
        left <= Amount::ZERO || left < ONE && !sight.gauge
    }

    /// A poll that finds room in a spent pool earns it a trial call, each later than the last. So
    /// does a reply that shows a new window, as after a change of token.
    fn note_dispute(
        &self,
        reconciler: &mut ReconcilerState,
        sight: &Observation,
        new_window: bool,
    ) {
        let spent = (reconciler.fullest()).filter(|counter| self.is_spent(counter, sight));
        let disputed = spent.is_some_and(|counter| sight.used + ONE <= counter.used);
        let pending = reconciler.trial_at.is_some_and(|at| self.last_call_at < at);
        if (sight.polled || new_window && !sight.refused) && disputed && !pending {
            let gap = FIRST_TRIAL_GAP * (1 << reconciler.trials.min(8) >> 1);
            reconciler.trial_at = Some(self.now.max(self.last_call_at + gap));
            reconciler.trials += 1;
        }
    }
}
