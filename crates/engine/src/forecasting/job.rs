//! Runs a pool's forecasts and words them as events.

use std::{collections::BTreeMap, sync::Arc};

use forepace_forecast::{self as model, Fit, Forecast, Question, Tracker};
use forepace_proto::{
    Band, BurnRate, Confidence, Demand, Eta, ForecastComputed, Projection, Quality, Risk, State,
    Subject, TimeToExhaustion,
};

use super::budgeted::with_part;
use crate::{
    Span, Time,
    ledger::Tier,
    names::{Name, provider_of},
};

/// What a refit costs, counted in forecasts.
const FIT_WEIGHT: usize = 20;

/// What history teaches of each series. It is derived, so it is cached and never stored.
pub(super) type Fits = BTreeMap<Tier, Arc<Fit>>;

/// One pool's forecasts, ready to run on any thread.
#[derive(Debug)]
pub(super) struct PoolJob {
    pub(super) pool_id: Name,
    pub(super) unit: Name,
    pub(super) window: Span,
    pub(super) as_of: Time,
    pub(super) question: Question,
    pub(super) series: Vec<(Tier, Tracker)>,
    /// For each series, the demand that has been seen to happen. Empty if all of it counts.
    pub(super) evidence: Vec<f64>,
    /// For each series, the part of its demand that budgets will let through. Empty if all of it.
    pub(super) let_through: Vec<f64>,
    /// A pool that refills keeps a window's worth of demand ready, since a surge can outrun both the
    /// refill and the forecast.
    pub(super) refills: bool,
    /// Outside usage takes from a bucket when it likes, so keeping any ready for it helps nobody.
    pub(super) refills_steadily: bool,
    /// Demand has stopped, so its recent rate says nothing of what is to come.
    pub(super) has_stopped: bool,
    pub(super) fits: Fits,
    pub(super) refit: bool,
    pub(super) spenders: Vec<SpenderJob>,
    pub(super) left_spenders_out: bool,
    pub(super) top_identities: Vec<String>,
    /// What shares are taken of. It differs from the pool's burn rate while identities are new.
    pub(super) identities_rate: f64,
}

#[derive(Debug)]
pub(super) struct SpenderJob {
    pub subject: Subject,
    pub name: Name,
    pub tracker: Tracker,
    pub question: Question,
}

#[derive(Debug)]
pub(super) struct PoolResult {
    pub(super) pool_id: Name,
    pub(super) window: Span,
    pub(super) as_of: Time,
    pub(super) fits: Fits,
    pub(super) pool: ForecastComputed,
    pub(super) spenders: Vec<ForecastComputed>,
}

impl PoolJob {
    /// About how much work it is, counted in forecasts.
    pub(super) fn weight(&self) -> usize {
        let refits = self
            .series
            .iter()
            .filter(|(tier, t)| self.needs_fit(*tier, t));
        self.series.len() + self.spenders.len() + refits.count() * FIT_WEIGHT
    }

    fn needs_fit(&self, tier: Tier, tracker: &Tracker) -> bool {
        let Question {
            model, limit, now, ..
        } = self.question;
        match self.fits.get(&tier) {
            Some(fit) => self.refit && fit.is_due(tracker, model, limit, now),
            None => Fit::default().is_due(tracker, model, limit, now),
        }
    }

    pub fn run(mut self) -> PoolResult {
        let Question {
            model, limit, now, ..
        } = self.question;
        // Only the last series, which is the whole pool's, needs ETAs and a fan.
        let mut brief = self.question.clone();
        brief.thresholds.clear();
        brief.fan_points = 0;
        let (mut pool, mut demand, mut outside_need) =
            (ForecastComputed::default(), Vec::new(), 0.0);
        let no_fit = Arc::default();
        let outside = self
            .series
            .iter()
            .find(|(tier, _)| *tier == Tier::Outside && self.refills_steadily);
        let not_kept_ready = outside.map_or(0.0, |(_, tracker)| tracker.expected_per_window(now));
        for (index, (tier, tracker)) in self.series.iter().enumerate() {
            if self.needs_fit(*tier, tracker) {
                (self.fits).insert(*tier, Arc::new(Fit::new(tracker, model, limit, now)));
            }
            let whole = index + 1 == self.series.len();
            let part = self.let_through.get(index).copied().unwrap_or(1.0);
            let mut question = with_part(if whole { &self.question } else { &brief }, part);
            question.observed_demand = Some(self.evidence.get(index).copied().unwrap_or(f64::MAX));
            let question = &question;
            let forecast = self.forecast(tracker, self.fits.get(tier).unwrap_or(&no_fit), question);
            let need = match self.refills {
                true => forecast
                    .need
                    .max(tracker.expected_per_window(now) - not_kept_ready),
                false => forecast.need,
            };
            pool = self.event(forecast, &self.question);
            match tier {
                Tier::Outside => outside_need = need * part,
                Tier::Urgency(urgency) => demand.push(Demand {
                    urgency: urgency.to_proto().into(),
                    need: need * part,
                    tte: pool.tte,
                    risk: pool.risk,
                    burn_rate: pool.burn_rate.clone(),
                    state: pool.state,
                }),
            }
        }
        // Each series is part of the next, so it cannot need more. Forecast apart, it can seem to,
        // and more would then be held back from urgent work than from the work below it.
        let needs = demand.iter_mut().rev().map(|tier| &mut tier.need);
        let mut most = f64::INFINITY;
        for need in needs.chain([&mut outside_need]) {
            most = most.min(*need);
            *need = most;
        }
        let spenders = self.spenders.iter().map(|job| self.spender(job, &no_fit));
        PoolResult {
            spenders: spenders.collect(),
            pool: ForecastComputed {
                share: 1.0,
                demand,
                outside_need,
                top_identities: self.top_identities,
                ..pool
            },
            pool_id: self.pool_id,
            window: self.window,
            as_of: self.as_of,
            fits: self.fits,
        }
    }

