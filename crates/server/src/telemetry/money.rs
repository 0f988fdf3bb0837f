//! The gauges of budgets, and of the money spent.

use forepace_proto::{Budget, BudgetHolder, Spend, SpendRow};

use super::observe::Instruments;

/// Beyond this, each budget keeps an equal number of its holders, those with the least left.
const MAX_HOLDERS: usize = 1000;

pub(super) fn register(add: &Instruments) {
    budget(add, "limit", "The budget's limit.", |budget, _| {
        Some(budget.limit)
    });
    budget(
        add,
        "spent",
        "What is spent, which may be above the limit.",
        |_, holder| Some(holder.spent),
    );
    budget(
        add,
        "reserved",
        "The worst case of the calls that are still running.",
        |_, holder| Some(holder.reserved),
    );
    budget(
        add,
        "risk",
        "The probability of running out before the reset.",
        |_, holder| {
            Some(
                holder
                    .forecast
                    .as_ref()?
                    .risk?
                    .probability_exhaustion_before_reset,
            )
        },
    );

    add.gauge(
        "spend_today",
        "The money that calls have cost since midnight.",
        |all, series| {
            if let Some(spend) = &all.status.spend {
                series.put(spend.total, &[("currency", &spend.currency)]);
            }
        },
    );
    spend(add, "identity", |spend| &spend.identities);
    spend(add, "scope", |spend| &spend.scopes);
    spend(add, "model", |spend| &spend.models);
}

fn budget(
    add: &Instruments,
    name: &str,
    help: &'static str,
    value: fn(&Budget, &BudgetHolder) -> Option<f64>,
) {
    add.gauge(&format!("budget.{name}"), help, move |all, series| {
        let budgets = &all.status.budgets;
        for budget in budgets {
            for holder in budget.holders.iter().take(MAX_HOLDERS / budgets.len()) {
                // Two budgets can have one name, so the id keeps their series apart.
                let labels = [
                    ("budget", budget.name.as_str()),
                    ("budget_id", &budget.id),
                    ("holder", &holder.name),
                    ("unit", &budget.unit),
                ];
                series.put(value(budget, holder), &labels);
            }
        }
    });
}

fn spend(add: &Instruments, subject: &'static str, rows: fn(&Spend) -> &[SpendRow]) {
    let help = "Its part of the money that calls have cost since midnight.";
    add.gauge(
        &format!("{subject}.spend_today"),
        help,
        move |all, series| {
            let Some(spend) = &all.status.spend else {
                return;
            };
            for row in rows(spend) {
                series.put(
                    row.amount,
                    &[(subject, &row.name), ("currency", &spend.currency)],
                );
            }
        },
    );
}
