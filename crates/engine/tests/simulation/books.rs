//! The checkers of limits and leases. They keep their own books from what callers were told, by
//! adding up a list of charges, and use none of the engine's arithmetic.

use std::collections::BTreeMap;

use forepace_engine::{State, Time};
use forepace_proto::{AskRequest, ListPoolsRequest};

use crate::{
    Violation,
    plan::{Holder, Limit, Shape},
    require,
};

/// Amounts are fixed-point in the engine and floating-point here.
const ROUNDING: f64 = 1e-4;

#[derive(Clone, Debug)]
pub struct Charge {
    pub time: i64,
    pub identity: String,
    pub scope: String,
    pub costs: BTreeMap<String, f64>,
}

#[derive(Clone, Debug)]
pub struct Lease {
    pub charge: Charge,
    /// When it expires, or ended.
    pub expires_at: i64,
    pub settled: bool,
}

#[derive(Default)]
pub struct Books {
    pub leases: BTreeMap<String, Lease>,
    /// What was reported beyond an estimate, or with no lease.
    pub extras: Vec<Charge>,
    last_reset: BTreeMap<String, i64>,
}

impl Lease {
    pub fn is_open(&self, now: i64) -> bool {
        !self.settled && now < self.expires_at
    }

    pub fn end(&mut self, now: i64) {
        (self.settled, self.expires_at) = (true, self.expires_at.min(now));
    }
}

impl Books {
    /// Records an approval, which must fit within every limit that covers it.
    pub fn approve(
        &mut self,
        lease_id: &str,
        ask: &AskRequest,
        limits: &[Limit],
        now: i64,
    ) -> Result<(), Violation> {
        let charge = Charge {
            time: now,
            identity: ask.identity.clone(),
            scope: ask.scope.clone(),
            costs: ask.costs.clone(),
        };
        let lease = Lease {
            charge: charge.clone(),
            expires_at: now + ask.lease_ttl.unwrap().as_micros(),
            settled: false,
        };
        self.leases.insert(lease_id.into(), lease);
        for limit in limits.iter().filter(|l| ask.costs.contains_key(l.pool)) {
            let Some(holder) = holder(limit, &charge) else {
                continue;
            };
            let used = self.used(limit, holder, now);
            require(used <= limit.amount + ROUNDING, "limits", || {
                format!("lease {lease_id} took {holder:?} to {used} of {limit:?}")
            })?;
        }
        Ok(())
    }

    /// Puts the real costs in the place of a lease's estimates.
    pub fn settle(&mut self, lease_id: &str, costs: &BTreeMap<String, f64>, now: i64) {
        let lease = self.leases.get_mut(lease_id).unwrap();
        lease.end(now);
        let mut extra = lease.charge.clone();
        (extra.time, extra.costs) = (now, BTreeMap::new());
        for (pool, actual) in costs {
            let estimate = lease.charge.costs.entry(pool.clone()).or_default();
            (extra.costs).insert(pool.clone(), (actual - *estimate).max(0.0));
            *estimate = estimate.min(*actual);
        }
        self.extras.push(extra);
    }

    /// Where a window that opens on first use ends is taken from the engine, provided that it gives
    /// no two resets within one window.
    pub fn reset(&mut self, pool: &str, limits: &[Limit], time: i64) -> Result<(), Violation> {
        let limit = limits.iter().find(|limit| limit.pool == pool).unwrap();
        let before = self.last_reset.insert(pool.into(), time);
        let spaced = before.is_none_or(|before| time - before >= limit.window_micros);
        require(spaced, "limits", || {
            format!("{pool} was reset at {before:?} and again at {time}")
        })
    }

    /// The engine must hold open exactly the leases that callers do, with exactly their costs.
    pub fn check_leases(&self, state: &State, limits: &[Limit], now: i64) -> Result<(), Violation> {
        let open: Vec<_> = self.leases.values().filter(|l| l.is_open(now)).collect();
        require(state.open_leases() == open.len(), "leases", || {
            format!("{} are open, not {open:?}", state.open_leases())
        })?;
        let pools = state.pools(&ListPoolsRequest::default(), Time::from_micros(now));
        for pool in pools.pools {
            let costs = open.iter().filter_map(|l| l.charge.costs.get(&pool.id));
            let held: f64 = costs.sum();
            let limit = limits.iter().find(|limit| limit.pool == pool.id).unwrap();
            let free = (pool.limit.unwrap() - held).max(0.0);
            let slots_agree = limit.shape != Shape::Slots || pool.remaining == Some(free);
            require(pool.leased == held && slots_agree, "leases", || {
                format!("callers hold {held} of {pool:?}")
            })?;
        }
        Ok(())
    }

    fn used(&self, limit: &Limit, whose: &str, now: i64) -> f64 {
        let slots = limit.shape == Shape::Slots;
        let leases = (self.leases.values()).filter(|lease| !slots || lease.is_open(now));
        let extras = self.extras.iter().filter(|_| !slots);
        let charges: Vec<(i64, f64)> = (leases.map(|lease| &lease.charge).chain(extras))
            .filter(|charge| holder(limit, charge) == Some(whose))
            .filter_map(|charge| Some((charge.time, *charge.costs.get(limit.pool)?)))
            .collect();
        let since = |start| -> f64 { charges.iter().filter(|c| c.0 >= start).map(|c| c.1).sum() };

        let window = limit.window_micros;
        // A call in flight at a pool's reset may reach the provider on either side of it.
        let since_reset = |reset: i64| {
            let carried = (self.leases.values())
                .filter(|l| {
                    (reset - window..reset).contains(&l.charge.time) && l.expires_at > reset
                })
                .filter(|_| limit.holder == Holder::Everyone)
                .filter_map(|lease| lease.charge.costs.get(limit.pool));
            since(reset) + carried.sum::<f64>()
        };
        match limit.shape {
            Shape::Fixed => since_reset(self.last_reset.get(limit.pool).copied().unwrap_or(0)),
            Shape::Aligned => since_reset(now - now % window),
            Shape::Rolling => since(now - window + 1),
            Shape::Slots => since(0),
            // No stretch of time may have seen more than a full bucket and its refill.
            Shape::Bucket => {
                let refill = |start| limit.peak * (now - start) as f64 / window as f64;
                let debts = charges.iter().map(|c| since(c.0) - refill(c.0));
                debts.fold(0.0, f64::max)
            }
        }
    }
}

fn holder<'a>(limit: &Limit, charge: &'a Charge) -> Option<&'a str> {
    match limit.holder {
        Holder::Everyone => Some(""),
        Holder::EachIdentity => Some(&charge.identity),
        Holder::EachTopScope => charge.scope.split('/').next().filter(|s| !s.is_empty()),
    }
}
