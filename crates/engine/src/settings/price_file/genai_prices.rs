//! The `data.json` of genai-prices: a list of providers, whose models are matched by rules.

use fancy_regex::Regex;
use jiff::{civil::Date, tz::TimeZone};
use serde::{Deserialize, Deserializer, de::Error};
use serde_json::Value;

use super::rescaled;
use crate::{
    Time,
    settings::{PriceSettings, PriceTier},
};

#[derive(Debug, Deserialize)]
pub(super) struct Table(Vec<Provider>);

#[derive(Debug, Deserialize)]
struct Provider {
    id: String,
    /// Its other names, such as `gemini` for `google`.
    provider_match: Option<Match>,
    /// Those whose prices it has for any model that it does not list.
    fallback_model_providers: Option<Vec<String>>,
    models: Vec<Model>,
}

#[derive(Debug, Deserialize)]
struct Model {
    id: String,
    #[serde(rename = "match")]
    names: Match,
    #[serde(deserialize_with = "one_or_many")]
    prices: Vec<Conditional>,
}

/// It has one of these. A kind of rule that is unknown here matches nothing.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Match {
    #[serde(deserialize_with = "lowercase")]
    equals: Option<String>,
    #[serde(deserialize_with = "lowercase")]
    starts_with: Option<String>,
    #[serde(deserialize_with = "lowercase")]
    ends_with: Option<String>,
    #[serde(deserialize_with = "lowercase")]
    contains: Option<String>,
    /// Some look ahead, which the `regex` crate cannot.
    #[serde(deserialize_with = "regex")]
    regex: Option<Regex>,
    or: Vec<Match>,
    and: Vec<Match>,
}

#[derive(Debug, Deserialize)]
struct Conditional {
    constraint: Option<Constraint>,
    #[serde(deserialize_with = "prices")]
    prices: PriceSettings,
}

/// With no date, it is a time of day.
#[derive(Debug, Deserialize)]
struct Constraint {
    start_date: Option<String>,
}

#[derive(Deserialize)]
struct Prices {
    input_mtok: Option<Rate>,
    cache_read_mtok: Option<Rate>,
    cache_write_mtok: Option<Rate>,
    output_mtok: Option<Rate>,
    requests_kcount: Option<f64>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a price must be a number, or a base with tiers")]
enum Rate {
    Flat(f64),
    Tiered { base: f64, tiers: Vec<Tier> },
}

#[derive(Deserialize)]
struct Tier {
    start: f64,
    price: f64,
}

impl Table {
    pub fn find(&self, provider: &str, model: &str, date: Time) -> Option<&PriceSettings> {
        let by_id = |id: &str| self.0.iter().find(|provider| provider.id == id);
        let is_called = |other: &&Provider| other.provider_match.iter().any(|m| m.fits(provider));
        let provider = by_id(provider).or_else(|| self.0.iter().find(is_called))?;
        let fallbacks = provider.fallback_model_providers.iter().flatten();
        let providers = std::iter::once(provider).chain(fallbacks.filter_map(|id| by_id(id)));
        let name = model.to_lowercase();
        let mut models = providers.flat_map(|provider| &provider.models);
        let model = models.find(|model| model.names.fits(&name))?;
        model.price_on(date.in_zone(&TimeZone::UTC)?.date())
    }

    pub fn models(&self) -> usize {
        let models = self.0.iter().flat_map(|provider| &provider.models);
        models
            .filter(|model| model.prices().next().is_some())
            .count()
    }

    pub fn prices(&self) -> impl Iterator<Item = (&str, &PriceSettings)> {
        let models = self.0.iter().flat_map(|provider| &provider.models);
        models.flat_map(|model| model.prices().map(|price| (model.id.as_str(), price)))
    }
}

impl Model {
    fn prices(&self) -> impl Iterator<Item = &PriceSettings> {
        let prices = self.prices.iter().map(|each| &each.prices);
        prices.filter(|price| price.covers(false))
    }

    /// The last price whose date has come. Where the time of day matters, the dearest holds all day.
    fn price_on(&self, today: Date) -> Option<&PriceSettings> {
        let mut current: Option<&PriceSettings> = None;
        for Conditional { constraint, prices } in &self.prices {
            let applies = match constraint.as_ref().map(|c| c.start_date.as_deref()) {
                None => true,
                Some(Some(start)) => start.parse().is_ok_and(|start: Date| start <= today),
                Some(None) => current.is_none_or(|current| prices.input > current.input),
            };
            current = if applies { Some(prices) } else { current };
        }
        current
    }
}

impl Match {
    fn fits(&self, name: &str) -> bool {
        self.equals.as_ref().is_some_and(|text| name == text)
            || self
                .starts_with
                .as_ref()
                .is_some_and(|text| name.starts_with(text))
            || self
                .ends_with
                .as_ref()
                .is_some_and(|text| name.ends_with(text))
            || self
                .contains
                .as_ref()
                .is_some_and(|text| name.contains(text))
            || self
                .regex
                .as_ref()
                .is_some_and(|regex| regex.is_match(name).unwrap_or(false))
            || self.or.iter().any(|rule| rule.fits(name))
            || !self.and.is_empty() && self.and.iter().all(|rule| rule.fits(name))
    }
}

fn lowercase<'de, D: Deserializer<'de>>(json: D) -> Result<Option<String>, D::Error> {
    Ok(Some(String::deserialize(json)?.to_lowercase()))
}

fn regex<'de, D: Deserializer<'de>>(json: D) -> Result<Option<Regex>, D::Error> {
    Ok(Regex::new(&String::deserialize(json)?).ok())
}

fn one_or_many<'de, D: Deserializer<'de>>(json: D) -> Result<Vec<Conditional>, D::Error> {
    let list = match Value::deserialize(json)? {
        list @ Value::Array(_) => list,
        prices => serde_json::json!([{ "prices": prices }]),
    };
    Vec::deserialize(list).map_err(D::Error::custom)
}

fn prices<'de, D: Deserializer<'de>>(json: D) -> Result<PriceSettings, D::Error> {
    let (prices, mut above) = (Prices::deserialize(json)?, Vec::new());
    let mut base = |rate: Option<Rate>, field: fn(&mut PriceTier) -> &mut Option<f64>| {
        let (base, tiers) = match rate? {
            Rate::Flat(price) => (price, Vec::new()),
            Rate::Tiered { base, tiers } => (base, tiers),
        };
        for Tier { start, price } in tiers {
            let mut tier = PriceTier::default();
            (tier.prompt_tokens, *field(&mut tier)) = (start, Some(price));
            above.push(tier);
        }
        Some(base)
    };
    Ok(PriceSettings {
        input: base(prices.input_mtok, |tier| &mut tier.input),
        cached_input: base(prices.cache_read_mtok, |tier| &mut tier.cached_input),
        cache_write: base(prices.cache_write_mtok, |tier| &mut tier.cache_write),
        output: base(prices.output_mtok, |tier| &mut tier.output),
        per_call: prices.requests_kcount.map(|each| rescaled(each, 1e-3)),
        above,
    })
}
