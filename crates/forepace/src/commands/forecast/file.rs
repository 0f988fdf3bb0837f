//! The JSON file that `forepace forecast` reads.

use forepace_forecast::{Calibration, PastWindow, Prior, Readings, Snapshot};
use jiff::Timestamp;
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    now: Timestamp,
    reset_at: Timestamp,
    window_hours: f64,
    snapshots: Vec<Reading>,
    thresholds: Option<Vec<f64>>,
    history: Option<Vec<Window>>,
    prior: Option<Prior>,
    calibration: Option<Calibration>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Window {
    reset_at: Timestamp,
    snapshots: Vec<Reading>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Reading {
    at: Timestamp,
    utilization: f64,
}

/// Its error names the field and the line.
pub fn parse(text: &str) -> Result<Readings, String> {
    let mut json = serde_json::Deserializer::from_str(text);
    let file: File =
        serde_path_to_error::deserialize(&mut json).map_err(|error| error.to_string())?;
    json.end().map_err(|error| error.to_string())?;
    let mut readings = Readings::default();
    readings.now = seconds(file.now);
    readings.reset_at = seconds(file.reset_at);
    readings.window_seconds = file.window_hours * 3600.0;
    readings.snapshots = snapshots(&file.snapshots);
    readings.thresholds = file.thresholds.unwrap_or_else(|| vec![1.0]);
    readings.history = (file.history.iter().flatten())
        .map(|window| PastWindow {
            reset_at: seconds(window.reset_at),
            snapshots: snapshots(&window.snapshots),
        })
        .collect();
    readings.prior = file.prior;
    readings.calibration = file.calibration;
    Ok(readings)
}

fn seconds(time: Timestamp) -> f64 {
    time.as_duration().as_secs_f64()
}

fn snapshots(readings: &[Reading]) -> Vec<Snapshot> {
    let snapshot = |reading: &Reading| Snapshot {
        at: seconds(reading.at),
        used: reading.utilization,
    };
    readings.iter().map(snapshot).collect()
}
