//! How long each identity's calls have waited, and for what. Only calls that waited or were denied
//! are counted here.

use foldhash::HashMap;
use forepace_proto::{Obstacle, WaitEnded};
use serde::{Deserialize, Serialize};

use super::{State, totals::Totals};
use crate::{Amount, Span, Time, Urgency, limits::MAX_WAIT_TOTALS, names::Name};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Waits {
    by_identity: HashMap<Name, IdentityWaits>,
    /// The identities and their obstacles together, which [`MAX_WAIT_TOTALS`] bounds.
    count: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct IdentityWaits {
    pub obstacles: Vec<ObstacleWaits>,
    pub denied: Totals,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ObstacleWaits {
    cause: i32,
    pool_id: Name,
    name: Name,
    /// That of the latest call.
    pub urgency: Urgency,
    pub seconds: Totals,
    pub calls: Totals,
    pub unserved: Totals,
}

impl ObstacleWaits {
    pub fn obstacle(&self) -> Obstacle {
        Obstacle {
            cause: self.cause,
            pool_id: self.pool_id.to_string(),
            name: self.name.to_string(),
        }
    }

    fn is_for(&self, obstacle: &Obstacle) -> bool {
        self.cause == obstacle.cause
            && self.pool_id == obstacle.pool_id
            && self.name == obstacle.name
    }
}

impl IdentityWaits {
    /// Counts a wait that ended at `now`. Its time goes to the hours that it ran through.
    pub fn add(&mut self, wait: &WaitEnded, now: Time) {
        let spans = wait
            .parts
            .iter()
            .map(|part| part.waited.unwrap_or_default());
        let mut time = spans.fold(now, |time, span| time - Span::from(span));
        for part in &wait.parts {
            let totals = self.totals_for(&part.obstacle.clone().unwrap_or_default());
            totals.urgency = Urgency::from_proto(wait.urgency());
            totals.calls.add(Amount::ONE, now);
            if !wait.approved {
                totals.unserved.add(Amount::ONE, now);
            }
            let end = time + part.waited.unwrap_or_default().into();
            while time < end {
                let next = end.min(time.floor(Span::HOUR) + Span::HOUR);
                let seconds = Amount::from_f64((next - time).as_seconds());
                totals.seconds.add(seconds, time);
                time = next;
            }
        }
    }

    fn totals_for(&mut self, obstacle: &Obstacle) -> &mut ObstacleWaits {
        let found = self.obstacles.iter().position(|own| own.is_for(obstacle));
        let index = found.unwrap_or_else(|| {
            self.obstacles.push(ObstacleWaits {
                cause: obstacle.cause,
                pool_id: obstacle.pool_id.as_str().into(),
                name: obstacle.name.as_str().into(),
                ..ObstacleWaits::default()
            });
            self.obstacles.len() - 1
        });
        &mut self.obstacles[index]
    }

    fn count(&self) -> usize {
        self.obstacles.len() + 1
    }

    fn last_at(&self) -> Time {
        let totals = self.obstacles.iter().map(|totals| &totals.calls);
        let bins =
            (totals.chain([&self.denied])).flat_map(|t| t.bins(Time::default(), Time::NEVER));
        bins.map(|(_, end, _)| end).max().unwrap_or_default()
    }
}

impl Waits {
    pub fn of(&self, identity: &str) -> Option<&IdentityWaits> {
        self.by_identity.get(identity)
    }

    pub(super) fn count_denial(&mut self, identity: &str, now: Time) {
        self.update(identity, |waits| waits.denied.add(Amount::ONE, now));
    }

    fn update(&mut self, identity: &str, change: impl FnOnce(&mut IdentityWaits)) {
        let before = self.of(identity).map_or(0, IdentityWaits::count);
        if before > 0 || self.count < MAX_WAIT_TOTALS {
            let waits = self.by_identity.entry(identity.into()).or_default();
            change(waits);
            self.count += waits.count() - before;
        }
    }

    pub(super) fn tidy(&mut self, now: Time) {
        // When room runs short, those who have not waited for a day make way.
        let crowded = self.count >= MAX_WAIT_TOTALS / 10 * 9;
        self.by_identity.retain(|_, waits| {
            waits.denied.coarsen(now);
            waits.obstacles.retain_mut(|totals| {
                totals.seconds.coarsen(now);
                totals.unserved.coarsen(now);
                totals.calls.coarsen(now);
                !totals.calls.is_empty()
            });
            let is_empty = waits.obstacles.is_empty() && waits.denied.is_empty();
            !(is_empty || crowded && now - waits.last_at() > Span::DAY)
        });
        self.count = self.by_identity.values().map(IdentityWaits::count).sum();
    }
}

impl State {
    pub(super) fn waited(&mut self, wait: &WaitEnded) {
        let now = self.time;
        (self.waits).update(&wait.identity, |waits| waits.add(wait, now));
        let obstacles = wait.parts.iter().filter_map(|part| part.obstacle.as_ref());
        let mut pool_ids: Vec<_> = obstacles.map(|obstacle| &obstacle.pool_id).collect();
        pool_ids.sort_unstable();
        pool_ids.dedup();
        for id in pool_ids {
            if let Some(pool) = self.pools.get_mut(id.as_str()) {
                pool.history.note_wait(now);
            }
        }
    }
}
