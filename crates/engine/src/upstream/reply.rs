//! From a report to what it says of the provider.

use forepace_proto::{
    CallEstimate, Cost, ReplyObserved, ReportRequest, UsageObserved, event::Kind,
};
use forepace_providers::{Class, Kind as Api, Observation, ProviderSettings, Reading, Reply};
use xxhash_rust::xxh3::xxh3_64;

use super::Upstream;
use crate::{
    Amount, State, Time,
    ledger::{LeaseId, Pool, amounts, is_secondary, upstream::Clock},
    names::{Name, provider_of},
};

/// One reply, and what is known of the call that got it.
#[derive(Default)]
pub(super) struct ParsedReply {
    pub provider: Name,
    pub content: Observation,
    pub status: u32,
    pub model: String,
    /// The pools of this provider that the call drew on, with the larger of estimate and cost.
    pub asked: Vec<(Name, Amount)>,
    pub lease: Option<LeaseId>,
    pub call: Option<CallEstimate>,
    /// The lease stays open.
    pub in_progress: bool,
    pub sent_at: Option<Time>,
    /// When the reply was made, at the latest.
    pub made_at: Time,
    pub clock: Clock,
    /// Its date shows that the readings before it were replayed by a cache.
    pub outdates_earlier: bool,
    pub polled: bool,
}

impl ParsedReply {
    pub fn pool_id(&self, name: &str) -> Name {
        compact_str::format_compact!("{}/{name}", self.provider)
    }

    pub fn reset_of(&self, reading: &Reading) -> Option<Time> {
        self.clock.local(reading.reset?, self.made_at)
    }

    pub fn asked_of(&self, pool_id: &str) -> Option<Amount> {
        let asked = self.asked.iter().find(|(id, _)| id == pool_id);
        asked.map(|(_, cost)| *cost)
    }

    /// Whether the provider turned the call away unserved.
    pub fn was_refused(&self) -> bool {
        (self.content.refusal.as_ref()).is_some_and(|no| no.class != Class::NotALimit)
    }

    /// When the provider says to try again.
    pub fn advice(&self) -> Option<Time> {
        self.clock
            .local(self.content.refusal.as_ref()?.retry?, self.made_at)
    }
}

