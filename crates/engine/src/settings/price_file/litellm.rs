//! LiteLLM's `model_prices_and_context_window.json`: an object of models, priced by the token.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::rescaled;
use crate::settings::{PriceSettings, PriceTier};

const INPUT: &str = "input_cost_per_token";
const CACHED_INPUT: &str = "cache_read_input_token_cost";
const CACHE_WRITE: &str = "cache_creation_input_token_cost";
const OUTPUT: &str = "output_cost_per_token";

type Entry = BTreeMap<String, Value>;

/// By provider, then by model.
#[derive(Debug, Default, Deserialize)]
#[serde(try_from = "BTreeMap<String, Entry>")]
pub(super) struct Table(BTreeMap<String, BTreeMap<String, PriceSettings>>);

impl Table {
    pub fn find(&self, provider: &str, model: &str) -> Option<&PriceSettings> {
        // An entry that names no provider, as in a file written by hand, is for any.
        let mut providers = [provider, ""].into_iter();
        providers.find_map(|provider| self.0.get(provider)?.get(model))
    }

    pub fn prices(&self) -> impl Iterator<Item = (&str, &PriceSettings)> {
        let models = self.0.values().flatten();
        models.map(|(model, price)| (model.as_str(), price))
    }
}

impl TryFrom<BTreeMap<String, Entry>> for Table {
    type Error = String;

    fn try_from(entries: BTreeMap<String, Entry>) -> Result<Self, String> {
        let mut table = Self::default();
        // The first entry of the published file only explains the fields.
        for (name, entry) in entries.iter().filter(|(name, _)| *name != "sample_spec") {
            let original = text(entry, "alias_of").and_then(|name| entries.get(name));
            let entry = original.unwrap_or(entry);
            let price = price(entry).map_err(|problem| format!("{name:?}: {problem}"))?;
            if price.input.is_none() {
                continue;
            }
            let prefix = name.split_once('/').map(|(prefix, _)| prefix);
            let provider = text(entry, "litellm_provider").or(prefix);
            let provider = provider.unwrap_or_default();
            let model = name.strip_prefix(&format!("{provider}/")).unwrap_or(name);
            let models = table.0.entry(provider.into()).or_default();
            models.insert(model.into(), price);
        }
        Ok(table)
    }
}

fn text<'a>(entry: &'a Entry, key: &str) -> Option<&'a str> {
    entry.get(key)?.as_str()
}

fn price(entry: &Entry) -> Result<PriceSettings, String> {
    let tier = |prompt_tokens: f64, suffix: &str| {
        let figure = |name: &str| match entry.get(&format!("{name}{suffix}")) {
            None | Some(Value::Null) => Ok(None),
            Some(Value::Number(number)) => Ok(number.as_f64().map(|each| rescaled(each, 1e6))),
            Some(other) => Err(format!("{name}{suffix} must be a number, not {other}")),
        };
        Ok::<_, String>(PriceTier {
            prompt_tokens,
            input: figure(INPUT)?,
            cached_input: figure(CACHED_INPUT)?,
            cache_write: figure(CACHE_WRITE)?,
            output: figure(OUTPUT)?,
        })
    };
    // Such as `input_cost_per_token_above_200k_tokens`.
    let above = entry.keys().filter_map(|key| {
        let suffix = key.strip_prefix(INPUT)?;
        let thousands = suffix.strip_prefix("_above_")?.strip_suffix("k_tokens")?;
        Some(tier(thousands.parse::<f64>().ok()? * 1000.0, suffix))
    });
    let base = tier(0.0, "")?;
    Ok(PriceSettings {
        input: base.input,
        cached_input: base.cached_input,
        cache_write: base.cache_write,
        output: base.output,
        per_call: None,
        above: above.collect::<Result<_, _>>()?,
    })
}
