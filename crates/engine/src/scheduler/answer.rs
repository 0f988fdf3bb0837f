//! Words a decision as an answer, and records it as an event.

use forepace_proto::{
    AskResponse, Cost, IntentDecided, IntentQueued, Outlook, Verdict, event::Kind,
};

use crate::{
    Rejection, RejectionKind, Span, State, Time,
    admission::{self, Context, Decision, Intent, Outcome},
    calls::DescribedCall,
    ledger::{Pool, Recorder},
};

/// The answer, less the lease and the outlooks, which only recording it can give.
pub(super) fn respond(context: &Context, decision: &Decision) -> AskResponse {
    let rule = decision
        .rule
        .and_then(|index| context.checked.policy.rules().get(index));
    let verdict = match decision.outcome {
        Outcome::Approve => Verdict::Approve,
        Outcome::Throttle(_) => Verdict::Throttle,
        Outcome::Deny(_) => Verdict::Deny,
    };
    let suggesting = rule.filter(|_| verdict != Verdict::Approve);
    AskResponse {
        verdict: verdict.into(),
        wait: decision
            .delay()
            .map(|delay| (delay.until - context.now).into()),
        reason: admission::reason(context, decision),
        rule: rule.map_or_else(String::new, |rule| rule.name.clone()),
        fallbacks: suggesting.map_or_else(Vec::new, |rule| rule.fallbacks.clone()),
        shadow: decision.shadow.clone(),
        explanations: decision.explanations.clone(),
        holds: decision.holds.clone(),
        ..AskResponse::default()
    }
}

pub(super) fn outlooks(intent: &Intent, state: &State, now: Time) -> Vec<Outlook> {
    let outlook = |cost: &Cost| {
        let pool = state.pool(&cost.pool_id).unwrap_or(Pool::unknown());
        pool.outlook(cost.name().into(), now)
    };
    intent.costs.iter().map(outlook).collect()
}

/// The approval that this request id has had before, if its lease is still open.
pub(crate) fn repeat_approval(
    intent: &Intent,
    state: &State,
    now: Time,
) -> Result<Option<AskResponse>, Rejection> {
    let Some((approval, lease)) = intent
        .request
        .and_then(|key| state.leases.open_approval(&key))
    else {
        return Ok(None);
    };
    let id = match intent.estimate().zip(lease.call.as_deref()) {
        // The estimate may have moved since.
        Some((call, before)) => DescribedCall::likeness(call)
            .eq(DescribedCall::likeness(before))
            .then(|| approval.lease()),
        None => approval.lease_for(intent.amounts()),
    };
    let id = id.ok_or_else(|| {
        RejectionKind::Invalid.at("request_id", "has an open lease, for other costs")
    })?;
    Ok(Some(AskResponse {
        verdict: Verdict::Approve.into(),
        lease_id: id.to_string(),
        lease_ttl: Some((lease.expires_at - now).into()),
        reason: "this request was approved before, and is not charged again".into(),
        outlooks: outlooks(intent, state, now),
        ..AskResponse::default()
    }))
}

/// `counted` says that this event is not to count as demand.
pub(super) fn record_queued(
    intent: &Intent,
    decision: &Decision,
    response: AskResponse,
    counted: bool,
    log: &mut Recorder,
) {
    log.record(Kind::IntentQueued(IntentQueued {
        identity: intent.identity.clone(),
        scope: intent.scope.clone(),
        urgency: intent.urgency.to_proto().into(),
        costs: intent.costs.clone(),
        reason: response.reason,
        rule: response.rule,
        wait: response.wait,
        counted,
        over_budget: decision.is_over_budget(),
    }));
}

/// Records the verdict, and completes the answer.
pub(super) fn record_decided(
    intent: &Intent,
    decision: &Decision,
    response: &mut AskResponse,
    counted: bool,
    log: &mut Recorder,
) {
    let queued_for = log.now() - intent.arrived_at;
    log.record(Kind::IntentDecided(IntentDecided {
        identity: intent.identity.clone(),
        scope: intent.scope.clone(),
        urgency: intent.urgency.to_proto().into(),
        costs: intent.costs.clone(),
        request_id: intent.request_id.clone(),
        labels: intent.labels.clone(),
        verdict: response.verdict,
        reason: response.reason.clone(),
        rule: response.rule.clone(),
        wait: response.wait,
        lease_id: response.lease_id.clone(),
        lease_ttl: response.lease_ttl,
        counted,
        over_budget: decision.is_over_budget(),
        queued_for: (queued_for > Span::ZERO).then(|| queued_for.into()),
        shadow: response.shadow.clone(),
        rule_failures: decision.failures.clone(),
        call: intent.estimate().cloned().map(Box::new),
        worst_case: intent.quote.clone().filter(|quote| quote.price.is_some()),
    }));
    response.outlooks = outlooks(intent, log.state(), log.now());
}
