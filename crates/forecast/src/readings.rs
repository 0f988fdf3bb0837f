//! The `gamma` model on a gauge's own snapshots, with no tracker in between.

mod check;

use serde::Serialize;

use crate::gamma::{self, Calibration, MAX_WINDOWS, Prior, Rate, Slope, Snapshot, WindowSummary};
use crate::paths::{self, DemandDistribution, Request};
use crate::scale::Scale;
use crate::{
    Confidence, Eta, MAX_PATHS, Projection, Quality, State, TimeToExhaustion, Tracker, cold_start,
};
pub use check::ReadingsError;

/// The readings of one gauge. Each snapshot's `used` is a fraction of the limit.
///
/// Start from [`Readings::default`] and set the fields.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Readings {
    /// The time of the forecast. Later snapshots, and windows that end later, are ignored.
    pub now: f64,
    /// When the open window ends.
    pub reset_at: f64,
    /// The length of a window.
    pub window_seconds: f64,
    /// The open window's snapshots, in any order.
    pub snapshots: Vec<Snapshot>,
    /// Fractions of the limit that each get an [`Eta`].
    pub thresholds: Vec<f64>,
    /// Finished windows to learn from. The latest 200 count.
    pub history: Vec<PastWindow>,
    /// Takes the place of the prior that `history` gives.
    pub prior: Option<Prior>,
    /// Takes the place of the calibration that `history` gives.
    pub calibration: Option<Calibration>,
}

/// A finished window. Its last snapshot is its final value.
#[derive(Clone, Debug, PartialEq)]
pub struct PastWindow {
    /// When it ended.
    pub reset_at: f64,
    /// Its snapshots, in any order.
    pub snapshots: Vec<Snapshot>,
}

/// A forecast with the model's workings. The first four fields need two finished windows.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The prior that was used.
    pub prior: Option<Prior>,
    /// The calibration that was used.
    pub calibration: Option<Calibration>,
    /// The posterior of the rate.
    pub rate: Option<Rate>,
    /// Utilization at the reset.
    pub projection: Option<Projection>,
    /// One for each threshold.
    pub etas: Vec<Eta>,
    /// The latest snapshot's value.
    pub utilization: f64,

    /// The chance of running out before the reset.
    pub risk: f64,
    /// The risk as a traffic light.
    pub state: State,
    /// Learning or fresh.
    pub quality: Quality,
    /// How much evidence there is.
    pub confidence: Confidence,
}

/// What the snapshots and the history say, before any path is drawn.
struct Estimates {
    utilization: f64,
    learned: Option<(Prior, Calibration, Rate)>,
    confidence: Confidence,
    distribution: DemandDistribution,
}

impl Readings {
    /// Forecasts up to the reset from `paths` paths, or names the first field that is out of range.
    pub fn forecast(&self, paths: usize) -> Result<Report, ReadingsError> {
        let Estimates {
            utilization,
            learned,
            confidence,
            distribution,
        } = self.estimate()?;
        let request = self.request(utilization, paths);
        let outcome = paths::until_reset(distribution, &request);
        Ok(Report {
            prior: learned.map(|(prior, ..)| prior),
            calibration: learned.map(|(_, calibration, _)| calibration),
            rate: learned.map(|(.., rate)| rate),
            projection: learned.map(|_| outcome.projection(distribution, &request)),
            etas: outcome.etas,
            utilization,
            risk: outcome.risk,
            state: State::of(outcome.risk),
            quality: learned.map_or(Quality::Learning, |_| Quality::Fresh),
            confidence,
        })
    }

    /// How long the remainder lasts if no reset comes. The same paths run on past the reset.
    pub fn time_to_exhaustion(&self, paths: usize) -> Result<TimeToExhaustion, ReadingsError> {
        let Estimates {
            utilization,
            distribution,
            ..
        } = self.estimate()?;
        Ok(paths::fixed(distribution, &self.request(utilization, paths)).tte)
    }

