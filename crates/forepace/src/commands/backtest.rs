//! `forepace backtest`: scores the forecasters on a request trace.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{BufWriter, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    thread,
    time::Duration,
};

use anyhow::Context;
use forepace_forecast::{DEFAULT_PATHS, Model};
use forepace_sim::backtest::{Plan, Run, Settings};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::{
    forecast::paths,
    trace::{self, TraceArgs},
};
use crate::{
    exit::bad_input,
    flags, input,
    output::{self, Table},
};

#[derive(clap::Args)]
pub struct Args {
    /// Request logs: tables or JSON, compressed or not, folders of them, or - for standard input
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The length of the limit's window, such as 5h
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    window: Duration,
    /// The time between snapshots; no shorter than the trace's bins [default: window / 60]
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    step: Option<Duration>,
    /// The limit [default: the 70th percentile of the windows' totals]
    #[arg(long, value_name = "AMOUNT")]
    limit: Option<f64>,
    /// How many windows to learn from before scoring
    #[arg(long, value_name = "WINDOWS", default_value_t = 20)]
    skip: usize,
    /// Score only this model: adaptive, gamma or ema; repeatable
    #[arg(long = "model", value_name = "MODEL", value_parser = model)]
    models: Vec<Model>,
    /// Monte Carlo paths for each forecast
    #[arg(long, value_name = "N", default_value_t = DEFAULT_PATHS, value_parser = paths)]
    paths: usize,
    /// Write every forecast to this CSV file
    #[arg(long, value_name = "FILE")]
    forecasts: Option<PathBuf>,
    /// Draw calibration and sample windows in this SVG file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    format: TraceArgs,
}

fn model(name: &str) -> Result<Model, &'static str> {
    (Model::ALL.iter().copied())
        .find(|model| model.name().eq_ignore_ascii_case(name))
        .ok_or("expected adaptive, gamma or ema")
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let name = trace::list(
        &args
            .logs
            .iter()
            .map(|log| input::name(log))
            .collect::<Vec<_>>(),
    );
    let window_seconds = args.window.as_secs_f64();
    let settings = Settings {
        window_seconds,
        step_seconds: args
            .step
            .map_or(window_seconds / 60.0, |step| step.as_secs_f64()),
        limit: args.limit,
        skip: args.skip,
        paths: args.paths,
    };
    let plan = Plan::new(&args.format.read(&args.logs, args.json)?.0, settings)
        .map_err(|error| bad_input(format!("{name}: {error}")))?;
    // A path that cannot be written should fail before the long part, not after it.
    let create = |path| create(path, &args.logs);
    let forecasts = args.forecasts.as_deref().map(create).transpose()?;
    let svg = args.svg.as_deref().map(create).transpose()?;

    let runs = walk(&plan, &args.models)?;
    let heading = format!(
        "{name}: {} windows of {}, the last {} scored against a limit of {}",
        plan.windows().len(),
        output::duration(window_seconds),
        plan.windows().len() - args.skip,
        output::amount(plan.limit),
    );
    if let Some(file) = forecasts {
        (plan.write_csv(&runs, BufWriter::new(file))).context("cannot write the forecasts")?;
    }
    if let Some(mut file) = svg {
        (file.write_all(plan.chart(&runs, &heading).as_bytes()))
            .context("cannot write the chart")?;
    }
    if args.json {
        let models: BTreeMap<_, _> = runs
            .iter()
            .map(|run| (run.model.name(), run.scores))
            .collect();
        output::json(&json!({
            "window_seconds": window_seconds,
            "step_seconds": settings.step_seconds,
            "windows": plan.windows().len(),
            "limit": plan.limit,
            "models": models,
        }))?;
    } else {
        output::line(format_args!(
            "{}\n\n{}",
            output::plain(&heading),
            table(&runs)
        ))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn create(path: &Path, logs: &[PathBuf]) -> anyhow::Result<File> {
    let mut logs = logs.iter().filter_map(|log| fs::canonicalize(log).ok());
    if fs::canonicalize(path).is_ok_and(|path| logs.any(|log| path.starts_with(log))) {
        return Err(bad_input(format!(
            "{} is the trace, or part of it; write to another file",
            path.display()
        )));
    }
    File::create(path).with_context(|| format!("cannot write {}", path.display()))
}

/// Runs the chosen models side by side, or all of them. The bar shows only on a terminal.
fn walk(plan: &Plan, chosen: &[Model]) -> anyhow::Result<Vec<Run>> {
    let mut models = Model::ALL.to_vec();
    models.retain(|model| chosen.is_empty() || chosen.contains(model));
    let style = ProgressStyle::with_template("Forecasting {wide_bar} {percent}%, {eta} left")?;
    let bar = ProgressBar::new((models.len() * plan.windows().len()) as u64).with_style(style);
    let runs: Result<Vec<_>, _> = thread::scope(|scope| {
        let bar = &bar;
        let walks: Vec<_> = (models.into_iter())
            .map(|model| scope.spawn(move || plan.run(model, || bar.inc(1))))
            .collect();
        walks.into_iter().map(|walk| walk.join()).collect()
    });
    bar.finish_and_clear();
    runs.ok().context("a forecaster failed")
}

fn table(runs: &[Run]) -> Table {
    let header = [
        "model",
        "pinball",
        "coverage80",
        "above_p90",
        "above_p99",
        "brier",
    ];
    let mut table = Table::new(header).numeric(1..6);
    for Run { model, scores, .. } in runs {
        table.row([
            model.name().to_owned(),
            format!("{:.4}", scores.pinball),
            format!("{:.3}", scores.coverage80),
            format!("{:.3}", scores.above_p90),
            format!("{:.3}", scores.above_p99),
            scores
                .brier
                .map_or("-".to_owned(), |brier| format!("{brier:.3}")),
        ]);
    }
    table.row(["(ideal)", "0", "0.800", "0.100", "0.010", "0"]);
    table
}
