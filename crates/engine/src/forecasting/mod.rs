//! Forecasts run beside the writer: the engine hands out jobs, and their results come back as events.

mod intervals;
mod job;
mod plan;
mod schedule;
mod silence;

use forepace_proto::event::Kind;

pub(crate) use self::job::share;
pub use self::job::{ForecastJob, ForecastResult};
use self::{plan::Depth, schedule::Schedule};
use crate::{
    Amount, Span, State, Time,
    ledger::{Pool, Recorder},
    names::Name,
};

/// How far a pool may move, as a part of its limit, before a decision waits for a new forecast.
const GREATEST_LAG: f64 = 0.05;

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
            Some(job)
        };
        let jobs: Vec<_> = due.iter().filter_map(plan).collect();
        if !jobs.is_empty() {
            self.schedule.batch_started(&jobs, now);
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
        for result in results {
            self.record(result, log);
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

    fn record(&mut self, result: ForecastResult, log: &mut Recorder) {
        let ForecastResult {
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
