//! The governing part of the config file. It is written to the log, so it holds no secret.

mod budget;
mod check;
mod price;
mod price_file;
mod unknown_pool;
mod warnings;

use std::collections::BTreeMap;

use forepace_forecast::Model;
use forepace_policy::RuleSpec;
use forepace_providers::ProviderSettings;
use serde::{Deserialize, Serialize};

pub use self::{
    budget::BudgetSettings,
    check::{CheckedSettings, Membership, SettingsError},
    price::{MoneySettings, PriceSettings, PriceTier},
    price_file::PriceFile,
};
use crate::{
    Amount, Kind, Length, Portion, Span, Urgency,
    quota::Quota,
    window::{Period, Window},
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub providers: BTreeMap<String, ProviderSettings>,
    pub pools: BTreeMap<String, PoolSettings>,
    pub budgets: Vec<BudgetSettings>,
    pub money: MoneySettings,
    pub prices: BTreeMap<String, PriceSettings>,
    pub identities: BTreeMap<String, IdentitySettings>,
    pub policy: PolicySettings,
    pub rules: Vec<RuleSpec>,
}

/// `[pools."provider/name"]`. Without a limit, it tunes a pool that is learned from the provider.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PoolSettings {
    pub limit: Option<f64>,
    /// No reading raises the limit, or lowers the count.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub ceiling: bool,
    pub window: Option<Period>,
    pub kind: Kind,
    /// A fixed window follows the clock instead of opening on first use.
    pub aligned: bool,
    pub time_zone: Option<String>,
    pub unit: Option<String>,
    pub model: Option<Model>,
    /// Fractions of the limit for which forecasts give an ETA.
    pub thresholds: Option<Vec<f64>>,
    /// What is always held back for an urgency and those above it, whatever the forecast.
    pub reserve: BTreeMap<Urgency, Portion>,
}

/// `[identities.NAME]`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IdentitySettings {
    /// Its share under pressure, against 1 for an identity that is not listed.
    pub weight: f64,
}

/// `[policy]`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PolicySettings {
    /// Whether the built-in rules follow the operator's.
    pub builtin: bool,
    /// Every rule only records what it would have done. Limits and budgets still hold.
    pub shadow: bool,
    /// How sure to be that what is held back will do for more urgent work.
    pub hold_quantile: f64,
    /// The part of a fixed window's limit that is held back, at its start, for callers with no history.
    pub newcomer_share: f64,
    pub lease_ttl: Length,
    /// For the time in rules, and for windows that name no zone of their own.
    pub time_zone: String,
    /// For pools that name no model of their own.
    pub model: Model,
}

impl Default for PolicySettings {
    fn default() -> Self {
        Self {
            builtin: true,
            shadow: false,
            hold_quantile: 0.99,
            newcomer_share: 0.1,
            lease_ttl: Length(Span::MINUTE),
            time_zone: "UTC".into(),
            model: Model::default(),
        }
    }
}

impl Settings {
    pub(crate) fn counts_money(&self) -> bool {
        self.has_prices() || self.budgets.iter().any(BudgetSettings::is_money)
    }

    fn has_prices(&self) -> bool {
        !self.prices.is_empty() || self.money.price_file.is_some()
    }

    /// Empty if the budget names none.
    pub(crate) fn unit_of<'a>(&'a self, budget: &'a BudgetSettings) -> &'a str {
        match budget.is_money() {
            true => &self.money.currency,
            false => budget.unit.as_deref().unwrap_or_default(),
        }
    }

    pub(crate) fn weight_of(&self, identity: &str) -> f64 {
        self.identities.get(identity).map_or(1.0, |i| i.weight)
    }

    pub(crate) fn ceiling_of(&self, pool_id: &str) -> Option<Amount> {
        self.pools.get(pool_id)?.ceiling()
    }

    pub(crate) fn model_of(&self, pool_id: &str) -> Model {
        let own = self.pools.get(pool_id).and_then(|pool| pool.model);
        own.unwrap_or(self.policy.model)
    }
}

/// The keys with which pools and budgets alike state a quota.
struct QuotaKeys<'a> {
    limit: f64,
    kind: Kind,
    window: Option<Period>,
    aligned: bool,
    time_zone: Option<&'a str>,
}

impl QuotaKeys<'_> {
    fn quota(&self, policy: &PolicySettings) -> Quota {
        // Slots have no window, but waits and refreshes are scaled by one.
        let period = self.window.unwrap_or(Period::Length(Span::MINUTE));
        let zone = self.time_zone.unwrap_or(&policy.time_zone);
        Quota {
            limit: Amount::from_f64(self.limit),
            kind: self.kind,
            window: Window {
                period,
                aligned_in: (self.aligned || period.is_calendar()).then(|| zone.into()),
                clock_offset: Span::ZERO,
            },
        }
    }
}

impl PoolSettings {
    pub(crate) fn ceiling(&self) -> Option<Amount> {
        self.limit.filter(|_| self.ceiling).map(Amount::from_f64)
    }

    fn keys(&self) -> Option<QuotaKeys<'_>> {
        Some(QuotaKeys {
            limit: self.limit?,
            kind: self.kind,
            window: self.window,
            aligned: self.aligned,
            time_zone: self.time_zone.as_deref(),
        })
    }

    pub(crate) fn quota(&self, policy: &PolicySettings) -> Option<Quota> {
        Some(self.keys()?.quota(policy))
    }
}
