//! Chooses the distribution of demand, from the model that was asked for and the history available.

use crate::gamma::Slope;
use crate::paths::{DemandDistribution, Request};
use crate::scale::{MAX_SECONDS, bounded};
use crate::{BurnRate, Confidence, Fit, Model, Quality, Question, Regime, Tracker, cold_start};

/// A reading is stale at this age, or after half a window if that is sooner.
const STALE_SECONDS: f64 = 300.0;

/// What a failing provider adds to the squared relative error of the rate.
const DEGRADED_RELATIVE_VARIANCE: f64 = 0.5;

/// A model's view of the demand to come.
pub(crate) struct SelectedModel {
    pub model: Model,
    pub distribution: DemandDistribution,
    /// Gives a lower bound on the need, for models that do not correct their own errors.
    pub cold_start_floor: Option<DemandDistribution>,
    pub confidence: Confidence,
    pub quality: Quality,
    pub has_history: bool,
    pub burn_rate: BurnRate,
}

impl SelectedModel {
    pub fn new(tracker: &Tracker, fit: &Fit, question: &Question, request: &Request) -> Self {
        let scale = tracker.scale();
        let age = (question.data_age_seconds).map_or(0.0, |age| bounded(age, 0.0, MAX_SECONDS));
        // Nothing is known of the time since the last reading, so it must not count as silence.
        let seen_until = (request.now - age).max(tracker.averages().last());
        let rates = tracker.rates(seen_until);
        let cold = cold_start::distribution(tracker, &rates, request.limit);

        let (mut model, mut distribution, mut confidence) = (Model::Gamma, cold, Confidence::Low);
        let windows = fit.gamma.and_then(|_| tracker.windows(seen_until));
        if let (Some((prior, calibration)), Some(windows)) = (fit.gamma, &windows) {
            let recent = windows.current().map(|open| open.recent(scale, seen_until));
            let slope = recent.and_then(|recent| Slope::fit(&recent));
            let slope = slope.map(|slope| slope.in_units_of(fit.unit()));
            distribution = calibration.distribution(prior.update(slope), fit.unit());
            confidence = prior.confidence(slope, rates.recent_calls);
        }
        match (question.model, &fit.adaptive, &windows) {
            (Model::Adaptive, Some(adaptive), Some(windows)) => {
                let prediction = adaptive.prediction(scale, windows, seen_until, request.horizon);
                if let Some(learned) = prediction.distribution {
                    (model, distribution) = (Model::Adaptive, learned);
                }
                // History says nothing about demand far above its peak, such as a runaway caller.
                if cold.rate > distribution.rate {
                    distribution = distribution.interpolate(cold, prediction.novelty);
                }
            }
            (Model::Ema, ..) => {
                model = Model::Ema;
                distribution = DemandDistribution {
                    rate: rates.mean,
                    rate_variance: rates.variance,
                    ..DemandDistribution::default()
                };
            }
            _ => {}
        }

        // Bursts empty a bucket even when whole windows are all alike.
        if model != Model::Ema && matches!(question.regime, Regime::Refilling { .. }) {
            distribution.path_variance = distribution.path_variance.max(cold.path_variance);
        }

        let staleness = age / STALE_SECONDS.min(scale.window() / 2.0);
        let relative_variance = relative_variance(staleness, question.degraded);
        let has_history = windows.is_some();
        let uncorrected = model != Model::Adaptive;
        Self {
            model,
            distribution: distribution.widened(relative_variance, model != Model::Ema),
            cold_start_floor: uncorrected.then(|| cold.widened(relative_variance, true)),
            confidence,
            quality: quality(tracker, staleness, question.degraded, has_history),
            has_history,
            burn_rate: BurnRate {
                mean: rates.mean,
                variance: rates.variance + relative_variance * rates.mean * rates.mean,
            },
        }
    }
}

/// What old or missing readings add to the squared relative error of the rate.
fn relative_variance(staleness: f64, degraded: bool) -> f64 {
    // It levels off: a Gamma rate with a vast variance is nearly always zero, which looks safe.
    staleness.powi(2) / (staleness.powi(2) + 3.0) + DEGRADED_RELATIVE_VARIANCE * f64::from(degraded)
}

fn quality(tracker: &Tracker, staleness: f64, degraded: bool, has_history: bool) -> Quality {
    let watched = tracker.averages().active_seconds() >= 2.0 * tracker.window_seconds();
    if degraded {
        Quality::Degraded
    } else if staleness >= 1.0 {
        Quality::Stale
    } else if has_history || (watched && !tracker.keeps_history()) {
        Quality::Fresh
    } else {
        Quality::Learning
    }
}
