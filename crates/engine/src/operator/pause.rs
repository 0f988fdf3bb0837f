//! Pausing and resuming.

use forepace_proto::{
    Action, Intervention, PauseRequest, PauseResponse, ProviderRecovered, Refusal, ResumeRequest,
    ResumeResponse,
};

use super::{Operator, own_id, unknown_pool};
use crate::{
    Amount, OUTSIDE, Rejection,
    RejectionKind::Invalid,
    Span, State, Time, check_identity, check_scope,
    ledger::{Pool, Source, is_for_everybody, pause_end},
    limits::{MAX_PAUSES, MAX_WINDOW},
    names::{check_text, is_within, provider_of},
    rejection::valid,
    suggestion, upstream,
};

impl Operator<'_, '_> {
    pub fn pause(&mut self, request: PauseRequest) -> Result<PauseResponse, Rejection> {
        let (state, now) = (self.log.state(), self.log.now());
        let duration = request.duration.map(Span::from);
        if duration.is_some_and(|span| !(Span::MILLISECOND..=MAX_WINDOW).contains(&span)) {
            return Err(Invalid.at("duration", format!("must be from 1 ms to {MAX_WINDOW}")));
        }
        let pause = Intervention {
            target: own_id(state, request.target),
            identity: request.identity,
            scope: request.scope,
            until: duration.map(|span| (now + span).into()),
            ..self.begin(request.operator, request.reason)?
        };
        check_names(&pause)?;
        check_target(state, &pause.target)?;
        if !state.interventions.has_room_for_pause(now) {
            return Err(Rejection::overloaded("pauses", MAX_PAUSES));
        }
        Ok(PauseResponse {
            intervention: Some(self.commit(Action::Pause, pause)),
        })
    }

    pub fn resume(&mut self, request: ResumeRequest) -> Result<ResumeResponse, Rejection> {
        let (state, now) = (self.log.state(), self.log.now());
        let resume = Intervention {
            target: own_id(state, request.target.clone()),
            identity: request.identity,
            scope: request.scope,
            ..self.begin(request.operator, request.reason)?
        };
        check_names(&resume)?;
        let ended = state.interventions.pauses(now).filter(|pause| {
            let mut targets = [&resume.target, &request.target].into_iter();
            (&pause.identity, &pause.scope) == (&resume.identity, &resume.scope)
                && targets.any(|target| is_within(&pause.target, target))
        });
        let ended: Vec<_> = ended.cloned().collect();
        // A pause can outlast its pool.
        if ended.is_empty() {
            check_target(state, &resume.target)?;
        }
        let mut lifted: Vec<_> = ended.iter().map(name_pause).collect();
        let mut recounts = Vec::new();
        if is_for_everybody(&resume) {
            let refusals = refusals(state, &resume.target, now, now);
            lifted.extend(refusals.into_iter().map(|(_, words)| words));
            recounts = doubtful_counts(state, &resume.target, now);
        }

        let others = ended.into_iter().map(|pause| pause.target);
        for target in others.filter(|target| *target != resume.target) {
            self.commit(
                Action::Resume,
                Intervention {
                    target,
                    ..resume.clone()
                },
            );
        }
        self.commit(Action::Resume, resume.clone());
        for (target, used_before, used) in recounts {
            lifted.push(format!(
                "the provider's word that {target} is spent; its count is back at the {used} that callers reported"
            ));
            let recount = Intervention {
                target,
                used: used.as_f64(),
                used_before: used_before.as_f64(),
                ..resume.clone()
            };
            self.commit(Action::Adjust, recount);
        }
        let remaining = remaining(self.log.state(), &resume, now);
        Ok(ResumeResponse { lifted, remaining })
    }
}

fn check_names(calls: &Intervention) -> Result<(), Rejection> {
    valid("target", check_text(&calls.target))?;
    valid("identity", check_identity(&calls.identity))?;
    valid("scope", check_scope(&calls.scope))?;
    let names = [
        ("target", &calls.target),
        ("identity", &calls.identity),
        ("scope", &calls.scope),
    ];
    if names.iter().all(|(_, name)| name.is_empty()) {
        return Err(Invalid.at(
            "target",
            "name a provider or a pool, an identity or a scope",
        ));
    }
    match names.iter().find(|(_, name)| name.contains('*')) {
        Some((field, _)) => Err(Invalid.at(field, "must be a name, not a pattern")),
        None => Ok(()),
    }
}

/// A misspelt target would pause nothing, and nobody would notice.
fn check_target(state: &State, target: &str) -> Result<(), Rejection> {
    let has_pools = (state.live_pools().iter()).any(|(id, _)| is_within(id, target));
    match target.contains('/') {
        _ if target.is_empty() || has_pools => Ok(()),
        true if upstream::can_learn(state, target) => Ok(()),
        true => Err(Invalid.at("target", unknown_pool(state, target))),
        false if state.check_provider(target).is_ok() => Ok(()),
        false => {
            let hint = suggestion(target, state.settings.provider_names());
            let problem = format!(
                "unknown provider {target:?}{hint} (for an identity, write --identity {target})"
            );
            Err(Invalid.at("target", problem))
        }
    }
}

