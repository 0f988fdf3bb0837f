//! From a report to what it says of the provider.

use forepace_proto::{Cost, ReportRequest, UsageObserved, event::Kind};
use forepace_providers::{Class, Observation, ProviderSettings, Reading, Reply};

use super::Upstream;
use crate::ledger::upstream::Clock;
use crate::{
    Amount, Span, Time,
    ledger::{LeaseId, Pool, amounts},
    names::{Name, provider_of},
};

/// One reply, and what is known of the call that got it.
#[derive(Default)]
pub(super) struct ParsedReply {
    pub provider: Name,
    pub observation: Observation,
    pub status: u32,
    pub model: String,
    /// The pools of this provider that the call drew on, with the larger of estimate and cost.
    pub asked: Vec<(Name, Amount)>,
    pub sent_at: Option<Time>,
    /// When the reply was made, at the latest.
    pub made_at: Time,
    /// When the provider counted the call, at the latest.
    pub counted_at: Time,
    pub clock: Clock,
    pub polled: bool,
}

impl ParsedReply {
    pub fn pool_id(&self, name: &str) -> Name {
        compact_str::format_compact!("{}/{name}", self.provider)
    }

    pub fn reset_of(&self, reading: &Reading) -> Option<Time> {
        self.clock.local(reading.reset?, self.made_at)
    }

    /// Whether the provider turned the call away unserved.
    pub fn was_refused(&self) -> bool {
        (self.observation.refusal.as_ref()).is_some_and(|no| no.class != Class::NotALimit)
    }
}

