//! What a call costs in money: at worst when it is asked for, and in fact when it is reported.

use forepace_proto::{Bill, CallEstimate, CallUsage, Cost, Price, ReportRequest, UsageObserved};
use forepace_providers::Dimension;

use crate::{
    CheckedSettings, State,
    calls::DescribedCall,
    money::Money,
    names::{model_of, model_with_tokens},
};

/// The most that an intent can cost.
#[derive(Debug, Default)]
pub(crate) enum Quote {
    /// It calls no model, or nothing counts money.
    #[default]
    Free,
    AtMost(Box<Bill>),
    /// The key of a model that has no price.
    Unpriced(String),
}

/// Prices calls as of one moment.
#[derive(Clone, Copy)]
pub(crate) struct Billing<'a> {
    pub checked: &'a CheckedSettings,
    pub state: &'a State,
}

#[derive(Clone, Copy, Default)]
struct Tokens {
    input: f64,
    cached_input: f64,
    cache_write: f64,
    output: f64,
    /// Input that may be of any of its three kinds, and so has the dearest of their prices.
    any_input: f64,
    /// These may be output too.
    any: f64,
}

impl Quote {
    pub fn bill(&self) -> Option<&Bill> {
        match self {
            Self::AtMost(bill) => Some(bill),
            Self::Free | Self::Unpriced(_) => None,
        }
    }
}

impl Billing<'_> {
    pub fn quote(self, call: Option<&DescribedCall>, costs: &[Cost]) -> Quote {
        if !self.checked.counts_money() {
            return Quote::Free;
        }
        let bill = match call.filter(|call| !call.estimate.model.is_empty()) {
            Some(call) => {
                let tokens = self.worst_case(&call.estimate, call.generates());
                self.bill(key_of(&call.estimate), tokens, None).map(Some)
            }
            None => self.bill_pools(costs, None),
        };
        match bill {
            Ok(None) => Quote::Free,
            Ok(Some(bill)) => Quote::AtMost(Box::new(bill)),
            Err(model) => Quote::Unpriced(model),
        }
    }

    /// What a reported call cost, at today's price.
    pub fn settle(self, report: &ReportRequest, usage: &UsageObserved) -> Option<Box<Bill>> {
        if !self.checked.counts_money() {
            return None;
        }
        let lease = self.state.leases.get_by_text(&usage.lease_id);
        let reserved = lease.and_then(|lease| lease.worst_case.as_deref());
        let call = usage.call.as_deref().filter(|call| !call.model.is_empty());
        let counted = report
            .usage
            .filter(|told| told.input_tokens.or(told.output_tokens).is_some());
        let names_tokens = report
            .costs
            .keys()
            .any(|id| model_with_tokens(id).is_some());
        if report.status >= 400 && counted.is_none() && !names_tokens {
            // Providers do not charge for an error.
            return None;
        }
        let bill = match (call, counted) {
            (Some(call), _) if counted.is_some() || !names_tokens => {
                let tokens = self.used(call, report);
                self.bill(key_of(call), tokens, reserved).ok()
            }
            (None, Some(told)) if told.input_tokens.and(told.output_tokens).is_some() => {
                let mut models = usage
                    .costs
                    .iter()
                    .filter_map(|c| model_with_tokens(c.name()));
                self.bill(models.next()?.into(), Tokens::told(told), reserved)
                    .ok()
            }
            _ => self.bill_pools(&usage.costs, reserved).ok().flatten(),
        };
        bill.map(Box::new)
    }

    fn worst_case(self, call: &CallEstimate, generates: bool) -> Tokens {
        let default = self.checked.settings.money.default_output_tokens;
        let uncapped = default.max(call.output_tokens + call.output_margin);
        Tokens {
            any_input: prompt_of(call),
            output: if generates {
                call.max_output_tokens.unwrap_or(uncapped)
            } else {
                0.0
            },
            ..Tokens::default()
        }
    }

    /// A figure that the report does not give stays at its worst case, except that a stream is
    /// counted from what was seen of it.
    fn used(self, call: &CallEstimate, report: &ReportRequest) -> Tokens {
        let told = report.usage.unwrap_or_default();
        let worst = self.worst_case(
            call,
            call.output_tokens > 0.0 || call.max_output_tokens.is_some(),
        );
        let was_watched = told.partial && call.stream && report.status > 0;
        let mut tokens = Tokens::told(told);
        match told.input_tokens {
            Some(_) => {}
            None if was_watched => tokens.input = worst.any_input,
            None => tokens.any_input = worst.any_input,
        }
        match (told.output_tokens, call.max_output_tokens) {
            // It was counted from its characters, which can come to more than the call allowed.
            (Some(seen), Some(cap)) if told.partial => tokens.output = seen.min(cap),
            (None, _) if !was_watched => tokens.output = worst.output,
            _ => {}
        }
        tokens
    }

    /// For a call that is known only by its costs in pools such as `openai/gpt-4o/tokens`. One that
    /// draws on several models is billed under the first.
    fn bill_pools(self, costs: &[Cost], reserved: Option<&Bill>) -> Result<Option<Bill>, String> {
        let mut models: Vec<_> = costs
            .iter()
            .filter_map(|c| model_with_tokens(c.name()))
            .collect();
        models.sort_unstable();
        models.dedup();
        let mut total: Option<Bill> = None;
        for model in models {
            let bill = self.bill(model.into(), Tokens::in_pools(model, costs), reserved)?;
            match &mut total {
                Some(total) => total.amount += bill.amount,
                None => total = Some(bill),
            }
        }
        Ok(total)
    }

    /// The error is the model's key. If its price has gone since the approval, that one still holds.
    fn bill(self, model: String, tokens: Tokens, reserved: Option<&Bill>) -> Result<Bill, String> {
        let date = self.state.now.0 + self.state.system_clock().offset();
        let listed = self.checked.price_of(&model, date);
        let listed = listed.filter(|price| price.covers(tokens.output + tokens.any > 0.0));
        let price = listed.map(|price| price.for_prompt(tokens.prompt()));
        let Some(price) = price.or(reserved.and_then(|bill| bill.price)) else {
            return Err(model);
        };
        Ok(Bill {
            model,
            amount: tokens.cost(&price).as_f64(),
            currency: self.checked.settings.money.currency.clone(),
            price: Some(price),
        })
    }
}

