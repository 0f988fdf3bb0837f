//! Whom a refusal pauses and for how long, and what ends a pause.

use forepace_proto::{self as proto, ProviderError, ProviderRecovered, event::Kind};
use forepace_providers::{Class, Measure, Reach, Reading, Refusal};

use super::Upstream;
use super::{headroom::reset_guard, reply::ParsedReply};
use crate::{Amount, Kind as WindowKind, Span, Time, ledger::upstream::Health, names::Name};

const LONGEST_OVERLOAD_PAUSE: Span = Span::MINUTE;
const LONGEST_PAUSE: Span = Span::seconds(900);

impl Upstream<'_> {
    /// The call's own cost says more than the reply can: it may not fit in what is left, or ever.
    pub(super) fn refine_refusal(&self, heard: &mut ParsedReply) {
        let (mut too_large, mut short) = (false, false);
        for (id, cost) in &heard.asked {
            let reading = heard.reading_of(id);
            let known = self
                .log
                .state()
                .pool(id)
                .and_then(|pool| pool.meter.as_ref());
            let stated = reading.and_then(|r| r.limit).map(Amount::from_f64);
            too_large |= (stated.or(known.map(|meter| meter.limit()))).is_some_and(|l| l < *cost);
            short |= reading.is_some_and(|reading| heard.is_short(reading));
        }
        let Some(refusal) = &mut heard.observation.refusal else {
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

    pub(super) fn take_refusal(&mut self, heard: &ParsedReply) {
        let (Some(refusal), now) = (&heard.observation.refusal, self.log.now()) else {
            return;
        };
        let pool_ids = self.concerned(heard, refusal);
        let provider = self.log.state().providers.get(&heard.provider);
        let whole = provider.map(|p| &p.health).filter(|_| pool_ids.is_empty());
        let pools = pool_ids.iter().filter_map(|id| self.log.state().pool(id));
        let pauses = (pools.map(|pool| &pool.health).chain(whole)).filter_map(|h| h.pause);
        let last = pauses.max_by_key(|pause| pause.until);
        let strikes = last.map_or(1, |pause| {
            // Calls that were in flight together are refused together, and count as one.
            let straggler = now < pause.until || heard.sent_at.is_some_and(|at| at <= pause.since);
            let forgiven_at = pause.ramp_end() + (pause.until - pause.since) * 2;
            match () {
                () if straggler => pause.strikes,
                () if now < forgiven_at => pause.strikes.saturating_add(1),
                () => 1,
            }
        });
        let error = ProviderError {
            from_peer: false,
            provider_id: heard.provider.to_string(),
            refusal: class(refusal.class).into(),
            status: heard.status,
            paused_until: (self.pause_end(heard, refusal, &pool_ids, strikes)).map(Into::into),
            pool_ids: pool_ids.into_iter().map(Into::into).collect(),
            strikes,
            repeat: last.is_some_and(|pause| now < pause.until),
            failure: refusal.class == Class::Overload || heard.status >= 500,
        };
        self.log.record(Kind::ProviderError(error));
    }

    /// The pools that a refusal is about. None stands for all of the provider's.
    fn concerned(&self, heard: &ParsedReply, refusal: &Refusal) -> Vec<Name> {
        let read = |wanted: &dyn Fn(&Reading) -> bool| -> Vec<Name> {
            let readings = heard.observation.readings.iter().filter(|r| wanted(r));
            readings
                .map(|reading| heard.pool_id(&reading.name))
                .collect()
        };
        let asked = heard.asked.iter().map(|(id, _)| id.clone());
        let mut ids = match refusal.reach {
            Reach::Provider => return Vec::new(),
            Reach::Read => read(&|_| true),
            Reach::Call => {
                // A gauge with room is shared with models that were not refused.
                let roomy =
                    read(&|reading| reading.measure == Measure::Gauge && !reading.is_spent());
                let all = read(&|_| true).into_iter().chain(asked.clone());
                all.filter(|id| !roomy.contains(id)).collect()
            }
        };
        if ids.is_empty() {
            ids = read(&|_| true).into_iter().chain(asked).collect();
        }
        if ids.is_empty() && !heard.model.is_empty() {
            let of_model = |name| heard.pool_id(&format!("{}/{name}", heard.model));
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
        heard: &ParsedReply,
        refusal: &Refusal,
        ids: &[Name],
        strikes: u32,
    ) -> Option<Time> {
        let now = self.log.now();
        let advised = refusal
            .retry
            .and_then(|when| heard.clock.local(when, heard.made_at));
        let advised = advised.filter(|time| *time > now);
        let back_off = |first: Span, longest: Span| {
            now + (first * (1 << strikes.saturating_sub(1).min(16))).min(longest)
        };
        let first = Span::from(refusal.first_pause);
        Some(match refusal.class {
            Class::QuotaSpent => (advised.or_else(|| self.cliff(heard, refusal, ids)))
                .unwrap_or_else(|| back_off(Span::SECOND, LONGEST_PAUSE)),
            Class::HiddenLimit => advised.unwrap_or_else(|| back_off(first, LONGEST_PAUSE)),
            Class::Overload => advised.unwrap_or_else(|| back_off(first, LONGEST_OVERLOAD_PAUSE)),
            Class::OutOfMoney | Class::TooLarge | Class::NotALimit => return None,
        })
    }

    /// Just after the last reset of the fixed windows that the call did not fit in.
    fn cliff(&self, heard: &ParsedReply, refusal: &Refusal, ids: &[Name]) -> Option<Time> {
        let resets = ids.iter().filter_map(|id| {
            let pool = self
                .log
                .state()
                .pool(id)
                .filter(|p| p.upstream.observed_at.is_some())?;
            let meter = (pool.meter.as_ref()).filter(|meter| meter.kind() == WindowKind::Fixed)?;
            let reading = heard.reading_of(id);
            let blamed = refusal.reach == Reach::Read || reading.is_some_and(|r| heard.is_short(r));
            let stated = reading.and_then(|reading| heard.reset_of(reading));
            let reset_at = stated
                .or(meter.reset_at(self.log.now()))
                .filter(|_| blamed)?;
            Some(reset_at + reset_guard(meter))
        });
        resets.max().filter(|time| *time > self.log.now())
    }

    /// A success ends a run of failures. It ends a pause too, if its call was let through as a trial.
    pub(super) fn take_success(&mut self, heard: &ParsedReply) {
        let read = heard
            .observation
            .readings
            .iter()
            .map(|r| heard.pool_id(&r.name));
        let ids = heard.asked.iter().map(|(id, _)| id.clone()).chain(read);
        for id in ids.chain([Name::default()]) {
            let health = match id.as_str() {
                "" => self
                    .log
                    .state()
                    .providers
                    .get(&heard.provider)
                    .map(|p| &p.health),
                id => self.log.state().pool(id).map(|pool| &pool.health),
            };
            let pause = health.and_then(|health| health.pause_at(self.log.now()));
            let reopened = pause.is_some_and(|pause| heard.sent_at > Some(pause.since));
            if reopened || health.is_some_and(|health| health.failures > 0) {
                self.emit_recovery(&heard.provider, &id, reopened);
            }
        }
    }

    /// An operator who has paid reloads the config to say so.
    pub(crate) fn reopen_after_payment(&mut self) {
        let unpaid = |health: &Health| {
            let pause = health.pause_at(self.log.now());
            pause.is_some_and(|pause| pause.refusal() == proto::Refusal::OutOfMoney)
        };
        let providers = self
            .log
            .state()
            .providers
            .iter()
            .filter(|(_, p)| unpaid(&p.health));
        for name in providers.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.emit_recovery(&name, "", true);
        }
    }

    fn emit_recovery(&mut self, provider: &str, pool_id: &str, reopened: bool) {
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
        self.observation.readings.iter().find(|r| r.name == name)
    }

    /// Whether the reading shows too little for the call.
    fn is_short(&self, reading: &Reading) -> bool {
        let id = self.pool_id(&reading.name);
        let cost = self.asked.iter().find(|(asked, _)| *asked == id);
        let cost = cost.map_or(0.0, |(_, cost)| cost.as_f64());
        reading.is_spent()
            || (reading.remaining).is_some_and(|left| left - reading.step / 2.0 < cost)
    }
}

fn class(class: Class) -> proto::Refusal {
    match class {
        Class::QuotaSpent => proto::Refusal::QuotaSpent,
        Class::HiddenLimit => proto::Refusal::HiddenLimit,
        Class::Overload => proto::Refusal::Overload,
        Class::OutOfMoney => proto::Refusal::OutOfMoney,
        Class::TooLarge => proto::Refusal::TooLarge,
        Class::NotALimit => proto::Refusal::NotALimit,
    }
}
