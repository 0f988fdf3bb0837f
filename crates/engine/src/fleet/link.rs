//! One account's tie to the fleet: how large a slice to hold, and when to speak to Redis next.

use compact_str::format_compact;
use forepace_forecast::Tracker;
use forepace_proto::Account;

use super::{provider::Reading, wire::ByUrgency};
use crate::{
    Amount, Kind, Span, Time,
    meter::{Escrow, Meter},
    names::{Name, provider_of},
};

/// A slice is sized to last so many exchanges at the forecast rate.
const EXCHANGES_PER_SLICE: f64 = 3.0;
/// While an account is in use at all, it keeps enough for so many calls.
const SPARE_CALLS: f64 = 4.0;
pub(super) const BUDGETS_SHARD: &str = "budgets";

/// A pool's id, or a budget's id and holder with a space between, which no pool id has.
pub(crate) type Key = Name;

pub(crate) fn budget_key(id: &str, holder: &str) -> Key {
    format_compact!("{id} {holder}")
}

pub(super) fn account(key: &str) -> Account {
    let (pool_id, (budget_id, holder)) = key.split_once(' ').map_or((key, ("", "")), |b| ("", b));
    Account {
        pool_id: pool_id.into(),
        budget_id: budget_id.into(),
        holder: holder.into(),
    }
}

pub(super) fn shard_of(key: &str) -> &str {
    if key.contains(' ') {
        BUDGETS_SHARD
    } else {
        provider_of(key)
    }
}

#[derive(Debug, Default)]
pub(super) struct Link {
    /// The slice may be spent until then. After a restart it may not be spent at all.
    pub valid_until: Time,
    pub asked_at: Time,
    pub heard_at: Time,
    /// When an intent last needed this account, and its cost.
    pub wanted_at: Time,
    pub cost: Amount,
    /// An intent was turned away for want of a slice, and is expected back until then.
    pub missed_until: Time,
    pub refused_since: Option<Time>,
    /// Approved since the last exchange.
    pub served: Amount,
    rate: Option<Tracker>,
    /// With less than this in the slice, more is fetched ahead of need.
    pub low_water: Amount,
    /// The pool's running totals as of the last exchange.
    pub demand_told: Option<ByUrgency<f64>>,
    pub reading: Option<Reading>,
    pub told_reset_at: Option<Time>,
    /// The last window was one whose end the provider had stated.
    pub ended_early: bool,

    pub peers_holding: u32,
    pub peer_claim: Amount,
    pub peers_weights: ByUrgency<f64>,
    pub conflict: Option<String>,
    pub excluded: bool,
}

impl Link {
    /// The slice to aim for: a few exchanges' worth, but a smaller part of what is left the more
    /// sidecars there are to share it.
    pub fn target(&mut self, meter: &Meter, interval: Span, now: Time) -> Amount {
        let (served, at) = (std::mem::take(&mut self.served), now.as_seconds());
        let in_use = self.is_in_use(meter, now);
        // The moving averages' time scale follows the window, and slices last for seconds.
        let rate = (self.rate)
            .get_or_insert_with(|| Tracker::without_history(interval.as_seconds() * 600.0, at));
        if served > Amount::ZERO {
            rate.record(at, served.as_f64());
        }
        let yielding = self.peer_claim > Amount::ZERO && served == Amount::ZERO;
        if yielding || !in_use {
            return Amount::ZERO;
        }
        let forecast = match meter.kind() {
            Kind::Concurrency => Amount::ZERO,
            // Doubling catches up with a burst sooner than an average does.
            _ => Amount::from_f64(
                rate.burn_rate(at).mean * interval.as_seconds() * EXCHANGES_PER_SLICE,
            )
            .max(served.scaled(2.0)),
        };
        let share = meter
            .remaining(now)
            .scaled(0.5 / f64::from(self.peers_holding + 1));
        let target = forecast.max(self.cost.scaled(SPARE_CALLS)).min(share);
        // A slice too small for one call would only keep it from the others.
        let calls = target.over(self.cost).floor();
        self.cost.scaled(calls)
    }

    /// How much of the slice to keep. The rest goes back. `first` is what the first waiter needs,
    /// and `waiting` what all of them do.
    pub fn keep(
        &self,
        meter: &Meter,
        escrow: Escrow,
        (first, waiting): (Amount, Amount),
        target: Amount,
        now: Time,
    ) -> Amount {
        if now >= self.valid_until {
            escrow.slice.min(Amount::ZERO)
        } else if meter.is_slots()
            && self.peer_claim > Amount::ZERO
            && escrow.spent + escrow.slice > self.fair_slots(meter)
        {
            // Going below zero makes the next slots to be freed go back.
            escrow.slice.min(-self.peer_claim)
        } else if self.peer_claim > Amount::ZERO && escrow.slice < first {
            // Two members that each kept part of the last call would wait for each other.
            escrow.slice.min(Amount::ZERO)
        } else if escrow.slice > waiting + target + target {
            waiting + target
        } else {
            escrow.slice
        }
    }

    pub fn is_in_use(&self, meter: &Meter, now: Time) -> bool {
        now - self.wanted_at < slice_life(meter)
    }

    /// Of slots, what this sidecar could fairly keep to itself.
    pub fn fair_slots(&self, meter: &Meter) -> Amount {
        meter
            .limit()
            .scaled(1.0 / f64::from(self.peers_holding + 1))
    }
}

/// How long a slice stays good without word from Redis.
pub(super) fn slice_life(meter: &Meter) -> Span {
    meter.window().clamp(Span::seconds(5), Span::MINUTE)
}

/// The time between exchanges for an account in use. Redis dates spending from when it hears of it,
/// so a short window needs them sooner.
pub(super) fn busy_interval(meter: &Meter, configured: Span) -> Span {
    let wanted = match meter.kind() {
        Kind::Fixed => meter.window() / 20,
        Kind::Rolling | Kind::Bucket => meter.window() / 50,
        Kind::Concurrency => configured / 4,
    };
    wanted.max(Span::millis(20)).min(configured)
}
