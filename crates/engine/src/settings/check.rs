//! Finds what is wrong with settings before they take effect.

use std::{collections::BTreeSet, sync::Arc};

use forepace_policy::Policy;
use forepace_providers::undated;
use jiff::tz::TimeZone;

use super::{BudgetSettings, PoolSettings, PriceFile, PriceSettings, QuotaKeys, Settings};
use crate::{
    Amount, Kind, Span, Time, Urgency,
    limits::{
        MAX_BUDGETS, MAX_LEASE_TTL, MAX_POOLS, MAX_PRICES, MAX_THRESHOLDS, MAX_WINDOW, MIN_WINDOW,
    },
    names::{best_fit, check_pool_id, check_scope, check_text, fits, provider_of},
};

/// Settings that are known to be sound, with their rules compiled.
#[derive(Clone, Debug)]
pub struct CheckedSettings {
    pub(crate) settings: Arc<Settings>,
    pub(crate) policy: Arc<Policy>,
    pub(crate) zone: TimeZone,
    pub(crate) membership: Option<Membership>,
    price_file: Option<Arc<PriceFile>>,
    counts_money: bool,
}

/// How this sidecar takes part in a fleet.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    /// Unique in the fleet. It is used only if the log has none yet.
    pub id: String,
    /// The time between exchanges with the authority when nothing is pressing.
    pub interval: Span,
    /// The part of each limit that may be spent in a window while the authority is out of reach.
    pub fallback_share: f64,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{key}: {problem}")]
pub struct SettingsError {
    /// The path of the key, as the config file would write it.
    pub key: String,
    pub problem: String,
}

type Checked<T = ()> = Result<T, SettingsError>;

impl CheckedSettings {
    /// Only [`crate::Engine::new`] reads this: an engine cannot join or leave a fleet as it runs.
    pub fn in_fleet(self, membership: Membership) -> Self {
        Self {
            membership: Some(membership),
            ..self
        }
    }

    /// With the contents of the file that `money.price_file` names.
    pub fn with_price_file(self, file: PriceFile) -> Self {
        Self {
            price_file: Some(Arc::new(file)),
            ..self
        }
    }

    pub fn price_file(&self) -> Option<&PriceFile> {
        self.price_file.as_deref()
    }

    pub(crate) fn counts_money(&self) -> bool {
        self.counts_money
    }

