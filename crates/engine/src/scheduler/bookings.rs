//! The throttled callers that keep a place in the queue, indexed so that a retry finds its own.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use crate::{
    Span, Time,
    admission::{Booking, Intent, Priority},
    ledger::RequestKey,
    limits::REQUEST_MEMORY,
    names::Name,
    recent::Recent,
};

/// An intent's arrival number.
pub(super) type Ticket = u64;

/// An identity's first so many throttled callers get firm times. The rest stand in the fair order,
/// so that one who asks and asks without waiting cannot book the whole future.
const FIRM_BOOKINGS: usize = 32;
/// When so many of an identity's callers have not come back, it is taken to drop calls that must
/// wait as long as those. No quota is kept for such a wait until one of its callers sits one out.
const NO_SHOWS_OF_A_DROPPER: u32 = 5;

#[derive(Debug, Default)]
pub(super) struct Bookings {
    /// Each is here under its request id, and again under its identity, scope and costs.
    by_key: BTreeMap<RequestKey, BTreeSet<Priority>>,
    /// By identity and first pool.
    holders: HashMap<(Name, Name), Holder>,
    no_shows: Recent<(Name, Name), NoShows>,
}

#[derive(Debug, Default)]
struct Holder {
    entries: usize,
    /// Those for which quota is kept.
    claiming: BTreeSet<Ticket>,
    /// Its callers come back with the request ids that they left with.
    keeps_ids: bool,
}

#[derive(Clone, Copy, Debug)]
struct NoShows {
    count: u32,
    shortest_wait: Span,
}

fn keys(intent: &Intent) -> impl Iterator<Item = RequestKey> {
    intent.request.into_iter().chain([intent.likeness()])
}

fn holder_of(intent: &Intent) -> (Name, Name) {
    let (pool_id, _) = intent.amounts().next().unwrap_or_default();
    (intent.identity.as_str().into(), pool_id.into())
}

impl Bookings {
    pub fn insert(&mut self, intent: &Intent, booking: Booking, has_claims: bool) {
        for key in keys(intent) {
            self.by_key.entry(key).or_default().insert(booking.priority);
        }
        let holder = self.holders.entry(holder_of(intent)).or_default();
        holder.entries += 1;
        holder
            .claiming
            .extend(has_claims.then_some(booking.priority.arrival));
    }

    pub fn remove(&mut self, intent: &Intent, booking: Booking) {
        keys(intent).for_each(|key| remove_from(&mut self.by_key, &key, booking.priority));
        let key = holder_of(intent);
        let Some(holder) = self.holders.get_mut(&key) else {
            return;
        };
        holder.claiming.remove(&booking.priority.arrival);
        holder.entries -= 1;
        if holder.entries == 0 {
            self.holders.remove(&key);
        }
    }

    /// The booking that this intent may have come back for. A program that calls a client's `ask` in
    /// a loop has a new request id each time, so it is known by its identity, scope and costs.
    pub fn find(&self, intent: &Intent) -> Option<Ticket> {
        if self.by_key.is_empty() {
            return None;
        }
        let first = |key: RequestKey| Some(self.by_key.get(&key)?.first()?.arrival);
        intent.request.and_then(first).or_else(|| {
            let keeps_ids = self.holders.get(&holder_of(intent))?.keeps_ids;
            first(intent.likeness()).filter(|_| !keeps_ids || intent.request.is_none())
        })
    }

    pub fn may_be_firm(&self, intent: &Intent) -> bool {
        let holder = self.holders.get(&holder_of(intent));
        holder.is_none_or(|holder| holder.claiming.len() < FIRM_BOOKINGS)
    }

    /// Whether the caller is expected to give up on a call that waits for this long in all.
    pub fn is_dropped(&self, intent: &Intent, wait: Span) -> bool {
        let no_shows = self.no_shows.get(&holder_of(intent));
        no_shows
            .is_some_and(|seen| seen.count >= NO_SHOWS_OF_A_DROPPER && wait >= seen.shortest_wait)
    }

    pub fn note_return(&mut self, intent: &Intent, waited: Span, with_same_id: bool) {
        let key = holder_of(intent);
        if self
            .no_shows
            .get(&key)
            .is_some_and(|seen| waited >= seen.shortest_wait)
        {
            self.no_shows.remove(&key);
        }
        if let Some(holder) = self.holders.get_mut(&key) {
            holder.keeps_ids |= with_same_id;
        }
    }

    /// Returns the identity's bookings, if this changes which of them [`Self::is_dropped`].
    pub fn note_no_show(&mut self, intent: &Intent, wait: Span, now: Time) -> Vec<Ticket> {
        let (key, was_expected) = (holder_of(intent), !self.is_dropped(intent, wait));
        let before = self.no_shows.remove(&key);
        let seen = NoShows {
            count: before.map_or(1, |seen| seen.count.saturating_add(1)),
            shortest_wait: before.map_or(wait, |seen| seen.shortest_wait.min(wait)),
        };
        self.no_shows.insert(key.clone(), seen, REQUEST_MEMORY, now);
        let holder = self
            .holders
            .get(&key)
            .filter(|_| was_expected && self.is_dropped(intent, wait));
        holder
            .into_iter()
            .flat_map(|holder| &holder.claiming)
            .copied()
            .collect()
    }
}

pub(super) fn remove_from<K: Ord>(
    sets: &mut BTreeMap<K, BTreeSet<Priority>>,
    key: &K,
    priority: Priority,
) {
    let set = sets.get_mut(key);
    if set.is_some_and(|set| set.remove(&priority) && set.is_empty()) {
        sets.remove(key);
    }
}
