//! Keeps what is not in the log in step with what is.

use forepace_proto::{Action, event::Kind};

use crate::{
    Amount, CheckedSettings, State, Time,
    fleet::{Fleet, budget_key},
    forecasting::Forecasting,
    ledger::{Lease, amounts},
    names::{Name, provider_of},
    scheduler::Scheduler,
    timers::Timers,
};

/// The layers' own state, which means nothing once the daemon's callers are gone.
#[derive(Debug, Default)]
pub(super) struct Live {
    pub scheduler: Scheduler,
    pub forecasting: Forecasting,
    pub fleet: Option<Fleet>,
    /// When each open fixed window ends.
    pub resets: Timers<Name>,
}

pub(super) struct Follower<'a> {
    pub live: &'a mut Live,
    pub state: &'a State,
    pub checked: &'a CheckedSettings,
    pub now: Time,
}

impl Follower<'_> {
    /// Brings the deadlines, the queue, the forecasts and the fleet into line with an applied event.
    pub fn follow(&mut self, kind: &Kind) {
        let now = self.now;
        if let Some(fleet) = &mut self.live.fleet {
            fleet.follow(kind, self.state, now);
        }
        if !matches!(kind, Kind::ForecastComputed(_)) {
            self.budgets_moved();
        }
        match kind {
            Kind::IntentDecided(intent) => intent
                .costs
                .iter()
                .for_each(|cost| self.pool_moved(&cost.pool_id)),
            Kind::IntentQueued(intent) => intent
                .costs
                .iter()
                .for_each(|cost| self.pool_moved(&cost.pool_id)),
            Kind::UsageObserved(usage) => {
                let cost_in = |id: &str| {
                    amounts(&usage.costs)
                        .filter(|cost| cost.0 == id)
                        .map(|cost| cost.1)
                        .sum()
                };
                self.live
                    .scheduler
                    .lease_settled(&usage.lease_id, cost_in, now);
                usage
                    .costs
                    .iter()
                    .for_each(|cost| self.pool_changed(&cost.pool_id));
            }
            Kind::LeaseCancelled(cancelled) => {
                self.live
                    .scheduler
                    .lease_settled(&cancelled.lease_id, |_| Amount::ZERO, now)
            }
            Kind::LeaseExpired(expired) => {
                for id in &expired.lease_ids {
                    self.lease_ended(self.state.leases.get_by_text(id));
                }
            }
            Kind::ResetObserved(reset) => {
                self.pool_moved(&reset.pool_id);
                self.outlook_changed(&reset.pool_id);
            }
            Kind::ForecastComputed(forecast)
                if forecast.identity_id.is_empty() && forecast.scope_id.is_empty() =>
            {
                self.outlook_changed(&forecast.pool_id);
            }
            Kind::PolicyUpdated(_) | Kind::ClockObserved(_) => {
                self.live.scheduler.policy_changed(self.checked, now);
                self.pools_changed(|_| true);
            }
            Kind::ConstraintObserved(constraint) => self.pool_changed(&constraint.pool_id),
            Kind::ReadingObserved(reading) => self.pool_changed(&reading.pool_id),
            Kind::ProviderError(error) if error.pool_ids.is_empty() => {
                self.pools_changed(|id| provider_of(id) == error.provider_id)
            }
            Kind::ProviderError(error) => {
                error.pool_ids.iter().for_each(|id| self.pool_changed(id))
            }
            Kind::ProviderRecovered(recovered) if recovered.pool_id.is_empty() => {
                self.pools_changed(|id| provider_of(id) == recovered.provider_id)
            }
            Kind::ProviderRecovered(recovered) => self.pool_changed(&recovered.pool_id),
            Kind::OperatorIntervened(done) => match done.action() {
                Action::Adjust if done.target.is_empty() => {
                    (self.live.scheduler).budget_changed(&done.budget_id, &done.holder)
                }
                Action::Adjust | Action::Forget => {
                    self.pool_moved(&done.target);
                    self.outlook_changed(&done.target);
                }
                _ => self.live.scheduler.pauses_changed(now),
            },
            Kind::FleetObserved(seen) => {
                seen.account
                    .iter()
                    .for_each(|account| match account.pool_id.as_str() {
                        "" => self
                            .live
                            .scheduler
                            .budget_changed(&account.budget_id, &account.holder),
                        id => self.pool_changed(id),
                    })
            }
            _ => {}
        }
    }

    /// Some budget's count may have moved.
    pub fn budgets_moved(&mut self) {
        if !self.state.settings.budgets.is_empty() {
            self.live.forecasting.budgets_changed(self.now);
        }
    }

    /// What a lease held may be back.
    pub fn lease_ended(&mut self, lease: Option<&Lease>) {
        let Some(lease) = lease else { return };
        lease
            .charges
            .iter()
            .for_each(|charge| self.pool_changed(&charge.pool));
        for draw in &lease.draws {
            self.live
                .scheduler
                .budget_changed(&draw.budget, &draw.holder);
            if let Some(fleet) = &mut self.live.fleet {
                fleet.note_changed(&budget_key(&draw.budget, &draw.holder), self.now);
            }
        }
    }

    /// A pool's count or window has moved, in a way that lets no waiter through.
    fn pool_moved(&mut self, id: &str) {
        // A retired pool's window still ends.
        let Some(pool) = self.state.pools.get(id) else {
            return;
        };
        let reset_at = pool.open_window().map(|(_, end)| end);
        if self.live.resets.get(id) != reset_at {
            self.live.resets.set(id.into(), reset_at);
        }
        self.live.forecasting.pool_changed(id, pool, self.now);
    }

    fn pool_changed(&mut self, id: &str) {
        self.pool_moved(id);
        self.live.scheduler.pool_changed(id);
    }

    pub fn pools_changed(&mut self, wanted: impl Fn(&str) -> bool) {
        let ids = self.state.pools.keys().filter(|id| wanted(id));
        for id in ids.cloned().collect::<Vec<_>>() {
            self.pool_changed(&id);
        }
    }

    fn outlook_changed(&mut self, id: &str) {
        self.live
            .scheduler
            .outlook_changed(id, self.state, self.live.fleet.as_ref(), self.now);
    }
}
