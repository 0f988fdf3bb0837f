//! In a fleet, the last hurdle: this sidecar's slices must cover the intent.

use super::{
    Cause, Delay,
    intent::Intent,
    judge::Judge,
    judgement::{Judgement, Outcome},
    queue::{Claim, Gate, Place},
    reason,
};
use crate::{
    Amount, Engine, State,
    fleet::{Fleet, budget_key},
    ledger::Account,
    meter::Meter,
    names::Name,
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
    // There is no room to open another account, so the intent is throttled and the fleet need not hear.
    let accounts = accounts.filter(|account| !(account.is_new && state.budgets.is_full()));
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
    /// A pool in `on_trial` is spent, and is tested by a call all the same.
    pub fn slices(&self, fleet: &Fleet, on_trial: &[&str], judgement: &mut Judgement) {
        for Draw {
            key,
            meter,
            cost,
            budget,
        } in
            draws(self.intent, self.state).filter(|draw| !on_trial.contains(&draw.key.as_str()))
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
    pub(super) fn tell_fleet(&mut self, intent: &Intent, place: Place, judgement: &Judgement) {
        let Some(fleet) = self.fleet.as_mut().filter(|_| !intent.dry_run) else {
            return;
        };
        for (id, cost) in intent.amounts() {
            let is_learning = self.state.pool(id).is_none_or(|pool| pool.meter.is_none());
            if is_learning && matches!(judgement.outcome, Outcome::Approve) {
                fleet.note_learning(id, cost, self.now);
            }
        }
        for Draw {
            key, meter, cost, ..
        } in draws(intent, &self.state)
        {
            match &judgement.outcome {
                Outcome::Approve => fleet.note_served(&key, meter, cost, self.now),
                Outcome::Throttle(delay) => {
                    let for_slice = matches!(delay.cause, Cause::Fleet { .. });
                    let need =
                        for_slice.then(|| cost + self.queue.ahead(|| Gate::slice(&key), place).0);
                    fleet.note_delayed(&key, meter, cost, need, self.now);
                }
                Outcome::Deny(_) => {}
            }
        }
    }
}
