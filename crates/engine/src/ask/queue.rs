//! The intents that wait for an answer: by urgency, and then fairly.
//!
//! A waiter stands in line at each gate that holds it up, and claims its cost there. Whoever is
//! behind must fit beside those claims, so small intents cannot starve a large one; whoever needs
//! none of those gates is not held up at all. Every line has the same order, so none can deadlock.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use foldhash::HashMap;

use super::{
    intent::Intent,
    judgement::{Judgement, Outcome},
};
use crate::{Amount, CallerId, Time, Urgency, engine::Change, names::Name, timers::Timers};

/// Something that intents line up for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Gate {
    /// The id of a pool or budget.
    subject: Name,
    part: Part,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Part {
    Whole,
    /// This sidecar's part of the whole, in a fleet.
    Slice,
    Share(Urgency, Name),
    Rate(usize),
    Account(Name),
}

impl Gate {
    fn new(subject: &str, part: Part) -> Self {
        Self {
            subject: subject.into(),
            part,
        }
    }

    pub fn pool(id: &str) -> Self {
        Self::new(id, Part::Whole)
    }

    pub fn slice(key: &str) -> Self {
        Self::new(key, Part::Slice)
    }

    pub fn share(pool_id: &str, urgency: Urgency, identity: &str) -> Self {
        Self::new(pool_id, Part::Share(urgency, identity.into()))
    }

    pub fn rate(pool_id: &str, rule: usize) -> Self {
        Self::new(pool_id, Part::Rate(rule))
    }

    pub fn account(budget_id: &str, holder: &str) -> Self {
        Self::new(budget_id, Part::Account(holder.into()))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Claim {
    gate: Gate,
    amount: Amount,
}

impl Claim {
    pub fn new(gate: Gate, amount: Amount) -> Self {
        Self { gate, amount }
    }
}

/// Where an intent stands. Within an urgency the order is start-time fair queueing (Goyal, Vin and
/// Cheng, 1996): an identity's next intent starts where its last one ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    urgency: Reverse<Urgency>,
    start: u64,
    arrival: u64,
    pub caller: CallerId,
}

impl Place {
    /// A fraction that stays with this intent. Those of successive intents are spread evenly.
    pub fn scatter(self) -> f64 {
        (self.arrival as f64 * std::f64::consts::GOLDEN_RATIO).fract()
    }
}

#[derive(Debug)]
pub(crate) struct Waiter {
    pub intent: Intent,
    claims: Vec<Claim>,
    /// From the reset that it waits for until its own turn after that, it is left asleep.
    asleep: std::ops::Range<Time>,
}

impl Waiter {
    pub fn new(intent: Intent) -> Self {
        Self {
            intent,
            claims: Vec::new(),
            asleep: Default::default(),
        }
    }
}

#[derive(Debug, Default)]
struct Line {
    claims: BTreeMap<Place, Amount>,
    total: Amount,
}

#[derive(Debug, Default)]
struct Fairness {
    /// The start of the intent last served.
    clock: u64,
    /// Where each identity's last intent ended.
    ends: HashMap<Name, u64>,
}

#[derive(Debug, Default)]
pub(crate) struct Queue {
    waiters: HashMap<CallerId, (Place, Waiter)>,
    lines: BTreeMap<Gate, Line>,
    wakes: Timers<Place>,
    /// Gates at which the first in line may now pass.
    stirred: BTreeSet<Gate>,
    fairness: [Fairness; Urgency::ALL.len()],
    arrivals: u64,
    closed: bool,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.waiters.len()
    }

    pub fn is_closed(&self) -> bool {
        self.closed
    }

    pub fn next_wake(&self) -> Option<Time> {
        self.wakes.next()
    }

    pub fn count_by_pool(&self) -> HashMap<&str, u32> {
        let mut counts = HashMap::default();
        for (id, _) in self.waiters.values().flat_map(|(_, w)| w.intent.amounts()) {
            *counts.entry(id).or_default() += 1;
        }
        counts
    }

    pub fn place_for(&mut self, intent: &Intent, caller: CallerId) -> Place {
        let fairness = &self.fairness[intent.urgency as usize];
        let end = fairness.ends.get(intent.identity.as_str());
        self.arrivals += 1;
        Place {
            urgency: Reverse(intent.urgency),
            start: fairness.clock.max(end.copied().unwrap_or(0)),
            arrival: self.arrivals,
            caller,
        }
    }

    /// Moves the identity's next intent back by `share`: this one's part of a limit, over its weight.
    pub fn take_turn(&mut self, intent: &Intent, place: Place, share: f64) {
        let fairness = &mut self.fairness[intent.urgency as usize];
        if fairness.ends.len() > 2 * self.waiters.len() + 1000 {
            // Those who have no waiter left lose at most the rest of one turn.
            let waiting = self
                .waiters
                .values()
                .map(|(_, w)| w.intent.identity.as_str());
            let waiting: BTreeSet<_> = waiting.collect();
            fairness
                .ends
                .retain(|name, _| waiting.contains(name.as_str()));
        }
        let end = place.start.saturating_add((share * 1e9).ceil() as u64);
        fairness.ends.insert(intent.identity.as_str().into(), end);
    }

    pub fn note_served(&mut self, intent: &Intent, place: Place) {
        let clock = &mut self.fairness[intent.urgency as usize].clock;
        *clock = place.start.max(*clock);
    }

