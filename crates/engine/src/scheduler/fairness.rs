//! The fair order within an urgency.
//!
//! This is start-time fair queueing (Goyal, Vin and Cheng, 1996). An identity's next intent starts
//! where its last one ended, and each takes its part of the limit divided by the identity's weight.

use foldhash::HashMap;
use forepace_proto::Cost;

use crate::{
    Span, State, Time, Urgency,
    admission::{Intent, LOOKAHEAD, Lines, Order, Passing, Place, Priority, WaitKey},
    ledger::amounts,
    limits::MAX_WAITERS,
    names::Name,
};

/// Start tags count billionths of a limit.
const TAGS_PER_LIMIT: f64 = 1e9;

/// Only pools that somebody waits for are here.
#[derive(Debug, Default)]
pub(super) struct Fairness {
    pools: HashMap<Name, PoolTurns>,
    arrivals: u64,
}

#[derive(Debug, Default)]
struct PoolTurns {
    waiters: usize,
    by_urgency: [Turns; Urgency::ALL.len()],
}

#[derive(Debug, Default)]
struct Turns {
    /// The start of the intent last served from the queue.
    clock: u64,
    /// Where each identity's last intent ended.
    ends: HashMap<Name, u64>,
}

impl Fairness {
    pub fn place_for(&mut self, intent: &Intent, lines: &Lines) -> Place {
        let starts = intent.amounts().filter_map(|(id, _)| {
            let turns = &self.pools.get(id)?.by_urgency[intent.urgency as usize];
            let own = turns
                .ends
                .get(intent.identity.as_str())
                .copied()
                .unwrap_or(0);
            let first = lines.first_turn(&WaitKey::Pool(id.into()), intent.urgency);
            Some(own.max(turns.clock).max(first.unwrap_or(0)))
        });
        let turn = starts.max().unwrap_or(0);
        self.arrivals += 1;
        Place::new(intent.urgency, turn, self.arrivals)
    }

    /// Moves the identity's next intent back by this one's share.
    pub fn take_turn(&mut self, intent: &Intent, turn: u64, state: &State) {
        if self.pools.is_empty() {
            return;
        }
        let shares = intent
            .amounts()
            .filter_map(|(id, cost)| Some(cost.over(state.pool(id)?.meter.as_ref()?.limit())));
        let length = shares.fold(0.0, f64::max) * TAGS_PER_LIMIT;
        // While no limit is known, identities take equal turns.
        let length =
            (length.max(TAGS_PER_LIMIT.sqrt()) / state.settings.weight_of(&intent.identity)) as u64;
        for (id, _) in intent.amounts() {
            let Some(pool) = self.pools.get_mut(id) else {
                continue;
            };
            let turns = &mut pool.by_urgency[intent.urgency as usize];
            if turns.ends.len() >= 2 * MAX_WAITERS {
                // At least half of them have no waiter, and the others keep their waiters' places.
                turns.ends.clear();
            }
            turns
                .ends
                .insert(intent.identity.as_str().into(), turn.saturating_add(length));
        }
    }

    pub fn note_served(&mut self, intent: &Intent, turn: u64) {
        for (id, _) in intent.amounts() {
            if let Some(pool) = self.pools.get_mut(id) {
                let clock = &mut pool.by_urgency[intent.urgency as usize].clock;
                *clock = turn.max(*clock);
            }
        }
    }

    pub fn add_waiter(&mut self, intent: &Intent) {
        for (id, _) in intent.amounts() {
            self.pools.entry(id.into()).or_default().waiters += 1;
        }
    }

    pub fn remove_waiter(&mut self, intent: &Intent) {
        self.leave(&intent.costs);
    }

    /// The pools of these costs have one waiter fewer.
    pub fn leave(&mut self, costs: &[Cost]) {
        for (id, _) in amounts(costs) {
            match self.pools.get_mut(id) {
                Some(pool) if pool.waiters > 1 => pool.waiters -= 1,
                _ => drop(self.pools.remove(id)),
            }
        }
    }
}

/// Callers who were told a time go before the other waiters, so that their times hold. But a few
/// large bookings could then close a pool to everybody else for hours. So those that are not imminent
/// give way to an intent with an earlier turn, if its identity has had at most half as much.
///
/// `identity_of` names the owner of a booking.
pub(super) fn bookings_passed<'a>(
    (intent, place): (&Intent, &Place),
    lines: &Lines,
    identity_of: impl Fn(u64) -> Option<&'a str>,
    state: &State,
    now: Time,
) -> Option<Passing> {
    let first_to_give_way = |(id, cost): (&str, _)| {
        let pool = state.pool(id)?;
        let meter = pool.meter.as_ref()?;
        // Those who wait while a fixed window has room are counting on quota that is held for others.
        let has_room = meter.resets() && cost <= meter.remaining(now);
        let imminent = if has_room {
            Span::ZERO
        } else {
            meter.release_span()
        };
        let not_imminent = Priority {
            order: Order::Booked(now + imminent),
            arrival: 0,
            ..place.fair
        };
        let limit = meter.limit();
        let had = |identity: &str| {
            pool.recent_use(identity, now).over(limit) / state.settings.weight_of(identity)
        };
        let bookings = lines.bookings(&WaitKey::Pool(id.into()), not_imminent);
        let mut later = bookings
            .take(LOOKAHEAD)
            .filter(|(_, turn)| *turn > place.turn);
        later.find_map(|(priority, turn)| {
            let booked = (turn - place.turn) as f64 / TAGS_PER_LIMIT;
            let theirs = had(identity_of(priority.arrival)?) + booked;
            (theirs >= 2.0 * had(&intent.identity)).then_some(priority)
        })
    };
    let from = intent.amounts().filter_map(first_to_give_way).min()?;
    Some(Passing {
        from,
        turn: place.turn,
    })
}
