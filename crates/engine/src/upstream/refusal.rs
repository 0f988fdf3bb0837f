//! Whom a refusal pauses and for how long, and what ends a pause.

use forepace_proto::{self as proto, ProviderError, ProviderRecovered, event::Kind};
use forepace_providers::{Class, FREE_MODELS, Measure, Reach, Reading, Refusal};

use super::Upstream;
use super::{
    breaker::{LONGEST_PAUSE, costs_no_money},
    headroom::reset_guard,
    reply::ParsedReply,
    with_whole_cap,
};
use crate::{
    Amount, Span, Time,
    ledger::upstream::{FAILURE_MEMORY, Health},
    ledger::{Pool, Source},
    limits::PLAUSIBLE_BLOCK,
    names::{Name, provider_of},
};

impl Upstream<'_> {
    /// The call's own cost says more than the reply can: it may not fit in what is left, or ever.
    pub(super) fn refine_refusal(&self, reply: &mut ParsedReply) {
        let (mut too_large, mut short) = (false, false);
        for (id, cost) in &reply.asked {
            let reading = reply.reading_of(id);
            let known = self
                .log
                .state()
                .pool(id)
                .and_then(|pool| pool.meter.as_ref());
            let stated = reading.and_then(|r| r.limit).map(Amount::from_f64);
            too_large |= (stated.or(known.map(|meter| meter.limit()))).is_some_and(|l| l < *cost);
            short |= reading.is_some_and(|reading| reply.is_short(reading));
        }
        let Some(refusal) = &mut reply.content.refusal else {
            return;
        };
        match (refusal.class, refusal.reach) {
            (_, Reach::Provider) => {}
            (Class::QuotaSpent | Class::HiddenLimit, _) if too_large => {
                refusal.class = Class::TooLarge
            }
            (Class::HiddenLimit, _) if short => refusal.class = Class::QuotaSpent,
            _ => {}
        }
    }

    pub(super) fn handle_refusal(&mut self, reply: &ParsedReply) {
        let (Some(refusal), now) = (&reply.content.refusal, self.log.now()) else {
            return;
        };
        let provider = self.log.state().providers.get(&reply.provider);
        let unpaid_at = provider.and_then(|provider| provider.health.unpaid_at);
        let closed = provider.is_some_and(|provider| is_closed(&provider.health, now));
        // The first refusal for money closes the call's own pools, if the provider is explicit, or
        // else nothing. The second closes the provider.
        let is_unpaid = matches!(refusal.class, Class::OutOfMoney | Class::MaybeOutOfMoney);
        let confirms = is_unpaid
            && (closed
                || unpaid_at.is_some_and(|at| {
                    refusal.class == Class::OutOfMoney || now - at < FAILURE_MEMORY
                }));
        let pool_ids = match confirms {
            true => Vec::new(),
            false => self.concerned(reply, refusal),
        };
        let too_small_for_cap = |id: &&Name| reply.lacks_room_for_cap(id);
        let admits_on_cap = match reply.content.readings.iter().any(|r| reply.is_short(r)) {
            false if refusal.class == Class::HiddenLimit => pool_ids
                .iter()
                .filter(too_small_for_cap)
                .map(Name::to_string)
                .collect(),
            _ => Vec::new(),
        };
        let mut asked = reply
            .asked
            .iter()
            .filter_map(|(id, _)| self.log.state().pool(id));
        let alerted = is_unpaid && asked.any(|pool| is_closed(&pool.health, now));
        let whole = provider.map(|p| &p.health).filter(|_| pool_ids.is_empty());
        let pools = pool_ids.iter().filter_map(|id| self.log.state().pool(id));
        let pauses = (pools.map(|pool| &pool.health).chain(whole)).filter_map(|h| h.pause);
        let last = pauses.max_by_key(|pause| pause.until);
        let strikes = last.map_or(1, |pause| {
            // Calls that were in flight together are refused together, and count as one.
            let straggler = now < pause.until || reply.sent_at.is_some_and(|at| at <= pause.since);
            let forgiven_at = pause.ramp_end() + (pause.until - pause.since) * 2;
            match () {
                () if straggler => pause.strikes,
                () if now < forgiven_at => pause.strikes.saturating_add(1),
                () => 1,
            }
        });
        let error = ProviderError {
            from_peer: false,
            provider_id: reply.provider.to_string(),
            refusal: class(refusal.class).into(),
            status: reply.status,
            paused_until: (self.pause_end(reply, refusal, &pool_ids, strikes)).map(Into::into),
            pool_ids: pool_ids.into_iter().map(Into::into).collect(),
            strikes,
            repeat: alerted || last.is_some_and(|pause| now < pause.until),
            unconfirmed: refusal.class == Class::MaybeOutOfMoney && !confirms,
            admits_on_cap,
            failure: refusal.class == Class::Overload || reply.status >= 500,
        };
        self.log.record(Kind::ProviderError(error));
    }

    /// The pools that a refusal is about. None stands for all of the provider's.
    fn concerned(&self, reply: &ParsedReply, refusal: &Refusal) -> Vec<Name> {
        let read = |wanted: &dyn Fn(&Reading) -> bool| -> Vec<Name> {
            let readings = reply.content.readings.iter().filter(|r| wanted(r));
            readings
                .map(|reading| reply.pool_id(&reading.name))
                .collect()
        };
        let asked = reply.asked.iter().map(|(id, _)| id.clone());
        let mut ids = match refusal.reach {
            Reach::Provider => return Vec::new(),
            Reach::Read => read(&|_| true),
            Reach::Call => {
                // Gauges, and the pools of all free models, are shared with models that were not refused.
                let short = read(&|reading| reply.is_short(reading));
                let gauges = read(&|reading| reading.measure == Measure::Gauge);
                let is_shared = |id: &Name| {
                    gauges.contains(id)
                        || self
                            .log
                            .state()
                            .pool(id)
                            .is_some_and(|pool| pool.is_gauge())
                        || id.starts_with(reply.pool_id(&format!("{FREE_MODELS}/")).as_str())
                };
                let all = read(&|_| true).into_iter().chain(asked.clone());
                match short.iter().any(is_shared) && refusal.class == Class::QuotaSpent {
                    true => short,
                    false => all.filter(|id| !is_shared(id)).collect(),
                }
            }
        };
        if ids.is_empty() {
            ids = read(&|_| true).into_iter().chain(asked).collect();
        }
        if ids.is_empty() && !reply.model.is_empty() {
            let of_model = |name| reply.pool_id(&format!("{}/{name}", reply.model));
            ids = ["requests", "tokens", "input_tokens"].map(of_model).into();
            let any = ids.iter().any(|id| self.log.state().pool(id).is_some());
            ids.retain(|id| {
                self.log.state().pool(id).is_some() || !any && id.ends_with("/requests")
            });
        }
        ids.retain(|id| self.log.state().can_hold(id));
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    fn pause_end(
        &self,
        reply: &ParsedReply,
        refusal: &Refusal,
        ids: &[Name],
        strikes: u32,
    ) -> Option<Time> {
        let now = self.log.now();
        let latest = now + self.longest_pause(refusal, ids, strikes);
        let advised = reply
            .advice()
            .filter(|time| *time > now)
            .map(|time| time.min(latest));
        let back_off = |first: Span, longest: Span| {
            now + (first * (1 << strikes.saturating_sub(1).min(16))).min(longest)
        };
        let first = Span::from(refusal.first_pause);
        Some(match refusal.class {
            Class::QuotaSpent => (advised
                .or_else(|| Some(self.cliff(reply, refusal, ids)?.min(latest))))
            .unwrap_or_else(|| back_off(Span::SECOND, LONGEST_PAUSE)),
            Class::HiddenLimit => advised.unwrap_or_else(|| back_off(first, LONGEST_PAUSE)),
            Class::Overload => advised.unwrap_or_else(|| back_off(first, Span::MINUTE)),
            Class::OutOfMoney | Class::MaybeOutOfMoney | Class::TooLarge | Class::NotALimit => {
                return None;
            }
        })
    }

    /// A wait that is really longer costs one more refusal, after which twice as much is believed.
    fn longest_pause(&self, refusal: &Refusal, ids: &[Name], strikes: u32) -> Span {
        let of_pool = |id: &Name| {
            let pool = self.log.state().pool(id).unwrap_or(Pool::unknown());
            match (pool.source, refusal.class) {
                (Source::Declared, class) if class != Class::QuotaSpent => {
                    pool.window().min(Span::HOUR)
                }
                _ => pool.longest_wait(pool.window()),
            }
        };
        let plausible = ids.iter().map(of_pool).max().unwrap_or(Span::HOUR);
        plausible.max(PLAUSIBLE_BLOCK * (1 << strikes.saturating_sub(1).min(7)))
    }

    /// Just after the last reset of the fixed windows that the call did not fit in.
    fn cliff(&self, reply: &ParsedReply, refusal: &Refusal, ids: &[Name]) -> Option<Time> {
        let resets = ids.iter().filter_map(|id| {
            let pool = self
                .log
                .state()
                .pool(id)
                .filter(|p| p.upstream.observed_at.is_some())?;
            let meter = (pool.meter.as_ref()).filter(|meter| meter.resets())?;
            let reading = reply.reading_of(id);
            let blamed = refusal.reach == Reach::Read || reading.is_some_and(|r| reply.is_short(r));
            let stated = reading.and_then(|reading| reply.reset_of(reading));
            let reset_at = stated
                .or(meter.reset_at(self.log.now()))
                .filter(|_| blamed)?;
            Some(reset_at + reset_guard(meter))
        });
        resets.max().filter(|time| *time > self.log.now())
    }

    /// A success ends a run of failures. It ends a pause too, if its call was let through as a probe.
    pub(super) fn handle_success(&mut self, reply: &ParsedReply) {
        let read = reply
            .content
            .readings
            .iter()
            .map(|r| reply.pool_id(&r.name));
        let ids = reply.asked.iter().map(|(id, _)| id.clone()).chain(read);
        // A free model says nothing of the account's money.
        let is_paid = !reply.asked.iter().any(|(id, _)| costs_no_money(id));
        for id in ids.chain(is_paid.then(Name::default)) {
            let health = match id.as_str() {
                "" => self
                    .log
                    .state()
                    .providers
                    .get(&reply.provider)
                    .map(|p| &p.health),
                id => self.log.state().pool(id).map(|pool| &pool.health),
            };
            let pause = health.and_then(|health| health.pause_at(self.log.now()));
            let reopened = pause.is_some_and(|pause| reply.sent_at > Some(pause.since));
            let was_closed = id.is_empty() && health.is_some_and(|h| is_closed(h, self.log.now()));
            let unpaid_at = health.and_then(|health| health.unpaid_at);
            let has_paid = unpaid_at.is_some_and(|at| reply.sent_at.is_none_or(|sent| sent >= at));
            if reopened && was_closed {
                self.reopen_unpaid(|provider| provider == reply.provider);
            } else if reopened || has_paid || health.is_some_and(|health| health.failures > 0) {
                self.record_recovery(&reply.provider, &id, reopened);
            }
        }
        self.retire_old_limits(reply);
    }

    /// An operator who has paid reloads the config to say so.
    pub(crate) fn reopen_after_payment(&mut self) {
        self.reopen_unpaid(|_| true);
    }

    fn reopen_unpaid(&mut self, wanted: impl Fn(&str) -> bool) {
        let (state, now) = (self.log.state(), self.log.now());
        let providers = (state.providers.iter())
            .filter(|(_, p)| is_closed(&p.health, now) || p.health.unpaid_at.is_some())
            .map(|(name, p)| (name.clone(), Name::default(), is_closed(&p.health, now)));
        let pools = (state.live_pools().into_iter())
            .filter(|(_, pool)| is_closed(&pool.health, now))
            .map(|(id, _)| (provider_of(id).into(), id.clone(), true));
        let unpaid = providers.chain(pools).filter(|(name, ..)| wanted(name));
        for (provider, pool_id, reopened) in Vec::from_iter(unpaid) {
            self.record_recovery(&provider, &pool_id, reopened);
        }
    }

    fn record_recovery(&mut self, provider: &str, pool_id: &str, reopened: bool) {
        let recovered = ProviderRecovered {
            provider_id: provider.into(),
            pool_id: pool_id.into(),
            reopened,
        };
        self.log.record(Kind::ProviderRecovered(recovered));
    }
}

