//! Whose turn it is: each pool's paces, and whether each urgency is being kept waiting.

use foldhash::HashMap;

use super::{
    Cause, Delay, held::Expected, intent::Intent, judgement::Pace, pacer::Pacer, promises::Promises,
};
use crate::{Kind, Span, State, Time, Urgency, names::Name};

/// How long past its time a caller who was told to come back is still expected.
const LATENESS: Span = Span::SECOND;
/// Nothing is saved up for one who was told to wait longer, since it may well not come back. This
/// covers a limit by the minute.
const LONGEST_EXPECTED: Span = Span::seconds(90);

#[derive(Debug, Default)]
pub(crate) struct Turns {
    pools: HashMap<Name, Lanes>,
    pub(super) promises: Promises,
}

#[derive(Debug, Default)]
struct Lanes {
    by_level: [Lane; Urgency::ALL.len()],
    by_rule: HashMap<usize, Pacer>,
}

#[derive(Debug, Default)]
struct Lane {
    pacer: Pacer,
    contended_until: Time,
    /// The last reset, if it found this urgency waiting.
    waited_at: Option<Time>,
    /// The last two did, and it has been contended ever since.
    backlogged: bool,
    /// The largest cost that was told to come back.
    expected: Expected,
}

impl Lane {
    fn expected(&self, now: Time) -> Option<Expected> {
        Some(self.expected).filter(|expected| now < expected.until)
    }

    /// Whether a reset that finds this urgency waiting is the second in a row to do so.
    fn outlasts(&self, reset_at: Time, window: Span) -> bool {
        self.waited_at
            .is_some_and(|last| reset_at - last < window * 2)
    }
}

impl Turns {
    fn lanes(&mut self, pool_id: &str) -> &mut Lanes {
        self.pools.entry(pool_id.into()).or_default()
    }

    fn lane(&mut self, pool_id: &str, urgency: Urgency) -> &mut Lane {
        &mut self.lanes(pool_id).by_level[urgency as usize]
    }

    pub(super) fn pacer(&mut self, pool_id: &str, urgency: Urgency, now: Time) -> &mut Pacer {
        let pacer = &mut self.lane(pool_id, urgency).pacer;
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
                    self.lane(id, intent.urgency)
                        .pacer
                        .serve(identity, weight, cost);
                }
            }
        }
    }

    /// For each urgency, the weight of the identities that its pace is holding back.
    pub fn paced_weights(&mut self, pool_id: &str, now: Time) -> [f64; Urgency::ALL.len()] {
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

    /// A new window owes nothing to the last, unless a backlog has outlasted both. Letting that
    /// loose would make a stampede of every reset, in which the noisiest took half the quota.
    pub fn start_over(&mut self, pool_id: &str, window: Span, now: Time) {
        let lanes = self.pools.get_mut(pool_id);
        for lane in lanes.into_iter().flat_map(|lanes| &mut lanes.by_level) {
            let waiting = now < lane.contended_until;
            lane.backlogged = waiting && lane.outlasts(now, window);
            if !lane.backlogged {
                *lane = Lane::default();
            }
            lane.waited_at = waiting.then_some(now);
        }
    }

    /// Whether the pace will go on after this reset, if it finds this urgency waiting.
    pub(super) fn outlasts(
        &mut self,
        pool_id: &str,
        urgency: Urgency,
        reset_at: Time,
        window: Span,
    ) -> bool {
        self.lane(pool_id, urgency).outlasts(reset_at, window)
    }

    /// Whether work of this urgency is being kept waiting for want of quota, and whether it has
    /// been through two resets.
    ///
    /// A caller that waits for each answer asks no faster than it is served, so its pool's risk
    /// falls once it is paced. This is what keeps the pace on, and so prevents a cycle.
    pub(super) fn pressure(&self, pool_id: &str, urgency: Urgency, now: Time) -> (bool, bool) {
        let lane = self
            .pools
            .get(pool_id)
            .map(|lanes| &lanes.by_level[urgency as usize]);
        let contended = lane.filter(|lane| now < lane.contended_until);
        (
            contended.is_some(),
            contended.is_some_and(|lane| lane.backlogged),
        )
    }

    /// What more urgent callers have been told to come back for.
    ///
    /// They are not in the queue, so without this each refill or freed slot would go to whoever
    /// asks most often, and the time that they were told would never come.
    pub(super) fn expected_above(&self, pool_id: &str, urgency: Urgency, now: Time) -> Expected {
        let lanes = self.pools.get(pool_id).into_iter();
        let above = lanes.flat_map(|lanes| lanes.by_level.iter().skip(urgency as usize + 1));
        let above = above.filter_map(|lane| lane.expected(now));
        above.fold(Expected::default(), |all, one| Expected {
            cost: all.cost + one.cost,
            until: all.until.max(one.until),
        })
    }

    /// Notes that a throttled intent will be back at `until`. A fixed window has nothing to save up
    /// for it: all of that comes back at once.
    pub(super) fn expect(
        &mut self,
        intent: &Intent,
        delay: &Delay,
        until: Time,
        state: &State,
        now: Time,
    ) {
        let (id, cost) = intent.amounts().nth(delay.pool).unwrap_or_default();
        let meter = state.pool(id).and_then(|pool| pool.meter.as_ref());
        if matches!(delay.cause, Cause::Spent { .. } | Cause::Held(_))
            && until - now <= LONGEST_EXPECTED
            && meter.is_some_and(|meter| meter.kind() != Kind::Fixed)
        {
            let lane = self.lane(id, intent.urgency);
            if lane.expected(now).is_none_or(|other| cost >= other.cost) {
                let until = until + LATENESS;
                lane.expected = Expected { cost, until };
            }
        }
    }

    /// An intent that is approved or queued is taken for the expected one, if it is as large.
    pub(super) fn stop_expecting(&mut self, intent: &Intent) {
        for (id, cost) in intent.amounts() {
            let lanes = self.pools.get_mut(id);
            let lane = lanes.map(|lanes| &mut lanes.by_level[intent.urgency as usize]);
            if let Some(lane) = lane.filter(|lane| cost >= lane.expected.cost) {
                lane.expected = Expected::default();
            }
        }
    }

    /// Notes that an intent has been put off until `until`.
    pub(super) fn note_delay(
        &mut self,
        intent: &Intent,
        delay: &Delay,
        until: Time,
        state: &State,
        now: Time,
    ) {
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
        let lane = self.lane(id, intent.urgency);
        lane.backlogged &= now < lane.contended_until;
        lane.contended_until = lane.contended_until.max(until + grace);
    }
}
