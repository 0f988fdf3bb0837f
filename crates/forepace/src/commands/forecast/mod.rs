//! `forepace forecast`: one forecast from a file of readings, with no daemon.

mod file;

use std::{fmt::Display, path::PathBuf, process::ExitCode};

use forepace_forecast::{Eta, MAX_PATHS, Model, Report, TimeToExhaustion};
use serde::Serialize;

use crate::{
    exit::bad_input,
    input,
    output::{self, duration, percent},
};

const EXAMPLE: &str = r#"A file looks like this. Add "history", a list of finished windows that each have a "reset_at" and "snapshots", to get a projection.

  {"now": "2026-01-09T08:00:00Z", "reset_at": "2026-01-09T11:00:00Z", "window_hours": 5,
   "snapshots": [{"at": "2026-01-09T07:30:00Z", "utilization": 0.27},
                 {"at": "2026-01-09T08:00:00Z", "utilization": 0.40}]}"#;

#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// A JSON file of a gauge's readings, or - for standard input
    file: PathBuf,
    /// Monte Carlo paths
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = paths)]
    paths: usize,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn paths(text: &str) -> Result<usize, String> {
    (text.parse().ok())
        .filter(|paths| (1..=MAX_PATHS).contains(paths))
        .ok_or_else(|| format!("expected a whole number from 1 to {MAX_PATHS}"))
}

#[derive(Serialize)]
struct Answer {
    model: Model,
    model_version: &'static str,
    #[serde(flatten)]
    report: Report,
    tte: TimeToExhaustion,
    ttr_seconds: f64,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let invalid = |error: &dyn Display| bad_input(format!("{}: {error}", input::name(&args.file)));
    let readings = file::parse(&input::read_text(&args.file)?).map_err(|error| invalid(&error))?;
    let answer = Answer {
        model: Model::Gamma,
        model_version: Model::Gamma.version(),
        report: readings
            .forecast(args.paths)
            .map_err(|error| invalid(&error))?,
        tte: readings.time_to_exhaustion(args.paths)?,
        ttr_seconds: readings.reset_at - readings.now,
    };
    if args.json {
        output::json(&answer)?;
    } else {
        for (label, text) in lines(&answer) {
            output::line(format_args!("{label:<12}{text}"))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn lines(
    Answer {
        report,
        tte,
        ttr_seconds,
        model_version,
        ..
    }: &Answer,
) -> Vec<(String, String)> {
    let projection = match &report.projection {
        Some(at_reset) => format!(
            "{} (80% interval: {} to {})",
            percent(at_reset.mean),
            percent(at_reset.lower),
            percent(at_reset.upper)
        ),
        None => "collecting data: it takes two finished windows".to_owned(),
    };
    let [p50, p90, p99] =
        [tte.p50, tte.p90, tte.p99].map(|time| time.map_or("for ever".to_owned(), duration));
    let (state, confidence) = (report.state, report.confidence);
    let mut lines = vec![
        (
            "used",
            format!(
                "{}, and resets in {}",
                percent(report.utilization),
                duration(*ttr_seconds)
            ),
        ),
        ("at reset", projection),
        (
            "risk",
            format!("{} ({state:?})", percent(report.risk)).to_lowercase(),
        ),
        (
            "lasts",
            format!("{p50} with no reset (P90: {p90}, P99: {p99})"),
        ),
        (
            "model",
            format!("gamma {model_version}, {confidence:?} confidence").to_lowercase(),
        ),
    ]
    .into_iter()
    .map(|(label, text)| (label.to_owned(), text))
    .collect::<Vec<_>>();
    let etas =
        (report.etas.iter()).map(|eta| (format!("hits {}", percent(eta.threshold)), when(eta)));
    lines.splice(2..2, etas);
    lines
}

fn when(eta: &Eta) -> String {
    match eta.median_seconds.zip(eta.lower_seconds) {
        None => format!(
            "not before the reset, with a chance of {}",
            percent(eta.p_never)
        ),
        Some((0.0, _)) => "already".to_owned(),
        Some((median, lower)) => format!(
            "in {} (80% interval: {} to {})",
            duration(median),
            duration(lower),
            eta.upper_seconds
                .map_or("after the reset".to_owned(), duration)
        ),
    }
}
