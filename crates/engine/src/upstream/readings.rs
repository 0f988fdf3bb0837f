//! From a reply's readings to events.

use forepace_proto::{
    ConstraintObserved, Cost, ReadingObserved, Reconciliation, ResetObserved, UsageObserved,
    event::Kind,
};
use forepace_providers::{Measure, Reading};

use super::Upstream;
use super::{
    reconcile::{Case, Observation},
    reply::ParsedReply,
    shape::Shape,
};
use crate::{
    Amount, OUTSIDE,
    ledger::upstream::Clock,
    ledger::{Pool, Source, amounts},
    names::Name,
};

impl Upstream<'_> {
    /// Brings each pool's shape and window into line with its reading.
    pub(super) fn look(
        &mut self,
        heard: &ParsedReply,
        usage: &UsageObserved,
    ) -> Vec<(Name, Observation)> {
        let sights = heard.observation.readings.iter().filter_map(|reading| {
            let id = heard.pool_id(&reading.name);
            let asked = heard.asked.iter().find(|(asked, _)| *asked == id);
            let cost = match asked.filter(|_| usage.estimate_stands) {
                Some((_, larger)) => Some(*larger),
                None => amounts(&usage.costs).find(|c| c.0 == id).map(|c| c.1),
            };
            let sight = self.look_at(&id, reading, cost.unwrap_or_default(), heard)?;
            Some((id, sight))
        });
        sights.collect()
    }

    fn look_at(
        &mut self,
        id: &str,
        reading: &Reading,
        cost: Amount,
        heard: &ParsedReply,
    ) -> Option<Observation> {
        let (now, reset_at) = (self.log.now(), heard.reset_of(reading));
        let pool = self.log.state().pool(id).unwrap_or(Pool::unknown());
        let known = pool.meter.as_ref().map(Shape::of);
        let shape = Shape::learn(pool, reading, cost, reset_at, now)
            .filter(|_| self.log.state().can_hold(id))?;
        let new_limit = known.is_some_and(|known| known.limit != shape.limit);
        let late = heard
            .sent_at
            .is_some_and(|sent| sent < pool.upstream.limit_changed_at);
        let outranked = heard.polled && pool.upstream.replies > 0;
        // Such a poll may describe another token, and still call for a trial.
        let shape = match known.filter(|known| outranked && known.limit < shape.limit) {
            Some(known) => known,
            None if new_limit && late => return None,
            None => shape,
        };
        let sight = Observation {
            used: (shape.limit - Amount::from_f64(reading.remaining.unwrap_or(0.0)))
                .at_least_zero(),
            step: Amount::from_f64(reading.step),
            taken_at: heard.counted_at,
            reset_at,
            sent_at: heard.sent_at,
            cost,
            alone: heard
                .sent_at
                .is_some_and(|sent| sent > pool.upstream.touched_at),
            gauge: reading.measure == Measure::Gauge,
            polled: heard.polled,
            refused: heard.was_refused(),
            reshaped: known.is_some_and(|k| (k.limit, k.kind) != (shape.limit, shape.kind)),
        };
        let rolled = (pool.meter.as_ref()).is_some_and(|meter| sight.is_next_window(meter, now));
        if rolled && pool.upstream.observed_at.is_some() {
            self.emit_reset(id, false);
        }
        let leader = reading.follows.as_ref().map(|name| heard.pool_id(name));
        let follows = |leader: &Name| {
            self.log
                .state()
                .pool(leader)
                .map(|pool| pool.upstream.leads(id))
        };
        let leader = leader.filter(|leader| follows(leader) == Some(false));
        if Some(shape) != known || leader.is_some() {
            let constraint = ConstraintObserved {
                pool_id: id.into(),
                limit: shape.limit.as_f64(),
                kind: shape.kind.to_proto().into(),
                window: Some(shape.window.into()),
                unit: reading.unit.into(),
                follows: leader.unwrap_or_default().into(),
                retired: false,
            };
            self.log.record(Kind::ConstraintObserved(constraint));
        }
        reading.remaining.map(|_| sight)
    }

    fn emit_reset(&mut self, id: &str, early: bool) {
        let reset = ResetObserved {
            pool_id: id.into(),
            early,
        };
        self.log.record(Kind::ResetObserved(reset));
    }

    pub(super) fn take_sights(&mut self, heard: &ParsedReply, sights: Vec<(Name, Observation)>) {
        for (id, sight) in &sights {
            self.take_sight(id, sight, heard.clock);
        }
        if heard.observation.all_gauges {
            self.retire_gauges(heard);
        }
    }

    fn take_sight(&mut self, id: &str, sight: &Observation, clock: Clock) {
        let Some((pool, meter)) = self
            .log
            .state()
            .pool(id)
            .and_then(|p| Some((p, p.meter.as_ref()?)))
        else {
            return;
        };
        let case = Case {
            upstream: &pool.upstream,
            meter,
            leased: pool.leased,
            last_call_at: pool.health.last_call_at,
            now: self.log.now(),
        };
        let Some(mut outcome) = case.reconcile(sight) else {
            return;
        };
        let in_fleet = self.in_fleet;
        if in_fleet {
            // What the peers have just spent would look like outside usage here, or be forgotten.
            (outcome.outside, outcome.reconciler.outside_rate) = (None, 0.0);
            if !outcome.fell {
                outcome.used = outcome.used.max(meter.used(self.log.now()));
            }
        }
        let reading = ReadingObserved {
            pool_id: id.into(),
            remaining: (meter.limit() - sight.used).as_f64(),
            polled: sight.polled,
            used: outcome.used.as_f64(),
            reset_at: outcome.reset_at.map(Into::into),
            reconciliation: Some(Reconciliation {
                clock_offset: Some(clock.offset.into()),
                latest_date: clock.latest_date.map(Into::into),
                ..(&outcome.reconciler).into()
            }),
        };
        if outcome.fell {
            // A fleet's count falls only when its window ends.
            if in_fleet {
                self.emit_reset(id, false);
            }
            self.emit_reset(id, true);
        }
        self.log.record(Kind::ReadingObserved(Box::new(reading)));
        if let Some((amount, since)) = outcome.outside {
            let usage = UsageObserved {
                identity: OUTSIDE.into(),
                costs: vec![Cost {
                    pool_id: id.into(),
                    amount: amount.as_f64(),
                }],
                since: Some(since.into()),
                ..UsageObserved::default()
            };
            self.log.record(Kind::UsageObserved(usage));
        }
    }

    /// Retires the provider's gauges that a complete list of them leaves out.
    fn retire_gauges(&mut self, heard: &ParsedReply) {
        let provider = self.log.state().providers.get(&heard.provider);
        let listed =
            |id: &Name| (heard.observation.readings.iter()).any(|r| heard.pool_id(&r.name) == *id);
        let learned = |id: &Name| {
            self.log
                .state()
                .pool(id)
                .is_some_and(|p| p.source == Source::Learned)
        };
        let gauges = provider.into_iter().flat_map(|provider| &provider.gauges);
        let gone: Vec<_> = gauges
            .filter(|id| !listed(id) && learned(id))
            .cloned()
            .collect();
        for id in gone {
            let constraint = ConstraintObserved {
                pool_id: id.into(),
                retired: true,
                ..ConstraintObserved::default()
            };
            self.log.record(Kind::ConstraintObserved(constraint));
        }
    }
}
