//! Runs the selected model against a limit, and builds the forecast.

use crate::ema::NormalRate;
use crate::paths::{self, DemandDistribution, Outcome, Request};
use crate::scale::{self, MAX_AMOUNT, MAX_SECONDS, bounded};
use crate::selection::SelectedModel;
use crate::{Fit, Forecast, MAX_PATHS, Model, Question, Regime, State, Tracker, history_bound};

const MAX_FAN_POINTS: usize = 1000;

/// Forecasts a limit under the tracker's demand. Numbers out of range are moved into it.
pub fn forecast(tracker: &Tracker, fit: &Fit, question: &Question) -> Forecast {
    let request = request(tracker, question);
    let selected = SelectedModel::new(tracker, fit, question, &request);
    let distribution = selected.distribution;
    let refill = match question.regime {
        Regime::Fixed { .. } => 0.0,
        Regime::Refilling { per_second } => bounded(per_second, 0.0, MAX_AMOUNT),
    };
    let outcome: Outcome = match (selected.model, question.regime) {
        (Model::Ema, _) => normal_rate(distribution).outcome(&request, refill),
        (_, Regime::Fixed { .. }) => paths::fixed(distribution, &request),
        (_, Regime::Refilling { .. }) => paths::refilling(distribution, &request, refill),
    };

    let need_under = |distribution: DemandDistribution| {
        distribution.rough_quantile(request.need_quantile, request.horizon)
            - refill * request.horizon
    };
    let min_need = selected.cold_start_floor.map_or(0.0, need_under);
    let max_need = history_bound::max_need(
        tracker,
        question.observed_demand,
        request.now,
        request.horizon,
    );

    let reset_unknown = matches!(question.regime, Regime::Fixed { .. }) && !question.has_reset();
    let ttr_seconds = (!reset_unknown).then_some(request.horizon);
    // If no reset comes, any demand uses up the limit in the end.
    let risk = if reset_unknown && outcome.tte.p90.is_some() {
        1.0
    } else {
        outcome.risk
    };
    Forecast {
        model: selected.model,
        tte: outcome.tte,
        risk,
        safety_margin_seconds: (outcome.tte.p99.zip(ttr_seconds)).map(|(tte, ttr)| tte - ttr),
        ttr_seconds,
        burn_rate: selected.burn_rate,
        state: State::of(risk),
        quality: selected.quality,
        confidence: selected.confidence,
        projection: (selected.has_history && question.has_reset())
            .then(|| outcome.projection(distribution, &request)),
        need: outcome.need.max(min_need).min(max_need),
        etas: outcome.etas,
    }
}

/// For each of `levels`, that quantile of the tracker's further demand before the reset, or within
/// one window if there is none. They come from the same paths as [`forecast`]'s answer.
pub fn demand_quantiles(
    tracker: &Tracker,
    fit: &Fit,
    question: &Question,
    levels: &[f64],
) -> Vec<f64> {
    let request = request(tracker, question);
    let SelectedModel {
        model,
        distribution,
        ..
    } = SelectedModel::new(tracker, fit, question, &request);
    let levels = levels.iter().map(|&level| bounded(level, 0.0, 1.0));
    match model {
        Model::Ema => levels
            .map(|level| normal_rate(distribution).quantile(level) * request.horizon)
            .collect(),
        Model::Adaptive | Model::Gamma => paths::quantiles(distribution, &request, levels),
    }
}

fn normal_rate(distribution: DemandDistribution) -> NormalRate {
    NormalRate {
        mean: distribution.rate,
        sigma: distribution.rate_variance.sqrt(),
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
    let has_reset = question.has_reset();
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
