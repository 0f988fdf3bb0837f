//! What a rule gets to see.

use foldhash::HashMap;
use forepace_policy::{self as policy, Facts, LocalTime, Outlook, WEEKDAYS};
use forepace_proto::{BurnRate, Demand, ForecastComputed, Quality, Risk, State, TimeToExhaustion};

use super::{Context, pool_case::PoolCase};
use crate::{
    Urgency,
    ledger::Spender,
    names::{Name, provider_of},
};

pub(super) fn gather<'a>(context: &Context<'a>, case: &PoolCase<'a>) -> Facts<'a> {
    let (intent, pool, now) = (context.intent, case.pool, context.now);
    let (meter, forecast) = (pool.meter.as_ref(), pool.forecast.as_deref());
    let reset_at = meter.and_then(|meter| meter.reset_at(now));

    // Among many spenders each look-up misses the processor's cache, so spare those that no rule reads.
    let of_spender = |spenders: &'a HashMap<Name, Spender>, name: &str| {
        let spender = context
            .checked
            .policy
            .reads_spenders()
            .then(|| spenders.get(name));
        outlook(spender.flatten().and_then(|s| s.forecast.as_deref()))
    };
    Facts {
        intent: policy::Intent {
            identity: &intent.identity,
            scope: &intent.scope,
            urgency: intent.urgency.word(),
            cost: case.cost.as_f64(),
            labels: &intent.labels,
        },
        pool: policy::Pool {
            id: intent
                .costs
                .get(case.index)
                .map_or(case.id, |cost| cost.name()),
            provider: provider_of(case.id),
            kind: meter.map(|meter| meter.kind()).unwrap_or_default().word(),
            unit: pool.unit(case.id),
            limit: meter.map(|meter| meter.limit().as_f64()),
            remaining: meter.map(|meter| meter.remaining(now).as_f64()),
            utilization: meter.map_or(0.0, |meter| meter.used(now).over(meter.limit())),
            reset_seconds: reset_at.map(|reset_at| (reset_at - now).as_seconds()),
            held: case.hold.total().as_f64(),
            contended: case.pressure.contended,
            backlogged: case.pressure.backlogged,
            degraded: case.breaker.is_in_safe_mode(),
            outlook: outlook(forecast),
        },
        demand: forecast.map_or_else(Outlook::default, |f| demand_outlook(f, intent.urgency)),
        identity: of_spender(&pool.spenders.identities, &intent.identity),
        scope: of_spender(&pool.spenders.scopes, &intent.scope),
        budget: tightest_budget(context),
        time: local_time(context).unwrap_or_default(),
    }
}

/// Of the budgets that the intent draws on, the highest use and the highest risk.
fn tightest_budget(context: &Context) -> policy::Budget {
    let Context {
        intent, state, now, ..
    } = *context;
    let mut tightest = policy::Budget::default();
    if !context.checked.policy.reads_budgets() {
        return tightest;
    }
    let accounts = (state.budgets).accounts(&state.settings, &intent.identity, &intent.scope);
    for account in accounts.filter(|account| intent.draw_on(account.budget).is_some()) {
        let utilization = account.spent(now).over(account.meter.limit());
        tightest.utilization = tightest.utilization.max(utilization);
        let outlook = outlook(account.forecast(now).map(|stored| &**stored));
        if outlook.risk > tightest.outlook.risk {
            tightest.outlook = outlook;
        }
    }
    tightest
}

fn local_time(context: &Context) -> Option<LocalTime> {
    let zone = context
        .checked
        .policy
        .reads_time()
        .then_some(&context.checked.zone)?;
    let local = (context.now + context.state.system_clock().offset()).in_zone(zone)?;
    Some(LocalTime {
        hour: local.hour().unsigned_abs(),
        minute: local.minute().unsigned_abs(),
        weekday: WEEKDAYS.get(local.weekday().to_monday_zero_offset() as usize)?,
    })
}

/// The pool under this urgency and those above it, if any of them has asked.
pub(super) fn demand_at(forecast: &ForecastComputed, urgency: Urgency) -> Option<&Demand> {
    let mut least_urgent_first = forecast.demand.iter().rev();
    least_urgent_first.find(|demand| Urgency::from_proto(demand.urgency()) >= urgency)
}

fn outlook(forecast: Option<&ForecastComputed>) -> Outlook {
    forecast.map_or_else(Outlook::default, |f| Outlook {
        share: f.share,
        ..from_parts(f.tte, f.risk, f.burn_rate.as_ref(), f.state(), f.quality())
    })
}

fn demand_outlook(forecast: &ForecastComputed, urgency: Urgency) -> Outlook {
    let Some(demand) = demand_at(forecast, urgency) else {
        // With no entry at all, the pool's forecast is of outside usage alone.
        return outlook(Some(forecast).filter(|forecast| forecast.demand.is_empty()));
    };
    let burn = demand.burn_rate.as_ref();
    let own = from_parts(
        demand.tte,
        demand.risk,
        burn,
        demand.state(),
        forecast.quality(),
    );
    let whole = forecast.burn_rate.as_ref().map_or(0.0, |burn| burn.mean);
    Outlook {
        share: crate::forecasting::share(own.burn_rate, whole),
        ..own
    }
}

fn from_parts(
    tte: Option<TimeToExhaustion>,
    risk: Option<Risk>,
    burn: Option<&BurnRate>,
    state: State,
    quality: Quality,
) -> Outlook {
    let (tte, risk) = (tte.unwrap_or_default(), risk.unwrap_or_default());
    Outlook {
        risk: risk.probability_exhaustion_before_reset,
        tte_p50: tte.p50_seconds,
        tte_p90: tte.p90_seconds,
        tte_p99: tte.p99_seconds,
        safety_margin: risk.safety_margin_seconds,
        burn_rate: burn.map_or(0.0, |burn| burn.mean),
        share: 0.0,
        state: match state {
            State::Green | State::Unspecified => "green",
            State::Yellow => "yellow",
            State::Red => "red",
        },
        quality: match quality {
            Quality::Learning | Quality::Unspecified => "learning",
            Quality::Fresh => "fresh",
            Quality::Stale => "stale",
            Quality::Degraded => "degraded",
        },
    }
}
