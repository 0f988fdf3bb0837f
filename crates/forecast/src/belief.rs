//! Chooses the law of demand: by the model that was asked for, and by how much history there is.

use crate::gamma::Slope;
use crate::paths::{Law, Request};
use crate::scale::{MAX_SECONDS, bounded};
use crate::{BurnRate, Confidence, Fit, Model, Quality, Question, Regime, Tracker, cold};

/// A reading is stale at this age, or after half a window if that is sooner.
const STALE_SECONDS: f64 = 300.0;

/// What a failing provider adds to the squared relative error of the rate.
const DEGRADED_DOUBT: f64 = 0.5;

/// A model's view of the demand to come.
pub(crate) struct Belief {
    pub model: Model,
    pub law: Law,
    /// A second opinion on the need, where `law` has not been corrected by its own errors.
    pub cautious_law: Option<Law>,
    pub confidence: Confidence,
    pub quality: Quality,
    pub has_history: bool,
    pub burn_rate: BurnRate,
}

impl Belief {
    pub fn new(tracker: &Tracker, fit: &Fit, question: &Question, request: &Request) -> Self {
        let scale = tracker.scale();
        let age = (question.data_age_seconds).map_or(0.0, |age| bounded(age, 0.0, MAX_SECONDS));
        // Nothing is known of the time since the last reading, so it must not count as silence.
        let seen_until = (request.now - age).max(tracker.averages().last());
        let rates = tracker.rates(seen_until);
        let cold = cold::law(tracker, &rates, request.limit);

        let (mut model, mut law, mut confidence) = (Model::Gamma, cold, Confidence::Low);
        let windows = fit.gamma.and_then(|_| tracker.windows(seen_until));
        if let (Some((prior, calibration)), Some(windows)) = (fit.gamma, &windows) {
            let recent = windows.current().map(|open| open.recent(scale, seen_until));
            let slope = recent.and_then(|recent| Slope::fit(&recent));
            let slope = slope.map(|slope| slope.in_units_of(fit.unit()));
            law = calibration.law(prior.update(slope), fit.unit());
            confidence = prior.confidence(slope, rates.recent_calls);
        }
        match (question.model, &fit.adaptive, &windows) {
            (Model::Adaptive, Some(adaptive), Some(windows)) => {
                let outlook = adaptive.outlook(scale, windows, seen_until, request.horizon);
                if let Some(learned) = outlook.law {
                    (model, law) = (Model::Adaptive, learned);
                }
                // History cannot speak for a runaway caller that it has never seen the like of.
                if cold.rate > law.rate {
                    law = law.toward(cold, outlook.novelty);
                }
            }
            (Model::Ema, ..) => {
                model = Model::Ema;
                law = Law {
                    rate: rates.mean,
                    rate_variance: rates.variance,
                    ..Law::default()
                };
            }
            _ => {}
        }

        // Bursts empty a bucket even when whole windows are all alike.
        if model != Model::Ema && matches!(question.regime, Regime::Refilling { .. }) {
            law.path_variance = law.path_variance.max(cold.path_variance);
        }

        let staleness = age / STALE_SECONDS.min(scale.window() / 2.0);
        let doubt = doubt(staleness, question.degraded);
        let has_history = windows.is_some();
        let uncorrected = model != Model::Adaptive;
        Self {
            model,
            law: law.widened(doubt, model != Model::Ema),
            cautious_law: uncorrected.then(|| cold.widened(doubt, true)),
            confidence,
            quality: quality(tracker, staleness, question.degraded, has_history),
            has_history,
            burn_rate: BurnRate {
                mean: rates.mean,
                variance: rates.variance + doubt * rates.mean * rates.mean,
            },
        }
    }
}

/// What old or missing readings add to the squared relative error of the rate.
fn doubt(staleness: f64, degraded: bool) -> f64 {
    // It levels off: a Gamma rate with a vast variance is nearly always zero, which looks safe.
    staleness.powi(2) / (staleness.powi(2) + 3.0) + DEGRADED_DOUBT * f64::from(degraded)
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
