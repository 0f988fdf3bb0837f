//! In a fleet, the last hurdle: this sidecar's slices must cover the intent.

use super::{
    Cause, Delay,
    intent::Intent,
    judge::Judge,
    judgement::{Judgement, Outcome},
    queue::{Claim, Gate},
    reason,
};
use crate::{
    Amount, Engine, State,
    fleet::{Fleet, budget_key},
    meter::Meter,
    names::Name,
    state::Account,
};

/// A pool or budget that an intent draws on.
struct Draw<'a> {
    key: Name,
    meter: &'a Meter,
    cost: Amount,
    budget: Option<Account<'a>>,
}

fn draws<'a>(intent: &'a Intent, state: &'a State) -> impl Iterator<Item = Draw<'a>> {
    let pools = intent.amounts().filter_map(|(id, cost)| {
        Some(Draw {
            key: id.into(),
            meter: state.pool(id)?.meter.as_ref()?,
            cost,
            budget: None,
        })
    });
    let accounts = (state.budgets).accounts(&state.settings, &intent.identity, &intent.scope);
    pools.chain(accounts.filter_map(|account| {
        Some(Draw {
            cost: account.budget.cost(intent.amounts())?,
            key: budget_key(account.id, account.holder),
            meter: account.meter,
            budget: Some(account),
        })
    }))
}

impl Judge<'_> {
    pub fn slices(&self, fleet: &Fleet, judgement: &mut Judgement) {
        for Draw {
            key,
            meter,
            cost,
            budget,
        } in draws(self.intent, self.state)
        {
            let (ahead, _) = self.queue.ahead(|| Gate::slice(&key), self.place);
            let subject = || budget.map_or_else(|| key.to_string(), reason::budget);
            let delay = fleet.delay(&key, meter, cost + ahead, subject, self.now);
            // A dry run would have had its slice in a moment.
            let is_pending = |delay: &Delay| matches!(delay.cause, Cause::Fleet { patience, .. } if patience > Default::default());
            if let Some(delay) = delay.filter(|delay| !(self.intent.dry_run && is_pending(delay))) {
                judgement.tighten(Outcome::Throttle(delay.at(Gate::slice(&key))), None);
            }
        }
        if matches!(judgement.outcome, Outcome::Approve) {
            return;
        }
        // It has passed everything else, and keeps its place there.
        for Draw {
            key, cost, budget, ..
        } in draws(self.intent, self.state)
        {
            let whole = budget.map_or_else(|| Gate::pool(&key), |b| Gate::account(b.id, b.holder));
            (judgement.claims)
                .extend([whole, Gate::slice(&key)].map(|gate| Claim::new(gate, cost)));
        }
    }
}

impl Engine {
    /// What is served and what must wait decide how large the next slices are.
    pub(super) fn tell_fleet(&mut self, intent: &Intent, judgement: &Judgement) {
        let Some(fleet) = self.fleet.as_mut().filter(|_| !intent.dry_run) else {
            return;
        };
        for Draw {
            key, meter, cost, ..
        } in draws(intent, &self.state)
        {
            match &judgement.outcome {
                Outcome::Approve => fleet.note_served(&key, meter, cost, self.now),
                Outcome::Throttle(delay) => {
                    let for_slice = matches!(delay.cause, Cause::Fleet { .. });
                    fleet.note_delayed(&key, meter, cost, for_slice, self.now);
                }
                Outcome::Deny(_) => {}
            }
        }
    }
}
