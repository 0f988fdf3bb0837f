//! The model's Monte Carlo as its specification writes it: every path through every step.

use forepace_forecast::{Calibration, Prior, Readings, Snapshot};
use rand::SeedableRng;
use rand_distr::{Distribution, Gamma};
use rand_pcg::Pcg64Mcg;

const STEP_HOURS: f64 = 5.0 / 60.0;

/// Rates are in limits per hour.
#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    pub window_hours: f64,
    pub hours_left: f64,
    pub used: f64,
    pub rate: f64,
    pub rate_variance: f64,
    pub path_variance: f64,
}

pub const WORKED_EXAMPLE: Scenario = Scenario {
    window_hours: 5.0,
    hours_left: 3.0,
    used: 0.3,
    rate: 0.0633,
    rate_variance: 3.6e-3,
    path_variance: 2.5e-3,
};

pub const WEEKLY: Scenario = Scenario {
    window_hours: 168.0,
    hours_left: 100.0,
    used: 0.403,
    rate: 5.74e-3,
    rate_variance: 4e-6,
    path_variance: 1e-4,
};

/// Each path's last value and the seconds until it reached the threshold, both sorted.
pub struct Walked {
    pub ends: Vec<f64>,
    pub crossings: Vec<f64>,
}

impl Scenario {
    pub fn walk(&self, threshold: f64, paths: usize, seed: u64) -> Walked {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let gamma =
            |mean: f64, variance: f64| Gamma::new(mean * mean / variance, variance / mean).ok();
        let rates = gamma(self.rate, self.rate_variance);
        let (mut ends, mut crossings) = (Vec::new(), Vec::new());
        for _ in 0..paths {
            let rate = rates.map_or(0.0, |rates| rates.sample(&mut random));
            let steps = gamma(rate * STEP_HOURS, self.path_variance * STEP_HOURS);
            let (mut used, mut crossing) = (self.used, f64::INFINITY);
            for step in 0..(self.hours_left / STEP_HOURS).round() as u32 {
                let rise = steps.map_or(0.0, |steps| steps.sample(&mut random));
                if used < threshold && used + rise >= threshold {
                    crossing = (f64::from(step) + (threshold - used) / rise) * STEP_HOURS * 3600.0;
                }
                used += rise;
            }
            ends.push(used);
            crossings.push(crossing);
        }
        ends.sort_by(f64::total_cmp);
        crossings.sort_by(f64::total_cmp);
        Walked { ends, crossings }
    }

    /// The same scenario for the library. With one snapshot the prior is the posterior.
    pub fn readings(&self, threshold: f64, now: f64) -> Readings {
        let mut readings = Readings::default();
        readings.now = now;
        readings.reset_at = now + self.hours_left * 3600.0;
        readings.window_seconds = self.window_hours * 3600.0;
        readings.snapshots = vec![Snapshot {
            at: now,
            used: self.used,
        }];
        readings.thresholds = vec![threshold];
        readings.prior = Some(Prior {
            mean: self.rate,
            variance: self.rate_variance,
            windows: 20,
        });
        readings.calibration = Some(Calibration {
            path_variance: self.path_variance,
            rate_variance_floor: 0.0,
        });
        readings
    }
}
