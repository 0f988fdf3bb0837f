//! What each event does to the state. Nothing here decides or refuses: an event is a fact.

use std::sync::Arc;

use forepace_proto::{
    Bill, Cost, Event, IntentDecided, ResetObserved, UsageObserved, Verdict, event::Kind,
};

use super::{
    Approval, Lease, LeaseId, Pool, RequestKey, Source, State,
    leases::Charge,
    spenders::{Room, Who},
};
use crate::{
    Amount, OUTSIDE, Settings, Span, Urgency,
    limits::{MAX_SPENDERS, REQUEST_MEMORY},
    money::Money,
};

impl State {
    pub fn apply(&mut self, event: &Event) {
        self.sequence = event.sequence;
        self.time = self.time.max(event.time.unwrap_or_default().into());
        if self.time - self.tidied_at >= Span::MINUTE {
            self.tidy();
        }
        let Some(kind) = &event.kind else { return };
        let now = self.time;
        match kind {
            Kind::IntentDecided(intent) => self.decided(intent),
            Kind::IntentQueued(intent) if intent.counted || intent.over_budget => {}
            Kind::IntentQueued(intent) => {
                let who = Who::new(&intent.identity, &intent.scope, intent.urgency());
                self.count_demand(who, &intent.costs);
            }
            Kind::UsageObserved(usage) if usage.identity == OUTSIDE => self.used_outside(usage),
            Kind::UsageObserved(usage) => self.used(usage),
            Kind::LeaseCancelled(cancelled) => self.cancelled(&cancelled.lease_id),
            Kind::LeaseRenewed(renewed) => {
                let ttl = renewed.lease_ttl.unwrap_or_default().into();
                if let Some(id) = LeaseId::parse(&renewed.lease_id) {
                    self.leases.renew(id, now + ttl);
                }
            }
            Kind::LeaseExpired(expired) => {
                for id in expired.lease_ids.iter().filter_map(|id| LeaseId::parse(id)) {
                    if let Some(lease) = self.close(id) {
                        self.count_bill(&lease, lease.worst_case.as_deref(), 1.0);
                        self.leases.remember_expired(id, lease, now);
                    }
                }
            }
            Kind::ResetObserved(reset) => self.reset(reset),
            Kind::ForecastComputed(forecast) if !forecast.budget_id.is_empty() => {
                self.budgets.take_forecast(forecast);
            }
            Kind::ForecastComputed(forecast) => {
                if let Some(pool) = self.pools.get_mut(forecast.pool_id.as_str()) {
                    pool.take_forecast(forecast, now);
                }
            }
            Kind::FleetJoined(joined) => self.member_id = Some(joined.member_id.as_str().into()),
            Kind::FleetObserved(seen) => self.fleet_observed(seen),
            Kind::SliceGranted(slice) => self.slice_changed(slice.account.as_ref(), slice.amount),
            Kind::SliceReturned(slice) => self.slice_changed(slice.account.as_ref(), -slice.amount),
            Kind::PolicyUpdated(updated) => {
                if let Ok(settings) = serde_json::from_str(&updated.settings_json) {
                    self.configure(settings);
                }
            }
            Kind::ClockObserved(observed) => self.clock_stepped(observed),
            Kind::ConstraintObserved(constraint) => self.constrained(constraint),
            Kind::ReadingObserved(reading) => self.read(reading),
            Kind::ProviderPollObserved(poll) => self.polled(poll),
            Kind::ProviderError(error) => {
                self.refused(error);
                self.note_refusal(error);
            }
            Kind::ProviderRecovered(recovered) => self.recovered(recovered),
            Kind::ReplyObserved(reply) => self.replied(reply),
            Kind::OperatorIntervened(intervention) => self.intervened(intervention),
            Kind::WaitEnded(wait) => self.waited(wait),
        }
    }

    /// Runs `change` on a pool, which starts out as a learned one if it is new.
    pub(crate) fn with_pool<T>(
        &mut self,
        id: &str,
        change: impl FnOnce(&mut Pool, &mut Room) -> T,
    ) -> T {
        let room = &mut Room(&mut self.spenders);
        match self.pools.get_mut(id) {
            Some(pool) => change(pool, room),
            None => change(self.pools.entry(id.into()).or_default(), room),
        }
    }

