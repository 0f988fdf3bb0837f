//! Who claims what. The scheduler writes these lines, and admission reads them.
//!
//! Each limit, budget and pace has a line of the waiters that will draw on it. An intent may go
//! only if that makes nobody ahead of it in any of its lines wait longer.

use std::{cmp::Reverse, collections::BTreeMap};

use foldhash::HashMap;

use super::{claims::Claims, intent::Intent};
use crate::{Amount, Span, State, Time, Urgency, names::Name};

/// Of each urgency, so many waiters are planned one by one. Those further back count as one sum,
/// which bounds the work of a decision.
pub(crate) const LOOKAHEAD: usize = 128;

/// How late a throttled caller may come back and still be on time. One that is on time may also be
/// held for this long, rather than be sent away again.
pub(crate) const GRACE: Span = Span::SECOND;

/// Something that intents line up for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum WaitKey {
    Pool(Name),
    /// This sidecar's part of a pool or budget, in a fleet.
    Slice(Name),
    /// A pool, and the name of the rule that paces it.
    Pace(Name, Name),
    /// A budget's id, and its holder.
    Budget(Name, Name),
}

/// A place in line. The least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Priority {
    pub urgency: Reverse<Urgency>,
    pub order: Order,
    /// Numbers the intents as they arrive.
    pub arrival: u64,
}

/// The order within an urgency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Order {
    /// A caller that was told this time. The others are planned around it, so that it holds.
    Booked(Time),
    /// The start tag of fair queueing.
    Fair(u64),
}

/// Where the intent that is being judged stands.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub fair: Priority,
    /// Its start tag in fair queueing.
    pub turn: u64,
    /// Firm bookings that give way to it. They lose their precedence when it joins the queue.
    pub passes: Option<Passing>,
    /// What it was told the last time, if it has been throttled.
    pub booking: Option<Booking>,
    /// Judge it at its booked time and place, not as one who has come early.
    pub as_booked: bool,
    /// What it was expected to wait for the last time, while it stayed connected.
    pub expected: Option<Promise>,
}

/// The bookings of one urgency, from a time on, whose turns come after this one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Passing {
    pub from: Priority,
    pub turn: u64,
}

/// A throttled caller's place. It is firm while its order is [`Order::Booked`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Booking {
    pub priority: Priority,
    pub promise: Promise,
}

/// A stated time. It binds only until more urgent work or outside usage arrives.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Promise {
    pub time: Time,
    /// All the more urgent demand that its pools had had by then.
    urgent_demand: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    /// What the call will spend.
    pub cost: Amount,
    /// What must be there for it to be admitted: the cost and its headroom.
    pub need: Amount,
    /// It will not be served before this, whatever this line has to give. With none, it floats:
    /// it goes as soon as this line can serve it.
    pub not_before: Option<Time>,
    /// Its start tag in fair queueing.
    pub turn: u64,
    /// Among the claims ahead of an intent, its place in the order of priority.
    pub rank: usize,
    /// Its caller has been throttled, and may never come back.
    pub is_away: bool,
    /// This line is what holds it up.
    pub blocked_here: bool,
}

/// The claims that stand before an intent in one line.
#[derive(Debug, Default)]
pub(super) struct Ahead {
    /// The floating ones in their order, and then the rest by time. Each has the total of any that
    /// were left out behind it.
    pub claims: Vec<(Claim, Amount)>,
    pub total: Amount,
    /// How many this line holds up.
    pub blocked: usize,
    /// The intent's own claim from the last time that it was judged.
    pub own: Option<Claim>,
}

#[derive(Debug, Default)]
pub(crate) struct Lines(HashMap<WaitKey, Line>);

/// A group for each urgency's booked callers, and one for its other waiters.
type Line = BTreeMap<(Reverse<Urgency>, bool), Claims<Priority, Claim>>;

impl Place {
    pub fn new(urgency: Urgency, turn: u64, arrival: u64) -> Self {
        Self {
            fair: Priority {
                urgency: Reverse(urgency),
                order: Order::Fair(turn),
                arrival,
            },
            turn,
            passes: None,
            booking: None,
            as_booked: false,
            expected: None,
        }
    }
}

impl Passing {
    fn covers(self, priority: Priority, claim: &Claim) -> bool {
        priority.group() == self.from.group() && priority >= self.from && claim.turn > self.turn
    }
}

impl Booking {
    pub fn is_firm(self) -> bool {
        matches!(self.priority.order, Order::Booked(_))
    }
}

impl Promise {
    pub fn new(time: Time, intent: &Intent, state: &State) -> Self {
        let pools = intent.amounts().filter_map(|(id, _)| state.pool(id));
        let urgent_demand = pools
            .map(|pool| pool.demand.total_above(intent.urgency))
            .sum();
        Self {
            time,
            urgent_demand,
        }
    }

