//! How much of a pool is held back from an intent for more urgent work and outside usage.

use forepace_proto::State;

use crate::{Amount, Kind, Settings, Time, Urgency, ledger::Pool};

/// The part of a refilling pool that outside usage can hold back. If it really takes the whole
/// refill the pool never gets this full, and if it does not, the rest is there to be used.
const MOST_FOR_OUTSIDE: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Held {
    /// What they are forecast to need from now on. It falls to nothing at a fixed window's reset.
    pub forecast: Amount,
    /// The operator's reserve, which stands until the reset.
    pub floor: Amount,
    pub expected: Expected,
}

/// What urgent callers were told to come back for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Expected {
    pub cost: Amount,
    pub until: Time,
}

impl Held {
    pub fn new(id: &str, pool: &Pool, urgency: Urgency, settings: &Settings, now: Time) -> Self {
        let Some(meter) = &pool.meter else {
            return Self::default();
        };
        let reserves = settings.pools.get(id).into_iter().flat_map(|p| &p.reserve);
        let has_reserve = reserves.clone().any(|(kept_for, _)| *kept_for <= urgency);
        let above = reserves.filter(|(kept_for, _)| **kept_for > urgency);
        let floor = above.filter_map(|(_, portion)| portion.of(meter.limit()).ok());
        let need = pool.forecast.as_ref().map_or(0.0, |forecast| {
            let mut more_urgent = forecast.demand.iter().rev();
            let nearest =
                more_urgent.find(|demand| Urgency::from_proto(demand.urgency()) > urgency);
            let need = nearest.map_or(forecast.outside_need, |demand| demand.need);
            // A reserve is for its own work to spend. And a gauge's outside usage is the callers'
            // own, so while it is forecast to last there is nobody to hold it back for.
            let roomy_gauge = pool.is_gauge() && forecast.state() == State::Green;
            let need = match has_reserve || roomy_gauge {
                true => need - forecast.outside_need,
                false => need,
            };
            match (meter.kind(), meter.reset_at(now)) {
                // Between forecasts, the need falls in step with the time left.
                (Kind::Fixed, Some(reset_at)) => {
                    let then = (reset_at - forecast.as_of()).min(meter.window());
                    need * ((reset_at - now).as_seconds() / then.as_seconds()).min(1.0)
                }
                // Only a call opens this window. Until one does, the need would never fall.
                (Kind::Fixed, None) => 0.0,
                _ => {
                    let most = meter.limit().as_f64() * MOST_FOR_OUTSIDE;
                    need * most / forecast.outside_need.max(most)
                }
            }
        });
        // In a fleet, the peers may have spent their slices already.
        let unseen = meter
            .escrow(now)
            .filter(|_| need > 0.0)
            .unwrap_or_default()
            .peers_slices;
        Self {
            forecast: Amount::from_f64(need) + unseen,
            floor: floor.max().unwrap_or_default(),
            expected: Expected::default(),
        }
    }

    pub fn amount(self) -> Amount {
        self.lasting() + self.expected.cost
    }

    /// What is still held once nobody is expected.
    pub fn lasting(self) -> Amount {
        self.forecast.max(self.floor)
    }
}