    /// An alarm that rests on demand that has stopped is made again from history alone. The need
    /// stands, so that quota is still held in case the demand comes back.
    fn forecast(&self, tracker: &Tracker, fit: &Fit, question: &Question) -> Forecast {
        let forecast = model::forecast(tracker, fit, question);
        if !self.has_stopped || forecast.state == model::State::Green {
            return forecast;
        }
        let mut stopped = tracker.clone();
        stopped.restart(question.now);
        let mut calmer = model::forecast(&stopped, fit, question);
        (calmer.need, calmer.quality) = (forecast.need, forecast.quality);
        if calmer.risk < forecast.risk {
            calmer
        } else {
            forecast
        }
    }

    fn spender(&self, job: &SpenderJob, fit: &Fit) -> ForecastComputed {
        let forecast = self.forecast(&job.tracker, fit, &job.question);
        let name_if = |subject| {
            if job.subject == subject {
                &job.name
            } else {
                ""
            }
        };
        ForecastComputed {
            identity_id: name_if(Subject::Identity).into(),
            scope_id: name_if(Subject::Scope).into(),
            share: share(forecast.burn_rate.mean, self.identities_rate),
            ..self.event(forecast, &job.question)
        }
    }

    fn event(&self, forecast: Forecast, question: &Question) -> ForecastComputed {
        ForecastComputed {
            provider_id: provider_of(&self.pool_id).into(),
            pool_id: self.pool_id.to_string(),
            ..event(forecast, question, &self.unit, self.as_of)
        }
    }
}

/// All of the event but whom it is about.
pub(super) fn event(
    forecast: Forecast,
    question: &Question,
    unit: &str,
    as_of: Time,
) -> ForecastComputed {
    let state = match forecast.state {
        model::State::Green => State::Green,
        model::State::Yellow => State::Yellow,
        model::State::Red => State::Red,
    };
    let quality = match forecast.quality {
        model::Quality::Learning => Quality::Learning,
        model::Quality::Fresh => Quality::Fresh,
        model::Quality::Stale => Quality::Stale,
        model::Quality::Degraded => Quality::Degraded,
    };
    let confidence = match forecast.confidence {
        model::Confidence::Low => Confidence::Low,
        model::Confidence::Medium => Confidence::Medium,
        model::Confidence::High => Confidence::High,
    };
    ForecastComputed {
        as_of_ts: Some(as_of.into()),
        tte: Some(TimeToExhaustion {
            p50_seconds: forecast.tte.p50,
            p90_seconds: forecast.tte.p90,
            p99_seconds: forecast.tte.p99,
        }),
        risk: Some(Risk {
            probability_exhaustion_before_reset: forecast.risk,
            safety_margin_seconds: forecast.safety_margin_seconds,
            ttr_seconds: forecast.ttr_seconds,
        }),
        burn_rate: Some(BurnRate {
            mean: forecast.burn_rate.mean,
            variance: forecast.burn_rate.variance,
            unit: format!("{unit}/sec"),
        }),
        model: forecast.model.name().into(),
        model_version: forecast.model.version().into(),
        state: state.into(),
        quality: quality.into(),
        confidence: confidence.into(),
        projection: forecast.projection.map(projection),
        etas: forecast.etas.into_iter().map(eta).collect(),
        limit: question.limit,
        remaining: question.remaining,
        ..ForecastComputed::default()
    }
}

/// One burn rate as a part of another, from 0 to 1.
pub(crate) fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 {
        (part / whole).min(1.0)
    } else {
        0.0
    }
}

fn projection(projection: model::Projection) -> Projection {
    let band = |band: model::Band| Band {
        seconds: band.seconds,
        lower: band.lower,
        median: band.median,
        upper: band.upper,
    };
    Projection {
        mean: projection.mean,
        sigma: projection.sigma,
        lower: projection.lower,
        upper: projection.upper,
        fan: projection.fan.into_iter().map(band).collect(),
    }
}

fn eta(eta: model::Eta) -> Eta {
    Eta {
        threshold: eta.threshold,
        p_never: eta.p_never,
        median_seconds: eta.median_seconds,
        lower_seconds: eta.lower_seconds,
        upper_seconds: eta.upper_seconds,
    }
}