impl ParsedReply {
    fn reading_of(&self, pool_id: &str) -> Option<&Reading> {
        let (_, name) = pool_id.split_once('/')?;
        self.content.readings.iter().find(|r| r.name == name)
    }

    /// Whether the reading shows less than the call would take if it used its whole output cap.
    fn lacks_room_for_cap(&self, pool_id: &str) -> bool {
        let wanted = (self.call.as_ref()).and_then(|call| with_whole_cap(pool_id, call));
        (wanted.map(Amount::as_f64).zip(self.reading_of(pool_id))).is_some_and(
            |(wanted, reading)| {
                reading.remaining.is_some_and(|left| left < wanted) && Some(wanted) <= reading.limit
            },
        )
    }

    /// Whether the reading shows too little for the call.
    fn is_short(&self, reading: &Reading) -> bool {
        let cost = self.asked_of(&self.pool_id(&reading.name));
        let cost = cost.map_or(0.0, Amount::as_f64);
        reading.is_spent()
            || (reading.remaining).is_some_and(|left| left - reading.step / 2.0 < cost)
    }
}

fn is_closed(health: &Health, now: Time) -> bool {
    let pause = health.pause_at(now);
    pause.is_some_and(|pause| pause.refusal() == proto::Refusal::OutOfMoney)
}

fn class(class: Class) -> proto::Refusal {
    match class {
        Class::QuotaSpent => proto::Refusal::QuotaSpent,
        Class::HiddenLimit => proto::Refusal::HiddenLimit,
        Class::Overload => proto::Refusal::Overload,
        Class::OutOfMoney | Class::MaybeOutOfMoney => proto::Refusal::OutOfMoney,
        Class::TooLarge => proto::Refusal::TooLarge,
        Class::NotALimit => proto::Refusal::NotALimit,
    }
}