    fn count_demand(&mut self, who: Who, costs: &[Cost]) {
        let now = self.time;
        for (id, amount) in amounts(costs) {
            self.with_pool(id, |pool, room| {
                pool.revive();
                pool.count_demand(who, amount, room, now);
            });
        }
    }

    fn decided(&mut self, intent: &IntentDecided) {
        let who = Who::new(&intent.identity, &intent.scope, intent.urgency());
        match intent.verdict() {
            Verdict::Approve => self.open(who, intent),
            Verdict::Throttle if intent.over_budget => {
                (self.budgets).note_refusal(&self.settings, who, intent);
            }
            Verdict::Throttle => {}
            // Work that is forbidden or can never fit will not come back for the quota.
            Verdict::Deny | Verdict::Unspecified => {
                return self.waits.count_denial(who.identity, self.time);
            }
        }
        if !intent.counted && !intent.over_budget {
            self.count_demand(who, &intent.costs);
        }
    }

    fn open(&mut self, who: Who, intent: &IntentDecided) {
        let now = self.time;
        let charges =
            (intent.costs.iter().zip(amounts(&intent.costs))).map(|(cost, (id, amount))| Charge {
                asked_as: cost.asked_as.as_deref().map(Into::into),
                ..self.with_pool(id, |pool, room| pool.lease(id, who, amount, room, now))
            });
        let lease = Lease {
            charges: charges.collect(),
            draws: (self.budgets).charge(&self.settings, who, intent, now),
            call: intent.call.clone(),
            worst_case: intent.worst_case.clone(),
            identity: who.identity.into(),
            scope: who.scope.into(),
            urgency: who.urgency,
            granted_at: now,
            expires_at: now + intent.lease_ttl.unwrap_or_default().into(),
            request: RequestKey::new(who.identity, &intent.request_id),
        };
        let id = LeaseId::new(self.sequence, now);
        if let Some(request) = lease.request {
            let approval = Approval::new(id, amounts(&intent.costs));
            self.leases.remember_approval(request, approval, now);
        }
        self.call_started(id, &lease);
        self.leases.open(id, Arc::new(lease));
    }

    /// Ends an open lease, frees its slots and leaves its costs spent.
    fn close(&mut self, id: LeaseId) -> Option<Arc<Lease>> {
        let mut lease = self.leases.close(id)?;
        // From here on, an ask with the same request id is a new call.
        if let Some(request) = &lease.request {
            self.leases.forget_approval(request);
        }
        let granted_at = lease.granted_at;
        for charge in &mut Arc::make_mut(&mut lease).charges {
            if let Some(pool) = self.pools.get_mut(&charge.pool) {
                pool.release(charge, granted_at, self.time);
            }
        }
        self.budgets.release(&lease.draws, self.time);
        self.call_ended(id, &lease);
        Some(lease)
    }

    fn cancelled(&mut self, lease_id: &str) {
        let id = LeaseId::parse(lease_id);
        let Some(lease) = id.and_then(|id| self.close(id)) else {
            return;
        };
        self.settle(&lease, &UsageObserved::default());
        self.call_settled((id, &lease), &[], None);
    }

    fn used(&mut self, usage: &UsageObserved) {
        let now = self.time;
        if let Some(id) = LeaseId::parse(&usage.lease_id) {
            if let Some(lease) = self.close(id).or_else(|| self.take_expired(id)) {
                self.settle(&lease, usage);
                self.call_settled((Some(id), &lease), &usage.costs, usage.usage.as_ref());
            }
            return;
        }
        if let Some(request) = RequestKey::new(&usage.identity, &usage.request_id) {
            self.reports.insert(request, (), REQUEST_MEMORY, now);
        }
        let unasked = Lease {
            call: usage.call.clone(),
            ..Lease::empty(&usage.identity, &usage.scope, Urgency::Normal, now)
        };
        self.settle(&unasked, usage);
        self.call_settled((None, &unasked), &usage.costs, usage.usage.as_ref());
    }

