//! From a reply's readings to events.

use forepace_proto::{
    ConstraintObserved, Cost, ReadingObserved, Reconciliation, ResetObserved, UsageObserved,
    event::Kind,
};
use forepace_providers::{Dimension, Measure, Reading, Taken, When};

use super::Upstream;
use super::{
    reconcile::{Case, Observation},
    reply::ParsedReply,
    shape::Shape,
};
use crate::{
    Amount, OUTSIDE, Span, Time,
    ledger::upstream::{ARRIVAL, Clock},
    ledger::{LeaseId, Pool, Source, amounts},
    names::Name,
};

impl Upstream<'_> {
    /// Brings each pool's shape and window into line with its reading.
    pub(super) fn normalize(
        &mut self,
        reply: &ParsedReply,
        usage: &UsageObserved,
    ) -> Vec<(Name, Observation)> {
        let observations = reply.content.readings.iter().filter_map(|reading| {
            let id = reply.pool_id(&reading.name);
            let cost = match reply.asked_of(&id).filter(|_| usage.estimate_stands) {
                Some(larger) => Some(larger),
                None => amounts(&usage.costs).find(|c| c.0 == id).map(|c| c.1),
            };
            let seen = self.observe(&id, reading, cost.unwrap_or_default(), reply)?;
            Some((id, seen))
        });
        observations.collect()
    }

    fn observe(
        &mut self,
        id: &str,
        reading: &Reading,
        cost: Amount,
        reply: &ParsedReply,
    ) -> Option<Observation> {
        let now = self.log.now();
        let pool = self.log.state().pool(id).unwrap_or(Pool::unknown());
        let capped =
            (self.log.state().settings.ceiling_of(id)).map(|most| under_ceiling(reading, most));
        let reading = capped.as_ref().unwrap_or(reading);
        let reset_at = reply.reset_in(pool, reading, now);
        let known = Shape::of(pool);
        let shape = Shape::learn(pool, reading, cost, reset_at, now)
            .filter(|_| self.log.state().can_hold(id))?;
        let new_limit = known.is_some_and(|known| known.limit != shape.limit);
        let late = (reply.sent_at).is_some_and(|sent| sent < pool.upstream.limit_changed_at);
        let outranked = reply.polled && pool.upstream.replies > 0;
        // Such a poll may describe another token, and still call for a probe.
        let shape = match known.filter(|known| outranked && known.limit < shape.limit) {
            Some(known) => known,
            None if new_limit && late => return None,
            None => shape,
        };
        let mut seen = reply.observation(id, pool, reading, shape, cost, now)?;
        let shape = shape.correct_guess(pool, &seen);
        // No window ends later than it is long, though a declared one may be wrong about an hour.
        let latest = now + pool.longest_wait(shape.window.max(crate::Span::HOUR));
        seen.reset_at = (seen.reset_at).filter(|at| *at <= latest);
        seen.reshaped |= known.is_some_and(|k| (k.limit, k.kind) != (shape.limit, shape.kind));
        let rolled = (pool.meter.as_ref()).is_some_and(|meter| seen.is_next_window(meter, now));
        if pool.upstream.observed_at.is_some() {
            if reply.outdates_earlier {
                self.record_reset(id, true);
            } else if rolled {
                self.record_reset(id, false);
            }
        }
        let leader = reading.follows.as_ref().map(|name| reply.pool_id(name));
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
                window_is_a_guess: shape.is_a_guess,
            };
            self.log.record(Kind::ConstraintObserved(constraint));
        }
        reading.remaining.map(|_| seen)
    }

    fn record_reset(&mut self, id: &str, early: bool) {
        let reset = ResetObserved {
            pool_id: id.into(),
            early,
        };
        self.log.record(Kind::ResetObserved(reset));
    }

    pub(super) fn handle_observations(
        &mut self,
        reply: &ParsedReply,
        observations: Vec<(Name, Observation)>,
    ) {
        for (id, seen) in &observations {
            self.handle_observation(id, seen, reply.clock);
        }
        if reply.content.all_gauges {
            self.retire_gauges(reply);
        }
    }

    fn handle_observation(&mut self, id: &str, seen: &Observation, clock: Clock) {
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
        let Some(mut outcome) = case.reconcile(seen) else {
            return;
        };
        if self.log.state().settings.ceiling_of(id).is_some() {
            // The provider counts against a higher limit, so its count may fall sooner than ours.
            (outcome.used, outcome.fell) = (outcome.used.max(meter.used(self.log.now())), false);
        }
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
            remaining: (meter.limit() - seen.used).as_f64(),
            polled: seen.polled,
            used: outcome.used.as_f64(),
            reset_at: outcome.reset_at.map(Into::into),
            limit_stated: seen.limit_stated,
            charging: forepace_proto::Charging::from(outcome.charging).into(),
            reconciliation: Some(Reconciliation {
                corrected_at: outcome.correction.map(|(time, _)| time.into()),
                correction: outcome
                    .correction
                    .map_or(0.0, |(_, amount)| amount.as_f64()),
                clock_offset: Some(clock.offset.into()),
                latest_date: clock.latest_date.map(Into::into),
                ..(&outcome.reconciler).into()
            }),
        };
        if outcome.fell {
            // A fleet's count falls only when its window ends.
            if in_fleet {
                self.record_reset(id, false);
            }
            self.record_reset(id, true);
        }
        self.log.record(Kind::ReadingObserved(Box::new(reading)));
        if let Some((amount, since)) = outcome.outside {
            let usage = UsageObserved {
                identity: OUTSIDE.into(),
                costs: vec![Cost {
                    pool_id: id.into(),
                    amount: amount.as_f64(),
                    asked_as: None,
                }],
                since: Some(since.into()),
                ..UsageObserved::default()
            };
            self.log.record(Kind::UsageObserved(usage));
        }
    }

    /// Retires the active limit's gauges that a complete list of them leaves out.
    fn retire_gauges(&mut self, reply: &ParsedReply) {
        let provider = self.log.state().providers.get(&reply.provider);
        let listed =
            |id: &Name| (reply.content.readings.iter()).any(|r| reply.pool_id(&r.name) == *id);
        let learned = |id: &Name| {
            self.log
                .state()
                .pool(id)
                .is_some_and(|p| p.source == Source::Learned)
        };
        let gauges = provider.into_iter().flat_map(|provider| &provider.gauges);
        let of_limit = |id: &Name| {
            let (_, name) = id.split_once('/').unwrap_or_default();
            name.rsplit_once('/').unwrap_or_default().0 == reply.content.active_limit
        };
        let gone = gauges.filter(|id| of_limit(id) && !listed(id) && learned(id));
        for id in Vec::from_iter(gone.cloned()) {
            self.retire(id);
        }
    }

    /// A limit that only refusals state would outlast a move to a higher tier. So it is forgotten
    /// after an hour with no refusal, and the next one teaches it again.
    pub(super) fn retire_old_limits(&mut self, reply: &ParsedReply) {
        let (state, now) = (self.log.state(), self.log.now());
        let api = reply.call.as_ref().and_then(|call| call.api.parse().ok());
        if !(api.unwrap_or(state.api_of(&reply.provider))).states_limits_only_in_refusals() {
            return;
        }
        let is_old = |pool: &Pool| {
            let observed_at = pool
                .upstream
                .observed_at
                .filter(|_| pool.source == Source::Learned);
            observed_at.is_some_and(|at| now - at >= Span::HOUR)
        };
        let ids = reply.asked.iter().map(|(id, _)| id);
        for id in Vec::from_iter(ids.filter(|id| state.pool(id).is_some_and(is_old))) {
            self.retire(id.clone());
        }
    }

    fn retire(&mut self, id: Name) {
        self.log
            .record(Kind::ConstraintObserved(ConstraintObserved {
                pool_id: id.into(),
                retired: true,
                ..ConstraintObserved::default()
            }));
    }
}

