//! How leases end or go on: reports, cancels, renewals and expiry.

use forepace_proto::{
    CallEstimate, CallUsage, CancelRequest, CancelResponse, Cost, LeaseCancelled, LeaseExpired,
    LeaseRenewed, RenewRequest, RenewResponse, ReportRequest, UsageObserved, event::Kind,
};

use crate::{
    Grant, Rejection, RejectionKind, State,
    calls::{DescribedCall, check_usage, real_cost},
    ledger::{Lease, LeaseId, Recorder, RequestKey},
    limits::MAX_OPEN_LEASES,
    names::check_text,
    rejection::valid,
    request::{call_costs, check_costs, check_lease_ttl},
};

/// Keeps an expiry event far below the size of a frame of the log.
const EXPIRIES_PER_EVENT: usize = 500;

/// What a report says was spent. Nothing if it is a repeat.
pub(crate) fn reported_usage(
    state: &State,
    report: &ReportRequest,
    grant: Option<&Grant>,
) -> Result<Option<UsageObserved>, Rejection> {
    if report.status > 999 {
        return Err(RejectionKind::Invalid.at("status", "is not an HTTP status"));
    }
    valid("model", check_text(&report.model))?;
    if !report.provider.is_empty() {
        valid("provider", check_text(&report.provider))?;
        Grant::allow_provider(grant, &report.provider)?;
        valid("provider", state.check_provider(&report.provider))?;
    }
    valid("session", check_text(&report.session))?;
    report.usage.iter().try_for_each(check_usage)?;
    if report.in_progress && report.lease_id.is_empty() {
        return Err(RejectionKind::Invalid.at("in_progress", "needs a lease_id"));
    }
    match report.lease_id.as_str() {
        "" => unasked_usage(state, report, grant),
        _ => leased_usage(state, report, grant),
    }
}

/// Nothing if the lease is settled already.
fn leased_usage(
    state: &State,
    report: &ReportRequest,
    grant: Option<&Grant>,
) -> Result<Option<UsageObserved>, Rejection> {
    let (_, Some(lease)) = find_lease(state, &report.lease_id, grant)? else {
        return Ok(None);
    };
    let mut costs = check_costs(report.costs.clone(), state, Some(lease), grant)?;
    let unreported =
        (lease.charges.iter()).filter(|c| costs.iter().all(|cost| cost.pool_id != c.pool));
    let estimates = unreported.map(|charge| Cost {
        pool_id: charge.pool.to_string(),
        amount: charge.amount.as_f64(),
        asked_as: charge.asked_as.as_deref().map(Into::into),
    });
    costs.extend(estimates.collect::<Vec<_>>());
    count_usage(&mut costs, report, lease.call.as_deref(), state);
    Ok(Some(UsageObserved {
        identity: lease.identity.to_string(),
        scope: lease.scope.to_string(),
        costs,
        lease_id: report.lease_id.clone(),
        call: lease.call.clone(),
        usage: report.usage,
        ..UsageObserved::default()
    }))
}

/// Nothing if the report is a repeat.
fn unasked_usage(
    state: &State,
    report: &ReportRequest,
    grant: Option<&Grant>,
) -> Result<Option<UsageObserved>, Rejection> {
    let identity = Grant::identity(grant, report.identity.clone())?;
    let scope = Grant::scope(grant, report.scope.clone())?;
    valid("request_id", check_text(&report.request_id))?;
    let mut costs = check_costs(report.costs.clone(), state, None, grant)?;
    let call = (report.call.as_ref()).map(|call| DescribedCall::check(call, state, grant));
    let call = call.transpose()?.map(|mut call| {
        costs = call_costs(&mut call, &costs, (&identity, &scope), state);
        count_usage(&mut costs, report, Some(&call.estimate), state);
        Box::new(call.estimate)
    });
    if report.provider.is_empty() && costs.is_empty() {
        let problem = "is missing; without a lease, give a provider or costs";
        return Err(RejectionKind::Invalid.at("lease_id", problem));
    }
    let request = RequestKey::new(&identity, &report.request_id);
    if request.is_some_and(|request| state.reports.get(&request).is_some()) {
        return Ok(None);
    }
    Ok(Some(UsageObserved {
        identity,
        scope,
        costs,
        request_id: report.request_id.clone(),
        call,
        usage: report.usage,
        ..UsageObserved::default()
    }))
}

