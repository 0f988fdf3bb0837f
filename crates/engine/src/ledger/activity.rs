//! What is known of one holder's budget beside its count. It outlasts the window.

use forepace_forecast::Tracker;
use serde::{Deserialize, Serialize};

use super::Stored;
use crate::{
    Amount, Span, Time,
    meter::{Meter, Receipt},
    money::Money,
    quota::Quota,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Activity {
    /// Of spending. A reservation is no part of that.
    pub rate: Tracker,
    pub active_at: Time,
    pub forecast: Option<Stored>,
    /// The cost of the last call that was turned away.
    pub refused: Amount,
    /// The open reservations, and the receipt of the latest.
    reserved: (Amount, Receipt),
    /// The count is in millionths, so each cost is rounded up. The next gets the difference back.
    change: Money,
}

impl Activity {
    pub(super) fn new(window: Span, now: Time) -> Self {
        Self {
            rate: Tracker::without_history(window.as_seconds(), now.as_seconds()),
            active_at: now,
            forecast: None,
            refused: Amount::ZERO,
            reserved: Default::default(),
            change: Money::ZERO,
        }
    }

    /// Drops what was worked out for another limit or another length of window.
    pub(super) fn requota(&mut self, quota: &Quota, now: Time) {
        let window = quota.window.length();
        if self.rate.window_seconds() != window.as_seconds() {
            self.rate = Self::new(window, now).rate;
        }
        self.forecast
            .take_if(|forecast| forecast.limit != quota.limit.as_f64());
    }

    pub(super) fn restart_forecast(&mut self, now: Time) {
        self.rate.restart(now.as_seconds());
        self.forecast = None;
    }

    /// A negative amount takes back part of an estimate.
    pub(super) fn note_spending(&mut self, amount: f64, now: Time) {
        self.rate.record(now.as_seconds(), amount);
        self.active_at = now;
    }

    /// A reservation stays behind in the fixed window in which it was made.
    pub(super) fn reserved(&self, meter: &Meter) -> Amount {
        let (amount, receipt) = self.reserved;
        if meter.carried(receipt) == receipt {
            amount
        } else {
            Amount::ZERO
        }
    }

    pub(super) fn reserve(&mut self, amount: Amount, receipt: Receipt, meter: &Meter, now: Time) {
        self.reserved = (self.reserved(meter) + amount, receipt);
        self.active_at = now;
    }

    pub(super) fn release(&mut self, amount: Amount, receipt: Receipt, meter: &Meter) {
        let (reserved, latest) = &mut self.reserved;
        if !meter.resets() || receipt == *latest {
            *reserved = (*reserved - amount).at_least_zero();
        }
    }

    /// What to count for a cost, so that the count is never a millionth from the true sum.
    pub(super) fn round(&mut self, cost: Money) -> Amount {
        let counted = (cost - self.change).rounded_up();
        self.change += Money::from(counted) - cost;
        counted
    }
}
