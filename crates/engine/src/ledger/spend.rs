//! The money that calls have cost, by identity, scope and model.

use foldhash::HashMap;
use forepace_proto::Bill;
use serde::{Deserialize, Serialize};

use super::{Who, totals::Totals};
use crate::{
    Amount, Time,
    limits::MAX_SPEND_NAMES,
    money::Money,
    names::{Name, OTHERS, scope_prefixes},
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spend {
    pub identities: SpendBy,
    pub scopes: SpendBy,
    pub models: SpendBy,
    #[serde(default)]
    pub estimated: Totals<Money>,
    #[serde(default)]
    pub unpriced_calls: Totals,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SpendBy(HashMap<Name, Totals<Money>>);

impl Spend {
    pub fn is_empty(&self) -> bool {
        self.models.0.is_empty()
    }

    pub fn total(&self, since: Time, until: Time) -> Money {
        self.models.all(since, until).map(|(_, sum)| sum).sum()
    }

    /// `cost` is the bill's amount, or its opposite to take it out again.
    pub(super) fn add(&mut self, who: Who, bill: &Bill, cost: Money, at: Time) {
        if bill.price.is_none() {
            return self.unpriced_calls.add(Amount::ONE, at);
        }
        if bill.estimated {
            self.estimated.add(cost, at);
        }
        self.models.add(&bill.model, cost, at);
        self.identities.add(who.identity, cost, at);
        for prefix in scope_prefixes(who.scope) {
            if !self.scopes.add(prefix, cost, at) {
                break;
            }
        }
    }

    pub(super) fn tidy(&mut self, now: Time) {
        self.estimated.coarsen(now);
        self.unpriced_calls.coarsen(now);
        for SpendBy(names) in [&mut self.identities, &mut self.scopes, &mut self.models] {
            names.retain(|_, totals| {
                totals.coarsen(now);
                !totals.is_empty()
            });
        }
    }
}

impl SpendBy {
    pub fn of(&self, name: &str, since: Time, until: Time) -> Money {
        (self.0.get(name)).map_or(Money::ZERO, |totals| totals.between(since, until))
    }

    pub fn all(&self, since: Time, until: Time) -> impl Iterator<Item = (&Name, Money)> {
        (self.0.iter()).map(move |(name, totals)| (name, totals.between(since, until)))
    }

    /// Returns false if there was no room for `name`, and the cost went to [`OTHERS`].
    fn add(&mut self, name: &str, cost: Money, at: Time) -> bool {
        let fits = self.0.len() < MAX_SPEND_NAMES || self.0.contains_key(name);
        let name = if fits { name } else { OTHERS };
        self.0.entry(name.into()).or_default().add(cost, at);
        fits
    }
}
