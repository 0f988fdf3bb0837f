//! The parameters that are learned from a tracker's finished windows.

use crate::adaptive::Adaptive;
use crate::gamma::{self, Calibration, Prior, WindowSummary};
use crate::scale::{self, HOUR};
use crate::{Model, Tracker};

/// Until this many windows have finished, each is worth a new fit.
const SHORT_HISTORY: u64 = 40;

/// `adaptive` learns from every window, but a fit takes milliseconds, so it waits this long.
const ADAPTIVE_REFIT_SECONDS: f64 = 30.0;

/// Parameters learned from a tracker's history. The default has learned nothing.
///
/// Fitting costs far more than forecasting, so keep a fit until [`Fit::is_due`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fit {
    basis: Option<Basis>,
    pub(crate) gamma: Option<(Prior, Calibration)>,
    pub(crate) adaptive: Option<Box<Adaptive>>,
}

/// What a fit was made from.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Basis {
    model: Model,
    unit: f64,
    window_seconds: f64,
    revision: u64,
    at: f64,
}

impl Basis {
    fn new(tracker: &Tracker, model: Model, limit: f64, now: f64) -> Self {
        let at = scale::time(now);
        Self {
            model,
            unit: scale::unit(limit),
            window_seconds: tracker.window_seconds(),
            revision: tracker.windows(at).map_or(0, |windows| windows.revision()),
            at,
        }
    }
}

impl Fit {
    /// Learns from the windows that have finished by `now`.
    pub fn new(tracker: &Tracker, model: Model, limit: f64, now: f64) -> Self {
        let basis = Basis::new(tracker, model, limit, now);
        let mut fit = Self {
            basis: Some(basis),
            ..Self::default()
        };
        let Some(windows) = tracker.windows(basis.at) else {
            return fit;
        };
        let past: Vec<_> = (windows.finished().iter())
            .map(|window| WindowSummary {
                seconds: window.seconds(),
                total: window.total(),
                replays: &window.replays,
            })
            .collect();
        fit.gamma = gamma::learn(tracker.scale(), &past, basis.unit);
        if model == Model::Adaptive && fit.gamma.is_some() {
            fit.adaptive = Some(Box::new(Adaptive::fit(tracker.scale(), &windows)));
        }
        fit
    }

    /// Whether to fit again, because the model or the limit has changed, or windows have finished.
    ///
    /// Once history is long, `gamma` waits for a day, which shrinks with windows under five hours.
    pub fn is_due(&self, tracker: &Tracker, model: Model, limit: f64, now: f64) -> bool {
        let new = Basis::new(tracker, model, limit, now);
        let Some(old) = self.basis else {
            return new.revision > 0;
        };
        if (old.model, old.unit, old.window_seconds) != (new.model, new.unit, new.window_seconds) {
            return true;
        }
        let interval = match model {
            Model::Adaptive => ADAPTIVE_REFIT_SECONDS,
            Model::Gamma | Model::Ema => 24.0 * HOUR / tracker.scale().speedup(),
        };
        new.revision != old.revision
            && (new.revision.min(old.revision) < SHORT_HISTORY || new.at - old.at >= interval)
    }

    /// The amount that the parameters count as a utilization of 1.
    pub(crate) fn unit(&self) -> f64 {
        self.basis.map_or(1.0, |basis| basis.unit)
    }
}