    pub fn holds(&self, intent: &Intent, state: &State) -> bool {
        self.urgent_demand >= Self::new(self.time, intent, state).urgent_demand
    }
}

impl Priority {
    fn group(self) -> (Reverse<Urgency>, bool) {
        (self.urgency, matches!(self.order, Order::Fair(_)))
    }
}

impl Lines {
    pub fn insert(&mut self, key: WaitKey, priority: Priority, claim: Claim) {
        let group = self.0.entry(key).or_default().entry(priority.group());
        group.or_default().insert(priority, claim, claim.cost);
    }

    pub fn remove(&mut self, key: &WaitKey, priority: Priority) -> Option<Claim> {
        let line = self.0.get_mut(key)?;
        let group = line.get_mut(&priority.group())?;
        let claim = group.remove(priority)?;
        line.retain(|_, group| !group.is_empty());
        if line.is_empty() {
            self.0.remove(key);
        }
        Some(claim)
    }

    /// The earliest turn that a newcomer of this urgency may take. The first in line is being saved
    /// up for, and a stream of newcomers must not overtake it.
    pub fn first_turn(&self, key: &WaitKey, urgency: Urgency) -> Option<u64> {
        let line = self.0.get(key)?;
        let first = |fair| line.get(&(Reverse(urgency), fair))?.first();
        match (first(true), first(false)) {
            (Some(fair), Some(booked)) if fair.is_away => Some(fair.turn.min(booked.turn)),
            (fair, _) => fair.map(|claim| claim.turn),
        }
    }

    /// The firm bookings in this line from a time on, with their turns.
    pub fn bookings(
        &self,
        key: &WaitKey,
        from: Priority,
    ) -> impl Iterator<Item = (Priority, u64)> + use<'_> {
        let group = self.0.get(key).and_then(|line| line.get(&from.group()));
        let claims = group.into_iter().flat_map(move |group| group.range(from..));
        claims.map(|(priority, claim)| (priority, claim.turn))
    }

    /// Moves a claim to another place in its line.
    pub fn reorder(&mut self, key: &WaitKey, from: Priority, to: Priority) {
        if let Some(claim) = self.remove(key, from) {
            self.insert(key.clone(), to, claim);
        }
    }

    /// What the first in line costs, and what all of them do.
    pub fn first_and_total(&self, key: &WaitKey) -> Option<(Amount, Amount)> {
        let line = self.0.get(key)?;
        let first = line.values().next()?.first()?;
        Some((first.cost, line.values().map(Claims::total).sum()))
    }

    pub(super) fn ahead(&self, key: &WaitKey, place: &Place) -> Option<Ahead> {
        let (line, mut ahead) = (self.0.get(key)?, Ahead::default());
        let claim_at = |p: Priority| Some((p, *line.get(&p.group())?.get(p)?));
        let booked = place.booking.and_then(|booking| claim_at(booking.priority));
        ahead.own = booked.or_else(|| claim_at(place.fair)).map(|own| own.1);
        // A booking counts only in the lines in which it was made.
        let priority = booked
            .filter(|_| place.as_booked)
            .map_or(place.fair, |own| own.0);

        for (kind, group) in line.range(..=priority.group()) {
            let before = || {
                (group.range(..priority))
                    .filter(|(other, _)| other.arrival != priority.arrival)
                    .filter(|(other, claim)| !place.passes.is_some_and(|p| p.covers(*other, claim)))
                    .map(|(_, claim)| *claim)
            };
            let first = ahead.claims.len();
            let near = before().take(LOOKAHEAD).map(|claim| (claim, Amount::ZERO));
            ahead.claims.extend(near);
            let near = &mut ahead.claims[first..];
            let near_total: Amount = near.iter().map(|(claim, _)| claim.cost).sum();
            let total = match place.passes {
                _ if near.len() < LOOKAHEAD => near_total,
                Some(_) => before().map(|claim| claim.cost).sum(),
                None => {
                    let own = booked.filter(|own| own.0.group() == *kind && own.0 < priority);
                    group.total_before(priority) - own.map_or(Amount::ZERO, |own| own.1.cost)
                }
            };
            if let Some((_, left_out)) = near.last_mut() {
                *left_out = total - near_total;
            }
            ahead.total += total;
            ahead.blocked += near.iter().filter(|(claim, _)| claim.blocked_here).count();
        }
        for (rank, (claim, _)) in ahead.claims.iter_mut().enumerate() {
            claim.rank = rank;
        }
        ahead.claims.sort_by_key(|(claim, _)| claim.not_before);
        Some(ahead)
    }
}
