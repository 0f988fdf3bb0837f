//! Fits the prior and the calibration to finished windows.

use serde::{Deserialize, Serialize};

use super::slope::{Slope, Snapshot, interpolate, recent};
use super::{Calibration, Prior};
use crate::scale::{HOUR, Scale};

const REPLAYS: usize = 6;

/// The floor on both variances, for a window of five hours or more.
const EPSILON: f64 = 1e-6;

/// A moment in a past window at which the model is backtested. None of it depends on the prior.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredReplay", into = "StoredReplay")]
pub(crate) struct Replay {
    hours_left: f64,
    /// The demand that was still to come.
    further: f64,
    slope: Option<Slope>,
}

/// A tracker stores over a thousand replays, which field names would double in size.
type StoredReplay = (f64, f64, Option<(f64, f64)>);

impl From<StoredReplay> for Replay {
    fn from((hours_left, further, slope): StoredReplay) -> Self {
        Self {
            hours_left,
            further,
            slope: slope.map(|(per_hour, variance)| Slope { per_hour, variance }),
        }
    }
}

impl From<Replay> for StoredReplay {
    fn from(replay: Replay) -> Self {
        let slope = replay.slope.map(|slope| (slope.per_hour, slope.variance));
        (replay.hours_left, replay.further, slope)
    }
}

/// A finished window, in amounts.
pub(crate) struct WindowSummary<'a> {
    pub seconds: f64,
    pub total: f64,
    pub replays: &'a [Replay],
}

/// The midpoints of six equal parts of the range in which a forecast is allowed.
pub(crate) fn replays(scale: Scale, snapshots: &[Snapshot], reset_at: f64) -> Vec<Replay> {
    let (Some(first), Some(last)) = (snapshots.first(), snapshots.last()) else {
        return Vec::new();
    };
    let (from, to) = (first.at + scale.recency(), reset_at - scale.recency());
    if to <= from {
        return Vec::new();
    }
    (0..REPLAYS)
        .map(|part| {
            let at = from + (to - from) * (part as f64 + 0.5) / REPLAYS as f64;
            Replay {
                hours_left: (reset_at - at) / HOUR,
                further: last.used - interpolate(snapshots, at),
                slope: Slope::fit(recent(snapshots, at - scale.recency(), at)),
            }
        })
        .collect()
}

/// Absent for fewer than two windows. The amount `unit` counts as a utilization of 1.
pub(crate) fn learn(
    scale: Scale,
    windows: &[WindowSummary],
    unit: f64,
) -> Option<(Prior, Calibration)> {
    if windows.len() < 2 {
        return None;
    }
    let uncorrected = prior(scale, windows, unit, 0.0);
    let calibration = calibrate(scale, windows, unit, &uncorrected);
    let corrected = prior(scale, windows, unit, calibration.path_variance);
    Some((corrected, calibration))
}

fn prior(scale: Scale, windows: &[WindowSummary], unit: f64, path_variance: f64) -> Prior {
    let count = windows.len() as f64;
    let rates = windows
        .iter()
        .map(|past| past.total / unit * HOUR / past.seconds);
    let mean = rates.clone().sum::<f64>() / count;
    let variance = rates.map(|rate| (rate - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let per_hour = windows.iter().map(|past| HOUR / past.seconds).sum::<f64>() / count;
    Prior {
        mean,
        variance: (variance - path_variance * per_hour).max(EPSILON * scale.speedup().powi(2)),
        windows: windows.len(),
    }
}

/// Regresses squared errors on the horizon and its square, weighted by one over that square.
///
/// Dividing through by the horizon turns that into a plain line: `error² / hours = a + b hours`.
fn calibrate(scale: Scale, windows: &[WindowSummary], unit: f64, prior: &Prior) -> Calibration {
    let mut points = Vec::new();
    for past in windows {
        // A window without demand stores no replays, since they are all alike.
        let silent = (past.total == 0.0 && past.replays.is_empty())
            .then(|| replays(scale, &[Snapshot { at: 0.0, used: 0.0 }], past.seconds));
        for replay in silent.as_deref().unwrap_or(past.replays) {
            let rate = prior.update(replay.slope.map(|slope| slope.in_units_of(unit)));
            let error = replay.further / unit - rate.mean * replay.hours_left;
            points.push((replay.hours_left, error * error / replay.hours_left));
        }
    }
    let count = points.len().max(1) as f64;
    let mean_x = points.iter().map(|(x, _)| x).sum::<f64>() / count;
    let mean_y = points.iter().map(|(_, y)| y).sum::<f64>() / count;
    let spread: f64 = points.iter().map(|(x, _)| (x - mean_x).powi(2)).sum();
    let joint: f64 = points.iter().map(|(x, y)| (x - mean_x) * y).sum();
    let quadratic = if spread > 0.0 { joint / spread } else { 0.0 };
    Calibration {
        path_variance: (mean_y - quadratic * mean_x).max(EPSILON * scale.speedup()),
        rate_variance_floor: quadratic.max(0.0),
    }
}
