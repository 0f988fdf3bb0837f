//! Scores predictions against their outcomes.

use serde::Serialize;

use super::{LEVELS, Prediction};

/// An outcome within this share of the limit of a bound counts as inside it. Without it, a silent
/// window would fall under a 10th percentile that is a hair above zero.
pub(super) const SLACK: f64 = 0.005;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Scores {
    /// The mean pinball loss over the quantiles 0.05 to 0.95, in units of the limit.
    pub pinball: f64,
    /// The share of outcomes between the 10th and the 90th percentile.
    pub coverage80: f64,
    pub above_p90: f64,
    pub above_p99: f64,
    /// The mean squared error of the risk. Absent if the limit was spent before every forecast.
    pub brier: Option<f64>,
    pub forecasts: usize,
}

impl Scores {
    pub(super) fn new(predictions: &[Prediction], limit: f64) -> Self {
        let slack = SLACK * limit;
        let share = |test: &dyn Fn(&Prediction) -> bool| {
            mean(predictions.iter().map(|each| f64::from(test(each)))).unwrap_or(0.0)
        };
        let above = |each: &Prediction, level| each.outcome > each.quantile(level) + slack;
        let below = |each: &Prediction, level| each.outcome < each.quantile(level) - slack;
        let undecided = predictions.iter().filter(|each| each.used < limit);
        Self {
            pinball: mean(predictions.iter().flat_map(pinball)).unwrap_or(0.0) / limit,
            coverage80: share(&|each| !below(each, 0.1) && !above(each, 0.9)),
            above_p90: share(&|each| above(each, 0.9)),
            above_p99: share(&|each| above(each, 0.99)),
            brier: mean(
                undecided.map(|each| (each.risk - f64::from(each.outcome >= limit)).powi(2)),
            ),
            forecasts: predictions.len(),
        }
    }
}

fn pinball(prediction: &Prediction) -> impl Iterator<Item = f64> {
    let quantiles = LEVELS.iter().zip(&prediction.quantiles);
    quantiles
        .filter(|&(&level, _)| level <= 0.95)
        .map(|(level, quantile)| {
            let error = prediction.outcome - quantile;
            (level * error).max((level - 1.0) * error)
        })
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}
