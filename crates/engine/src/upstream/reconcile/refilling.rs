//! Readings of a pool whose capacity returns gradually.

use super::{CONFIRMATIONS, Case, Observation, ReconcilerState, Step, TRANSIT};
use crate::{
    Amount, Span, Time,
    ledger::upstream::{ARRIVAL, BucketModel, Charging, RecentCall},
};

/// What the pool's own calls could have made a reading show.
struct Expected {
    least: Amount,
    most: Amount,
    /// The part of `most` that is output which should not have been charged yet.
    undue: Amount,
}

impl Case<'_> {
    /// A reading corrects the model of the bucket only by what the timing of the calls around it,
    /// and its own rounding, cannot explain.
    pub(super) fn bucket(&self, reconciler: &mut ReconcilerState, seen: &Observation) -> Step {
        let history = &self.upstream.history;
        let charging = self.learn_charging(seen);
        // Earlier corrections are no guide if they were made for another way of charging.
        let afresh = !history.synced || charging != self.upstream.charging;
        // A reading that sets the level had better be taken too high than explained away.
        let delay = if afresh { Span::ZERO } else { seen.delay };
        let seen = &Observation { delay, ..*seen };
        let mut model = BucketModel::new(history, self.meter, charging);
        let Expected { least, most, undue } = self.expected(&model, seen, seen.sent_at);
        let time = seen.taken_at.max(history.earliest());
        let used = (seen.used - model.refill(time - seen.taken_at)).at_least_zero();
        let rounding = seen.step.scaled(0.5);

        let mut latest = reconciler.fullest().unwrap_or_default();
        let is_latest = seen.taken_at >= latest.taken_at;
        // A count stops at the limit, so a spent one may stand for any overdraft.
        let is_lower = used + rounding < least && used + rounding < self.meter.limit();
        let is_newer = seen.sent_at.is_none_or(|sent| sent > reconciler.raised_at);
        let may_lower = is_latest && is_newer && time == seen.taken_at && self.may_give_back(seen);
        latest.lower_readings = if is_lower {
            latest.lower_readings + 1
        } else {
            0
        };
        // With no lease, nothing shows that a report is not a late one.
        let confirmed = seen.sent_at.is_some() || latest.lower_readings >= CONFIRMATIONS;
        let correction = if afresh && used > most - undue {
            // What was spent before the first reading must not pass for output charged early.
            used - (most - undue)
        } else if used > most + rounding + Amount::ONE {
            used - most
        } else if is_lower && may_lower && confirmed {
            used + rounding - least
        } else {
            Amount::ZERO
        };
        if correction > Amount::ZERO {
            reconciler.raised_at = reconciler.raised_at.max(seen.latest_at);
        }
        if is_latest {
            (latest.used, latest.taken_at) = (seen.used, seen.taken_at);
            if undue > Amount::ZERO && !afresh {
                reconciler.early_share =
                    (used - rounding - most + undue).over(undue).clamp(0.0, 1.0);
            }
        }
        reconciler.counters = vec![latest];

        // What a refusal says beyond its reading is how far the pool is overdrawn.
        let overdrawn = seen.wait.map_or(Amount::ZERO, |(wait, needed)| {
            let debt = self.meter.limit() - needed + model.refill(wait.min(self.meter.window()));
            (debt - model.debt_at(time) - correction).at_least_zero()
        });
        model.correction = Some((time, correction + overdrawn));
        let committed = model.committed(self.leased, self.now);
        // What readings have added since a call in flight began may yet turn out to be its own.
        let arriving: Amount = model.in_flight().map(|call| model.charges(call).0).sum();
        let oldest = model.in_flight().map(|call| call.start).min();
        let since = oldest.map_or(Time::NEVER, |start| {
            start.max(self.now - self.meter.window())
        });
        let added = history
            .corrections()
            .iter()
            .copied()
            .chain([(time, correction)]);
        let added = added.filter(|(at, _)| *at >= since);
        let reclaimable = added.map(|(_, amount)| amount.at_least_zero()).sum();
        Step {
            count: committed - self.leased,
            leads: true,
            consumed: correction,
            in_doubt: match afresh {
                false => arriving.max(reclaimable),
                true => used - correction + seen.step,
            },
            since: self.upstream.observed_at.unwrap_or(self.now).min(time),
            noise: seen.step + Amount::ONE + model.refill(ARRIVAL),
            fell: false,
            bucket: model.correction.map(|correction| (correction, charging)),
        }
    }

    /// `from` is the earliest that the reading can have been taken.
    fn expected(&self, model: &BucketModel, seen: &Observation, from: Option<Time>) -> Expected {
        let history = &self.upstream.history;
        let time = seen.taken_at.max(history.earliest());
        let from = from.unwrap_or(time).clamp(history.earliest(), time);
        let at_time = model.debt_at(time);
        let at_from = if from < time {
            model.debt_at(from)
        } else {
            at_time
        };
        let sum = |amount: &dyn Fn(&RecentCall) -> Option<Amount>| -> Amount {
            history.calls().iter().filter_map(amount).sum()
        };

        // Calls that were approved close together may reach the provider in any order.
        let overtaking = sum(&|call| {
            let soon_after =
                from < call.start && call.start <= seen.latest_at.min(from + TRANSIT + seen.delay);
            let (upfront, deferred) = model.charges(call);
            // The output of those that had started by then is in `undue`.
            soon_after.then_some(
                upfront
                    + if call.start > time {
                        deferred
                    } else {
                        Amount::ZERO
                    },
            )
        });
        let overtaken = sum(&|call| {
            let soon_before = |at: Time| call.start <= at && at - call.start < ARRIVAL;
            let other = Some(call.lease) != seen.lease && call.end.is_none_or(|end| end >= from);
            (other && (soon_before(from) || soon_before(time))).then(|| model.charges(call).0)
        });
        // Output may be charged sooner or later than the model has it.
        let running = |call: &RecentCall| call.start <= time && !call.ended_by(time);
        let undue = sum(&|call| running(call).then(|| model.undue(call, time)));
        let accrued =
            sum(&|call| running(call).then(|| model.charges(call).1 - model.undue(call, time)));
        let later = history.corrections().iter().filter(|(at, _)| *at > time);
        let found_since: Amount = later.map(|(_, amount)| amount.at_least_zero()).sum();
        let drained = model.refill((seen.latest_at - from).clamp(Span::ZERO, ARRIVAL + seen.delay));
        Expected {
            least: at_from.min(at_time) - overtaken - accrued - drained,
            most: (at_from + overtaking).max(at_time) + undue + found_since,
            undue,
        }
    }

    /// Other programs can only add to a reading. So one that is too low for one way of charging,
    /// and not for the other, rules the first out.
    fn learn_charging(&self, seen: &Observation) -> Charging {
        let (history, known) = (&self.upstream.history, self.upstream.charging);
        let own = seen.lease.and_then(|lease| history.find(lease));
        let own = own.and_then(|call| Some((call.cap_charge()?, call.usage())));
        let Some((cap, usage)) = own.filter(|_| known == Charging::Unknown && !seen.refused) else {
            return known;
        };
        let shown = seen.used + seen.step + Amount::ONE;
        let too_low_for = |charging| {
            let model = BucketModel::new(history, self.meter, charging);
            seen.used < self.meter.limit() && shown < self.expected(&model, seen, None).least
        };
        let lacks_own_cap = cap > self.meter.limit()
            || seen.on_arrival && cap > usage && shown + shown < cap + usage;
        match (too_low_for(Charging::Cap), too_low_for(Charging::Usage)) {
            _ if lacks_own_cap => Charging::Usage,
            (true, false) => Charging::Usage,
            (false, true) => Charging::Cap,
            _ => known,
        }
    }

    /// When each part of a rolling count returns is known only for the ledger's own charges, so a
    /// reading is taken as a correction and not kept.
    pub(super) fn rolling(&self, seen: &Observation) -> Step {
        let counted = self.meter.used(self.now);
        let excess = (seen.used - counted).at_least_zero();
        let leads = seen.alone && self.may_give_back(seen);
        Step {
            count: match leads {
                true => seen.used - seen.reserved,
                false => counted + excess - self.leased,
            },
            leads,
            consumed: excess - self.upstream.reconciler.unexplained.min(Amount::ZERO),
            in_doubt: self.leased,
            since: self.upstream.observed_at.unwrap_or(self.now),
            noise: seen.step,
            fell: false,
            bucket: None,
        }
    }
}
