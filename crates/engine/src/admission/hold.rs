//! How much of a pool a caller may not touch, and for whom it is held.

use forepace_proto::{self as proto, ForecastComputed, State};

use super::{
    intent::Intent,
    shares::{PoolShares, ROOM_TO_GROW},
};
use crate::{Amount, Settings, Time, Urgency, ledger::Pool, meter::Meter};

/// The parts of the hold. In a fixed window, all but the reserve are amounts for a whole window,
/// which count in proportion to `time_left`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Hold {
    /// The operator's reserve for more urgent work. It is enforced like a limit.
    pub reserve: Amount,
    /// The forecast need of more urgent work and outside usage.
    urgent: Amount,
    /// The forecast need of the other identities of the same urgency, up to their fair shares.
    peers: Amount,
    /// The most that is owed now to any one of those.
    pub largest_peer: Amount,
    /// For callers that no forecast knows of yet.
    newcomers: Amount,
    /// The part of a fixed window that is left, or 1 in any other pool.
    time_left: f64,
    /// The most that forecasts may hold back from this intent.
    most: Amount,
}

impl Hold {
    pub fn new(
        intent: &Intent,
        (id, cost): (&str, Amount),
        pool: &Pool,
        shares: Option<&PoolShares>,
        settings: &Settings,
        now: Time,
    ) -> Self {
        let Some(meter) = &pool.meter else {
            return Self::default();
        };
        let urgency = intent.urgency;
        let reserves = settings
            .pools
            .get(id)
            .into_iter()
            .flat_map(|pool| &pool.reserve);
        let has_own_reserve = reserves.clone().any(|(kept_for, _)| *kept_for <= urgency);
        let reserve = (reserves.filter(|(kept_for, _)| **kept_for > urgency))
            .filter_map(|(_, portion)| portion.of(meter.limit()).ok());
        let reserve = reserve.max().unwrap_or_default();

        let need = pool.forecast.as_ref().map_or(Amount::ZERO, |forecast| {
            // A reserve is for its own work to spend. And a gauge's outside usage is the callers'
            // own, so while it is forecast to last there is nobody to hold it back for.
            let roomy_gauge = pool.is_gauge() && forecast.state() == State::Green;
            urgent_need(forecast, meter, urgency, !has_own_reserve && !roomy_gauge)
        });
        let time_left = meter.time_left(now);
        // In a fleet, the other sidecars may have spent their slices already.
        let unseen = meter
            .escrow(now)
            .filter(|_| need > Amount::ZERO)
            .unwrap_or_default()
            .peers_slices;

        let used = pool.recent_use(&intent.identity, now);
        let is_established = urgency < Urgency::Critical
            && shares.map_or(used > Amount::ZERO, |shares| {
                shares.is_established(urgency, used)
            });
        let owed = shares.into_iter().flat_map(|shares| {
            let level = used.as_f64() / settings.weight_of(&intent.identity);
            shares.owed_to_peers(intent, level, time_left)
        });
        let (all_peers, largest_peer) = owed
            .fold((Amount::ZERO, Amount::ZERO), |(sum, most), owed| {
                (sum + owed, most.max(owed))
            });
        Self {
            reserve,
            urgent: need + unseen.scaled(time_left.recip()),
            // A pool that refills need only be ready for one of them at a time.
            peers: match meter.refills() {
                true => largest_peer,
                false => all_peers.scaled(time_left.recip()),
            },
            largest_peer,
            newcomers: match is_established && meter.resets() {
                true => meter.limit().scaled(settings.policy.newcomer_share),
                false => Amount::ZERO,
            },
            time_left,
            most: meter.most_held(cost + reserve),
        }
    }

    /// What is held on top of the reserve, for a whole window. More urgent work may spend the
    /// reserve, and is as good as a newcomer, so only the largest of those three counts.
    pub fn beyond_reserve(&self) -> Amount {
        let covered = self.reserve.scaled(self.time_left.recip());
        ((self.urgent.max(self.newcomers) - covered).at_least_zero() + self.peers).min(self.most)
    }

    /// Of [`Self::beyond_reserve`], what peers are expected to spend.
    pub fn spoken_for(&self) -> Amount {
        self.peers.scaled(ROOM_TO_GROW.recip())
    }

    /// All that is held now.
    pub fn total(&self) -> Amount {
        self.reserve + self.beyond_reserve().scaled(self.time_left)
    }

    /// Whom most of it is held for.
    pub fn held_for(&self) -> HeldFor {
        let urgent = self.urgent.scaled(self.time_left).max(self.reserve);
        let others = [
            (self.peers, HeldFor::Peers),
            (self.newcomers, HeldFor::Newcomers),
        ];
        let parts = others.map(|(amount, whom)| (amount.scaled(self.time_left), whom));
        let largest = parts
            .into_iter()
            .filter(|part| part.0 > urgent)
            .max_by_key(|part| part.0);
        largest.map_or(HeldFor::Urgent, |part| part.1)
    }

    pub fn explain(&self, pool_id: &str) -> proto::Hold {
        let now = |part: Amount| part.min(self.most).scaled(self.time_left).as_f64();
        proto::Hold {
            pool_id: pool_id.into(),
            total: self.total().as_f64(),
            reserve: self.reserve.as_f64(),
            urgent: now(self.urgent),
            peers: now(self.peers),
            newcomers: now(self.newcomers),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum HeldFor {
    Urgent,
    Peers,
    Newcomers,
}

/// What work above `urgency` is forecast to need, scaled up to a whole window.
fn urgent_need(
    forecast: &ForecastComputed,
    meter: &Meter,
    urgency: Urgency,
    with_outside: bool,
) -> Amount {
    // Each urgency's need includes those above it, and outside usage.
    let mut least_urgent_first = forecast.demand.iter().rev();
    let nearest = least_urgent_first.find(|demand| Urgency::from_proto(demand.urgency()) > urgency);
    let need = nearest.map_or(forecast.outside_need, |demand| demand.need);
    let need = if with_outside {
        need
    } else {
        need - forecast.outside_need
    };
    let window = meter.window().as_seconds();
    let horizon = forecast
        .risk
        .and_then(|risk| risk.ttr_seconds)
        .unwrap_or(window);
    Amount::from_f64(need * window / horizon).at_least_zero()
}