impl Upstream<'_> {
    /// Records a report's usage, and all that its reply says.
    pub(crate) fn handle_report(&mut self, report: &ReportRequest, mut usage: UsageObserved) {
        let Some(mut reply) = parse(report, &usage, self.log.state(), self.log.now()) else {
            if !report.in_progress {
                self.log.record(Kind::UsageObserved(usage));
            }
            return;
        };
        self.place_in_time(&mut reply);
        self.drop_unrelated(report, &mut reply);
        self.refine_refusal(&mut reply);
        self.correct_costs(report, &reply, &mut usage);
        // What can be told only before the call is settled is looked at first.
        let observations = self.normalize(&reply, &usage);
        self.record_reply(report, &reply);
        if !reply.in_progress {
            self.log.record(Kind::UsageObserved(usage));
        }
        self.handle_observations(&reply, observations);
        let succeeded =
            !reply.content.cached && (report.status > 0 || report.error_type.is_empty());
        if reply.content.refusal.is_some() {
            self.handle_refusal(&reply);
        } else if succeeded && !reply.in_progress {
            self.handle_success(&reply);
        }
    }

    /// Also drops what the reply says if its date shows that a cache replayed it.
    pub(super) fn place_in_time(&mut self, reply: &mut ParsedReply) {
        *self.malformed_headers += u64::from(reply.content.malformed);
        let (now, provider) = (
            self.log.now(),
            self.log.state().providers.get(&reply.provider),
        );
        let mut known = provider.map(|provider| provider.clock).unwrap_or_default();
        if known.latest_date.is_none() {
            // Until a `Date` says otherwise, the provider agrees with the system clock.
            known.offset = crate::Span::ZERO - self.log.state().system_clock().offset();
        }
        (reply.clock, reply.made_at) = (known, now);
        let Some(date) = reply.content.date.map(Time::from_micros) else {
            return;
        };
        let blocks = reply.was_refused() || reply.content.readings.iter().any(Reading::is_spent);
        match known.observe(date, reply.sent_at, now) {
            None => reply.content = Observation::cached(),
            // A date far in the past is a slow clock or a cache. It takes a second to tell which.
            Some(clock) if blocks && clock.is_far_behind(known) && !known.confirms(date, now) => {
                reply.content = Observation::cached();
                self.log.record(Kind::ReplyObserved(ReplyObserved {
                    provider_id: reply.provider.to_string(),
                    doubted_date: Some(date.into()),
                    ..ReplyObserved::default()
                }));
            }
            Some(clock) => {
                reply.outdates_earlier = known.latest_date.is_some() && known.is_far_behind(clock);
                (reply.clock, reply.made_at) = (clock, clock.made_at(date, now));
            }
        }
    }

    /// Drops figures that are about another credential, or that a session has sent before.
    fn drop_unrelated(&self, report: &ReportRequest, reply: &mut ParsedReply) {
        let (state, now) = (self.log.state(), self.log.now());
        let has_token = |reading: &Reading| {
            let pool = state.pool(&reply.pool_id(&reading.name))?;
            let (meter, observed_at) = pool.meter.as_ref().zip(pool.upstream.observed_at)?;
            Some(Some(meter.limit().as_f64()) > reading.limit && now - observed_at < meter.window())
        };
        if reply.content.anonymous
            && reply
                .content
                .readings
                .iter()
                .any(|r| has_token(r) == Some(true))
        {
            reply.content = Observation::cached();
        }
        if let Some((session, digest)) = session_of(report) {
            let provider = state.providers.get(&reply.provider);
            match provider.and_then(|provider| provider.sessions.get(&session)) {
                // Its figures may be of any age, so they can raise a count and never lower one.
                None => reply.sent_at = Some(Time::default()),
                Some(last) if *last == digest => reply.content = Observation::cached(),
                Some(_) => {}
            }
        }
    }

    /// Records what the reply teaches apart from its readings, if it teaches anything.
    fn record_reply(&mut self, report: &ReportRequest, reply: &ParsedReply) {
        let state = self.log.state();
        let provider = state.providers.get(&reply.provider);
        let mut observed = ReplyObserved::default();
        if reply.in_progress {
            observed.lease_id.clone_from(&report.lease_id);
        }
        let had_overage = provider.is_some_and(|provider| provider.overage);
        observed.overage = reply.content.overage.filter(|has| *has != had_overage);
        (observed.session, observed.session_report) = session_of(report).unwrap_or_default();
        if let Some(call) = reply.call.as_ref().filter(|call| call.route_key != 0) {
            let last = provider.and_then(|provider| provider.routes.get(&call.route_key));
            let named = match (&*reply.content.readings, call.api.parse()) {
                ([only], Ok(Api::Github)) => {
                    Some(&only.name).filter(|name| reply.asked_of(&reply.pool_id(name)).is_none())
                }
                _ => Some(&reply.content.active_limit).filter(|limit| {
                    reply.content.all_gauges && *limit != last.map_or("", Name::as_str)
                }),
            };
            if let Some(name) = named {
                (observed.route_key, observed.route_name) = (call.route_key, name.clone());
            }
        }
        if observed != ReplyObserved::default() {
            observed.provider_id = reply.provider.to_string();
            self.log.record(Kind::ReplyObserved(observed));
        }
    }

    /// Where the provider charges something other than what the caller estimated or was billed.
    fn correct_costs(
        &self,
        report: &ReportRequest,
        reply: &ParsedReply,
        usage: &mut UsageObserved,
    ) {
        let state = self.log.state();
        let api = reply.call.as_ref().and_then(|call| call.api.parse().ok());
        let (api, readings) = (
            api.unwrap_or(state.api_of(&reply.provider)),
            &reply.content.readings,
        );
        let ours = |cost: &&mut Cost| reply.asked_of(&cost.pool_id).is_some();
        // A stream that fails part of the way has used what it has used.
        let was_served =
            report.status < 300 && report.usage.is_some_and(|u| u.output_tokens() > 0.0);
        if reply.was_refused() && !was_served || api.is_free(reply.status) {
            // A call that could never fit was not run, whatever its caller says that it would cost.
            let refusal = reply.content.refusal.as_ref();
            let never_ran = refusal.is_some_and(|refusal| refusal.class == Class::TooLarge);
            let estimated = |cost: &&mut Cost| never_ran || !report.costs.contains_key(cost.name());
            (usage.costs.iter_mut().filter(ours).filter(estimated)).for_each(|c| c.amount = 0.0);
            usage.usage = None;
        } else if api.may_charge_the_cap() {
            let pools = || reply.asked.iter().filter_map(|(id, _)| state.pool(id));
            let is_read = !readings.is_empty() || pools().any(|p| p.upstream.observed_at.is_some());
            usage.estimate_stands = is_read && !pools().any(|p| p.upstream.charges_usage());
        }
        // Which resource a call counts toward is the caller's guess until the reply names it.
        if let (true, [(asked, _)], [reading]) = (api.names_the_pool(), &*reply.asked, &**readings)
        {
            let named = reply.pool_id(&reading.name);
            let guess = usage.costs.iter_mut().find(|cost| cost.pool_id == *asked);
            if let Some(cost) = guess.filter(|_| state.can_hold(&named)) {
                cost.pool_id = named.into();
            }
        }
    }
}

