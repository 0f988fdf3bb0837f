//! What a call costs in money: at worst when it is asked for, and in fact when it is reported.

use std::collections::BTreeSet;

use forepace_proto::{Bill, CallEstimate, CallUsage, Cost, Price, ReportRequest, UsageObserved};
use forepace_providers::Dimension;

use crate::{
    CheckedSettings, State,
    calls::DescribedCall,
    money::Money,
    names::{model_of, model_with_tokens},
    settings::PriceSettings,
};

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

impl<'a> Billing<'a> {
    /// The most that an intent can cost. Nothing if it calls no model, or nothing counts money.
    pub fn quote(self, call: Option<&DescribedCall>, costs: &[Cost]) -> Option<Box<Bill>> {
        if !self.checked.counts_money() {
            return None;
        }
        let bill = match call.filter(|call| !call.estimate.model.is_empty()) {
            Some(call) => {
                let tokens = self.worst_case(&call.estimate, call.generates());
                self.bill(key_of(&call.estimate), tokens, None)
            }
            None => self.bill_pools(costs, None)?,
        };
        Some(Box::new(bill))
    }

    /// What a reported call cost, at today's price.
    pub fn settle(self, report: &ReportRequest, usage: &UsageObserved) -> Option<Box<Bill>> {
        if !self.checked.counts_money() {
            return None;
        }
        let lease = self.state.leases.get_by_text(&usage.lease_id);
        let reserved = lease.and_then(|lease| lease.worst_case.as_deref());
        let call = usage.call.as_deref().filter(|call| !call.model.is_empty());
        let told = report.usage.unwrap_or_default();
        let has_usage = told.input_tokens.or(told.output_tokens).is_some();
        let has_whole_usage = told.input_tokens.and(told.output_tokens).is_some();
        let has_costs = report
            .costs
            .keys()
            .any(|id| model_with_tokens(id).is_some());
        if report.status >= 400 && !has_usage && !has_costs {
            // Providers do not charge for an error.
            return None;
        }
        let mut bill = match call {
            Some(call) if has_usage || !has_costs => {
                self.bill(key_of(call), self.used(call, report), reserved)
            }
            None if has_whole_usage => self.bill(
                models(&usage.costs).next()?.into(),
                Tokens::told(told),
                reserved,
            ),
            _ => self.bill_pools(&usage.costs, reserved)?,
        };
        bill.estimated = told.partial || !(has_whole_usage || has_costs);
        Some(Box::new(bill))
    }

    /// Whether `provider/model` has a price, even one that does not cover every call.
    pub fn is_listed(self, model: &str) -> bool {
        self.price_of(model).is_some()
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
    fn bill_pools(self, costs: &[Cost], reserved: Option<&Bill>) -> Option<Bill> {
        let models = BTreeSet::from_iter(models(costs)).into_iter();
        let bills =
            models.map(|model| self.bill(model.into(), Tokens::in_pools(model, costs), reserved));
        bills.reduce(|first, next| match next.price {
            Some(_) => Bill {
                amount: first.amount + next.amount,
                ..first
            },
            None => next,
        })
    }

    /// If the model's price has gone since the approval, the one that was `reserved` at still holds.
    fn bill(self, model: String, tokens: Tokens, reserved: Option<&Bill>) -> Bill {
        let listed = self.price_of(&model);
        let listed = listed.filter(|price| price.covers(tokens.output + tokens.any > 0.0));
        let price = listed.map(|price| price.for_prompt(tokens.prompt()));
        let price = price.or(reserved.and_then(|bill| bill.price));
        Bill {
            model,
            amount: price.map_or(0.0, |price| tokens.cost(&price).as_f64()),
            currency: self.checked.settings.money.currency.clone(),
            price,
            estimated: true,
        }
    }

    fn price_of(self, model: &str) -> Option<&'a PriceSettings> {
        let date = self.state.now.0 + self.state.system_clock().offset();
        self.checked.price_of(model, date)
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

fn models(costs: &[Cost]) -> impl Iterator<Item = &str> {
    costs
        .iter()
        .filter_map(|cost| model_with_tokens(cost.name()))
}

fn key_of(call: &CallEstimate) -> String {
    format!("{}/{}", call.provider_id, call.model)
}

/// As its caller measured it, or more if this model's prompts have been turning out larger.
fn prompt_of(call: &CallEstimate) -> f64 {
    call.prompt_tokens.max(call.input_tokens)
}