    /// The price of `provider/model`. The file may know the provider by its name or by its kind.
    pub(crate) fn price_of(&self, key: &str, date: Time) -> Option<&PriceSettings> {
        let prices = &self.settings.prices;
        let named = prices.get(key).or_else(|| prices.get(undated(key)?));
        named.or_else(|| best_fit(prices, key)).or_else(|| {
            let (file, (provider, model)) = self.price_file().zip(key.split_once('/'))?;
            let kind = || Some(self.settings.providers.get(provider)?.kind_for(provider));
            (file.find(provider, model, date)).or_else(|| file.find(kind()?.into(), model, date))
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }
}

impl Settings {
    /// Also adds the providers that are known without being configured.
    pub fn check(mut self) -> Checked<CheckedSettings> {
        for (name, provider) in forepace_providers::known() {
            self.providers.entry(name).or_insert(provider);
        }
        for (name, provider) in &self.providers {
            let key = format!("providers.{name}");
            let named = !name.contains('/') && check_pool_id(&format!("{name}/pool")).is_ok();
            require(named, &key, "a name has no spaces, slashes or stars")?;
            at(&key, provider.check(name))?;
        }
        at_most(self.pools.len(), MAX_POOLS, "pools")?;
        for (id, pool) in &self.pools {
            within(&format!("pools.{id:?}"), self.check_pool(id, pool))?;
        }
        at_most(self.budgets.len(), MAX_BUDGETS, "budgets")?;
        let mut ids = BTreeSet::new();
        for (index, budget) in self.budgets.iter().enumerate() {
            let key = format!("budgets[{index}]");
            within(&key, self.check_budget(budget))?;
            let repeat = "cannot be told from an earlier budget; give each a name of its own";
            require(ids.insert(budget.id()), &key, repeat)?;
        }
        self.check_money()?;
        for (name, identity) in &self.identities {
            let sound = (0.001..=1000.0).contains(&identity.weight);
            let key = format!("identities.{name}.weight");
            require(sound, &key, "must be from 0.001 to 1000")?;
        }
        let zone = within("policy", self.check_policy())?;
        let policy = Policy::compile(&self.rules, self.policy.builtin);
        let policy = at("rules", policy.map_err(|error| error.to_string()))?;
        for rule in policy.rules() {
            for pool_id in &rule.fallbacks {
                let key = format!("rules: {:?}: fallbacks", rule.name);
                at(&key, self.check_reference(pool_id))?;
            }
        }
        Ok(CheckedSettings {
            counts_money: self.counts_money(),
            price_file: None,
            settings: Arc::new(self),
            policy: Arc::new(policy),
            zone,
            membership: None,
        })
    }

    fn check_policy(&self) -> Checked<TimeZone> {
        let policy = &self.policy;
        let quantile = (0.5..=0.999).contains(&policy.hold_quantile);
        require(quantile, "hold_quantile", "must be from 0.5 to 0.999")?;
        let share = (0.0..=1.0).contains(&policy.newcomer_share);
        require(share, "newcomer_share", "must be from 0 to 1")?;
        let ttl = (Span::MILLISECOND..=MAX_LEASE_TTL).contains(&policy.lease_ttl.0);
        require(
            ttl,
            "lease_ttl",
            format!("must be from 1 ms to {MAX_LEASE_TTL}"),
        )?;
        zone(&policy.time_zone)
    }

    fn check_money(&self) -> Checked {
        at("money.currency", check_text(&self.money.currency))?;
        let default_output = Amount::parse(self.money.default_output_tokens);
        at("money.default_output_tokens", default_output)?;
        at_most(self.prices.len(), MAX_PRICES, "prices")?;
        for (model, price) in &self.prices {
            let key = format!("prices.{model:?}");
            at(&key, check_text(model))?;
            if let Some((figure, problem)) = price.unsound_figure() {
                return at(&format!("{key}.{figure}"), Err(problem));
            }
            let by_call = price.per_call.is_some() && price.output.is_none();
            let missing = "needs input, the price of a million tokens, or per_call alone";
            require(price.input.is_some() || by_call, &key, missing)?;
        }
        Ok(())
    }

    fn check_pool(&self, id: &str, pool: &PoolSettings) -> Checked {
        at("", check_pool_id(id))?;
        if let Some(keys) = pool.keys() {
            keys.check()?;
        } else {
            let provider = provider_of(id);
            let unlearned =
                format!("is missing, and there is no [providers.{provider}] to learn it from");
            require(self.providers.contains_key(provider), "limit", unlearned)?;
            let bare = pool.window.is_none() && pool.kind == Kind::Fixed && !pool.aligned;
            require(bare, "limit", "is needed beside window, kind or aligned")?;
            require(!pool.ceiling, "limit", "is needed beside ceiling")?;
        }
        at("unit", check_text(pool.unit.as_deref().unwrap_or_default()))?;
        if let Some(thresholds) = &pool.thresholds {
            at_most(thresholds.len(), MAX_THRESHOLDS, "thresholds")?;
            let sound = thresholds.iter().all(|t| *t > 0.0 && *t <= 1.0);
            require(sound, "thresholds", "each must be above 0 and at most 1")?;
        }
        for (urgency, portion) in &pool.reserve {
            let key = format!("reserve.{}", urgency.word());
            let lowest = *urgency == Urgency::Background;
            require(
                !lowest,
                &key,
                "nothing is less urgent, so this would hold nothing back",
            )?;
            let limit = pool.limit.map(Amount::from_f64);
            let amount = at(&key, portion.of(limit.unwrap_or_default()))?;
            require(
                limit.is_none_or(|l| amount <= l),
                &key,
                "is above the limit",
            )?;
        }
        Ok(())
    }

    fn check_budget(&self, budget: &BudgetSettings) -> Checked {
        at(
            "name",
            check_text(budget.name.as_deref().unwrap_or_default()),
        )?;
        let priced = !budget.prices.is_empty();
        if let Some(money) = budget.money {
            let alone = budget.pools().next().or(budget.unit.as_ref()).is_none();
            let problem =
                "counts every call to a model, so it goes with no limit, pool, prices or unit";
            require(alone && budget.limit.is_none(), "money", problem)?;
            require(
                at("money", Amount::parse(money))? > Amount::ZERO,
                "money",
                "must be above 0",
            )?;
            require(
                budget.kind != Kind::Concurrency,
                "kind",
                "money is not counted in slots",
            )?;
        } else {
            require(budget.limit.is_some(), "", "needs either limit or money")?;
            require(
                budget.pool.is_some() != priced,
                "",
                "needs either pool or prices; to cap what models cost, write `money` in place of `limit`",
            )?;
        }
        for pattern in budget.pools() {
            let key = if priced { "prices" } else { "pool" };
            at(key, self.check_reference(pattern))?;
        }
        for (pattern, price) in &budget.prices {
            at(&format!("prices.{pattern:?}"), Amount::parse(*price))?;
        }
        match (&budget.identity, &budget.scope) {
            (Some(identity), None) if !identity.is_empty() => at("identity", check_text(identity))?,
            (None, Some(scope)) if !scope.is_empty() => at("scope", check_scope(scope))?,
            (None, None) => {}
            _ => require(
                false,
                "",
                "needs either identity or scope, or neither for everybody",
            )?,
        }
        at(
            "unit",
            check_text(budget.unit.as_deref().unwrap_or_default()),
        )?;
        budget.keys().check()
    }

    /// A pool id or pattern must fit a declared pool, or a provider that may yet reveal one.
    fn check_reference(&self, pattern: &str) -> Result<(), String> {
        check_text(pattern)?;
        let learnable = |name: &String| fits(provider_of(pattern), name) && name != pattern;
        if self.pools.keys().any(|id| fits(pattern, id)) || self.providers.keys().any(learnable) {
            return Ok(());
        }
        let declared = self.pools.keys().map(String::as_str);
        Err(self.unknown_pool(pattern, declared, |_| true))
    }
}

impl QuotaKeys<'_> {
    fn check(&self) -> Checked {
        let limit = at("limit", Amount::parse(self.limit))?;
        require(limit > Amount::ZERO, "limit", "must be above 0")?;
        let (slots, fixed) = (self.kind == Kind::Concurrency, self.kind == Kind::Fixed);
        let Some(period) = self.window else {
            require(slots, "window", "is missing; write it like \"10m\"")?;
            return require(!self.aligned, "aligned", "is for fixed windows only");
        };
        require(!slots, "window", "slots have no window")?;
        let sound = (MIN_WINDOW..=MAX_WINDOW).contains(&period.length());
        require(
            sound,
            "window",
            format!("must be from {MIN_WINDOW} to {MAX_WINDOW}"),
        )?;
        require(
            fixed || !self.aligned,
            "aligned",
            "is for fixed windows only",
        )?;
        let calendar = "a calendar window is fixed; write a length like \"24h\" instead";
        require(fixed || !period.is_calendar(), "window", calendar)?;
        if let Some(name) = self.time_zone {
            let used = self.aligned || period.is_calendar();
            require(
                used,
                "time_zone",
                "needs aligned = true or a calendar window",
            )?;
            zone(name)?;
        }
        Ok(())
    }
}

fn zone(name: &str) -> Checked<TimeZone> {
    let unknown = |_| format!("unknown zone {name:?}; write it like \"Europe/Berlin\"");
    at("time_zone", TimeZone::get(name).map_err(unknown))
}

fn at<T>(key: &str, result: Result<T, String>) -> Checked<T> {
    result.map_err(|problem| SettingsError {
        key: key.into(),
        problem,
    })
}

fn require(holds: bool, key: &str, problem: impl Into<String>) -> Checked {
    at(key, holds.then_some(()).ok_or_else(|| problem.into()))
}

fn at_most(count: usize, most: usize, key: &str) -> Checked {
    require(count <= most, key, format!("has more than {most} entries"))
}

fn within<T>(section: &str, result: Checked<T>) -> Checked<T> {
    result.map_err(|error| SettingsError {
        key: match error.key.as_str() {
            "" => section.into(),
            key => format!("{section}.{key}"),
        },
        ..error
    })
}