/// The reading as it would be if the provider's limit were no higher than the operator's.
fn under_ceiling(reading: &Reading, ceiling: Amount) -> Reading {
    let above = (reading.limit.or(reading.remaining)).map_or(0.0, |most| most - ceiling.as_f64());
    let lower = |figure: f64| (figure - above.max(0.0)).max(0.0);
    Reading {
        limit: Some(reading.limit.map_or(ceiling.as_f64(), lower)),
        remaining: reading.remaining.map(lower),
        ..reading.clone()
    }
}

impl ParsedReply {
    /// A reset that is given as a length counts from some moment of the call, which may have run
    /// for minutes. If it can be the end of the window in which the call began, it is that.
    fn reset_in(&self, pool: &Pool, reading: &Reading, now: Time) -> Option<Time> {
        let latest = self.reset_of(reading)?;
        let (Some(When::After(wait)), Some(sent_at), Some(_)) =
            (reading.reset, self.sent_at, self.lease)
        else {
            return Some(latest);
        };
        let current = pool
            .meter
            .as_ref()
            .and_then(|meter| meter.current_window(now));
        let ended_at = pool.upstream.ended.map(|(at, _)| at);
        let end = (ended_at.filter(|at| sent_at + ARRIVAL < *at)).or(current.map(|(_, end)| end));
        Some(end.map_or(latest, |end| end.max(sent_at + wait.into()).min(latest)))
    }