/// What lifts each pause, closure or run of failures that blocks the target and began by `before`,
/// and a phrase for what it lifts.
pub(super) fn refusals(
    state: &State,
    target: &str,
    before: Time,
    now: Time,
) -> Vec<(ProviderRecovered, String)> {
    let provider_id = provider_of(target);
    let provider = state.providers.get(provider_id);
    let pools = state.live_pools().into_iter();
    let pools = pools.filter(|(id, _)| is_within(id, target));
    let healths = (provider.map(|provider| ("", &provider.health)).into_iter())
        .chain(pools.map(|(id, pool)| (id.as_str(), &pool.health)));
    let lifts = healths.filter_map(|(pool_id, health)| {
        let (what, since) = match health.pause_at(now) {
            Some(pause) if pause.refusal() == Refusal::OutOfMoney => {
                ("the closure for want of money", pause.since)
            }
            Some(pause) => ("the pause after a refusal", pause.since),
            None if health.is_degraded(now) => ("safe mode", health.failed_at),
            None => return None,
        };
        let recovered = ProviderRecovered {
            provider_id: provider_id.into(),
            pool_id: pool_id.into(),
            reopened: true,
        };
        let name = if pool_id.is_empty() {
            provider_id
        } else {
            pool_id
        };
        (since <= before).then(|| (recovered, format!("{what} on {name}")))
    });
    lifts.collect()
}

/// The pools that are spent only by the provider's word, each with its count and with what callers
/// have reported. A refusal can say so, and lifting its pause alone would let no call through.
fn doubtful_counts(state: &State, target: &str, now: Time) -> Vec<(String, Amount, Amount)> {
    let pools = state.live_pools().into_iter();
    let pools = pools.filter(|(id, pool)| is_within(id, target) && is_spent(pool, now));
    let counts = pools.filter_map(|(id, pool)| {
        // In a fleet, the reading may have come to another sidecar.
        let was_read =
            pool.source == Source::Learned || pool.spenders.identities.contains_key(OUTSIDE);
        let callers = (pool.spenders.identities.keys()).filter(|identity| *identity != OUTSIDE);
        let reported: Amount = callers.map(|identity| pool.recent_use(identity, now)).sum();
        let (meter, reported) = (pool.meter.as_ref()?, reported.max(pool.leased));
        (was_read && reported < meter.limit()).then(|| (id.to_string(), meter.used(now), reported))
    });
    counts.collect()
}

fn is_spent(pool: &Pool, now: Time) -> bool {
    let meter = pool.meter.as_ref().filter(|meter| !meter.is_slots());
    meter.is_some_and(|meter| meter.remaining(now) < Amount::ONE.min(meter.limit()))
}

/// What still holds calls that the resume was about.
fn remaining(state: &State, resume: &Intervention, now: Time) -> Vec<String> {
    let overlap = |a: &str, b: &str| is_within(a, b) || is_within(b, a);
    let pauses = state.interventions.pauses(now).filter(|pause| {
        let mut identities = [&pause.identity, &resume.identity].into_iter();
        overlap(&pause.target, &resume.target)
            && overlap(&pause.scope, &resume.scope)
            && (pause.identity == resume.identity || identities.any(String::is_empty))
    });
    let mut remaining: Vec<_> = pauses.map(name_pause).collect();
    if resume.target.is_empty() {
        return remaining;
    }
    // One refusal often pauses several pools, and a call needs them all.
    let refusals = refusals(state, provider_of(&resume.target), now, now);
    remaining.extend(refusals.into_iter().map(|(_, words)| words));
    let pools = state.live_pools().into_iter();
    let spent = pools.filter(|(id, pool)| is_within(id, &resume.target) && is_spent(pool, now));
    remaining.extend(spent.map(|(id, _)| {
        format!("the limit of {id}, which is spent; `forepace adjust` corrects a wrong count")
    }));
    remaining
}

/// The calls that a pause or a resume is about: `identity crawler on github`.
pub fn paused_calls(intervention: &Intervention) -> String {
    let parts = [
        ("identity ", &intervention.identity),
        ("scope ", &intervention.scope),
    ];
    let parts = parts.into_iter().filter(|(_, name)| !name.is_empty());
    let callers: Vec<_> = parts.map(|(kind, name)| format!("{kind}{name}")).collect();
    match (callers.join(" in "), &intervention.target) {
        (callers, target) if callers.is_empty() || target.is_empty() => callers + target,
        (callers, target) => format!("{callers} on {target}"),
    }
}

fn name_pause(pause: &Intervention) -> String {
    format!("the pause of {} by {}", paused_calls(pause), pause.operator)
}

/// A pause in a sentence: `github is paused by dana for another 10 min: rotating the key`.
pub fn describe_pause(pause: &Intervention, now: Time) -> String {
    let length = match pause.until {
        Some(_) => format!("for another {}", pause_end(pause) - now),
        None => "until it is resumed".into(),
    };
    let colon = if pause.reason.is_empty() { "" } else { ": " };
    let (calls, operator, reason) = (paused_calls(pause), &pause.operator, &pause.reason);
    format!("{calls} is paused by {operator} {length}{colon}{reason}")
}