    fn request(&self, utilization: f64, paths: usize) -> Request<'_> {
        let scale = Scale::new(self.window_seconds);
        Request {
            now: self.now,
            limit: 1.0,
            remaining: 1.0 - utilization,
            horizon: self.reset_at - self.now,
            step: scale.step(),
            never: scale.never().max(self.reset_at - self.now),
            thresholds: &self.thresholds,
            need_quantile: 0.99,
            paths: paths.clamp(1, MAX_PATHS),
            fan_points: 0,
        }
    }

    fn estimate(&self) -> Result<Estimates, ReadingsError> {
        self.check()?;
        let scale = Scale::new(self.window_seconds);
        let snapshots = sorted_until(&self.snapshots, self.now);
        let recent = gamma::recent(&snapshots, self.now - scale.recency(), self.now);
        let slope = Slope::fit(recent);

        let (prior, calibration) = self.learn(scale).unzip();
        let prior = self.prior.or(prior).filter(|prior| prior.windows >= 2);
        let calibration = self.calibration.or(calibration).unwrap_or_default();
        let rate = prior.map(|prior| prior.update(slope));
        Ok(Estimates {
            utilization: snapshots.last().map_or(0.0, |last| last.used),
            learned: prior
                .zip(rate)
                .map(|(prior, rate)| (prior, calibration, rate)),
            confidence: prior.map_or(Confidence::Low, |prior| {
                prior.confidence(slope, recent.len() as f64)
            }),
            distribution: rate.map_or_else(
                || self.cold_start_distribution(&snapshots),
                |rate| calibration.distribution(rate, 1.0),
            ),
        })
    }

    fn learn(&self, scale: Scale) -> Option<(Prior, Calibration)> {
        let mut history: Vec<_> = (self.history.iter())
            .filter(|window| window.reset_at <= self.now)
            .collect();
        history.sort_by(|a, b| b.reset_at.total_cmp(&a.reset_at));
        let windows: Vec<_> = (history.into_iter())
            .filter_map(|window| {
                let snapshots = sorted_until(&window.snapshots, self.now);
                Some((
                    snapshots.last()?.used,
                    gamma::replays(scale, &snapshots, window.reset_at),
                ))
            })
            .take(MAX_WINDOWS)
            .collect();
        let past: Vec<_> = (windows.iter())
            .map(|(total, replays)| WindowSummary {
                seconds: scale.window(),
                total: *total,
                replays,
            })
            .collect();
        gamma::learn(scale, &past, 1.0)
    }

    /// The distribution from the moving averages alone.
    fn cold_start_distribution(&self, snapshots: &[Snapshot]) -> DemandDistribution {
        // The averages take a unit as a call's worth of evidence, and a gauge moves by percents.
        const PERCENT: f64 = 100.0;
        // A window opens empty, so even a lone snapshot shows a rate.
        let opening = Snapshot {
            at: self.reset_at - self.window_seconds,
            used: 0.0,
        };
        let mut tracker = Tracker::without_history(self.window_seconds, opening.at);
        for (before, after) in std::iter::once(&opening).chain(snapshots).zip(snapshots) {
            if after.used < before.used {
                tracker.restart(after.at);
            } else if after.at > opening.at {
                tracker.record_over(before.at, after.at, PERCENT * (after.used - before.used));
            }
        }
        let seen_until = snapshots.last().map_or(self.now, |last| last.at);
        cold_start::distribution(&tracker, &tracker.rates(seen_until), PERCENT)
            .scaled(1.0 / PERCENT)
    }
}

fn sorted_until(snapshots: &[Snapshot], until: f64) -> Vec<Snapshot> {
    let mut snapshots: Vec<_> = snapshots
        .iter()
        .filter(|each| each.at <= until)
        .copied()
        .collect();
    snapshots.sort_by(|a, b| a.at.total_cmp(&b.at));
    snapshots
}