    /// Whether anyone stands in line for one of this intent's pools.
    pub fn is_contested(&self, intent: &Intent) -> bool {
        let has_line = |(id, _)| self.lines.contains_key(&Gate::pool(id));
        !self.lines.is_empty() && intent.amounts().any(has_line)
    }

    /// What those before `place` claim at a gate, and how many they are.
    pub fn ahead(&self, gate: impl FnOnce() -> Gate, place: Place) -> (Amount, usize) {
        let line = (!self.lines.is_empty()).then(|| self.lines.get(&gate()));
        let Some(line) = line.flatten() else {
            return (Amount::ZERO, 0);
        };
        if line
            .claims
            .last_key_value()
            .is_some_and(|(last, _)| *last < place)
        {
            return (line.total, line.claims.len());
        }
        let before = line.claims.range(..place);
        before.fold((Amount::ZERO, 0), |(sum, count), (_, a)| {
            (sum + *a, count + 1)
        })
    }

    /// Adds a waiter, or puts back one from [`Self::take_next`].
    pub fn join(&mut self, place: Place, mut waiter: Waiter, judgement: &Judgement, wake_at: Time) {
        let Outcome::Throttle(delay) = &judgement.outcome else {
            return;
        };
        // While it waits for a pool it keeps its earlier claims, or two busy pools could each be
        // drained while it waited for the other. While it waits for anything else, it claims none.
        let for_pool = delay.gate.as_ref().is_some_and(|g| g.part <= Part::Slice);
        let mut claims = judgement.claims.clone();
        let keeps = |claim: &&Claim| for_pool && claim.gate.part != Part::Slice;
        claims.extend(waiter.claims.iter().filter(keeps).cloned());
        claims.retain(|claim| delay.gate.is_some() && (for_pool || claim.gate.part > Part::Slice));
        claims.sort_by(|a, b| a.gate.cmp(&b.gate));
        claims.dedup_by(|a, b| a.gate == b.gate);

        for old in &waiter.claims {
            if !claims.iter().any(|new| new.gate == old.gate) {
                self.withdraw(place, &old.gate);
            }
        }
        for claim in &claims {
            let line = self.lines.entry(claim.gate.clone()).or_default();
            let before = line.claims.insert(place, claim.amount);
            line.total += claim.amount - before.unwrap_or_default();
        }
        (waiter.claims, waiter.asleep) = (claims, delay.until..wake_at);
        self.wakes.set(place, Some(wake_at));
        self.waiters.insert(place.caller, (place, waiter));
    }

    /// The next waiter to judge again. It must then [`Self::join`] or [`Self::leave`].
    pub fn take_next(&mut self, now: Time) -> Option<(Place, Waiter)> {
        if let Some(place) = self.wakes.pop_due(now) {
            return self.waiters.remove(&place.caller);
        }
        while let Some(gate) = self.stirred.pop_first() {
            let first = self
                .lines
                .get(&gate)
                .and_then(|l| l.claims.first_key_value());
            let first = first.and_then(|(place, _)| self.waiters.get(&place.caller));
            if let Some((place, _)) = first.filter(|(_, waiter)| !waiter.asleep.contains(&now)) {
                return self.waiters.remove(&{ place.caller });
            }
        }
        None
    }

    pub fn leave(&mut self, place: Place, waiter: &Waiter) {
        self.wakes.set(place, None);
        for claim in &waiter.claims {
            self.withdraw(place, &claim.gate);
        }
    }

    pub fn remove(&mut self, caller: CallerId) -> Option<Intent> {
        let (place, waiter) = self.waiters.remove(&caller)?;
        self.leave(place, &waiter);
        Some(waiter.intent)
    }

    fn withdraw(&mut self, place: Place, gate: &Gate) {
        let Some(line) = self.lines.get_mut(gate) else {
            return;
        };
        line.total -= line.claims.remove(&place).unwrap_or_default();
        if line.claims.is_empty() {
            self.lines.remove(gate);
        } else {
            self.stirred.insert(gate.clone());
        }
    }

    pub fn stir_pool(&mut self, id: &str, change: Change) {
        if change == Change::Demand || self.lines.is_empty() {
            return;
        }
        let gates = self.lines.range(Gate::pool(id)..).map(|(gate, _)| gate);
        let wanted = |gate: &&Gate| {
            gate.subject == id && (change == Change::Everything || gate.part <= Part::Slice)
        };
        self.stirred.extend(gates.take_while(wanted).cloned());
    }

    pub fn stir_account(&mut self, budget_id: &str, holder: &str) {
        if !self.lines.is_empty() {
            self.stirred.insert(Gate::account(budget_id, holder));
        }
    }

    pub fn stir_slice(&mut self, key: &str) {
        if !self.lines.is_empty() {
            self.stirred.insert(Gate::slice(key));
        }
    }

    /// What the first who waits for a slice needs, and what all of them do.
    pub fn awaiting_slice(&self, key: &str) -> Option<(Amount, Amount)> {
        let line = self.lines.get(&Gate::slice(key))?;
        Some((*line.claims.first_key_value()?.1, line.total))
    }

    /// Has the first in every line, and all who stand in none, judged again.
    pub fn stir_all(&mut self, now: Time) {
        self.stirred.extend(self.lines.keys().cloned());
        for (place, _) in self.waiters.values().filter(|(_, w)| w.claims.is_empty()) {
            self.wakes.set(*place, Some(now));
        }
    }

    /// Has everyone judged one last time.
    pub fn close(&mut self, now: Time) {
        self.closed = true;
        for (place, _) in self.waiters.values() {
            self.wakes.set(*place, Some(now));
        }
    }
}
