//! The identities and scopes that use a pool.

use foldhash::HashMap;
use forepace_forecast::Tracker;
use serde::{Deserialize, Serialize};

use super::{
    recent_use::{Forgetting, RecentUse},
    stored::Stored,
    totals::{CallCounts, Totals},
};
use crate::{
    Amount, Span, Time, Urgency,
    limits::MAX_SPENDERS,
    names::{Name, OTHERS, scope_prefixes},
};

/// Whom a cost belongs to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Who<'a> {
    pub identity: &'a str,
    pub scope: &'a str,
    pub urgency: Urgency,
}

impl<'a> Who<'a> {
    pub fn new(identity: &'a str, scope: &'a str, urgency: forepace_proto::Urgency) -> Self {
        Self {
            identity,
            scope,
            urgency: Urgency::from_proto(urgency),
        }
    }
}

/// The count of spenders over all pools, which [`MAX_SPENDERS`] bounds.
pub(crate) struct Room<'a>(pub(super) &'a mut usize);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spender {
    pub active_at: Time,
    /// With the forecast, it is dropped after a long silence. The totals outlive both.
    pub rate: Option<Box<Tracker>>,
    pub forecast: Option<Stored>,
    pub totals: Totals,
    /// That of its latest demand.
    #[serde(default)]
    pub urgency: Urgency,
    #[serde(default)]
    pub recent: RecentUse,
    #[serde(default)]
    pub calls: CallCounts,
}

impl Spender {
    fn add_usage(&mut self, amount: Amount, forgetting: Forgetting, at: Time) {
        self.active_at = self.active_at.max(at);
        self.totals.add(amount, at);
        self.recent.add(amount, forgetting, at);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spenders {
    pub identities: HashMap<Name, Spender>,
    pub scopes: HashMap<Name, Spender>,
}

impl Spenders {
    pub fn count_demand(
        &mut self,
        who: Who,
        amount: Amount,
        window: Span,
        room: &mut Room,
        since: Time,
        now: Time,
    ) {
        let new_rate = || Tracker::without_history(window.as_seconds(), since.as_seconds()).into();
        self.update(who, room, |spender| {
            (spender.active_at, spender.urgency) = (now, who.urgency);
            let rate = spender.rate.get_or_insert_with(new_rate);
            rate.record_over(since.as_seconds(), now.as_seconds(), amount.as_f64());
        });
    }

    pub fn count_usage(
        &mut self,
        who: Who,
        amount: Amount,
        forgetting: Forgetting,
        at: Time,
        room: &mut Room,
    ) {
        self.update(who, room, |spender| {
            spender.add_usage(amount, forgetting, at)
        });
    }

    /// As [`Self::count_usage`], for the estimate of a call that has been approved.
    pub fn count_call(
        &mut self,
        who: Who,
        amount: Amount,
        forgetting: Forgetting,
        now: Time,
        room: &mut Room,
    ) {
        self.update(who, room, |spender| {
            spender.add_usage(amount, forgetting, now);
            spender.calls.add_one(now);
        });
    }

    fn update(&mut self, who: Who, room: &mut Room, change: impl Fn(&mut Spender)) {
        update(&mut self.identities, who.identity, room, &change);
        for prefix in scope_prefixes(who.scope) {
            if !update(&mut self.scopes, prefix, room, &change) {
                break;
            }
        }
    }

    pub fn take_forecast(&mut self, forecast: Stored) {
        let spender = match forecast.identity_id.as_str() {
            "" => self.scopes.get_mut(forecast.scope_id.as_str()),
            identity => self.identities.get_mut(identity),
        };
        if let Some(spender) = spender {
            spender.forecast = Some(forecast);
        }
    }

    pub fn forget_rates(&mut self) {
        for spender in self.identities.values_mut().chain(self.scopes.values_mut()) {
            (spender.rate, spender.forecast) = (None, None);
        }
    }

    /// Returns how many are left.
    pub fn tidy(&mut self, window: Span, crowded: bool, now: Time) -> usize {
        for (spenders, nested) in [(&mut self.identities, false), (&mut self.scopes, true)] {
            let mut evicted = Totals::default();
            spenders.retain(|name, spender| {
                let quiet_for = now - spender.active_at;
                if quiet_for > (window * 2).max(Span::HOUR) {
                    (spender.rate, spender.forecast) = (None, None);
                }
                spender.totals.coarsen(now);
                let evict = crowded && quiet_for > Span::DAY && name != OTHERS;
                // A scope's usage is in its parent's total already.
                if evict && !(nested && name.contains('/')) {
                    evicted.absorb(&spender.totals);
                }
                !evict && (spender.rate.is_some() || !spender.totals.is_empty())
            });
            if !evicted.is_empty() {
                let others = spenders.entry(OTHERS.into()).or_default();
                others.totals.absorb(&evicted);
            }
        }
        self.identities.len() + self.scopes.len()
    }
}

/// Returns false if there was no room for `name`, and [`OTHERS`] was changed in its place.
fn update(
    spenders: &mut HashMap<Name, Spender>,
    name: &str,
    Room(count): &mut Room,
    change: impl Fn(&mut Spender),
) -> bool {
    if let Some(spender) = spenders.get_mut(name) {
        change(spender);
        return true;
    }
    let fits = **count < MAX_SPENDERS;
    **count += usize::from(fits);
    let name = if fits { name } else { OTHERS };
    change(spenders.entry(name.into()).or_default());
    fits
}
