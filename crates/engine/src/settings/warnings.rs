//! Finds settings that are valid but probably do nothing, such as a price that can never match.

use forepace_providers::{Dimension, Kind as Api};

use super::{BudgetSettings, CheckedSettings, PoolSettings, PriceSettings, Settings};
use crate::{
    Portion,
    names::{fits, model_of, provider_of, suggestion},
};

impl CheckedSettings {
    /// Each begins with its key, as the config file would write it.
    pub fn warnings(&self) -> Vec<String> {
        let settings = &self.settings;
        let prices = settings.prices.iter().filter_map(|(key, price)| {
            let problem =
                (settings.idle_price(key)).or_else(|| unlikely_price(price).map(Into::into))?;
            Some(format!("prices.{key:?}: {problem}"))
        });
        let budgets = (settings.budgets.iter().enumerate()).flat_map(|(index, budget)| {
            let problems = settings.idle_budget(budget).into_iter();
            problems.map(move |problem| format!("budgets[{index}]: {problem}"))
        });
        let pools = settings.pools.iter().flat_map(|(id, pool)| {
            let problems = settings.pool_mistakes(id, pool).into_iter();
            problems.map(move |problem| format!("pools.{id:?}: {problem}"))
        });
        let money = &settings.money;
        let currency = (money.price_file.is_some() && money.currency != "USD").then(|| {
            let currency = &money.currency;
            format!(
                "money.price_file: published prices are in USD, and are not converted to {currency}"
            )
        });
        pools.chain(prices).chain(budgets).chain(currency).collect()
    }
}

impl Settings {
    fn pool_mistakes(&self, id: &str, pool: &PoolSettings) -> Vec<String> {
        let misnamed = self.unmatched_endings(id).map(|endings| {
            format!(
                "the proxy and the clients' transports never draw on it, as a model's pools end in {endings}"
            )
        });
        let fractions = pool.reserve.values().filter_map(|portion| match portion {
            Portion::Amount(amount) if *amount > 0.0 && *amount < 1.0 => Some(format!(
                "a reserve of {amount} is less than one unit; write a share like \"10%\""
            )),
            _ => None,
        });
        misnamed.into_iter().chain(fractions).collect()
    }

    fn idle_price(&self, key: &str) -> Option<String> {
        let providers = self.provider_names();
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
        let endings = self.unmatched_endings(pattern)?;
        let declared = self.pools.keys().any(|id| fits(pattern, id));
        (!declared).then(|| {
            format!(
                "{pattern:?} matches nothing, as {}'s pools end in {endings}; \
                 to cap what a model costs, use [prices] and `money`",
                provider_of(pattern)
            )
        })
    }

    /// The endings that this provider's pools have, if `pattern` has none of them.
    fn unmatched_endings(&self, pattern: &str) -> Option<String> {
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
        (!learnable).then(|| endings.join(" or "))
    }
}

/// Figures that are more likely a slip than a price.
fn unlikely_price(price: &PriceSettings) -> Option<&'static str> {
    let is_tiny = |figure: f64| figure > 0.0 && figure < 0.001;
    if price.input.into_iter().chain(price.output).any(is_tiny) {
        return Some("looks like the price of one token; give that of a million");
    }
    (price.cached_input > price.input).then_some("cached_input is dearer than input")
}
