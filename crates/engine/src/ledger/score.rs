//! Checks a pool's projections against what came to pass.

use std::collections::VecDeque;

use forepace_proto::Calibration;
use serde::{Deserialize, Serialize};

use super::stored::Stored;
use crate::Time;

const KEPT: usize = 500;
/// The backtest's allowance, as a fraction of the limit, so that the two figures compare.
const SLACK: f64 = 0.005;

/// Scores the first projection made in each tenth of a fixed window after the first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Score {
    last_tenth: i64,
    /// The ranges in which this window's projections put the demand total at the reset.
    pending: Vec<(f64, f64)>,
    held: VecDeque<bool>,
}

impl Score {
    pub fn note(&mut self, forecast: &Stored, (start, end): (Time, Time), demand_total: f64) {
        let tenth =
            ((forecast.as_of() - start) * 10).as_micros() / (end - start).as_micros().max(1);
        let Some(projection) = &forecast.projection else {
            return;
        };
        if (self.last_tenth + 1..10).contains(&tenth) {
            self.last_tenth = tenth;
            let used = forecast.limit - forecast.remaining;
            let total = |fraction: f64| demand_total - used + fraction * forecast.limit;
            let range = (projection.lower - SLACK, projection.upper + SLACK);
            self.pending.push((total(range.0), total(range.1)));
        }
    }

    /// Projections cannot be held to a window that the provider cut short.
    pub fn abandon_window(&mut self) {
        self.pending.clear();
    }

    pub fn finish_window(&mut self, demand_total: f64) {
        self.last_tenth = 0;
        let outcomes = self.pending.drain(..);
        (self.held).extend(outcomes.map(|(lower, upper)| (lower..=upper).contains(&demand_total)));
        self.held.drain(..self.held.len().saturating_sub(KEPT));
    }

    pub fn calibration(&self) -> Calibration {
        Calibration {
            scored: self.held.len() as u32,
            covered: self.held.iter().filter(|held| **held).count() as u32,
        }
    }
}
