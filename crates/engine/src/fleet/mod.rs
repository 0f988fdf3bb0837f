//! Many sidecars, one quota.
//!
//! The engine approves only from slices that the fleet's authority has granted it, and tells the
//! authority what it has spent. It stays pure: [`crate::Engine::fleet_requests`] gives what to ask,
//! and the replies come back as [`crate::Command::Synced`].

mod gate;
mod interventions;
mod link;
mod provider;
mod reply;
mod request;
mod wire;

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use forepace_proto::{self as proto, FleetJoined, PoolSlices, event::Kind};

pub(crate) use self::link::budget_key;
pub(crate) use self::wire::ByUrgency;
pub use self::wire::{AccountReply, AccountRequest, SyncReply, SyncRequest};
use self::{
    link::{Key, Link, shard_of},
    request::Sent,
};
pub use crate::settings::Membership;
use crate::{
    Amount, Span, State, Time, ledger::Recorder, meter::Meter, names::Name, timers::Timers,
};

/// What this sidecar's callers want, which sizes its slices.
pub(crate) trait LocalDemand {
    /// What the first who waits for a slice needs, and what all of them do.
    fn awaiting_slice(&self, key: &str) -> Option<(Amount, Amount)>;

    /// For each urgency, the weight of the identities that use this pool here.
    fn weights(&self, pool_id: &str) -> ByUrgency<f64>;
}

#[derive(Debug)]
pub(crate) struct Fleet {
    membership: Membership,
    links: HashMap<Key, Link>,
    /// What has been approved from each pool whose limit is not known yet, to be brought along.
    unshared: HashMap<Key, Amount>,
    due: Timers<Key>,
    shards: BTreeMap<Name, Shard>,
    /// The requests whose replies are awaited. There is one batch at a time.
    sent: Vec<Sent>,
    serial: Time,
    leaving: bool,
}

#[derive(Debug, Default)]
struct Shard {
    due: Time,
    born_at: Time,
    members: u32,
    /// Redis's clock less ours.
    clock_offset: Span,
    /// Set while grants are paused.
    paused_until: Option<Time>,
    present_until: Time,
    /// A poller is running here.
    can_poll: bool,
    polls_until: Time,
    /// Why the last exchange failed.
    error: Option<String>,
    notes: Vec<String>,
    cursor: String,
    changes_after: Time,
    /// The keys of the interventions that Redis may lack.
    unsent_interventions: BTreeSet<Name>,
    interventions_after: Time,
}

impl Fleet {
    pub fn join(mut membership: Membership, log: &mut Recorder) -> Self {
        match &log.state().member_id {
            Some(id) => membership.id = id.to_string(),
            None => log.record(Kind::FleetJoined(FleetJoined {
                member_id: membership.id.clone(),
            })),
        }
        let mut fleet = Self {
            membership,
            links: HashMap::default(),
            unshared: HashMap::default(),
            due: Timers::default(),
            shards: BTreeMap::new(),
            sent: Vec::new(),
            serial: Time::default(),
            leaving: false,
        };
        fleet.sync_everything(None, log.state(), log.now());
        fleet
    }

    /// Long enough for every member to have an exchange, find the shard new, and have another.
    fn pause(&self) -> Span {
        self.membership.interval.scaled(2.5)
    }

    pub fn next_sync(&self) -> Option<Time> {
        let shards = self.shards.values().map(|shard| shard.due);
        let next = shards.chain(self.due.next()).min();
        next.filter(|_| self.sent.is_empty())
    }

    /// Has the account synced by `time`, and ties it to the fleet if it is new.
    fn sync_by(&mut self, key: &str, time: Time) {
        if self.due.get(key).is_none_or(|due| time < due) {
            self.due.set(key.into(), Some(time));
            self.links.entry(key.into()).or_default();
            self.shards.entry(shard_of(key).into()).or_default();
        }
    }

    /// Takes note of an event that has been applied.
    pub fn follow(&mut self, kind: &Kind, state: &State, now: Time) {
        match kind {
            Kind::PolicyUpdated(_) => self.sync_everything(None, state, now),
            Kind::ReadingObserved(reading) => self.note_reading(reading, state, now),
            Kind::OperatorIntervened(intervention) => self.follow_intervention(intervention, now),
            // The slice is void, and Redis holds it for nothing until it hears so.
            Kind::ResetObserved(reset) if !reset.early => {
                self.sync_by(&reset.pool_id, now);
                if let Some(link) = self.links.get_mut(reset.pool_id.as_str()) {
                    link.ended_early = link.reading.take().is_some();
                }
            }
            // Every pool is followed, used here or not, so that its forecast knows the peers' demand.
            Kind::ConstraintObserved(constraint) => self.sync_by(&constraint.pool_id, now),
            _ => {}
        }
    }

