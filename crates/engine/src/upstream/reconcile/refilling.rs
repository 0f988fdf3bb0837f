//! Readings of a pool whose capacity returns gradually.

use super::{Case, Counter, FEW_DOUBTS, ONE, Observation, ReconcilerState, Step};
use crate::{Amount, Span, Time};

impl Case<'_> {
    /// Two readings of a bucket are compared as they would stand at the same moment.
    pub(super) fn bucket(&self, reconciler: &mut ReconcilerState, sight: &Observation) -> Step {
        let (known, new) = (reconciler.fullest(), sight.counter());
        let mut old = known.unwrap_or_default();
        let time = new.taken_at.max(old.taken_at);
        let (before, seen) = (self.drained(&old, time), self.drained(&new, time));
        // Providers do give back to a bucket, when they correct an estimate.
        let lower =
            seen + sight.step < before && sight.is_newer_than(&old) && self.may_give_back(sight);
        old.lower_readings += u32::from(lower);
        let taken = seen >= before || lower && (sight.alone || old.lower_readings >= FEW_DOUBTS);
        let counter = if taken { new } else { old };
        reconciler.counters = vec![counter];
        Step {
            count: self.drained(&counter, self.now),
            leads: taken || seen + sight.step >= before,
            consumed: match taken {
                // A bucket that stood full hides rounding downward, so discount rounding upward.
                true if before == Amount::ZERO && known.is_some() => seen - sight.step.scaled(0.5),
                true => seen - before,
                false => Amount::ZERO,
            },
            since: known.map_or(self.now - self.meter.window(), |old| old.taken_at),
            noise: sight.step + ONE + self.refill(Span::SECOND),
            fell: false,
        }
    }

    fn drained(&self, counter: &Counter, time: Time) -> Amount {
        (counter.used - self.refill(time - counter.taken_at)).at_least_zero()
    }

    fn refill(&self, span: Span) -> Amount {
        let part = span.as_seconds().max(0.0) / self.meter.window().as_seconds();
        self.meter.limit().scaled(part)
    }

    /// When each part of a rolling count returns is known only for the ledger's own charges, so a
    /// reading is taken as a correction and not kept.
    pub(super) fn rolling(&self, sight: &Observation) -> Step {
        let counted = self.meter.used(self.now);
        let excess = (sight.used - counted).at_least_zero();
        let leads = sight.alone && self.may_give_back(sight);
        Step {
            count: match leads {
                true => sight.used,
                false => counted + excess - self.leased,
            },
            leads,
            consumed: excess - self.upstream.reconciler.unexplained.min(Amount::ZERO),
            since: self.upstream.observed_at.unwrap_or(self.now),
            noise: sight.step,
            fell: false,
        }
    }
}