impl Tokens {
    fn told(usage: CallUsage) -> Self {
        Self {
            input: usage.input_tokens(),
            cached_input: usage.cached_input_tokens(),
            cache_write: usage.cache_write_tokens(),
            output: usage.output_tokens(),
            ..Self::default()
        }
    }

    /// Several of a model's pools can count the same tokens, for a minute and for a day.
    fn in_pools(model: &str, costs: &[Cost]) -> Self {
        let most = |dimension| {
            let own = costs
                .iter()
                .filter(|cost| model_of(cost.name()) == Some(model));
            let counting = own.filter(|cost| Dimension::of(cost.name()) == dimension);
            counting.map(|cost| cost.amount).fold(0.0, f64::max)
        };
        let (input, output) = (most(Dimension::InputTokens), most(Dimension::OutputTokens));
        Self {
            input,
            output,
            any: (most(Dimension::Tokens) - input - output).max(0.0),
            ..Self::default()
        }
    }

    fn prompt(self) -> f64 {
        self.input + self.cached_input + self.cache_write + self.any_input + self.any
    }

    fn cost(self, price: &Price) -> Money {
        let dearest_input = price.input.max(price.cached_input).max(price.cache_write);
        let parts = [
            (self.input, price.input),
            (self.cached_input, price.cached_input),
            (self.cache_write, price.cache_write),
            (self.output, price.output),
            (self.any_input, dearest_input),
            (self.any, dearest_input.max(price.output)),
        ];
        let parts = parts.map(|(tokens, price)| Money::from_f64(tokens * price / 1e6));
        parts.into_iter().sum::<Money>() + Money::from_f64(price.per_call)
    }
}

fn key_of(call: &CallEstimate) -> String {
    format!("{}/{}", call.provider_id, call.model)
}

/// As its caller measured it, or more if this model's prompts have been turning out larger.
fn prompt_of(call: &CallEstimate) -> f64 {
    call.prompt_tokens.max(call.input_tokens)
}
