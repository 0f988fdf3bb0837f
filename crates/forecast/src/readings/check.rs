//! The ranges that a gauge's readings must lie in.

use std::ops::RangeInclusive;

use super::Readings;
use crate::Snapshot;
use crate::scale::MAX_SECONDS;

/// Demand may pass the limit, but ten times over it is surely a percentage.
const FRACTIONS: RangeInclusive<f64> = 0.0..=10.0;
const FRACTION: &str = "a fraction of the limit, such as 0.3 for 30%";

const TIMES: RangeInclusive<f64> = -MAX_SECONDS..=MAX_SECONDS;
const MAX_THRESHOLDS: usize = 100;

/// A field of [`Readings`] that is out of range.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{field} must be {expected}")]
pub struct ReadingsError {
    field: String,
    expected: &'static str,
}

fn require(
    holds: bool,
    field: std::fmt::Arguments,
    expected: &'static str,
) -> Result<(), ReadingsError> {
    if holds {
        return Ok(());
    }
    Err(ReadingsError {
        field: field.to_string(),
        expected,
    })
}

fn check_snapshots(snapshots: &[Snapshot], list: std::fmt::Arguments) -> Result<(), ReadingsError> {
    for (index, Snapshot { at, used }) in snapshots.iter().enumerate() {
        require(
            TIMES.contains(at),
            format_args!("{list}[{index}].at"),
            "a time",
        )?;
        require(
            FRACTIONS.contains(used),
            format_args!("the utilization of {list}[{index}]"),
            FRACTION,
        )?;
    }
    Ok(())
}

impl Readings {
    pub(super) fn check(&self) -> Result<(), ReadingsError> {
        let window = (1.0..=1e9).contains(&self.window_seconds);
        require(
            window,
            format_args!("the window"),
            "from a second to 30 years long",
        )?;
        require(TIMES.contains(&self.now), format_args!("now"), "a time")?;
        let is_ahead = (self.now..=MAX_SECONDS).contains(&self.reset_at);
        require(is_ahead, format_args!("reset_at"), "no earlier than now")?;

        check_snapshots(&self.snapshots, format_args!("snapshots"))?;
        let has_value = self.snapshots.iter().any(|each| each.at <= self.now);
        require(
            has_value,
            format_args!("at least one of snapshots"),
            "no later than now",
        )?;
        for (index, window) in self.history.iter().enumerate() {
            require(
                TIMES.contains(&window.reset_at),
                format_args!("history[{index}].reset_at"),
                "a time",
            )?;
            check_snapshots(
                &window.snapshots,
                format_args!("history[{index}].snapshots"),
            )?;
        }

        require(
            self.thresholds.len() <= MAX_THRESHOLDS,
            format_args!("thresholds"),
            "at most 100",
        )?;
        for (index, threshold) in self.thresholds.iter().enumerate() {
            require(
                FRACTIONS.contains(threshold),
                format_args!("thresholds[{index}]"),
                FRACTION,
            )?;
        }
        let (prior, calibration) = (
            self.prior.unwrap_or_default(),
            self.calibration.unwrap_or_default(),
        );
        for (field, value) in [
            ("prior.mean", prior.mean),
            ("prior.variance", prior.variance),
            ("calibration.path_variance", calibration.path_variance),
            (
                "calibration.rate_variance_floor",
                calibration.rate_variance_floor,
            ),
        ] {
            require(
                (0.0..=1e12).contains(&value),
                format_args!("{field}"),
                "from 0 to 1e12",
            )?;
        }
        Ok(())
    }
}
