//! The estimates of claumon's model v2.1: the slope, the prior, the calibration and the posterior.
//!
//! As in that model, rates are per hour and demand is a fraction of the limit.

mod learn;
mod slope;

use serde::{Deserialize, Serialize};

use crate::Confidence;
use crate::paths::DemandDistribution;
use crate::scale::HOUR;
pub(crate) use learn::{Replay, WindowSummary, learn, replays};
pub use slope::Snapshot;
pub(crate) use slope::{Slope, interpolate, recent};

/// The most finished windows that are kept and learned from.
pub(crate) const MAX_WINDOWS: usize = 200;

/// What past windows say about a window's mean rate, in limits per hour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Prior {
    /// The mean of their rates.
    pub mean: f64,
    /// The variance of their rates, less the part that is path noise.
    pub variance: f64,
    /// How many windows there were.
    pub windows: usize,
}

/// How wrong the model was on past windows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    /// The variance that utilization gains each hour at a known rate.
    pub path_variance: f64,
    /// The least variance that the rate is given.
    pub rate_variance_floor: f64,
}

/// The posterior of the rate, in limits per hour.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Rate {
    /// Its mean.
    pub mean: f64,
    /// Its variance, before the floor.
    pub variance: f64,
}

impl Prior {
    /// The conjugate normal update, in a form that allows either variance to be zero.
    pub(crate) fn update(&self, slope: Option<Slope>) -> Rate {
        let Some(slope) = slope else {
            return Rate {
                mean: self.mean,
                variance: self.variance,
            };
        };
        let total = self.variance + slope.variance;
        let gain = if total > 0.0 {
            self.variance / total
        } else {
            1.0
        };
        Rate {
            mean: self.mean + gain * (slope.per_hour - self.mean),
            variance: gain * slope.variance,
        }
    }

    pub(crate) fn confidence(&self, slope: Option<Slope>, recent_samples: f64) -> Confidence {
        let from_slope = slope.map_or(0.0, |slope| self.variance / slope.variance);
        Confidence::of(recent_samples.min(from_slope.max(0.0) + self.windows as f64))
    }
}

impl Calibration {
    /// The distribution of demand in amounts and seconds, where `unit` is the amount that counted as 1.
    pub(crate) fn distribution(&self, rate: Rate, unit: f64) -> DemandDistribution {
        DemandDistribution {
            rate: rate.mean.max(0.0) * unit / HOUR,
            rate_variance: rate.variance.max(self.rate_variance_floor) * (unit / HOUR).powi(2),
            path_variance: self.path_variance * unit * unit / HOUR,
            surge: 0.0,
        }
    }
}
