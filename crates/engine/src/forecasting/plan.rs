//! Copies out of the state what a pool's forecasts need, so that they can run anywhere.

use forepace_forecast::{Question, Regime};
use forepace_proto::Subject;

use super::{
    budgeted::parts_let_through,
    intervals::{busy_interval, dormant_after, quiet_interval},
    job::{Fits, PoolJob, SpenderJob},
};
use crate::{
    Amount, State, Time,
    ledger::{Pool, Spender},
    meter::Meter,
    names::Name,
};

const FAN_POINTS: usize = 8;
const NOTABLE_SHARE: f64 = 0.05;
const TOP_IDENTITIES: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Depth {
    /// On the writer: the pool alone, with the fits as they are.
    Quick,
    /// With refits, and up to so many identities and scopes.
    Whole { spenders: usize },
}

/// Nothing for a pool that has no limit or no demand yet.
pub(super) fn plan(
    state: &State,
    id: &str,
    fits: Fits,
    depth: Depth,
    now: Time,
) -> Option<PoolJob> {
    let pool = state
        .pool(id)
        .filter(|pool| !pool.demand.series().is_empty())?;
    let meter = pool.meter.as_ref()?;
    let thresholds = state
        .settings
        .pools
        .get(id)
        .and_then(|p| p.thresholds.clone());
    let mut question = question(meter, 1.0, now);
    question.model = state.settings.model_of(id);
    question.thresholds = thresholds.unwrap_or_else(|| vec![1.0]);
    question.need_quantile = state.settings.policy.hold_quantile;
    question.fan_points = FAN_POINTS;
    question.data_age_seconds = pool.upstream.observed_at.map(|at| (now - at).as_seconds());
    question.degraded = state.is_degraded(id, pool, now);
    let (mut due, allowance) = match depth {
        Depth::Quick => (Vec::new(), 0),
        Depth::Whole { spenders } => (due_spenders(pool, now), spenders),
    };
    let left_spenders_out = due.len() > allowance;
    if left_spenders_out {
        due.select_nth_unstable_by_key(allowance, Due::order);
        due.truncate(allowance);
    }
    due.sort_unstable_by_key(Due::order);
    let spender_job = |due: Due| {
        let budget = budget_question(state, id, &due, now);
        let mut own = budget.unwrap_or_else(|| question.clone());
        own.model = question.model;
        own.thresholds.clear();
        own.fan_points = 0;
        Some(SpenderJob {
            subject: due.subject,
            name: due.name.clone(),
            tracker: due.spender.rate.as_deref()?.clone(),
            question: own,
        })
    };
    let (top_identities, identities_rate) = burn_by_identity(pool, now);
    Some(PoolJob {
        pool_id: id.into(),
        unit: pool.unit(id).into(),
        window: meter.window(),
        as_of: now,
        series: pool.demand.series().to_vec(),
        // Nobody asks before using a gauge, so its readings are all the evidence there is.
        evidence: if pool.is_gauge() {
            Vec::new()
        } else {
            pool.demand.evidence().to_vec()
        },
        let_through: parts_let_through(state, (id, pool), &question, now),
        refills: meter.refills(),
        refills_steadily: meter.refills_steadily(),
        has_stopped: false,
        fits,
        refit: depth != Depth::Quick,
        spenders: due.into_iter().filter_map(spender_job).collect(),
        left_spenders_out,
        top_identities,
        identities_rate,
        question,
    })
}

/// In the unit of a pool whose costs count at `price` on this meter.
pub(super) fn question(meter: &Meter, price: f64, now: Time) -> Question {
    let to_reset = meter
        .reset_at(now)
        .map_or(meter.window(), |reset_at| reset_at - now);
    let regime = match meter.refill_per_second() {
        Some(refill) => Regime::Refilling {
            per_second: refill / price,
        },
        None => Regime::Fixed {
            seconds_to_reset: Some(to_reset.as_seconds()),
        },
    };
    let (limit, remaining) = (meter.limit().as_f64(), meter.remaining(now).as_f64());
    Question::new(now.as_seconds(), limit / price, remaining / price, regime)
}

/// The spender's own budget in this pool; of several, the one with the least left.
fn budget_question(state: &State, pool_id: &str, due: &Due, now: Time) -> Option<Question> {
    let by_scope = due.subject == Subject::Scope;
    (state.budgets.accounts(&state.settings, due.name, due.name))
        .filter(|account| account.budget.scope.is_some() == by_scope && account.holder == due.name)
        .filter(|account| !account.meter.is_slots())
        .filter_map(|account| {
            let price = account.budget.price(pool_id).filter(|price| *price > 0.0)?;
            Some(question(account.meter, price, now))
        })
        .min_by(|a, b| a.remaining.total_cmp(&b.remaining))
}

struct Due<'a> {
    as_of: Time,
    subject: Subject,
    name: &'a Name,
    spender: &'a Spender,
}

impl<'a> Due<'a> {
    /// Oldest forecast first.
    fn order(&self) -> (Time, Subject, &'a Name) {
        (self.as_of, self.subject, self.name)
    }
}

fn due_spenders(pool: &Pool, now: Time) -> Vec<Due<'_>> {
    let window = pool.window();
    let opened_at = pool
        .open_window()
        .map(|(start, _)| start)
        .unwrap_or_default();
    let identities = pool
        .spenders
        .identities
        .iter()
        .map(|s| (Subject::Identity, s));
    let scopes = pool.spenders.scopes.iter().map(|s| (Subject::Scope, s));
    let due = identities
        .chain(scopes)
        .filter_map(|(subject, (name, spender))| {
            spender.rate.as_ref()?;
            let as_of = spender
                .forecast
                .as_ref()
                .map(|f| f.as_of())
                .unwrap_or_default();
            // A large share shrinks when others ask, even if this one has been quiet.
            let has_share = spender
                .forecast
                .as_ref()
                .is_some_and(|f| f.share >= NOTABLE_SHARE);
            let is_due = if spender.active_at >= as_of || has_share && pool.active_at >= as_of {
                now - as_of >= busy_interval(window)
            } else {
                let aged = now - as_of >= quiet_interval(window) * 3 || as_of < opened_at;
                aged && as_of - spender.active_at < dormant_after(window)
            };
            is_due.then_some(Due {
                as_of,
                subject,
                name,
                spender,
            })
        });
    due.collect()
}

/// The identities that burn fastest, and the sum of all their rates.
fn burn_by_identity(pool: &Pool, now: Time) -> (Vec<String>, f64) {
    let (mut total, window) = (Amount::ZERO, pool.window().as_seconds());
    let mut top: Vec<(f64, &Name)> = Vec::with_capacity(TOP_IDENTITIES + 1);
    let recent = |spender: &&Spender| now - spender.active_at < pool.window();
    for (name, spender) in pool.spenders.identities.iter().filter(|(_, s)| recent(s)) {
        let rate = spender
            .rate
            .as_ref()
            .map_or(0.0, |r| r.burn_rate(now.as_seconds()).mean);
        // In fixed point, so that the order of the map does not show in the sum.
        total += Amount::from_f64(rate * window);
        let rank = top.partition_point(|other| other.0 > rate || other.0 == rate && other.1 < name);
        if rate > 0.0 && rank < TOP_IDENTITIES {
            top.insert(rank, (rate, name));
            top.truncate(TOP_IDENTITIES);
        }
    }
    (
        top.into_iter().map(|(_, name)| name.to_string()).collect(),
        total.as_f64() / window,
    )
}
