//! Correcting the count of a pool or a budget, and forgetting a learned pool.

use forepace_proto::{Action, AdjustRequest, AdjustResponse};

use super::{Operator, is_learned, own_id, unknown_pool};
use crate::{
    Amount, Rejection, RejectionKind::Invalid, State, check_identity, check_scope, ledger::Account,
    meter::Meter, names::check_text, rejection::valid,
};

impl Operator<'_, '_> {
    pub fn adjust(&mut self, request: AdjustRequest) -> Result<AdjustResponse, Rejection> {
        let (state, now) = (self.log.state(), self.log.now());
        let mut adjustment = self.begin(request.operator.clone(), request.reason.clone())?;
        valid("pool_id", check_text(&request.pool_id))?;
        let names = [&request.budget, &request.identity, &request.scope];
        let (meter, in_flight) = if names.iter().any(|name| !name.is_empty()) {
            let account = find_account(state, &request)?;
            adjustment.budget_id = account.id.to_string();
            adjustment.budget = account.budget.label().unwrap_or_default().into();
            adjustment.holder = account.holder.into();
            (Some(account.meter), account.reserved(now))
        } else {
            adjustment.target = own_id(state, request.pool_id);
            let pool = (state.pool(&adjustment.target))
                .ok_or_else(|| Invalid.at("pool_id", unknown_pool(state, &adjustment.target)))?;
            (pool.meter.as_ref(), pool.leased)
        };
        adjustment.used_before = meter.map_or(0.0, |meter| meter.used(now).as_f64());

        let action = match (request.used, request.forget) {
            (Some(used), false) => {
                check_adjustable(meter)?;
                adjustment.used = (valid("used", Amount::parse(used))? + in_flight).as_f64();
                Action::Adjust
            }
            (None, true) if is_learned(state, &adjustment.target) => Action::Forget,
            (None, true) => {
                let problem =
                    "only a learned pool can be forgotten; this one's limit is in the config";
                return Err(Invalid.at("forget", problem));
            }
            _ => return Err(Invalid.at("used", "give either this or `forget`")),
        };
        Ok(AdjustResponse {
            intervention: Some(self.commit(action, adjustment)),
        })
    }
}

fn check_adjustable(meter: Option<&Meter>) -> Result<(), Rejection> {
    let problem = match meter {
        None => "the pool has no count yet, as its limit is still being learned",
        Some(meter) if meter.is_slots() => "slots are freed by cancelling their leases",
        Some(_) => return Ok(()),
    };
    Err(Invalid.at("used", problem))
}

/// The one account that fits all that the request says.
fn find_account<'a>(
    state: &'a State,
    request: &'a AdjustRequest,
) -> Result<Account<'a>, Rejection> {
    let AdjustRequest {
        pool_id,
        budget: name,
        identity,
        scope,
        ..
    } = request;
    valid("identity", check_identity(identity))?;
    valid("scope", check_scope(scope))?;
    valid("budget", check_text(name))?;
    let place = |account: &Account| {
        let mut budgets = state.settings.budgets.iter();
        let index = budgets.position(|budget| std::ptr::eq(budget, account.budget));
        format!("budgets[{}]", index.unwrap_or_default())
    };
    let list = |accounts: &[Account]| {
        let name =
            |a: &Account| format!("{} ({})", place(a), a.budget.label().unwrap_or("no name"));
        accounts.iter().map(name).collect::<Vec<_>>().join(", ")
    };
    let accounts = state.budgets.accounts(&state.settings, identity, scope);
    let own = accounts.filter(|account| {
        let Account { budget, holder, .. } = account;
        (budget.identity.is_some(), budget.scope.is_some())
            == (!identity.is_empty(), !scope.is_empty())
            && (scope.is_empty() || holder == scope)
    });
    let own: Vec<_> = own.collect();
    let mut fitting = own.clone();
    fitting.retain(|account| {
        (name.is_empty() || account.budget.label() == Some(name) || place(account) == *name)
            && (pool_id.is_empty() || account.budget.price(pool_id).is_some())
    });
    let problem = match fitting[..] {
        [account] => return Ok(account),
        [] if own.is_empty() && identity.is_empty() == scope.is_empty() => {
            "name its holder, with either an identity or a scope".to_owned()
        }
        [] if own.is_empty() => format!(
            "{:?} holds none; to correct a pool, name it alone",
            format!("{identity}{scope}")
        ),
        [] => format!("none fits; choose from {}", list(&own)),
        _ => format!("several fit, so name one of {}", list(&fitting)),
    };
    Err(Invalid.at("budget", problem))
}