    /// Nothing if the reading was reported before, with the headers of the same stream.
    fn observation(
        &self,
        id: &str,
        pool: &Pool,
        reading: &Reading,
        shape: Shape,
        cost: Amount,
        now: Time,
    ) -> Option<Observation> {
        let lease = self.lease.map(LeaseId::sequence);
        let own = lease.and_then(|lease| pool.upstream.history.find(lease));
        if own.is_some_and(|call| call.answered) {
            return None;
        }
        let on_arrival = reading.taken == Taken::OnArrival;
        let usual = if self.in_progress {
            Span::ZERO
        } else {
            pool.usual_hold()
        };
        let described = self.sent_at.filter(|_| self.call.is_some());
        let delay = described.map_or(Span::ZERO, |sent_at| {
            (now - sent_at - usual).max(Span::ZERO)
        });
        let (taken_at, latest_at) = match self.sent_at.filter(|_| lease.is_some()) {
            Some(sent_at) if on_arrival => (sent_at, self.made_at.min(sent_at + ARRIVAL + delay)),
            // The history has a call with no lease at the moment of its report.
            None if shape.is_bucket() => (now, now),
            _ => (self.made_at, self.made_at),
        };
        let has_output = matches!(
            Dimension::of(id),
            Dimension::Tokens | Dimension::OutputTokens
        );
        let overdrawn =
            self.was_refused() && reading.is_spent() && has_output && self.call.is_some();
        let wait = self.advice().filter(|_| overdrawn).map(|at| at - taken_at);
        let (cost, reserved) = match self.in_progress {
            true => (Amount::ZERO, self.asked_of(id).unwrap_or_default()),
            false => (cost, Amount::ZERO),
        };
        Some(Observation {
            used: (shape.limit - Amount::from_f64(reading.remaining.unwrap_or(0.0)))
                .at_least_zero(),
            step: Amount::from_f64(reading.step),
            // Of two readings of a window, only the one whose call began after the other is newer.
            taken_at: if shape.is_bucket() {
                taken_at
            } else {
                latest_at
            },
            latest_at,
            on_arrival,
            delay,
            reset_at: self.reset_in(pool, reading, now),
            lease,
            sent_at: self.sent_at,
            cost,
            reserved,
            wait: wait.zip(self.asked_of(id)),
            limit_stated: reading.limit.is_some(),
            alone: (self.sent_at).is_some_and(|sent| sent > pool.upstream.touched_at),
            gauge: reading.measure == Measure::Gauge,
            polled: self.polled,
            refused: self.was_refused(),
            // The calls before a pool's first reading were counted only in the pool that it follows.
            reshaped: self.outdates_earlier || reading.follows.is_some() && pool.meter.is_none(),
        })
    }
}
