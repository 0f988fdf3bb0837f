//! An operator's own limit on identities or scopes, and whom and what it covers.

use std::collections::BTreeMap;

use compact_str::format_compact;
use forepace_proto::{Bill, Subject};
use serde::{Deserialize, Serialize};

use super::{PolicySettings, QuotaKeys};
use crate::{
    Amount, Kind,
    money::Money,
    names::{EVERYBODY, Name, best_fit, fits, model_with_tokens, scope_prefixes},
    quota::Quota,
    window::Period,
};

/// One `[[budgets]]` entry. In a pool, identity or scope, `*` stands for any run of characters.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BudgetSettings {
    /// With one, it is the same budget after any edit but a change to or from slots or money.
    pub name: Option<String>,
    /// The pool whose costs count one for one.
    pub pool: Option<String>,
    /// Or the pools whose costs count, each at a price in this budget's unit.
    #[serde(default)]
    pub prices: BTreeMap<String, f64>,
    /// Each identity that fits has a budget of its own. With no scope either, everybody shares one.
    pub identity: Option<String>,
    /// Each scope that fits has a budget of its own, shared with the scopes under it.
    pub scope: Option<String>,
    pub limit: Option<f64>,
    /// In place of a limit and pools: the most that all calls to models may cost.
    pub money: Option<f64>,
    pub unit: Option<String>,
    pub window: Option<Period>,
    #[serde(default)]
    pub kind: Kind,
    #[serde(default)]
    pub aligned: bool,
    pub time_zone: Option<String>,
}

impl BudgetSettings {
    pub(crate) fn is_money(&self) -> bool {
        self.money.is_some()
    }

    pub(crate) fn limit(&self) -> f64 {
        self.money.or(self.limit).unwrap_or(0.0)
    }

    /// Unspecified if everybody shares it.
    pub(crate) fn subject(&self) -> Subject {
        match (&self.identity, &self.scope) {
            (Some(_), _) => Subject::Identity,
            (_, Some(_)) => Subject::Scope,
            (None, None) => Subject::Unspecified,
        }
    }

    pub(super) fn keys(&self) -> QuotaKeys<'_> {
        QuotaKeys {
            limit: self.limit(),
            kind: self.kind,
            window: self.window,
            aligned: self.aligned,
            time_zone: self.time_zone.as_deref(),
        }
    }

    pub(crate) fn quota(&self, policy: &PolicySettings) -> Quota {
        self.keys().quota(policy)
    }

    /// What makes this the same budget after an edit, and on every sidecar of a fleet.
    pub fn id(&self) -> Name {
        let (pool, window) = (self.pool.as_slice(), self.window.map(String::from));
        let currency = self.unit.as_ref().filter(|_| self.pool.is_none());
        let key = match &self.name {
            Some(name) if self.is_money() => serde_json::json!([name, "money"]),
            None if self.is_money() => serde_json::json!([self.identity, self.scope, window]),
            // What was spent over time cannot become slots, which no lease would ever free.
            Some(name) => serde_json::json!([name, self.kind == Kind::Concurrency]),
            None => serde_json::json!([pool, self.identity, self.scope, window, currency]),
        };
        let hash = xxhash_rust::xxh3::xxh3_64(key.to_string().as_bytes());
        format_compact!("{hash:016x}")
    }

    /// A word to know it by.
    pub(crate) fn label(&self) -> Option<&str> {
        [&self.name, &self.unit, &self.pool]
            .into_iter()
            .find_map(Option::as_deref)
            .or(self.is_money().then_some("money"))
    }

    pub(super) fn pools(&self) -> impl Iterator<Item = &String> {
        self.pool.iter().chain(self.prices.keys())
    }

    /// The identity or scope whose account an intent draws on, if this budget covers it.
    pub(crate) fn holder<'a>(&self, identity: &'a str, scope: &'a str) -> Option<&'a str> {
        match (&self.identity, &self.scope) {
            (Some(pattern), _) => fits(pattern, identity).then_some(identity),
            (_, Some(pattern)) => {
                let depth = pattern.matches('/').count();
                let prefix = scope_prefixes(scope).nth(depth)?;
                fits(pattern, prefix).then_some(prefix)
            }
            (None, None) => Some(EVERYBODY),
        }
    }

    /// Whether what is spent of this pool counts toward it.
    pub(crate) fn counts(&self, pool_id: &str) -> bool {
        match self.is_money() {
            true => model_with_tokens(pool_id).is_some(),
            false => self.price(pool_id).is_some(),
        }
    }

    /// The price of one unit of a pool. The longest pattern that fits is the one meant.
    pub(crate) fn price(&self, pool_id: &str) -> Option<f64> {
        if let Some(pattern) = &self.pool {
            return fits(pattern, pool_id).then_some(1.0);
        }
        best_fit(&self.prices, pool_id).copied()
    }

    /// What a call takes of this budget, if it counts: by its bill, or else by its costs.
    pub(crate) fn draw<'a>(
        &self,
        costs: impl Iterator<Item = (&'a str, Amount)>,
        bill: Option<&Bill>,
    ) -> Option<Amount> {
        match self.is_money() {
            true => Some(Money::of(bill).rounded_up()).filter(|cost| *cost > Amount::ZERO),
            false => self.cost(costs),
        }
    }

    /// What these costs come to, if any of them counts.
    pub(crate) fn cost<'a>(
        &self,
        costs: impl Iterator<Item = (&'a str, Amount)>,
    ) -> Option<Amount> {
        costs
            .filter_map(|(pool_id, amount)| Some(amount.scaled(self.price(pool_id)?)))
            .reduce(|total, amount| total + amount)
    }
}