    pub fn offer_to_poll(&mut self, provider: &str, now: Time) {
        let shard = self.shards.entry(provider.into()).or_default();
        if !std::mem::replace(&mut shard.can_poll, true) {
            shard.due = now;
        }
    }

    /// A call is approved with no slice, since its pool's limit is not known here. A peer may know
    /// it, or may have been refused, so a shard that lay idle is visited at once.
    pub fn note_learning(&mut self, pool_id: &str, cost: Amount, now: Time) {
        *self.unshared.entry(pool_id.into()).or_default() += cost;
        let shard = self.shards.entry(shard_of(pool_id).into()).or_default();
        if shard.due > now + self.membership.interval {
            shard.due = now;
        }
    }

    /// The account has something to tell, with no hurry.
    pub fn note_changed(&mut self, key: &str, now: Time) {
        self.sync_by(key, now + self.membership.interval);
    }

    /// For each urgency, the weight of the identities that use this pool through other sidecars.
    pub fn peers_weights(&self, pool_id: &str) -> ByUrgency<f64> {
        self.links
            .get(pool_id)
            .map(|link| link.peers_weights)
            .unwrap_or_default()
    }

    pub fn leave(&mut self, now: Time) {
        self.leaving = true;
        // The last word must go out whether or not the one before has been answered.
        self.sent.clear();
        for key in self.links.keys() {
            self.due.set(key.clone(), Some(now));
        }
        self.shards.values_mut().for_each(|shard| shard.due = now);
    }

    /// Why a shard grants nothing, as a phrase.
    fn trouble(shard: &Shard) -> Option<String> {
        match (&shard.error, shard.paused_until) {
            (Some(error), _) => Some(format!("Redis cannot be reached ({error})")),
            (None, Some(_)) => Some(
                "Redis is new or has lost its data, and the fleet is restoring its counts".into(),
            ),
            (None, None) => None,
        }
    }

    pub fn view(&self) -> proto::Fleet {
        let shards = self.shards.values();
        proto::Fleet {
            member_id: self.membership.id.clone(),
            members: shards.clone().map(|shard| shard.members).max().unwrap_or(0),
            connected: shards.clone().all(|shard| shard.error.is_none())
                && shards.clone().any(|shard| shard.members > 0),
            notice: shards.clone().find_map(Self::trouble).unwrap_or_default(),
        }
    }

    pub fn slices(&self, pool_id: &str, meter: &Meter, now: Time) -> PoolSlices {
        let conflict = self
            .links
            .get(pool_id)
            .and_then(|link| gate::conflict(link, meter));
        PoolSlices {
            own: self.slice(pool_id, meter, now).at_least_zero().as_f64(),
            peers: meter.escrow(now).unwrap_or_default().peers_slices.as_f64(),
            conflict: conflict.unwrap_or_default(),
        }
    }

    /// Has every account synced now, or with a name, those of that shard. It also opens the shards
    /// that may be needed later, so that their first pause is over by then.
    pub fn sync_everything(&mut self, shard: Option<&str>, state: &State, now: Time) {
        let pools = state
            .live_pools()
            .into_iter()
            .filter(|(_, pool)| pool.meter.is_some());
        let budgets = state
            .budgets
            .holders()
            .map(|(id, holder)| budget_key(id, holder));
        for key in pools.map(|(id, _)| id.clone()).chain(budgets) {
            if shard.is_none_or(|shard| shard == shard_of(&key)) {
                self.sync_by(&key, now);
            }
        }
        let budgets = (!state.settings.budgets.is_empty()).then_some(link::BUDGETS_SHARD);
        for name in state
            .settings
            .providers
            .keys()
            .map(String::as_str)
            .chain(budgets)
        {
            self.shards.entry(name.into()).or_default();
        }
    }

    /// Whether this sidecar is the one to poll the provider.
    pub fn may_poll(&self, provider: &str, now: Time) -> bool {
        self.shards
            .get(provider)
            .is_some_and(|shard| now < shard.polls_until)
    }
}