impl Upstream<'_> {
    /// Records a report's usage, and all that its reply says.
    pub(crate) fn handle_report(&mut self, report: &ReportRequest, mut usage: UsageObserved) {
        let Some(mut heard) = self.hear(report, &usage) else {
            return self.log.record(Kind::UsageObserved(usage));
        };
        self.refine_refusal(&mut heard);
        self.correct_costs(report, &heard, &mut usage);
        // What can be told only before the call is settled is looked at first.
        let sights = self.look(&heard, &usage);
        self.log.record(Kind::UsageObserved(usage));
        self.take_sights(&heard, sights);
        if heard.observation.refusal.is_some() {
            self.take_refusal(&heard);
        } else if !heard.observation.cached && (report.status > 0 || report.error_type.is_empty()) {
            self.take_success(&heard);
        }
    }

    /// Nothing for the common report that says nothing of the provider.
    fn hear(&mut self, report: &ReportRequest, usage: &UsageObserved) -> Option<ParsedReply> {
        let (state, now) = (self.log.state(), self.log.now());
        let plain = report.headers.is_empty()
            && report.status < 300
            && [
                &report.error_type,
                &report.error_code,
                &report.error_message,
            ]
            .iter()
            .all(|text| text.is_empty());
        let watched =
            |pool: &Pool| pool.upstream.observed_at.is_some() || pool.health.is_troubled(now);
        let ids = usage.costs.iter().map(|cost| cost.pool_id.as_str());
        if plain
            && !(ids.clone()).any(|id| state.pool(id).is_some_and(watched))
            && !state.providers.values().any(|p| p.health.is_troubled(now))
        {
            return None;
        }

        // A call may draw on the operator's own pools beside its provider's.
        let named = Some(report.provider.as_str()).filter(|name| !name.is_empty());
        let mut drawn_on = ids.map(provider_of);
        let configured = |name: &&str| state.settings.providers.contains_key(*name);
        let provider = named
            .or(drawn_on.clone().find(configured))
            .or(drawn_on.next())?;
        let lease = LeaseId::parse(&usage.lease_id).and_then(|id| state.leases.get_unsettled(id));
        let estimate = |id: &str| Some(lease?.charges.iter().find(|c| c.pool == id)?.amount);
        let asked: Vec<(Name, Amount)> = amounts(&usage.costs)
            .filter(|(id, _)| provider_of(id) == provider)
            .filter(|(id, _)| !state.pool(id).is_some_and(Pool::is_slots))
            .map(|(id, cost)| (id.into(), cost.max(estimate(id).unwrap_or_default())))
            .collect();
        let is_follower = |id: &Name| {
            let mut pools = asked.iter().filter_map(|(other, _)| state.pool(other));
            pools.any(|pool| pool.upstream.followers.contains(id))
        };
        let pools: Vec<&str> = (asked.iter())
            .filter(|(id, _)| !is_follower(id))
            .filter_map(|(id, _)| Some(id.split_once('/')?.1))
            .collect();
        let headers: Vec<_> = (report.headers.iter().map(|(n, v)| (&**n, &**v))).collect();
        let reply = Reply {
            status: report.status,
            headers: &headers,
            error_type: &report.error_type,
            error_code: &report.error_code,
            error_message: &report.error_message,
            pools: &pools,
            model: &report.model,
        };
        let generic = ProviderSettings::default();
        let settings = state.settings.providers.get(provider).unwrap_or(&generic);
        let mut heard = ParsedReply {
            provider: provider.into(),
            observation: forepace_providers::read(provider, settings, &reply),
            status: report.status,
            model: report.model.clone(),
            sent_at: lease.map(|lease| lease.granted_at),
            asked,
            ..ParsedReply::default()
        };
        self.place_in_time(&mut heard);
        Some(heard)
    }

    fn dialect(&self, provider: &str) -> forepace_providers::Kind {
        let settings = self.log.state().settings.providers.get(provider);
        settings.map_or(forepace_providers::Kind::Generic, |p| p.kind_for(provider))
    }

    /// Also drops what the reply says if its date shows that a cache replayed it.
    pub(super) fn place_in_time(&mut self, heard: &mut ParsedReply) {
        *self.malformed_headers += u64::from(heard.observation.malformed);
        let (now, provider) = (
            self.log.now(),
            self.log.state().providers.get(&heard.provider),
        );
        heard.clock = provider.map(|provider| provider.clock).unwrap_or_default();
        heard.made_at = now;
        if let Some(date) = heard.observation.date.map(Time::from_micros) {
            match heard.clock.observe(date, heard.sent_at, now) {
                Some(clock) => (heard.clock, heard.made_at) = (clock, clock.made_at(date, now)),
                None => heard.observation = Observation::cached(),
            }
        }
        let on_arrival = self.dialect(&heard.provider).charges_on_arrival();
        heard.counted_at = match heard.sent_at.filter(|_| on_arrival) {
            Some(sent_at) => heard.made_at.min(sent_at + Span::SECOND),
            None => heard.made_at,
        };
    }

    /// Where the provider charges something other than what the caller estimated or was billed.
    fn correct_costs(
        &self,
        report: &ReportRequest,
        heard: &ParsedReply,
        usage: &mut UsageObserved,
    ) {
        let (kind, readings) = (self.dialect(&heard.provider), &heard.observation.readings);
        let ours = |cost: &&mut Cost| heard.asked.iter().any(|(id, _)| *id == cost.pool_id);
        if heard.was_refused() || kind.is_free(heard.status) {
            // A call that could never fit was not run, whatever its caller says that it would cost.
            let refusal = heard.observation.refusal.as_ref();
            let never_ran = refusal.is_some_and(|refusal| refusal.class == Class::TooLarge);
            let estimated =
                |cost: &&mut Cost| never_ran || !report.costs.contains_key(&cost.pool_id);
            (usage.costs.iter_mut().filter(ours).filter(estimated)).for_each(|c| c.amount = 0.0);
        } else if kind.charges_on_arrival() {
            let read = |(id, _): &(Name, _)| self.log.state().pool(id)?.upstream.observed_at;
            usage.estimate_stands =
                !readings.is_empty() || heard.asked.iter().any(|a| read(a).is_some());
        }
        // Which resource a call counts toward is the caller's guess until the reply names it.
        if let (true, [(asked, _)], [reading]) = (kind.names_the_pool(), &*heard.asked, &**readings)
        {
            let named = heard.pool_id(&reading.name);
            let guess = usage.costs.iter_mut().find(|cost| cost.pool_id == *asked);
            if let Some(cost) = guess.filter(|_| self.log.state().can_hold(&named)) {
                cost.pool_id = named.into();
            }
        }
    }
}
