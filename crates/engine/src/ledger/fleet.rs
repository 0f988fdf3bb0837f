//! What the fleet's events do to the state.

use forepace_proto::{Account, FleetObserved, Interval};

use super::{Pool, State, Who, spenders::Room};
use crate::{Amount, Time, meter::Meter, names::PEERS};

impl State {
    pub(crate) fn shared_meter(&self, account: &Account) -> Option<&Meter> {
        match account.pool_id.as_str() {
            "" => self.budgets.meter(&account.budget_id, &account.holder),
            id => self.pool(id)?.meter.as_ref(),
        }
    }

    fn shared_meter_mut(&mut self, account: &Account) -> Option<&mut Meter> {
        match account.pool_id.as_str() {
            "" => self.budgets.meter_mut(&account.budget_id, &account.holder),
            id => self.pools.get_mut(id)?.meter.as_mut(),
        }
    }

    pub(super) fn slice_changed(&mut self, account: Option<&Account>, change: f64) {
        let now = self.time;
        if let Some(meter) = account.and_then(|account| self.shared_meter_mut(account)) {
            meter.add_to_slice(Amount::from_f64(change), now);
        }
    }

    pub(super) fn fleet_observed(&mut self, seen: &FleetObserved) {
        let Some(account) = &seen.account else { return };
        let now = self.time;
        let Some(meter) = self.shared_meter_mut(account) else {
            return;
        };
        let before = meter.open_window();
        let reserved_before = meter.escrow(now).unwrap_or_default().peers_reserved;
        meter.observe_fleet(
            Amount::from_f64(seen.used),
            edges(seen.local_window),
            now,
            |escrow| {
                escrow.acked = seen.asked_at.unwrap_or_default().into();
                escrow.slice = Amount::from_f64(seen.slice);
                escrow.peers_slices = Amount::from_f64(seen.peers_slices);
                escrow.peers_reserved = Amount::from_f64(seen.peers_reserved);
                escrow.spent = Amount::from_f64(seen.own_spent);
                escrow.refunded = Amount::from_f64(seen.own_refunded);
                escrow.window = edges(seen.shared_window);
                // Redis may say that the window which this sidecar saw end is running still.
                escrow.ended = escrow.ended.filter(|_| escrow.window.is_none());
            },
        );
        let newly_reserved = Amount::from_f64(seen.peers_reserved) - reserved_before;
        let spent = (Amount::from_f64(seen.peers_spent) - newly_reserved).as_f64();
        (self.budgets).note_peers_spending(&account.budget_id, &account.holder, spent, now);
        if let Some(pool) = self.pools.get_mut(account.pool_id.as_str()) {
            pool.follow_window(before, now);
            pool.hear_of_others(seen, &mut Room(&mut self.spenders), now);
        }
    }
}

impl Pool {
    /// Peers' demand joins the forecasts by its urgency, and their usage goes under one name.
    fn hear_of_others(&mut self, seen: &FleetObserved, room: &mut Room, now: Time) {
        if self.is_slots() {
            return;
        }
        let since = seen.since.map_or(now, Time::from);
        let (window, edges) = (self.window(), self.open_window());
        for demand in &seen.peers_demand {
            let (who, amount) = (
                Who::new(PEERS, "", demand.urgency()),
                Amount::from_f64(demand.amount),
            );
            self.active_at = now;
            self.demand.record(who, amount, window, edges, since, now);
            self.spenders
                .count_demand(who, amount, window, room, since, now);
        }
        if seen.peers_spent != 0.0 {
            let who = Who::new(PEERS, "", forepace_proto::Urgency::Normal);
            self.count_usage(who, Amount::from_f64(seen.peers_spent), now, room);
        }
        if seen.outside_spent > 0.0 {
            self.count_outside(Amount::from_f64(seen.outside_spent), since, room, now);
        }
    }
}

fn edges(interval: Option<Interval>) -> Option<(Time, Time)> {
    let Interval { start, end } = interval?;
    Some((start?.into(), end?.into()))
}
