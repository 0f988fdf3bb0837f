//! The paces that rules set with `rate` or `wait = "pace"`.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::lines::WaitKey;
use crate::{
    Amount, Span, Time,
    ledger::LeaseId,
    limits::EXPIRED_LEASE_MEMORY,
    meter::{Margin, Meter, Timeline},
    recent::Recent,
};

/// A leaky bucket. Each call runs up a debt, and the next waits until that is paid down to `burst`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pacer {
    debt: Amount,
    at: Time,
    per_second: f64,
    burst: Amount,
}

/// What an approval costs one pace.
#[derive(Clone, Debug)]
pub(crate) struct PaceCharge {
    pub key: WaitKey,
    pub pacer: Pacer,
    pub cost: Amount,
}

/// Each pace's debt, under its pool and its rule's name.
#[derive(Debug, Default)]
pub(crate) struct PacingState {
    pacers: HashMap<WaitKey, Pacer>,
    /// What each paced lease was charged, so that its real cost can take the place of that.
    estimates: Recent<LeaseId, SmallVec<[(WaitKey, Amount); 1]>>,
}

impl Pacer {
    /// The rate that spreads what is `spare` evenly until the reset, or else follows the refill.
    pub fn even_rate(&self, meter: &Meter, spare: Amount, cost: Amount, now: Time) -> f64 {
        match meter.current_window(now) {
            // The call before this one has yet to take its time, so it counts. Otherwise the last
            // call of a window would come due at the reset.
            Some((_, end)) if cost <= spare && spare > Amount::ZERO => {
                (spare + self.used_at(now)).as_f64() / (end - now).as_seconds()
            }
            _ => meter.limit().as_f64() / meter.window().as_seconds(),
        }
    }

    pub fn at_rate(self, per_second: f64, burst: Amount, now: Time) -> Self {
        Self {
            debt: self.used_at(now),
            at: now,
            per_second,
            burst,
        }
    }
}

impl Timeline for Pacer {
    fn ready_at(&self, _: Amount, ahead: Amount, margin: &Margin, from: Time) -> Time {
        let burst = (self.burst - margin.held).at_least_zero();
        let micros = (self.debt + ahead - burst).at_least_zero().as_f64() / self.per_second * 1e6;
        // Rounds down, so that a time which was worked out from an earlier debt holds.
        from.max(self.at + Span::from_micros(micros as i64))
    }

    fn spend(&mut self, cost: Amount, at: Time) {
        (self.debt, self.at) = ((self.used_at(at) + cost).at_least_zero(), at);
    }

    fn used_at(&self, time: Time) -> Amount {
        let paid = self.per_second * (time - self.at).as_seconds();
        (self.debt - Amount::from_f64(paid)).at_least_zero()
    }
}

impl PacingState {
    pub fn get(&self, key: &WaitKey) -> Pacer {
        self.pacers.get(key).copied().unwrap_or_default()
    }

    pub fn charge(&mut self, lease: LeaseId, charges: &[PaceCharge], now: Time) {
        if charges.is_empty() {
            return;
        }
        for PaceCharge { key, pacer, cost } in charges {
            let mut pacer = *pacer;
            pacer.spend(*cost, now);
            self.pacers.insert(key.clone(), pacer);
        }
        let estimates = charges
            .iter()
            .map(|charge| (charge.key.clone(), charge.cost));
        self.estimates
            .insert(lease, estimates.collect(), EXPIRED_LEASE_MEMORY, now);
    }

    /// Puts a lease's real cost in each pool in the place of its estimate. Returns the paces.
    pub fn settle(
        &mut self,
        lease: LeaseId,
        cost_in: impl Fn(&str) -> Amount,
        now: Time,
    ) -> impl Iterator<Item = WaitKey> {
        let estimates = self.estimates.remove(&lease).unwrap_or_default();
        for (key, estimate) in &estimates {
            if let (WaitKey::Pace(pool_id, _), Some(pacer)) = (key, self.pacers.get_mut(key)) {
                pacer.spend(cost_in(pool_id) - *estimate, now);
            }
        }
        estimates.into_iter().map(|(key, _)| key)
    }

    /// Forgets the paces of rules that are gone.
    pub fn retain_rules(&mut self, exists: impl Fn(&str) -> bool) {
        self.pacers
            .retain(|key, _| matches!(key, WaitKey::Pace(_, rule) if exists(rule)));
    }
}
