//! Prices, and budgets of money.

mod billing;
mod caps;
mod forecasts;
mod prices;

use forepace_engine::Call;
use forepace_proto::{
    AskRequest, BudgetHolder, CallDescription, CallUsage, ListPoolsRequest, ListUsageRequest,
    ReportRequest, Spend, Subject,
};

use crate::rig::Rig;

const PRICES: &str = "[prices.'openai/big']\ninput = 2.5\ncached_input = 1.25\noutput = 10\n";

/// Each identity may spend so much a day.
fn daily(money: f64) -> String {
    format!("{PRICES}[[budgets]]\nidentity = '*'\nmoney = {money}\nwindow = 'day'\n")
}

fn chat(model: &str, prompt_tokens: f64, cap: Option<f64>) -> AskRequest {
    AskRequest {
        identity: "a".into(),
        call: Some(Box::new(CallDescription {
            provider: "openai".into(),
            method: "POST".into(),
            route: "/v1/chat/completions".into(),
            model: model.into(),
            prompt_tokens,
            max_output_tokens: cap,
            ..CallDescription::default()
        })),
        ..AskRequest::default()
    }
}

/// A call that may cost so much, all of it in output.
fn worth(money: f64) -> AskRequest {
    chat("big", 0.0, Some((money * 1e5).round()))
}

fn tokens(input: f64, output: f64) -> CallUsage {
    CallUsage {
        input_tokens: Some(input),
        output_tokens: Some(output),
        ..CallUsage::default()
    }
}

impl Rig {
    fn finish(&mut self, lease_id: &str, status: u32, usage: Option<CallUsage>) {
        let report = ReportRequest {
            lease_id: lease_id.into(),
            status,
            usage,
            ..ReportRequest::default()
        };
        self.call(Call::Report(report)).unwrap();
    }

    fn pay(&mut self, lease_id: &str, money: f64) {
        self.finish(lease_id, 200, Some(tokens(0.0, (money * 1e5).round())));
    }

    /// Makes a whole call, and gives what it added to the spend.
    fn bill(&mut self, ask: AskRequest, status: u32, usage: Option<CallUsage>) -> f64 {
        let (before, lease) = (self.total(), self.lease(ask));
        self.finish(&lease, status, usage);
        ((self.total() - before) * 1e9).round() / 1e9
    }

    /// The one with the least left of the first budget.
    fn holder(&self) -> BudgetHolder {
        let request = ListPoolsRequest {
            budgets: true,
            ..ListPoolsRequest::default()
        };
        let mut budgets = self.engine.list_pools(&request, self.now).budgets;
        budgets
            .remove(0)
            .holders
            .into_iter()
            .next()
            .unwrap_or_default()
    }

    fn spend_by(&self, subject: Subject) -> Spend {
        let request = ListUsageRequest {
            subject: subject.into(),
            ..ListUsageRequest::default()
        };
        self.engine.state().usage(&request).spend.unwrap()
    }

    fn total(&self) -> f64 {
        self.spend_by(Subject::Pool).total
    }
}