/// Digests of the session and of this report, neither of which is 0.
fn session_of(report: &ReportRequest) -> Option<(u64, u64)> {
    let digest = |text: &str| xxh3_64(text.as_bytes()).max(1);
    (!report.session.is_empty()).then(|| (digest(&report.session), digest(&report.request_id)))
}

/// Nothing for the common report that says nothing of the provider.
fn parse(
    report: &ReportRequest,
    usage: &UsageObserved,
    state: &State,
    now: Time,
) -> Option<ParsedReply> {
    let error = [
        &report.error_type,
        &report.error_code,
        &report.error_message,
        &report.error_details,
    ];
    let succeeded = report.status < 300 && error.iter().all(|text| text.is_empty());
    let plain = succeeded && report.headers.is_empty() && !report.in_progress;
    let watched = |pool: &Pool| pool.upstream.observed_at.is_some() || pool.health.is_troubled(now);
    let ids = usage.costs.iter().map(|cost| cost.pool_id.as_str());
    if plain
        && !(ids.clone()).any(|id| state.pool(id).is_some_and(watched))
        && !state.providers.values().any(|p| p.health.is_troubled(now))
    {
        return None;
    }

    // A call may draw on the operator's own pools beside its provider's.
    let call = usage.call.as_deref();
    let named = Some(report.provider.as_str()).filter(|name| !name.is_empty());
    let mut drawn_on = ids.map(provider_of);
    let configured = |name: &&str| state.settings.providers.contains_key(*name);
    let provider = (call.map(|call| call.provider_id.as_str()))
        .or(named)
        .or(drawn_on.clone().find(configured))
        .or(drawn_on.next())?;
    let lease_id = LeaseId::parse(&usage.lease_id);
    let lease = lease_id.and_then(|id| state.leases.get_unsettled(id));
    let estimate = |id: &str| Some(lease?.charges.iter().find(|c| c.pool == id)?.amount);
    let asked: Vec<(Name, Amount)> = amounts(&usage.costs)
        .filter(|(id, _)| provider_of(id) == provider && !is_secondary(id))
        .filter(|(id, _)| !state.pool(id).is_some_and(Pool::is_slots))
        .map(|(id, cost)| (id.into(), cost.max(estimate(id).unwrap_or_default())))
        .collect();
    let is_own = |id: &Name| {
        let mut pools = asked.iter().filter_map(|(other, _)| state.pool(other));
        !pools.any(|pool| pool.upstream.followers.contains(id))
            && !state.pool(id).is_some_and(Pool::is_gauge)
    };
    let pools: Vec<&str> = (asked.iter())
        .filter(|(id, _)| is_own(id))
        .filter_map(|(id, _)| Some(id.split_once('/')?.1))
        .collect();
    let model = call.map_or(&report.model, |call| &call.model);
    let model = state.first_of_family(provider, model).unwrap_or(model);
    // Among thousands of successes a second, one says little that the next will not.
    let is_busy = |pool: &Pool| pool.upstream.history.is_busy(now);
    let is_skipped = succeeded && (asked.iter()).any(|(id, _)| state.pool(id).is_some_and(is_busy));
    let headers: Vec<_> = match is_skipped {
        true => Vec::new(),
        false => report.headers.iter().map(|(n, v)| (&**n, &**v)).collect(),
    };
    let reply = Reply {
        status: report.status,
        headers: &headers,
        error_type: &report.error_type,
        error_code: &report.error_code,
        error_message: &report.error_message,
        error_details: &report.error_details,
        pools: &pools,
        model,
        api: call.and_then(|call| call.api.parse().ok()),
        streamed: report.in_progress || call.is_some_and(|call| call.stream),
        read_at_end: call.is_some_and(|call| call.read_at_end),
        now: (now + state.system_clock().offset()).as_micros(),
    };
    let generic = ProviderSettings::default();
    let settings = state.settings.providers.get(provider).unwrap_or(&generic);
    Some(ParsedReply {
        provider: provider.into(),
        content: forepace_providers::read(provider, settings, &reply),
        status: report.status,
        model: model.into(),
        lease: lease_id,
        call: call.cloned(),
        in_progress: report.in_progress,
        sent_at: lease.map(|lease| lease.granted_at),
        asked,
        ..ParsedReply::default()
    })
}
