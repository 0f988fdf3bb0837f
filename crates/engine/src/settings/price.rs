//! What models cost.

use std::path::PathBuf;

use forepace_proto::Price;
use serde::{Deserialize, Serialize};

use crate::Amount;

/// `[money]`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MoneySettings {
    /// Only a name: nothing is converted.
    pub currency: String,
    /// Prices the models that `[prices]` does not. The shell reads it.
    pub price_file: Option<PathBuf>,
    /// What a call with no output cap reserves.
    pub default_output_tokens: f64,
}

impl Default for MoneySettings {
    fn default() -> Self {
        Self {
            currency: "USD".into(),
            price_file: None,
            default_output_tokens: 16_384.0,
        }
    }
}

/// `[prices."provider/model"]`, for a million tokens.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PriceSettings {
    pub input: Option<f64>,
    pub cached_input: Option<f64>,
    pub cache_write: Option<f64>,
    pub output: Option<f64>,
    /// For each call, beside its tokens.
    pub per_call: Option<f64>,
    pub above: Vec<PriceTier>,
}

/// The prices that differ for the whole of a call whose prompt is longer than `prompt_tokens`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PriceTier {
    pub prompt_tokens: f64,
    pub input: Option<f64>,
    pub cached_input: Option<f64>,
    pub cache_write: Option<f64>,
    pub output: Option<f64>,
}

impl PriceSettings {
    /// Whether it says what a call costs. Output that is left out is not taken to be free.
    pub(crate) fn covers(&self, has_output: bool) -> bool {
        match self.input {
            Some(_) => self.output.is_some() || !has_output,
            None => self.per_call.is_some(),
        }
    }

    /// The price of a call with a prompt of this size, with the defaults filled in.
    pub(crate) fn for_prompt(&self, tokens: f64) -> Price {
        let pick = |base: Option<f64>, of_tier: fn(&PriceTier) -> Option<f64>| {
            let reached = self.above.iter().filter(|tier| tokens > tier.prompt_tokens);
            let stated = reached.filter_map(|tier| Some((tier.prompt_tokens, of_tier(tier)?)));
            let highest = stated.max_by(|a, b| a.0.total_cmp(&b.0));
            highest.map(|(_, price)| price).or(base)
        };
        let input = pick(self.input, |tier| tier.input).unwrap_or(0.0);
        Price {
            input,
            cached_input: pick(self.cached_input, |tier| tier.cached_input).unwrap_or(input),
            cache_write: pick(self.cache_write, |tier| tier.cache_write).unwrap_or(input),
            output: pick(self.output, |tier| tier.output).unwrap_or(0.0),
            per_call: self.per_call.unwrap_or(0.0),
        }
    }

    /// The key of the first figure that is negative or absurd, and what is wrong with it.
    pub(super) fn unsound_figure(&self) -> Option<(&'static str, String)> {
        let own = [
            ("input", self.input),
            ("cached_input", self.cached_input),
            ("cache_write", self.cache_write),
            ("output", self.output),
            ("per_call", self.per_call),
        ];
        let tiers = self.above.iter().flat_map(|tier| {
            [
                ("above.prompt_tokens", Some(tier.prompt_tokens)),
                ("above.input", tier.input),
                ("above.cached_input", tier.cached_input),
                ("above.cache_write", tier.cache_write),
                ("above.output", tier.output),
            ]
        });
        (own.into_iter().chain(tiers))
            .find_map(|(key, figure)| Some((key, Amount::parse(figure?).err()?)))
    }
}
