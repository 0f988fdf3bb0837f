//! The part of `status` that shows the budgets and the money spent.

use console::style;
use forepace_proto::{Budget, BudgetHolder, Spend};

use crate::{
    outlook::Status,
    output::{amount, counted, duration, plain},
};

/// A paragraph for each budget in use and one for the spend, each with `top` names, or with 0 all.
pub fn render(status: &Status, top: u32) -> impl Iterator<Item = String> {
    let shown = if top == 0 { usize::MAX } else { top as usize };
    let in_use =
        (status.list.budgets.iter()).filter(|budget| budget.is_money || !budget.holders.is_empty());
    let budgets = in_use.map(move |budget| render_budget(status, budget, shown));
    budgets.chain(
        status
            .list
            .spend
            .iter()
            .map(move |spend| render_spend(spend, shown)),
    )
}

fn render_budget(status: &Status, budget: &Budget, shown: usize) -> String {
    let title = format!("{} budget", plain(&budget.name));
    let mut text = style(title.trim_start()).bold().to_string();
    if budget.holders.is_empty() {
        text += &format!(
            "\n  nothing spent of {} {}",
            money(budget.limit),
            plain(&budget.unit)
        );
    }
    for holder in budget.holders.iter().take(shown) {
        let standing = match budget.is_money {
            true => money_standing(status, budget, holder),
            false => status.allowance(budget, holder),
        };
        text += &format!("\n  {}", plain(&standing));
        if holder.overshoot > 0.0 {
            let overshoot = format!("over by {}", money(holder.overshoot));
            text += &format!(", {}", style(overshoot).red().bold());
        } else if holder.spent < budget.limit && !holder.forecast_text.is_empty() {
            text += &format!("\n    {}", style(plain(&holder.forecast_text)).yellow());
        }
    }
    text + &more(budget.holders.len(), shown).map_or_else(String::new, |more| format!("\n  {more}"))
}

/// Of a list that is cut after `shown`.
fn more(length: usize, shown: usize) -> Option<String> {
    (length > shown).then(|| format!("and {} more", length - shown))
}

fn money_standing(status: &Status, budget: &Budget, holder: &BudgetHolder) -> String {
    let (spent, limit) = (money(holder.spent), money(budget.limit));
    let mut text = format!("{}: {spent} of {limit} {} spent", holder.name, budget.unit);
    if holder.reserved > 0.0 {
        text += &format!(", {} reserved", money(holder.reserved));
    }
    if let Some(reset_at) = holder.reset_at {
        text += &format!(
            ", full again in {}",
            duration(status.seconds_until(reset_at))
        );
    }
    text
}

/// An amount that never ends in a lone tenth: "2.90".
fn money(value: f64) -> String {
    let text = amount(value);
    match text.split_once('.') {
        Some((_, fraction)) if fraction.len() == 1 => text + "0",
        _ => text,
    }
}

fn render_spend(spend: &Spend, shown: usize) -> String {
    let total = format!("{} {}", money(spend.total), plain(&spend.currency));
    let mut text = format!("{}  {total}", style("Spent today").bold());
    let lists = [
        ("identity", &spend.identities),
        ("scope", &spend.scopes),
        ("model", &spend.models),
    ];
    for (label, rows) in lists.into_iter().filter(|(_, rows)| !rows.is_empty()) {
        let cells = rows.iter().take(shown);
        let cells = cells.map(|row| format!("{} {}", plain(&row.name), money(row.amount)));
        let cells: Vec<_> = cells.chain(more(rows.len(), shown)).collect();
        text += &format!("\n  {:10}{}", style(label).dim(), cells.join(", "));
    }
    for caveat in caveats(spend) {
        text += &format!("\n  {}", style(caveat).yellow());
    }
    text
}

/// Why the total may differ from the provider's bill.
pub fn caveats(spend: &Spend) -> impl Iterator<Item = String> {
    let estimated = (spend.estimated > 0.0).then(|| {
        let sum = format!("{} {}", money(spend.estimated), plain(&spend.currency));
        format!("{sum} is estimated, for calls whose usage the provider did not give")
    });
    let unpriced = (spend.unpriced_calls > 0.0).then(|| {
        let calls = counted(spend.unpriced_calls as u32, "call");
        format!("left out for want of a price: {calls}")
    });
    estimated.into_iter().chain(unpriced)
}
