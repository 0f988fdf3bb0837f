//! Whose turn it is among callers who are told to come back: paces, and the times promised.

use foldhash::HashMap;

use super::{Cause, Delay, intent::Intent, judgement::Pace, pacer::Pacer};
use crate::{
    Span, State, Time, limits::REQUEST_MEMORY, names::Name, recent::Recent, settings::Level,
    state::RequestKey,
};

#[derive(Debug, Default)]
pub(crate) struct Turns {
    pools: HashMap<Name, Lanes>,
    /// The time promised to each throttled intent. Having one marks a retry.
    tickets: Recent<RequestKey, Time>,
}

#[derive(Debug, Default)]
struct Lanes {
    by_level: [Lane; Level::ALL.len()],
    by_rule: HashMap<usize, Pacer>,
}

#[derive(Debug, Default)]
struct Lane {
    pacer: Pacer,
    contended_until: Time,
    /// The earliest time that has not been promised to anyone.
    unpromised: Time,
}

/// How long a whole limit's worth of callers take to be let go, once they all could be.
pub(super) fn release_span(window: Span) -> Span {
    (window / 20).min(Span::seconds(10))
}

impl Turns {
    fn lanes(&mut self, pool_id: &str) -> &mut Lanes {
        self.pools.entry(pool_id.into()).or_default()
    }

    fn lane(&mut self, pool_id: &str, level: Level) -> &mut Lane {
        &mut self.lanes(pool_id).by_level[level as usize]
    }

    pub(super) fn pacer(&mut self, pool_id: &str, level: Level, now: Time) -> &mut Pacer {
        let pacer = &mut self.lane(pool_id, level).pacer;
        pacer.advance(now);
        pacer
    }

    pub(super) fn rate_pacer(&mut self, pool_id: &str, rule: usize, now: Time) -> &mut Pacer {
        let pacer = self.lanes(pool_id).by_rule.entry(rule).or_default();
        pacer.advance(now);
        pacer
    }

    /// Counts an approved intent against the paces that it was judged by.
    pub(super) fn take_paces(&mut self, intent: &Intent, paces: &[Pace], state: &State) {
        for pace in paces {
            let Some((id, cost)) = intent.amounts().nth(pace.pool) else {
                continue;
            };
            let identity = &intent.identity;
            match pace.rate_rule {
                Some(rule) => {
                    (self.lanes(id).by_rule.entry(rule).or_default()).serve("", 1.0, cost)
                }
                None => {
                    let weight = state.settings.weight_of(identity);
                    self.lane(id, intent.level)
                        .pacer
                        .serve(identity, weight, cost);
                }
            }
        }
    }

    /// For each urgency, the weight of the identities that its pace is holding back.
    pub fn paced_weights(&mut self, pool_id: &str, now: Time) -> [f64; Level::ALL.len()] {
        let Some(lanes) = self.pools.get_mut(pool_id) else {
            return Default::default();
        };
        lanes.by_level.each_mut().map(|lane| {
            lane.pacer.advance(now);
            if now < lane.contended_until {
                lane.pacer.total_weight()
            } else {
                0.0
            }
        })
    }

    /// A new window owes nothing to the last.
    pub fn start_over(&mut self, pool_id: &str) {
        if let Some(lanes) = self.pools.get_mut(pool_id) {
            lanes.by_level = Default::default();
        }
    }

    /// Whether work of this urgency is being kept waiting for want of quota.
    ///
    /// A caller that waits for each answer asks no faster than it is served, so its pool's risk
    /// falls once it is paced. This is what keeps the pace on, and so prevents a cycle.
    pub(super) fn is_contended(&self, pool_id: &str, level: Level, now: Time) -> bool {
        let lanes = self.pools.get(pool_id);
        lanes.is_some_and(|lanes| now < lanes.by_level[level as usize].contended_until)
    }

    pub(super) fn note_delay(&mut self, intent: &Intent, delay: &Delay, state: &State) {
        if !matches!(
            delay.cause,
            Cause::Spent { .. } | Cause::Held(_) | Cause::Paced
        ) {
            return;
        }
        let Some((id, _)) = intent.amounts().nth(delay.pool) else {
            return;
        };
        let grace = state.pool(id).map_or(Span::ZERO, |pool| pool.window() / 20);
        let lane = self.lane(id, intent.level);
        lane.contended_until = lane.contended_until.max(delay.until + grace);
    }

    /// When to tell a throttled caller to come back. Those who wait for the same thing get
    /// successive times, so that they do not return together.
    pub(super) fn promise(
        &mut self,
        intent: &Intent,
        delay: &Delay,
        promised: Option<Time>,
        state: &State,
    ) -> Time {
        let Some((id, cost)) = intent.amounts().nth(delay.pool) else {
            return delay.until;
        };
        let meter = state.pool(id).and_then(|pool| pool.meter.as_ref());
        let Some(meter) = meter else {
            return delay.until;
        };
        let at_reset = meter
            .open_window()
            .is_some_and(|(_, end)| end == delay.until);
        let shared = matches!(
            delay.cause,
            Cause::Spent { .. } | Cause::Held(_) | Cause::Provider(_)
        );
        if !at_reset && !shared || state.pool(id).is_some_and(|pool| pool.is_slots()) {
            return delay.until;
        }
        let span = release_span(meter.window());
        let open = delay.until..delay.until + span;
        if let Some(time) = promised.filter(|time| intent.request.is_some() && open.contains(time))
        {
            return time;
        }
        let lane = self.lane(id, intent.level);
        let time = Some(lane.unpromised).filter(|time| open.contains(time));
        let time = time.unwrap_or(delay.until);
        let per_limit = meter.refill_per_second().map_or(span, |_| meter.window());
        lane.unpromised = time + per_limit.scaled(cost.over(meter.limit()));
        time
    }

    pub(super) fn take_ticket(&mut self, intent: &Intent) -> Option<Time> {
        self.tickets.remove(&intent.ticket())
    }

    pub(super) fn give_ticket(&mut self, intent: &Intent, promised: Time, now: Time) {
        (self.tickets).insert(intent.ticket(), promised, REQUEST_MEMORY, now);
    }
}