/// Puts what the usage comes to in the place of each estimate. A missing figure is not zero: the
/// call was made, so its estimate stands.
fn count_usage(
    costs: &mut [Cost],
    report: &ReportRequest,
    call: Option<&CallEstimate>,
    state: &State,
) {
    // A call that failed wrote nothing.
    let failed = (report.status >= 400 && call.is_some()).then(|| CallUsage {
        output_tokens: Some(0.0),
        ..CallUsage::default()
    });
    let Some(usage) = report.usage.or(failed) else {
        return;
    };
    for cost in costs {
        let real = real_cost(&cost.pool_id, &usage, call, state);
        if let Some(real) = real.filter(|_| !report.costs.contains_key(cost.name())) {
            cost.amount = real.as_f64();
        }
    }
}

pub(crate) fn cancel(
    cancel: &CancelRequest,
    grant: Option<&Grant>,
    log: &mut Recorder,
) -> Result<CancelResponse, Rejection> {
    let (id, _) = find_lease(log.state(), &cancel.lease_id, grant)?;
    let applied = log.state().leases.get_open(id).is_some();
    if applied {
        log.record(Kind::LeaseCancelled(LeaseCancelled {
            lease_id: id.to_string(),
        }));
    }
    Ok(CancelResponse { applied })
}

pub(crate) fn renew(
    renew: &RenewRequest,
    grant: Option<&Grant>,
    log: &mut Recorder,
) -> Result<RenewResponse, Rejection> {
    let lease_ttl = Some(check_lease_ttl(renew.lease_ttl, log.state())?.into());
    let (id, _) = find_lease(log.state(), &renew.lease_id, grant)?;
    if log.state().leases.get_open(id).is_none() {
        return Ok(RenewResponse::default());
    }
    log.record(Kind::LeaseRenewed(LeaseRenewed {
        lease_id: id.to_string(),
        lease_ttl,
    }));
    Ok(RenewResponse {
        applied: true,
        lease_ttl,
    })
}

/// An id that this log may have issued, and its lease if that still awaits a report.
fn find_lease<'a>(
    state: &'a State,
    lease_id: &str,
    grant: Option<&Grant>,
) -> Result<(LeaseId, Option<&'a Lease>), Rejection> {
    if lease_id.is_empty() {
        return Err(RejectionKind::Invalid.at("lease_id", "is missing"));
    }
    let id = LeaseId::parse(lease_id).filter(|id| id.sequence() <= state.sequence());
    let id = id.ok_or_else(|| RejectionKind::NotFound.at("lease_id", "no such lease"))?;
    let lease = state.leases.get_unsettled(id);
    if lease
        .zip(grant)
        .is_some_and(|(l, g)| l.identity != g.identity)
    {
        return Err(RejectionKind::Forbidden.at("lease_id", "belongs to another identity"));
    }
    Ok((id, lease))
}

pub(crate) fn expire_leases(log: &mut Recorder) {
    while log
        .state()
        .leases
        .next_expiry()
        .is_some_and(|time| time <= log.now())
    {
        let due = log
            .state()
            .leases
            .by_expiry()
            .take_while(|(time, _)| *time <= log.now());
        expire(
            due.take(EXPIRIES_PER_EVENT).map(|(_, id)| id).collect(),
            log,
        );
    }
}

/// Callers who never report must not stop the daemon, so the leases nearest their end make way.
/// Their costs stay spent. One that holds a slot is left alone, since its call may be running.
pub(crate) fn make_room_for_lease(log: &mut Recorder) -> Result<(), Rejection> {
    let state = log.state();
    if state.leases.open_count() < MAX_OPEN_LEASES {
        return Ok(());
    }
    let holds_slots = |lease: &Lease| {
        let mut pools = lease
            .charges
            .iter()
            .filter_map(|c| state.pools.get(&c.pool));
        pools.any(|pool| pool.is_slots())
            || lease.draws.iter().any(|d| state.budgets.holds_slots(d))
    };
    let nearest = state.leases.by_expiry().take(EXPIRIES_PER_EVENT);
    let ids = nearest.map(|(_, id)| id);
    let ids: Vec<_> = ids
        .filter(|id| !state.leases.get_open(*id).is_some_and(holds_slots))
        .collect();
    if ids.is_empty() {
        return Err(Rejection::overloaded("open leases", MAX_OPEN_LEASES));
    }
    expire(ids, log);
    Ok(())
}

fn expire(ids: Vec<LeaseId>, log: &mut Recorder) {
    let lease_ids = ids.iter().map(LeaseId::to_string).collect();
    log.record(Kind::LeaseExpired(LeaseExpired { lease_ids }));
}
