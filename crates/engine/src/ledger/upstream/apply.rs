//! What the providers' events do to the state.

use forepace_proto::{
    ConstraintObserved, ProviderError, ProviderPollObserved, ProviderRecovered, ReadingObserved,
    Refusal, ReplyObserved, UsageObserved, WindowKind,
};

use super::{Charging, Provider, clock::Clock};
use crate::{
    Amount, Kind, Settings, Span, State, Time,
    ledger::{LeaseId, Pool, Source, amounts},
    limits::LEARNED_MEMORY,
    names::provider_of,
    quota::Quota,
    window::Window,
};

impl State {
    fn provider_mut(&mut self, name: &str) -> &mut Provider {
        self.providers.entry(name.into()).or_default()
    }

    pub(crate) fn constrained(&mut self, constraint: &ConstraintObserved) {
        let (id, now) = (constraint.pool_id.as_str(), self.time());
        if constraint.retired {
            self.provider_mut(provider_of(id)).gauges.remove(id);
            return self.with_pool(id, |pool, _| pool.source = Source::Retired);
        }
        if constraint.unit == "percent" {
            self.provider_mut(provider_of(id)).gauges.insert(id.into());
        }
        if let Some(leader) = self.pools.get_mut(constraint.follows.as_str()) {
            leader.upstream.followers.push(id.into());
        }
        self.note_model(id, self.member_id.is_some());
        // A peer may have no ceiling in its config.
        let ceiling = self
            .settings
            .ceiling_of(id)
            .map_or(f64::MAX, Amount::as_f64);
        let constraint = ConstraintObserved {
            limit: constraint.limit.min(ceiling),
            ..constraint.clone()
        };
        self.with_pool(id, |pool, _| pool.constrain(&constraint, now));
    }

    pub(crate) fn read(&mut self, reading: &ReadingObserved) {
        let (now, Some(reconciler)) = (self.time(), &reading.reconciliation) else {
            return;
        };
        if let Some(date) = reconciler.latest_date {
            self.provider_mut(provider_of(&reading.pool_id)).clock = Clock {
                offset: reconciler.clock_offset.unwrap_or_default().into(),
                latest_date: Some(date.into()),
                doubted: None,
            };
        }
        let Some(pool) = self.pools.get_mut(reading.pool_id.as_str()) else {
            return;
        };
        let upstream = &mut pool.upstream;
        upstream.reconciler = reconciler.into();
        upstream.charging = reading.charging().into();
        if reading.limit_stated {
            upstream.stated_limit = pool.meter.as_ref().map(|meter| meter.limit());
        }
        if let Some(time) = reconciler.corrected_at {
            (upstream.history).correct(time.into(), Amount::from_f64(reconciler.correction));
        }
        upstream.replies = upstream.replies.saturating_add((!reading.polled).into());
        (upstream.observed_at, upstream.touched_at, pool.active_at) = (Some(now), now, now);
        let reset_at = reading.reset_at.map(Time::from);
        pool.set_used(Amount::from_f64(reading.used), reset_at, now);
    }

    /// The reading before it has corrected the count, so this only says whose usage it was.
    pub(crate) fn used_outside(&mut self, usage: &UsageObserved) {
        let now = self.time();
        let since = usage.since.map_or(now, Time::from);
        for (id, amount) in amounts(&usage.costs) {
            self.with_pool(id, |pool, room| {
                pool.count_outside(amount, since, room, now)
            });
        }
    }

    pub(crate) fn refused(&mut self, error: &ProviderError) {
        let now = self.time();
        if error.refusal() == Refusal::OutOfMoney {
            self.provider_mut(&error.provider_id).health.unpaid_at = Some(now);
        }
        if error.pool_ids.is_empty() {
            (self.provider_mut(&error.provider_id).health).record_error(error, now);
        }
        for id in &error.pool_ids {
            self.with_pool(id, |pool, _| {
                pool.revive();
                pool.active_at = now;
                pool.health.record_error(error, now);
                if error.refusal() != Refusal::NotALimit && !error.repeat {
                    pool.upstream.unannounced /= 2;
                }
                if error.admits_on_cap.contains(id) {
                    pool.upstream.history.forget_caps();
                    (pool.upstream.admits_on_cap, pool.upstream.charging) =
                        (true, Charging::Unknown);
                }
            });
        }
    }

