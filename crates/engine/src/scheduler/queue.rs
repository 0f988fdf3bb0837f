//! The waiters, and when to look at each again.
//!
//! A waiter is connected while the daemon holds its call. One that was throttled stays in the queue
//! with no connection, keeps its claims until its time, and is dropped if it does not come back.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::{
    bookings::{Bookings, Ticket, remove_from},
    waits::WaitRecord,
};
use crate::{
    CallerId, Span, Time,
    admission::{Intent, LOOKAHEAD, Place, Priority, WaitKey},
    timers::Timers,
};

#[derive(Debug)]
pub(crate) struct Waiter {
    pub intent: Intent,
    pub(super) place: Place,
    /// When it first asked.
    pub(super) since: Time,
    /// Absent once it has been throttled.
    pub caller: Option<CallerId>,
    /// Where it stands in each line. Empty until it has had to wait.
    pub(super) claims: Vec<(WaitKey, Priority)>,
    /// It has been in the queue, under this intent.
    pub(super) has_waited: bool,
    /// What holds it up, while it is connected.
    pub(super) blocked_on: Option<WaitKey>,
    /// When it is judged again or, if it was throttled, dropped.
    pub(super) timer: Time,
    pub(super) wait: Option<Box<WaitRecord>>,
    /// The queue's version when it was last judged.
    judged: u64,
}

impl Waiter {
    pub(super) fn new(intent: Intent, place: Place, caller: CallerId) -> Self {
        Self {
            since: intent.arrived_at,
            intent,
            place,
            caller: Some(caller),
            claims: Vec::new(),
            has_waited: false,
            blocked_on: None,
            timer: Time::default(),
            wait: None,
            judged: 0,
        }
    }

    pub(super) fn at(self, place: Place) -> Self {
        Self { place, ..self }
    }

    /// From its first ask until the time that it was told to come back at.
    pub(super) fn booked_wait(&self) -> Span {
        self.place
            .booking
            .map_or(Span::ZERO, |booking| booking.promise.time - self.since)
    }

    fn ticket(&self) -> Ticket {
        self.place.fair.arrival
    }

    /// Those with a booking are planned first, so they are looked at first.
    fn rank(&self) -> Priority {
        self.place
            .booking
            .map_or(self.place.fair, |booking| booking.priority)
    }
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    waiters: HashMap<Ticket, Waiter>,
    connected: HashMap<CallerId, Ticket>,
    pub bookings: Bookings,
    /// The connected waiters that each line holds up.
    blocked: BTreeMap<WaitKey, BTreeSet<Priority>>,
    timers: Timers<Ticket>,
    /// Lines whose first waiter may now pass.
    woken: BTreeSet<WaitKey>,
    /// Rises with each change that could let somebody pass.
    version: u64,
}

impl Queue {
    pub fn connected(&self) -> usize {
        self.connected.len()
    }

    pub fn throttled(&self) -> usize {
        self.waiters.len() - self.connected.len()
    }

    /// In no order.
    pub fn iter(&self) -> impl Iterator<Item = &Waiter> {
        self.waiters.values()
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.timers.next()
    }

    pub fn insert(&mut self, mut waiter: Waiter) {
        let ticket = waiter.ticket();
        waiter.judged = self.version;
        if let Some(caller) = waiter.caller {
            self.connected.insert(caller, ticket);
        } else if let Some(booking) = waiter.place.booking {
            self.bookings
                .insert(&waiter.intent, booking, !waiter.claims.is_empty());
        }
        if let Some(key) = &waiter.blocked_on {
            self.blocked
                .entry(key.clone())
                .or_default()
                .insert(waiter.rank());
        }
        self.timers.set(ticket, Some(waiter.timer));
        self.waiters.insert(ticket, waiter);
    }

    /// Takes a waiter out. Its claims stay in their lines.
    pub fn remove(&mut self, ticket: Ticket) -> Option<Waiter> {
        let waiter = self.waiters.remove(&ticket)?;
        self.timers.set(ticket, None);
        if let Some(caller) = waiter.caller {
            self.connected.remove(&caller);
        } else if let Some(booking) = waiter.place.booking {
            self.bookings.remove(&waiter.intent, booking);
        }
        if let Some(key) = &waiter.blocked_on {
            remove_from(&mut self.blocked, key, waiter.rank());
        }
        Some(waiter)
    }

