//! Chooses a law of demand for a question, and words the outcome as a forecast.

use crate::ema::NormalRate;
use crate::gamma::Slope;
use crate::paths::{self, Law, Outcome, Request};
use crate::scale::{self, MAX_AMOUNT, MAX_SECONDS, bounded};
use crate::{
    BurnRate, Confidence, Fit, Forecast, MAX_PATHS, Model, Quality, Question, Regime, State,
    Tracker, cold,
};

/// A reading is stale at this age, or after half a window if that is sooner.
const STALE_SECONDS: f64 = 300.0;

/// What a failing provider adds to the squared relative error of the rate.
const DEGRADED_DOUBT: f64 = 0.5;

const MAX_FAN_POINTS: usize = 1000;

/// A model's view of the demand to come.
struct Belief {
    model: Model,
    law: Law,
    confidence: Confidence,
    has_history: bool,
    burn_rate: BurnRate,
}

/// Forecasts a limit under the tracker's demand. Numbers out of range are moved into it.
pub fn forecast(tracker: &Tracker, fit: &Fit, question: &Question) -> Forecast {
    let request = request(tracker, question);
    let belief = believe(tracker, fit, question, &request);
    let law = belief.law;
    let refill = match question.regime {
        Regime::Fixed { .. } => 0.0,
        Regime::Refilling { per_second } => bounded(per_second, 0.0, MAX_AMOUNT),
    };
    let outcome: Outcome = match (belief.model, question.regime) {
        (Model::Ema, _) => normal_rate(law).outcome(&request, refill),
        (_, Regime::Fixed { .. }) => paths::fixed(law, &request),
        (_, Regime::Refilling { .. }) => paths::refilling(law, &request, refill),
    };

    let reset_unknown = question.regime
        == Regime::Fixed {
            seconds_to_reset: None,
        };
    let ttr_seconds = (!reset_unknown).then_some(request.horizon);
    // With no reset in sight, any burn at all gets there in the end.
    let risk = if reset_unknown && outcome.tte.p90.is_some() {
        1.0
    } else {
        outcome.risk
    };
    Forecast {
        model: belief.model,
        tte: outcome.tte,
        risk,
        safety_margin_seconds: (outcome.tte.p99.zip(ttr_seconds)).map(|(tte, ttr)| tte - ttr),
        ttr_seconds,
        burn_rate: belief.burn_rate,
        state: State::of(risk),
        quality: quality(tracker, question, belief.has_history),
        confidence: belief.confidence,
        projection: (belief.has_history && has_reset(question))
            .then(|| outcome.projection(law, &request)),
        need: outcome.need,
        etas: outcome.etas,
    }
}

fn has_reset(question: &Question) -> bool {
    matches!(question.regime, Regime::Fixed { seconds_to_reset } if seconds_to_reset.is_some())
}

fn normal_rate(law: Law) -> NormalRate {
    NormalRate {
        mean: law.rate,
        sigma: law.rate_variance.sqrt(),
    }
}

fn request<'a>(tracker: &Tracker, question: &'a Question) -> Request<'a> {
    let scale = tracker.scale();
    let horizon = match question.regime {
        Regime::Fixed {
            seconds_to_reset: Some(seconds),
        } => bounded(seconds, 0.0, MAX_SECONDS),
        _ => scale.window(),
    };
    let has_reset = has_reset(question);
    Request {
        now: scale::time(question.now),
        limit: scale::unit(question.limit),
        remaining: bounded(question.remaining, -MAX_AMOUNT, MAX_AMOUNT),
        horizon,
        step: scale.step(),
        never: scale.never().max(horizon),
        thresholds: if has_reset { &question.thresholds } else { &[] },
        need_quantile: bounded(question.need_quantile, 0.0, 1.0),
        paths: question.paths.clamp(1, MAX_PATHS),
        fan_points: usize::from(has_reset) * question.fan_points.min(MAX_FAN_POINTS),
    }
}

fn believe(tracker: &Tracker, fit: &Fit, question: &Question, request: &Request) -> Belief {
    // Nothing is known of the time since the last reading, so it must not count as silence.
    let seen_until = (request.now - data_age(question)).max(tracker.averages().last());
    let rates = tracker.rates(seen_until);
    let mut belief = Belief {
        model: Model::Gamma,
        law: cold::law(tracker, &rates, request.limit),
        confidence: Confidence::Low,
        has_history: fit.gamma.is_some(),
        burn_rate: rates.burn_rate(),
    };
    if let (Some((prior, calibration)), Some(windows)) = (fit.gamma, tracker.windows(request.now)) {
        let recent = (windows.current())
            .map(|open| open.recent(tracker.scale(), seen_until))
            .unwrap_or_default();
        let slope = Slope::fit(&recent).map(|slope| slope.in_units_of(fit.unit()));
        belief.law = calibration.law(prior.update(slope), fit.unit());
        belief.confidence = prior.confidence(slope, rates.calls);
    }
    if question.model == Model::Ema {
        belief.model = Model::Ema;
        belief.law = Law {
            rate: rates.mean,
            rate_variance: rates.variance,
            path_variance: 0.0,
        };
    }
    let doubt = doubt(tracker, question);
    belief.law = belief.law.widened(doubt);
    belief.burn_rate.variance += doubt * rates.mean * rates.mean;
    belief
}

fn data_age(question: &Question) -> f64 {
    (question.data_age_seconds).map_or(0.0, |age| bounded(age, 0.0, MAX_SECONDS))
}

/// The age of the last reading, where 1 is stale.
fn staleness(tracker: &Tracker, question: &Question) -> f64 {
    data_age(question) / STALE_SECONDS.min(tracker.window_seconds() / 2.0)
}

/// What old or missing readings add to the squared relative error of the rate.
fn doubt(tracker: &Tracker, question: &Question) -> f64 {
    let staleness = staleness(tracker, question).powi(2);
    // It levels off: a Gamma rate with a vast variance is nearly always zero, which looks safe.
    staleness / (staleness + 3.0) + DEGRADED_DOUBT * f64::from(question.degraded)
}

fn quality(tracker: &Tracker, question: &Question, has_history: bool) -> Quality {
    let watched = tracker.averages().active_seconds() >= 2.0 * tracker.window_seconds();
    if question.degraded {
        Quality::Degraded
    } else if staleness(tracker, question) >= 1.0 {
        Quality::Stale
    } else if has_history || (watched && !tracker.keeps_history()) {
        Quality::Fresh
    } else {
        Quality::Learning
    }
}