    /// An expired lease has been reported after all, so it is no longer billed at its worst case.
    fn take_expired(&mut self, id: LeaseId) -> Option<Arc<Lease>> {
        let lease = self.leases.take_expired(id)?;
        self.count_bill(&lease, lease.worst_case.as_deref(), -1.0);
        Some(lease)
    }

    /// Adds a bill to the totals and to the money budgets' rates, or with a sign of -1 takes it out.
    fn count_bill(&mut self, lease: &Lease, bill: Option<&Bill>, sign: f64) {
        let Some(bill) = bill else { return };
        let cost = Money::from_f64(sign * bill.amount);
        (self.spend).add(lease.who(), bill, cost, lease.granted_at);
        (self.budgets).note_money(&self.settings, lease.who(), cost, self.time);
    }

    /// Puts the real costs in the place of a closed lease's estimates.
    fn settle(&mut self, lease: &Lease, usage: &UsageObserved) {
        let (now, who, costs) = (self.time, lease.who(), &usage.costs);
        for charge in &lease.charges {
            let actual = amounts(costs).find(|(id, _)| charge.pool == id);
            let actual = actual.map_or(Amount::ZERO, |(_, amount)| amount);
            if let Some(pool) = self.pools.get_mut(&charge.pool) {
                let room = &mut Room(&mut self.spenders);
                pool.settle(lease, charge, actual, usage.estimate_stands, room, now);
            }
        }
        for (id, amount) in amounts(costs).filter(|(id, _)| !lease.covers(id)) {
            self.with_pool(id, |pool, room| pool.spend(who, amount, room, now));
        }
        (self.budgets).settle(&self.settings, who, &lease.draws, usage, now);
        self.count_bill(lease, usage.bill.as_deref(), 1.0);
    }

    fn reset(&mut self, reset: &ResetObserved) {
        if let Some(pool) = self.pools.get_mut(reset.pool_id.as_str()) {
            pool.history.note_reset(self.time);
            if reset.early {
                pool.restart(self.time);
            } else {
                pool.reset(self.time);
            }
        }
    }

    fn configure(&mut self, settings: Settings) {
        let now = self.time;
        for (id, pool) in &mut self.pools {
            pool.undeclare(id, &settings);
        }
        for (id, declared) in &settings.pools {
            self.with_pool(id, |pool, _| pool.declare(declared, &settings.policy, now));
        }
        self.reconfigure_providers(&settings);
        self.budgets.configure(&settings, now);
        self.settings = Arc::new(settings);
        self.align_calendars();
        self.regroup_models();
    }

    /// Forgets what has lapsed. It runs on the events' clock, so that replay forgets the same.
    fn tidy(&mut self) {
        let now = self.time;
        self.tidied_at = now;
        self.budgets.tidy(now);
        self.spend.tidy(now);
        self.interventions.tidy(now);
        self.waits.tidy(now);
        self.pools.retain(|_, pool| {
            let kept_for = pool.window().max(Span::days(30));
            pool.source == Source::Declared || now - pool.active_at < kept_for
        });
        self.forget_idle_pools();
        // When room runs short, those who have been quiet for a day make way.
        let crowded = self.spenders >= MAX_SPENDERS / 10 * 9;
        let pools = self.pools.values_mut();
        self.spenders = pools.map(|pool| pool.tidy(crowded, now)).sum();
    }
}

pub(crate) fn amounts(costs: &[Cost]) -> impl Iterator<Item = (&str, Amount)> + Clone {
    (costs.iter()).map(|cost| (cost.pool_id.as_str(), Amount::from_f64(cost.amount)))
}

/// The costs as budgets see them: under the names that the caller used, without secondary limits.
pub(crate) fn named_amounts(costs: &[Cost]) -> impl Iterator<Item = (&str, Amount)> + Clone {
    let named = costs.iter().filter(|cost| !is_secondary(&cost.pool_id));
    named.map(|cost| (cost.name(), Amount::from_f64(cost.amount)))
}

/// Whether a pool stands for a documented limit that no reply shows. It counts the same calls as
/// another pool, so budgets and rules leave it out.
pub(crate) fn is_secondary(pool_id: &str) -> bool {
    let name = pool_id.get(crate::provider_of(pool_id).len() + 1..);
    name.is_some_and(|name| name.starts_with(forepace_providers::SECONDARY_PREFIX))
}
