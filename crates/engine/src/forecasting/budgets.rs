//! Forecasts of what each holder will spend of its budget. They all go out as one job.

use forepace_forecast::{self as model, Fit, Question, Tracker};
use forepace_proto::ForecastComputed;

use super::{
    intervals::{busy_interval, quiet_interval},
    job::event,
    plan::question,
};
use crate::{
    Amount, State, Time,
    ledger::{Account, Stored},
    names::Name,
};

/// When more are due, the longest overdue go first.
const ACCOUNTS_PER_JOB: usize = 200;

#[derive(Debug)]
pub(super) struct AccountJob {
    budget_id: Name,
    holder: Name,
    by_scope: bool,
    unit: Name,
    as_of: Time,
    tracker: Tracker,
    question: Question,
}

/// The forecasts that are due, and when the next will be if nothing more is spent.
pub(super) fn plan(state: &State, now: Time) -> (Vec<AccountJob>, Option<Time>) {
    let accounts = (state.budgets.books(&state.settings)).flat_map(|(_, accounts)| accounts);
    let (mut due, mut later) = (Vec::new(), None::<Time>);
    for (time, account) in accounts.filter_map(|account| Some((due_at(account)?, account))) {
        if time > now {
            later = Some(later.map_or(time, |later| later.min(time)));
        } else if account.spent(now) > Amount::ZERO {
            due.push(((time, account.id, account.holder), account));
        }
    }
    if due.len() > ACCOUNTS_PER_JOB {
        due.select_nth_unstable_by_key(ACCOUNTS_PER_JOB, |(order, _)| *order);
        due.truncate(ACCOUNTS_PER_JOB);
    }
    due.sort_unstable_by_key(|(order, _)| *order);
    // When these are due again is seen once their results are in.
    let next = if due.is_empty() { later } else { Some(now) };
    let jobs = due
        .into_iter()
        .filter_map(|(_, account)| AccountJob::new(account, state, now));
    (jobs.collect(), next)
}

fn due_at(account: Account) -> Option<Time> {
    let (activity, window) = (account.activity()?, account.meter.window());
    let Some(as_of) = activity.forecast.as_ref().map(Stored::as_of) else {
        return Some(activity.active_at);
    };
    // The rate falls fast after a burst, and a month's budget may then lie idle for weeks. So the
    // longer the silence, the rarer the forecasts.
    let silence = as_of - activity.active_at;
    let rest = silence.min(quiet_interval(window)).max(silence / 4);
    Some(as_of + rest.max(busy_interval(window)))
}

impl AccountJob {
    fn new(account: Account, state: &State, now: Time) -> Option<Self> {
        let mut question = question(account.meter, 1.0, now);
        question.remaining = (account.meter.limit() - account.spent(now))
            .at_least_zero()
            .as_f64();
        question.model = state.settings.policy.model;
        question.thresholds = vec![1.0];
        Some(Self {
            budget_id: account.id.clone(),
            holder: account.holder.into(),
            by_scope: account.budget.scope.is_some(),
            unit: state.settings.unit_of(account.budget).into(),
            as_of: now,
            tracker: account.activity()?.rate.clone(),
            question,
        })
    }

    pub fn run(self) -> ForecastComputed {
        let forecast = model::forecast(&self.tracker, &Fit::default(), &self.question);
        let mut event = event(forecast, &self.question, &self.unit, self.as_of);
        event.budget_id = self.budget_id.into();
        match self.by_scope {
            true => event.scope_id = self.holder.into(),
            false => event.identity_id = self.holder.into(),
        }
        event
    }
}
