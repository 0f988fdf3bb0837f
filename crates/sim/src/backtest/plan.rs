//! Checks a backtest's settings, and cuts the trace into windows of steps.

use crate::trace::Trace;

/// Bounds the memory and the time that a mistyped step can take.
const MAX_STEPS: f64 = 20e6;

/// The default limit is this quantile of the windows' totals.
const LIMIT_LEVEL: f64 = 0.7;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub window_seconds: f64,
    pub step_seconds: f64,
    /// By default, the 70th percentile of the windows' totals.
    pub limit: Option<f64>,
    /// How many windows are only learned from.
    pub skip: usize,
    pub paths: usize,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum BacktestError {
    #[error("--window must be at least a second")]
    Window,
    #[error("--window must be a whole number of steps, and at least two; change --step")]
    Step,
    #[error("--limit must be a number from 1e-9 to 1e18")]
    Limit,
    #[error("the trace is {0:.3e} steps long, and the most is 2e7; use a longer --step")]
    TooLong(f64),
    #[error(
        "the trace holds {windows} whole windows, and the first {skip} are not scored; \
         use a shorter --window or a smaller --skip"
    )]
    TooShort { windows: usize, skip: usize },
    #[error("seven windows in ten have no demand, so no limit follows from them; pass --limit")]
    Idle,
}

/// A trace that is ready to be walked through.
#[derive(Clone, Debug)]
pub struct Plan {
    pub settings: Settings,
    pub limit: f64,
    pub(super) steps_per_window: usize,
    /// The demand in each step of every whole window.
    steps: Vec<f64>,
}

impl Plan {
    pub fn new(trace: &Trace, settings: Settings) -> Result<Self, BacktestError> {
        if !(1.0..=1e9).contains(&settings.window_seconds) {
            return Err(BacktestError::Window);
        }
        let ratio = settings.window_seconds / settings.step_seconds;
        if !(ratio.round() >= 2.0 && (ratio - ratio.round()).abs() < 1e-6) {
            return Err(BacktestError::Step);
        }
        // A row counts in the first snapshot at or after it.
        let snapshot = |seconds: f64| (seconds / settings.step_seconds - 1e-7).ceil().max(1.0);
        let length = snapshot(trace.seconds());
        if length > MAX_STEPS {
            return Err(BacktestError::TooLong(length));
        }
        let steps_per_window = ratio.round() as usize;
        let (windows, skip) = (length as usize / steps_per_window, settings.skip);
        if windows <= skip {
            return Err(BacktestError::TooShort { windows, skip });
        }
        let mut steps = vec![0.0; windows * steps_per_window];
        for row in &trace.rows {
            if let Some(step) = steps.get_mut(snapshot(row.seconds) as usize - 1) {
                *step += row.cost;
            }
        }
        let limit = match settings.limit {
            Some(limit) if (1e-9..=1e18).contains(&limit) => limit,
            Some(_) => return Err(BacktestError::Limit),
            None => usual_limit(&steps, steps_per_window).ok_or(BacktestError::Idle)?,
        };
        Ok(Self {
            settings,
            limit,
            steps_per_window,
            steps,
        })
    }

    /// Each whole window's demand, step by step.
    pub fn windows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.steps.chunks(self.steps_per_window)
    }
}

fn usual_limit(steps: &[f64], steps_per_window: usize) -> Option<f64> {
    let windows = steps.chunks(steps_per_window);
    let mut totals: Vec<f64> = windows.map(|window| window.iter().sum()).collect();
    totals.sort_by(f64::total_cmp);
    let place = LIMIT_LEVEL * totals.len().checked_sub(1)? as f64;
    let (below, above) = (totals[place as usize], totals[place.ceil() as usize]);
    Some(below + place.fract() * (above - below)).filter(|&limit| limit > 0.0)
}
