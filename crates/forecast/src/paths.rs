//! The Monte Carlo: each path draws a rate, and then follows a Gamma process at that rate.

mod crossing;
mod distribution;
mod draw;
mod fixed;
pub(crate) mod normal;
mod refilling;
mod sample;

use crate::scale::{MAX_AMOUNT, bounded};
use crate::{Band, Eta, Projection, TimeToExhaustion};
pub(crate) use distribution::DemandDistribution;
pub(crate) use fixed::{fixed, quantiles, until_reset};
pub(crate) use refilling::refilling;

/// What to read off the paths. Every number is finite and in range.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request<'a> {
    pub now: f64,
    pub limit: f64,
    pub remaining: f64,
    /// Seconds to the reset.
    pub horizon: f64,
    /// Crossings are interpolated between points this far apart.
    pub step: f64,
    /// Exhaustion further off than this counts as never.
    pub never: f64,
    pub thresholds: &'a [f64],
    pub need_quantile: f64,
    pub paths: usize,
    pub fan_points: usize,
}

impl Request<'_> {
    /// Each threshold with the demand that would reach it.
    pub fn gaps(&self) -> impl Iterator<Item = (f64, f64)> {
        self.thresholds.iter().map(|&threshold| {
            let threshold = bounded(threshold, 0.0, MAX_AMOUNT);
            let gap = self.remaining - (1.0 - threshold) * self.limit;
            // Rounding must not leave a threshold a hair short of reached.
            let reached = threshold != 1.0 && gap < self.limit * 1e-12;
            (threshold, if reached { 0.0 } else { gap })
        })
    }

    pub fn fan_times(&self) -> impl Iterator<Item = f64> {
        (1..=self.fan_points).map(|point| self.horizon * (point as f64 / self.fan_points as f64))
    }
}

/// What the paths showed. The bands hold further demand, in amounts.
#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub tte: TimeToExhaustion,
    pub risk: f64,
    pub need: f64,
    pub end: Band,
    pub fan: Vec<Band>,
    pub etas: Vec<Eta>,
}

impl Outcome {
    pub fn projection(&self, distribution: DemandDistribution, request: &Request) -> Projection {
        let utilization = |further: f64| 1.0 + (further - request.remaining) / request.limit;
        Projection {
            mean: utilization(distribution.mean(request.horizon)),
            sigma: distribution.variance(request.horizon).sqrt() / request.limit,
            lower: utilization(self.end.lower),
            upper: utilization(self.end.upper),
            fan: (self.fan.iter())
                .map(|band| Band {
                    seconds: band.seconds,
                    lower: utilization(band.lower),
                    median: utilization(band.median),
                    upper: utilization(band.upper),
                })
                .collect(),
        }
    }
}