    pub fn remove_caller(&mut self, caller: CallerId) -> Option<Waiter> {
        self.remove(*self.connected.get(&caller)?)
    }

    /// The throttled caller that this intent may be a retry of. Of several, the one due first.
    pub fn find_throttled(&self, intent: &Intent) -> Option<&Waiter> {
        self.get(self.bookings.find(intent)?)
    }

    /// Takes out the throttled caller that this intent is a retry of.
    pub fn remove_returning(&mut self, intent: &Intent) -> Option<Waiter> {
        let earlier = self.remove(self.bookings.find(intent)?)?;
        self.bookings.note_return(
            intent,
            intent.arrived_at - earlier.since,
            intent.has_id_of(&earlier.intent),
        );
        Some(earlier)
    }

    pub fn get(&self, ticket: Ticket) -> Option<&Waiter> {
        self.waiters.get(&ticket)
    }

    /// Notes that a throttled caller has not come back. Returns the claims of any others that are
    /// no longer expected to.
    pub fn note_no_show(&mut self, absent: &Waiter, now: Time) -> Vec<(WaitKey, Priority)> {
        let mut claims = Vec::new();
        for ticket in self
            .bookings
            .note_no_show(&absent.intent, absent.booked_wait(), now)
        {
            let is_dropped =
                |other: &Waiter| self.bookings.is_dropped(&other.intent, other.booked_wait());
            if self.get(ticket).is_some_and(is_dropped)
                && let Some(mut other) = self.remove(ticket)
            {
                claims.append(&mut other.claims);
                self.insert(other);
            }
        }
        claims
    }

    /// Takes out the next waiter whose timer has run out, or for whom something has changed.
    pub fn remove_next(&mut self, now: Time) -> Option<Waiter> {
        while let Some(key) = self.woken.pop_first() {
            let first = self.blocked.get(&key).and_then(BTreeSet::first);
            let first = first.and_then(|priority| self.waiters.get(&priority.arrival));
            if let Some(waiter) = first.filter(|waiter| waiter.judged < self.version) {
                return self.remove(waiter.ticket());
            }
        }
        let ticket = self.timers.pop_due(now)?;
        self.remove(ticket)
    }

    /// Something has changed, so the first who waits for this is judged again.
    pub fn wake(&mut self, key: impl FnOnce() -> WaitKey) {
        if !self.blocked.is_empty() {
            self.version += 1;
            self.woken.insert(key());
        }
    }

    /// What is held back differs from caller to caller, so when it changes, the first waiter of each
    /// identity is judged again.
    pub fn wake_identities(&mut self, key: &WaitKey, now: Time) {
        let mut seen = HashSet::default();
        for priority in self.blocked.get(key).into_iter().flatten().take(LOOKAHEAD) {
            let waiter = self.waiters.get(&priority.arrival);
            if waiter.is_some_and(|waiter| seen.insert((&waiter.intent.identity, priority.urgency)))
            {
                self.timers.set(priority.arrival, Some(now));
            }
        }
    }

    /// As [`Self::wake`], for each pace of a pool.
    pub fn wake_paces(&mut self, pool_id: &str) {
        let from_first = self
            .blocked
            .range(WaitKey::Pace(pool_id.into(), Default::default())..);
        let keys = from_first.map(|(key, _)| key);
        self.woken.extend(
            keys.take_while(|key| matches!(key, WaitKey::Pace(id, _) if id == pool_id))
                .cloned(),
        );
        self.version += 1;
    }

    /// This line has a new first waiter, who may not have heard of the last change.
    pub fn wake_next(&mut self, key: WaitKey) {
        self.woken.insert(key);
    }

    /// Has all connected waiters judged again, the more urgent first.
    pub fn wake_all(&mut self, now: Time) {
        for waiter in self.waiters.values().filter(|w| w.caller.is_some()) {
            let head_start = Span::from_micros(waiter.intent.urgency as i64);
            self.timers.set(waiter.ticket(), Some(now - head_start));
        }
    }
}
