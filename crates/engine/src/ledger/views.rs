//! The state, as the API's lists show it.

use forepace_proto::{
    self as proto, ListForecastsRequest, ListForecastsResponse, ListPoolsRequest,
    ListPoolsResponse, ListUsageRequest, ListUsageResponse, Outlook, Subject, Usage,
};

use super::{Pool, State, Stored};
use crate::{
    Amount, Time,
    names::{Name, fits, is_within},
};

impl State {
    pub fn pools(&self, request: &ListPoolsRequest, now: Time) -> ListPoolsResponse {
        let now = now.max(self.time);
        let pools = self.chosen_pools(&request.pool_id).into_iter();
        ListPoolsResponse {
            pools: (pools.map(|(id, pool)| pool.view(id, request.curves, now))).collect(),
            now: Some(now.into()),
            sequence: self.sequence,
            spend: request.budgets.then(|| self.spend_today(now)).flatten(),
            budgets: match request.budgets {
                true => self.budget_views(&request.pool_id, now),
                false => Vec::new(),
            },
            ..ListPoolsResponse::default()
        }
    }

    pub fn forecasts(&self, request: &ListForecastsRequest) -> ListForecastsResponse {
        let named = !request.identity.is_empty() || !request.scope.is_empty();
        let wants = |subject, name: &str| {
            let kind = request.subject();
            (kind == subject || kind == Subject::Unspecified) && (!named || !name.is_empty())
        };
        let mut forecasts: Vec<&Stored> = Vec::new();
        for (_, pool) in self.chosen_pools(&request.pool_id) {
            forecasts.extend(pool.forecast.iter().filter(|_| wants(Subject::Pool, "")));
            for (subject, name, spenders) in [
                (
                    Subject::Identity,
                    &request.identity,
                    &pool.spenders.identities,
                ),
                (Subject::Scope, &request.scope, &pool.spenders.scopes),
            ] {
                if !wants(subject, name) {
                    continue;
                }
                let rows = (spenders.iter())
                    .filter(|(own, _)| name.is_empty() || *own == name)
                    .filter_map(|(name, spender)| {
                        let forecast = spender.forecast.as_ref()?;
                        Some((forecast.burn_rate.as_ref()?.mean, name, forecast))
                    });
                forecasts.extend(largest(rows.collect(), request.top).map(|row| row.2));
            }
        }
        ListForecastsResponse {
            forecasts: forecasts
                .into_iter()
                .map(|f| self.system_clock.date_forecast((**f).clone()))
                .collect(),
        }
    }

    pub fn usage(&self, request: &ListUsageRequest) -> ListUsageResponse {
        let time_of = |date| self.system_clock.time_of(date);
        let since = request.since.map(time_of).unwrap_or_default();
        let until = request.until.map_or(Time::from_micros(i64::MAX), time_of);
        let (mut usage, whole_pool) = (Vec::new(), Name::default());
        for (id, pool) in self.chosen_pools(&request.pool_id) {
            let spenders = match request.subject() {
                Subject::Model => break,
                Subject::Scope => &pool.spenders.scopes,
                _ => &pool.spenders.identities,
            };
            let totals = (spenders.iter()).map(|(name, s)| (s.totals.between(since, until), name));
            let mut totals: Vec<_> = totals.collect();
            if request.subject() == Subject::Pool {
                totals = vec![(totals.iter().map(|row| row.0).sum(), &whole_pool)];
            }
            let rows = totals.into_iter().filter(|row| row.0 > Amount::ZERO);
            let rows = rows.map(|(amount, name)| (amount.as_f64(), name, ()));
            usage.extend(largest(rows.collect(), request.top).map(|row| Usage {
                pool_id: id.to_string(),
                name: row.1.to_string(),
                amount: row.0,
                unit: pool.unit(id).into(),
            }));
        }
        let subject = request.subject();
        let wanted =
            |list| list == subject || (list, subject) == (Subject::Identity, Subject::Unspecified);
        let spend = (request.pool_id.is_empty())
            .then(|| self.spend_view((since, until), wanted, request.top));
        let spend = spend.flatten().map(|spend| proto::Spend {
            since: request.since,
            ..spend
        });
        ListUsageResponse { usage, spend }
    }

    /// Whether a budget counts this pool, or any that fits this pattern.
    pub(super) fn counts_any(&self, budget: &crate::BudgetSettings, pattern: &str) -> bool {
        let counts = |id: &str| budget.counts(id);
        pattern.is_empty()
            || counts(pattern)
            || self.chosen_pools(pattern).iter().any(|pool| counts(pool.0))
    }

    /// The pool with this id, or else those under it or that fit it. All when it is empty.
    pub(crate) fn chosen_pools(&self, pattern: &str) -> Vec<(&Name, &Pool)> {
        let shared = self.shared_pool(pattern);
        let id = shared.as_deref().unwrap_or(pattern);
        if let Some(found) = self.pool(id).and(self.pools.get_key_value(id)) {
            return vec![found];
        }
        let mut pools = self.live_pools();
        pools.retain(|(id, _)| is_within(id, pattern) || fits(pattern, id));
        pools
    }
}

/// The `top` rows of greatest size, or with 0 all of them, in order.
pub(super) fn largest<N: Ord, T>(
    mut rows: Vec<(f64, N, T)>,
    top: u32,
) -> impl Iterator<Item = (f64, N, T)> {
    let order = |a: &(f64, N, T), b: &(f64, N, T)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
    if (1..rows.len()).contains(&(top as usize)) {
        rows.select_nth_unstable_by(top as usize, order);
        rows.truncate(top as usize);
    }
    rows.sort_unstable_by(order);
    rows.into_iter()
}

impl Pool {
    pub(crate) fn outlook(&self, pool_id: String, now: Time) -> Outlook {
        let (meter, forecast) = (self.meter.as_ref(), self.forecast.as_ref());
        let risk = forecast.and_then(|forecast| forecast.risk);
        Outlook {
            pool_id,
            limit: meter.map(|meter| meter.limit().as_f64()),
            remaining: meter.map(|meter| meter.remaining(now).as_f64()),
            reset_at: meter.and_then(|meter| meter.reset_at(now)).map(Into::into),
            state: forecast.map_or(0, |forecast| forecast.state),
            risk: risk.map_or(0.0, |risk| risk.probability_exhaustion_before_reset),
            tte: forecast.and_then(|forecast| forecast.tte),
        }
    }

    fn view(&self, id: &str, with_curve: bool, now: Time) -> proto::Pool {
        let (outlook, meter) = (self.outlook(id.into(), now), self.meter.as_ref());
        let timed = meter.filter(|meter| !meter.is_slots());
        let curve = timed.filter(|_| with_curve);
        proto::Pool {
            id: outlook.pool_id,
            limit: outlook.limit,
            remaining: outlook.remaining,
            reset_at: outlook.reset_at,
            kind: meter.map_or(0, |meter| meter.kind().to_proto().into()),
            window: timed.map(|meter| meter.window().into()),
            unit: self.unit(id).into(),
            leased: self.leased.as_f64(),
            forecast: self.forecast.as_deref().cloned(),
            calibration: Some(self.score.calibration()),
            observed_at: self.upstream.observed_at.map(Into::into),
            curve: curve.map_or_else(Vec::new, |meter| self.curve.points(meter, now)),
            ..proto::Pool::default()
        }
    }
}
