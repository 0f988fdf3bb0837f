//! An operator's file of prices, in LiteLLM's or genai-prices' format.
//!
//! It can list thousands of models, so it stays out of the log. Each bill records its own price.

mod genai_prices;
mod litellm;

use std::collections::BTreeMap;

use serde::{Deserialize, de::IgnoredAny};

use super::PriceSettings;
use crate::Time;

#[derive(Debug)]
pub struct PriceFile(Format);

#[derive(Debug)]
enum Format {
    LiteLlm(litellm::Table),
    GenaiPrices(genai_prices::Table),
}

impl PriceFile {
    /// Tells the format by the shape of the JSON.
    pub fn parse(json: &str) -> Result<Self, String> {
        let format = Format::parse(json).map_err(|error| match error.is_data() {
            true => error.to_string(),
            false => format!("it is not JSON: {error}"),
        })?;
        let file = Self(format);
        if file.prices().next().is_none() {
            return Err("it has no prices in LiteLLM's or genai-prices' format".into());
        }
        let unsound = file.prices().find_map(|(model, price)| {
            let (key, problem) = price.unsound_figure()?;
            Some(format!("{model:?}: its {key} price {problem}"))
        });
        unsound.map_or(Ok(file), Err)
    }

    /// How many models have a price.
    pub fn models(&self) -> usize {
        match &self.0 {
            Format::LiteLlm(table) => table.prices().count(),
            Format::GenaiPrices(table) => table.models(),
        }
    }

    pub(super) fn find(&self, provider: &str, model: &str, date: Time) -> Option<&PriceSettings> {
        match &self.0 {
            Format::LiteLlm(table) => table.find(provider, model),
            Format::GenaiPrices(table) => table.find(provider, model, date),
        }
    }

    fn prices(&self) -> Box<dyn Iterator<Item = (&str, &PriceSettings)> + '_> {
        match &self.0 {
            Format::LiteLlm(table) => Box::new(table.prices()),
            Format::GenaiPrices(table) => Box::new(table.prices()),
        }
    }
}

impl Format {
    fn parse(json: &str) -> serde_json::Result<Self> {
        /// The newer layout of genai-prices. The older is the list alone.
        #[derive(Deserialize)]
        struct Wrapped {
            providers: genai_prices::Table,
        }
        if json.trim_start().starts_with('[') {
            return serde_json::from_str(json).map(Self::GenaiPrices);
        }
        let keys: BTreeMap<String, IgnoredAny> = serde_json::from_str(json)?;
        match keys.contains_key("providers") {
            true => {
                serde_json::from_str(json).map(|file: Wrapped| Self::GenaiPrices(file.providers))
            }
            false => serde_json::from_str(json).map(Self::LiteLlm),
        }
    }
}

/// Turns a price for one token, or for a thousand calls, into ours without a float's last digits.
fn rescaled(price: f64, factor: f64) -> f64 {
    (price * factor * 1e9).round() / 1e9
}
