//! Forecasts run beside the writer: the engine hands out jobs, and their results come back as events.

mod job;
mod plan;
mod schedule;

use forepace_proto::{Cost, event::Kind};

pub use self::job::{ForecastJob, ForecastResult};
use self::plan::Depth;
pub(crate) use self::{job::share, schedule::Schedule};
use crate::{Amount, Engine, Output, Span, Time, ledger::Pool, names::Name};

/// How far a pool may move, as a part of its limit, before a decision waits for a new forecast.
const GREATEST_LAG: f64 = 0.05;

impl Engine {
    /// The forecasts that are due. No more are given until these come back as
    /// [`crate::Command::Forecasted`], so a slow worker makes forecasts rarer and never a backlog.
    pub fn forecast_jobs(&mut self, now: Time) -> Vec<ForecastJob> {
        let now = now.max(self.now);
        let due = self.schedule.take_due(now);
        let plan = |id: &Name| {
            let depth = Depth::Whole {
                spenders: self.schedule.spender_allowance(id, now),
            };
            let job = plan::plan(&self.state, id, self.schedule.fits(id), depth, now)?;
            self.schedule.started(id, self.state.pool(id)?, &job, now);
            Some(job)
        };
        let jobs: Vec<_> = due.iter().filter_map(plan).collect();
        if !jobs.is_empty() {
            self.schedule.batch_started(&jobs, now);
        }
        jobs
    }

    /// Makes a simulation of months quick: jobs come no more often than `least_rest`, and leave out
    /// identities and scopes unless a rule reads their forecasts.
    pub fn spare_forecasts(&mut self, least_rest: Span) {
        self.schedule.least_rest = least_rest;
        self.schedule.without_spenders = !self.checked.policy.reads_spenders();
    }

    pub(crate) fn take_forecasts(&mut self, results: Vec<ForecastResult>, out: &mut Output) {
        self.schedule.batch_finished();
        for result in results {
            self.take_forecast(result, out);
        }
    }

    /// Computes here and now the forecast of any of these pools that a burst has outrun.
    pub(crate) fn refresh_forecasts(&mut self, costs: &[Cost], out: &mut Output) {
        for Cost { pool_id, .. } in costs {
            if !self
                .state
                .pool(pool_id)
                .is_some_and(|pool| is_behind(pool, self.now))
            {
                continue;
            }
            let fits = self.schedule.fits(pool_id);
            if let Some(job) = plan::plan(&self.state, pool_id, fits, Depth::Quick, self.now) {
                self.take_forecast(job.run(), out);
            }
        }
    }

    fn take_forecast(&mut self, result: ForecastResult, out: &mut Output) {
        let ForecastResult {
            pool_id,
            window,
            as_of,
            fits,
            pool: forecast,
            spenders,
        } = result;
        let Some(pool) = self
            .state
            .pool(&pool_id)
            .filter(|pool| pool.window() == window)
        else {
            return;
        };
        // The writer may have made a later one while this was being computed.
        let overtaken = pool.forecast.as_ref().is_some_and(|f| f.as_of() > as_of);
        self.schedule.keep_fits(&pool_id, fits);
        for forecast in (!overtaken).then_some(forecast).into_iter().chain(spenders) {
            self.emit(Kind::ForecastComputed(Box::new(forecast)), out);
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
        || now - forecast.as_of() > schedule::dormant_after(meter.window())
}
