//! Feeds a tracker one snapshot at a time, and asks for forecasts on the way.

use forepace_forecast::{Fit, Model, Question, Regime, Tracker, demand_quantiles, forecast};

use super::{Plan, Scores};

/// The quantiles that each prediction holds.
pub const LEVELS: [f64; 20] = [
    0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85,
    0.9, 0.95, 0.99,
];

/// One forecast of a window's demand, and the outcome. Demand is in the trace's own unit.
#[derive(Clone, Debug, PartialEq)]
pub struct Prediction {
    /// Counted from 0.
    pub window: usize,
    /// From the start of the trace.
    pub seconds: f64,
    /// The model that answered, which is `gamma` while `adaptive` has little history.
    pub ran: Model,
    pub used: f64,
    pub outcome: f64,
    /// The forecast chance that the outcome reaches the limit.
    pub risk: f64,
    /// The forecast of the outcome at each of [`LEVELS`].
    pub quantiles: [f64; LEVELS.len()],
}

/// One model's walk through a trace.
#[derive(Clone, Debug)]
pub struct Run {
    pub model: Model,
    pub predictions: Vec<Prediction>,
    pub scores: Scores,
}

impl Prediction {
    /// The forecast at the first of [`LEVELS`] that is `level` or more.
    pub fn quantile(&self, level: f64) -> f64 {
        let place = LEVELS.partition_point(|&each| each < level);
        self.quantiles[place.min(LEVELS.len() - 1)]
    }
}

impl Plan {
    /// Walks `model` through the trace, and calls `progress` after each window.
    pub fn run(&self, model: Model, mut progress: impl FnMut()) -> Run {
        let mut tracker = Tracker::new(self.settings.window_seconds, 0.0);
        let mut fit = Fit::default();
        let mut predictions = Vec::new();
        for (window, steps) in self.windows().enumerate() {
            let start = self.time(window, 0);
            tracker.open_window(start, self.time(window, steps.len()));
            if fit.is_due(&tracker, model, self.limit, start) {
                fit = Fit::new(&tracker, model, self.limit, start);
            }
            for (step, &amount) in steps.iter().enumerate() {
                tracker.record_over(self.time(window, step), self.time(window, step + 1), amount);
                // Each tenth is forecast from the last snapshot at or before it.
                let is_forecast = (1..10).any(|tenth| tenth * steps.len() / 10 == step + 1);
                if is_forecast && window >= self.settings.skip {
                    predictions.push(self.predict(
                        &tracker,
                        &fit,
                        model,
                        window,
                        steps.split_at(step + 1),
                    ));
                }
            }
            progress();
        }
        Run {
            model,
            scores: Scores::new(&predictions, self.limit),
            predictions,
        }
    }

    pub(super) fn time(&self, window: usize, step: usize) -> f64 {
        (window * self.steps_per_window + step) as f64 * self.settings.step_seconds
    }

    fn predict(
        &self,
        tracker: &Tracker,
        fit: &Fit,
        model: Model,
        window: usize,
        (past, future): (&[f64], &[f64]),
    ) -> Prediction {
        let used: f64 = past.iter().sum();
        let now = self.time(window, past.len());
        let regime = Regime::Fixed {
            seconds_to_reset: Some(self.time(0, future.len())),
        };
        let mut question = Question::new(now, self.limit, self.limit - used, regime);
        question.model = model;
        question.paths = self.settings.paths;
        let answer = forecast(tracker, fit, &question);
        let further = demand_quantiles(tracker, fit, &question, &LEVELS);
        Prediction {
            window,
            seconds: now,
            ran: answer.model,
            used,
            outcome: past.iter().chain(future).sum(),
            risk: answer.risk,
            quantiles: std::array::from_fn(|level| used + further[level]),
        }
    }
}
