//! Forecasts run beside the writer: the engine hands out jobs, and their results come back as events.

mod budgeted;
mod budgets;
mod intervals;
mod job;
mod plan;
mod schedule;
mod silence;

use forepace_proto::{ForecastComputed, event::Kind};

pub(crate) use self::job::share;
use self::{
    budgets::AccountJob,
    job::{PoolJob, PoolResult},
    plan::Depth,
    schedule::Schedule,
};
use crate::{
    Amount, Span, State, Time,
    ledger::{Pool, Recorder},
    names::Name,
};

/// How far a pool may move, as a part of its limit, before a decision waits for a new forecast.
const GREATEST_LAG: f64 = 0.05;

/// Forecasts that are ready to run on any thread.
#[derive(Debug)]
pub struct ForecastJob(Batch<PoolJob, AccountJob>);

#[derive(Debug)]
pub struct ForecastResult(Batch<PoolResult, ForecastComputed>);

#[derive(Debug)]
enum Batch<P, A> {
    Pool(P),
    Budgets(Vec<A>),
}

impl ForecastJob {
    pub fn run(self) -> ForecastResult {
        ForecastResult(match self.0 {
            Batch::Pool(job) => Batch::Pool(job.run()),
            Batch::Budgets(jobs) => Batch::Budgets(jobs.into_iter().map(AccountJob::run).collect()),
        })
    }

    fn weight(&self) -> usize {
        match &self.0 {
            Batch::Pool(job) => job.weight(),
            Batch::Budgets(jobs) => jobs.len(),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Forecasting {
    schedule: Schedule,
}

impl Forecasting {
    pub fn next_deadline(&self) -> Option<Time> {
        self.schedule.next_batch()
    }

    pub fn pool_changed(&mut self, id: &str, pool: &Pool, now: Time) {
        self.schedule.hasten(id, pool, now);
    }

    pub fn budgets_changed(&mut self, now: Time) {
        self.schedule.hasten_budgets(now);
    }

    /// The forecasts that are due. No more are given until these come back.
    pub fn jobs(&mut self, state: &State, now: Time) -> Vec<ForecastJob> {
        let due = self.schedule.take_due(now);
        let plan = |id: &Name| {
            let depth = Depth::Whole {
                spenders: self.schedule.spender_allowance(id, now),
            };
            let mut job = plan::plan(state, id, self.schedule.fits(id), depth, now)?;
            job.has_stopped = (self.schedule).demand_has_stopped(id, state.pool(id)?, now);
            self.schedule.started(id, state.pool(id)?, &job, now);
            Some(ForecastJob(Batch::Pool(job)))
        };
        let mut jobs: Vec<_> = due.iter().filter_map(plan).collect();
        if self.schedule.take_due_budgets(now) {
            let (accounts, next) = budgets::plan(state, now);
            next.into_iter()
                .for_each(|time| self.schedule.hasten_budgets(time));
            jobs.extend((!accounts.is_empty()).then_some(ForecastJob(Batch::Budgets(accounts))));
        }
        if !jobs.is_empty() {
            (self.schedule).batch_started(jobs.iter().map(ForecastJob::weight).sum(), now);
        }
        jobs
    }

    /// Gives jobs no more often than `least_rest`.
    pub fn slow_down(&mut self, least_rest: Span, with_spenders: bool) {
        self.schedule.least_rest = least_rest;
        self.schedule.without_spenders = !with_spenders;
    }

    pub fn handle_results(&mut self, results: Vec<ForecastResult>, log: &mut Recorder) {
        self.schedule.batch_finished();
        for ForecastResult(result) in results {
            match result {
                Batch::Pool(result) => self.record(result, log),
                Batch::Budgets(forecasts) => (forecasts.into_iter())
                    .for_each(|forecast| log.record(Kind::ForecastComputed(Box::new(forecast)))),
            }
        }
    }

    /// Computes here and now the forecast of any of these pools that a burst has outrun.
    pub fn refresh<'a>(&mut self, pool_ids: impl Iterator<Item = &'a str>, log: &mut Recorder) {
        for pool_id in pool_ids {
            if !log
                .state()
                .pool(pool_id)
                .is_some_and(|pool| is_behind(pool, log.now()))
            {
                continue;
            }
            let fits = self.schedule.fits(pool_id);
            if let Some(job) = plan::plan(log.state(), pool_id, fits, Depth::Quick, log.now()) {
                self.record(job.run(), log);
            }
        }
    }

    fn record(&mut self, result: PoolResult, log: &mut Recorder) {
        let PoolResult {
            pool_id,
            window,
            as_of,
            fits,
            pool: forecast,
            spenders,
        } = result;
        let Some(pool) = log
            .state()
            .pool(&pool_id)
            .filter(|pool| pool.window() == window)
        else {
            return;
        };
        // The writer may have made a later one while this was being computed.
        let overtaken = pool.forecast.as_ref().is_some_and(|f| f.as_of() > as_of);
        self.schedule.keep_fits(&pool_id, fits);
        for forecast in (!overtaken).then_some(forecast).into_iter().chain(spenders) {
            log.record(Kind::ForecastComputed(Box::new(forecast)));
        }
    }
}

fn is_behind(pool: &Pool, now: Time) -> bool {
    let Some(meter) = pool
        .meter
        .as_ref()
        .filter(|_| !pool.demand.series().is_empty())
    else {
        return false;
    };
    let Some(forecast) = &pool.forecast else {
        return meter.used(now).over(meter.limit()) >= GREATEST_LAG;
    };
    let moved = Amount::from_f64(forecast.remaining) - meter.remaining(now);
    moved.over(meter.limit()).abs() >= GREATEST_LAG
        || meter
            .open_window()
            .is_some_and(|(start, _)| forecast.as_of() < start)
        || now - forecast.as_of() > intervals::dormant_after(meter.window())
}
