//! Finds prices and budgets that are sound but can never match, and so would cap nothing.

use forepace_providers::{Dimension, Kind as Api};

use super::{BudgetSettings, CheckedSettings, Settings};
use crate::names::{fits, model_of, provider_of, suggestion};

impl CheckedSettings {
    /// Each begins with its key, as the config file would write it.
    pub fn warnings(&self) -> Vec<String> {
        let settings = &self.settings;
        let prices = (settings.prices.keys())
            .filter_map(|key| Some(format!("prices.{key:?}: {}", settings.idle_price(key)?)));
        let budgets = (settings.budgets.iter().enumerate()).flat_map(|(index, budget)| {
            let problems = settings.idle_budget(budget).into_iter();
            problems.map(move |problem| format!("budgets[{index}]: {problem}"))
        });
        let money = &settings.money;
        let currency = (money.price_file.is_some() && money.currency != "USD").then(|| {
            let currency = &money.currency;
            format!(
                "money.price_file: published prices are in USD, and are not converted to {currency}"
            )
        });
        prices.chain(budgets).chain(currency).collect()
    }
}

impl Settings {
    fn idle_price(&self, key: &str) -> Option<String> {
        let declared = self.pools.keys().map(|id| provider_of(id));
        let providers = self.providers.keys().map(String::as_str).chain(declared);
        let (start, _) = key.split_once('*').unwrap_or_default();
        let fits_key = |provider: &str| match key.contains('*') && !start.contains('/') {
            true => provider.starts_with(start),
            false => provider == provider_of(key) && provider != key,
        };
        if !providers.clone().any(fits_key) {
            return Some(match key.split_once('/') {
                Some((name, _)) => format!(
                    "matches nothing, as there is no provider {name:?}{}",
                    suggestion(name, providers)
                ),
                None => format!("matches nothing; put the provider first, like \"openai/{key}\""),
            });
        }
        let is_pool = Dimension::of(key) != Dimension::Calls || key.ends_with("/requests");
        let model = model_of(key).filter(|_| is_pool)?;
        Some(format!(
            "matches nothing, as it names a pool; write {model:?}"
        ))
    }

    fn idle_budget(&self, budget: &BudgetSettings) -> Vec<String> {
        let unpriced = budget.is_money() && !self.has_prices();
        let unpriced = unpriced.then(|| {
            "no model has a price, so every call to one is denied; add [prices.\"provider/model\"]".into()
        });
        let pools = budget.pools().filter_map(|pattern| self.idle_pool(pattern));
        pools.chain(unpriced).collect()
    }

    /// A pool that is not declared, and has an ending that its provider's pools never have.
    fn idle_pool(&self, pattern: &str) -> Option<String> {
        let provider = provider_of(pattern);
        let endings: &[&str] = match self.providers.get(provider)?.kind_for(provider) {
            Api::Openai | Api::Azure | Api::Groq => &["requests", "tokens"],
            Api::Anthropic => &["requests", "input_tokens", "output_tokens", "tokens"],
            Api::Gemini => &["requests", "input_tokens"],
            _ => return None,
        };
        let (_, ending) = pattern.rsplit_once('/')?;
        let learnable = ending.ends_with('*')
            || (endings.iter()).any(|known| fits(ending, known) || ending.starts_with(known));
        let declared = self.pools.keys().any(|id| fits(pattern, id));
        (!learnable && !declared).then(|| {
            format!(
                "{pattern:?} matches nothing, as {provider}'s pools end in {}; \
                 to cap what a model costs, use [prices] and `money`",
                endings.join(" or ")
            )
        })
    }
}