    pub(crate) fn recovered(&mut self, recovered: &ProviderRecovered) {
        let now = self.time();
        let health = match recovered.pool_id.as_str() {
            "" => Some(&mut self.provider_mut(&recovered.provider_id).health),
            id => self.pools.get_mut(id).map(|pool| &mut pool.health),
        };
        if let Some(health) = health {
            health.recover(recovered.reopened, now);
        }
    }

    pub(crate) fn polled(&mut self, poll: &ProviderPollObserved) {
        let provider = self.provider_mut(&poll.provider_id);
        provider.next_poll_at = poll.next_poll_at.unwrap_or_default().into();
        provider.poll_error.clone_from(&poll.error);
        provider.failed_polls = match poll.error.as_str() {
            "" => 0,
            _ => provider.failed_polls.saturating_add(1),
        };
    }

    pub(crate) fn replied(&mut self, reply: &ReplyObserved) {
        let now = self.time();
        let provider = self.provider_mut(&reply.provider_id);
        provider.overage = reply.overage.unwrap_or(provider.overage);
        if let Some(date) = reply.doubted_date {
            provider.clock.doubted = Some((date.into(), now));
        }
        if reply.route_key != 0 {
            let name = reply.route_name.as_str().into();
            (provider.routes).insert(reply.route_key, name, LEARNED_MEMORY, now);
        }
        if reply.session != 0 {
            (provider.sessions).insert(reply.session, reply.session_report, LEARNED_MEMORY, now);
        }
        let Some(id) = LeaseId::parse(&reply.lease_id) else {
            return;
        };
        for charge in self
            .leases
            .get_open(id)
            .iter()
            .flat_map(|lease| &lease.charges)
        {
            let pool = self.pools.get_mut(&charge.pool);
            if let Some(call) = pool.and_then(|p| p.upstream.history.find_mut(id.sequence())) {
                call.answered = true;
            }
        }
    }

    /// A poller whose settings have changed is a new one, and owes no back-off.
    pub(crate) fn reconfigure_providers(&mut self, new: &Settings) {
        let old = &self.settings;
        self.providers.retain(|name, provider| {
            let settings = new.providers.get(name.as_str());
            if old.providers.get(name.as_str()) != settings {
                (provider.next_poll_at, provider.failed_polls) = Default::default();
            }
            settings.is_some() || new.pools.keys().any(|id| provider_of(id) == name)
        });
    }
}

impl Pool {
    fn constrain(&mut self, constraint: &ConstraintObserved, now: Time) {
        self.revive();
        self.active_at = now;
        let known = self.meter.as_ref().map(|meter| meter.quota().clone());
        let length = Span::from(constraint.window.unwrap_or_default());
        // A declared window may follow the clock, which the event does not say.
        let same_window = known
            .clone()
            .filter(|known| known.window.length() == length);
        let quota = Quota {
            limit: Amount::from_f64(constraint.limit),
            kind: match constraint.kind() {
                WindowKind::Fixed | WindowKind::Unspecified => Kind::Fixed,
                WindowKind::Rolling => Kind::Rolling,
                WindowKind::Bucket => Kind::Bucket,
                WindowKind::Concurrency => Kind::Concurrency,
            },
            window: same_window.map_or_else(|| Window::of(length), |known| known.window),
        };
        if known.is_some_and(|known| (known.limit, known.kind) != (quota.limit, quota.kind)) {
            self.upstream.reconciler.counters.clear();
            self.upstream.limit_changed_at = now;
        }
        // Its corrections were made at the old rate.
        self.upstream.history.synced &= self.meter.as_ref().is_some_and(|m| *m.quota() == quota);
        self.upstream.window_is_a_guess = constraint.window_is_a_guess;
        if self.source != Source::Declared {
            self.unit
                .get_or_insert_with(|| constraint.unit.as_str().into());
        }
        self.set_quota(quota, now);
    }

    pub(crate) fn set_used(&mut self, used: Amount, reset_at: Option<Time>, now: Time) {
        let before = self.open_window();
        if let Some(meter) = &mut self.meter {
            meter.set_used(used, reset_at, now);
        }
        self.follow_window(before, now);
    }

    /// After a reset, takes up another count of the provider's that is still running.
    pub(crate) fn take_up_other_count(&mut self, now: Time) {
        if let Some(counter) = self.upstream.reconciler.fullest() {
            self.set_used(counter.used + self.leased, counter.reset_at, now);
        }
    }
}
