//! `forepace simulate`: try a policy on a virtual clock.

use std::{
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::Context;
use forepace_engine::Kind;
use forepace_server::ConfigSource;
use forepace_sim::simulate::{self, Finding, Report, SHIPPED, Scenario, Service, Strategy, Traces};

use super::trace::TraceArgs;
use crate::{
    exit::bad_input,
    input,
    output::{self, Table, amount, duration, plain},
};

#[derive(clap::Args)]
#[command(after_help = "Exits with 1 if one of the scenario's expectations is not met.")]
pub struct Args {
    /// A scenario file, or the name of a built-in scenario. Without it, lists the built-in ones
    scenario: Option<PathBuf>,
    /// Govern with this config's rules, budgets, weights and reserves
    #[arg(long, value_name = "FILE", requires = "scenario")]
    config: Option<PathBuf>,
    /// The name that the simulated pool has in that config
    #[arg(long, value_name = "ID")]
    pool: Option<String>,
    /// Replay this trace in place of the scenario's own
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// The length of the trace's bins, if each row is a total: rows are scattered over their bin
    #[arg(long, value_name = "DURATION", requires = "trace")]
    bin: Option<forepace_proto::Duration>,
    /// The provider's window, in place of the scenario's
    #[arg(long, value_name = "DURATION")]
    window: Option<forepace_proto::Duration>,
    /// The kind of that window
    #[arg(long, value_name = "fixed|rolling|bucket", value_parser = |text: &str| Kind::try_from(text.to_owned()))]
    kind: Option<Kind>,
    /// Multiply the limit by this. In `mixed` and `replay`, the limit is the trace's 95th percentile
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    headroom: Option<f64>,
    /// How many windows pass before anything is measured
    #[arg(long, value_name = "WINDOWS")]
    warmup: Option<u32>,
    /// Run only these strategies, and skip the expectations that read another
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    strategy: Vec<Strategy>,
    /// Draw other random arrivals and latencies
    #[arg(long)]
    seed: Option<u64>,
    /// Draw the last windows under each strategy
    #[arg(long, value_name = "FILE", requires = "scenario")]
    svg: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print the scenario's file, to start one of your own from, and do not run it
    #[arg(long, requires = "scenario", conflicts_with_all = ["json", "svg"])]
    print: bool,
    #[command(flatten)]
    format: TraceArgs,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let Some(path) = &args.scenario else {
        return list(args.json).map(|()| ExitCode::SUCCESS);
    };
    let text = read(path)?;
    if args.print {
        output::line(text.trim_end())?;
        return Ok(ExitCode::SUCCESS);
    }
    let invalid = |error| bad_input(format!("{}: {error}", input::name(path)));
    let mut scenario = Scenario::parse(&text).map_err(invalid)?;
    args.adjust(&mut scenario)?;
    let traces = args.read_traces(path, &scenario)?;
    let strategies = match args.strategy.as_slice() {
        [] => &Strategy::ALL,
        chosen => chosen,
    };
    let report = simulate::simulate(&scenario, &traces, strategies).map_err(invalid)?;

    if let Some(path) = &args.svg {
        fs::write(path, report.svg())
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    if args.json {
        output::json(&report)?;
    } else {
        print(&report)?;
    }
    let met = report.expectations.iter().all(|finding| finding.met);
    Ok(if met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn list(json: bool) -> anyhow::Result<()> {
    let mut table = Table::new(["SCENARIO", "DESCRIPTION"]);
    let mut scenarios = Vec::new();
    for (name, text) in SHIPPED {
        let description = Scenario::parse(text)?.description;
        table.row([name, description.as_str()]);
        scenarios.push(serde_json::json!({ "name": name, "description": description }));
    }
    if json {
        output::json(&serde_json::json!({ "scenarios": scenarios }))?;
    } else {
        output::line(table)?;
    }
    Ok(())
}

fn read(path: &Path) -> anyhow::Result<String> {
    if let Some((_, text)) = SHIPPED
        .iter()
        .find(|(name, _)| path.as_os_str().eq_ignore_ascii_case(name))
    {
        return Ok((*text).to_owned());
    }
    if path != "-" && !path.exists() {
        let names: Vec<_> = SHIPPED.iter().map(|(name, _)| *name).collect();
        let (path, names) = (path.display(), names.join(", "));
        return Err(bad_input(format!(
            "{path} is neither a file nor a built-in scenario ({names})"
        )));
    }
    input::read_text(path)
}

impl Args {
    fn adjust(&self, scenario: &mut Scenario) -> anyhow::Result<()> {
        if let Some(file) = &self.config {
            let source = ConfigSource {
                file: Some(file.clone()),
                ..ConfigSource::default()
            };
            scenario.governor = source.load()?.settings.settings().clone();
        }
        if let Some(pool) = &self.pool {
            scenario.provider.pool.clone_from(pool);
        }
        if let Some(window) = self.window {
            scenario.provider.window = window.into();
        }
        scenario.provider.kind = self.kind.unwrap_or(scenario.provider.kind);
        scenario.provider.headroom = self.headroom.unwrap_or(scenario.provider.headroom);
        scenario.warmup_windows = self.warmup.unwrap_or(scenario.warmup_windows);
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        if self.trace.is_some() {
            let mut replaying = scenario
                .agents
                .iter_mut()
                .filter(|agent| agent.trace.is_some());
            let (Some(agent), None) = (replaying.next(), replaying.next()) else {
                return Err(bad_input(
                    "--trace needs a scenario in which exactly one agent has a trace",
                ));
            };
            agent.bin = self.bin.map(Into::into).or(agent.bin);
        }
        Ok(())
    }

    fn read_traces(&self, scenario_path: &Path, scenario: &Scenario) -> anyhow::Result<Traces> {
        let directory = scenario_path.parent().unwrap_or(Path::new(""));
        let read = |named: &PathBuf| {
            let path = self.trace.clone().unwrap_or_else(|| directory.join(named));
            if self.trace.is_none() && !path.exists() {
                return Err(bad_input(format!(
                    "there is no trace {}; give one with --trace",
                    path.display()
                )));
            }
            Ok((named.clone(), self.format.read(&path)?))
        };
        scenario
            .agents
            .iter()
            .filter_map(|agent| agent.trace.as_ref())
            .map(read)
            .collect()
    }
}

fn print(report: &Report) -> anyhow::Result<()> {
    if !report.description.is_empty() {
        output::line(plain(&report.description))?;
    }
    output::line(format_args!(
        "The limit is {} per {} ({}). The figures cover {} windows.\n",
        amount(report.limit),
        duration(report.window_seconds),
        report.kind.word(),
        report.measured_windows
    ))?;
    output::line(strategies(report))?;
    if report.strategies.contains_key(&Strategy::Forepace) {
        output::line(format_args!("\n{}", agents(report)))?;
    }
    if !report.expectations.is_empty() {
        output::line(format_args!("\n{}", expectations(&report.expectations)))?;
    }
    Ok(())
}

fn share(fraction: f64) -> String {
    format!("{:.1}%", fraction * 100.0)
}

/// The share that waited for a reset, and the median and 99th-percentile waits.
fn waits(service: &Service) -> [String; 3] {
    [
        service.late.map_or("-".into(), share),
        duration(service.wait_p50_seconds),
        duration(service.wait_p99_seconds),
    ]
}

fn strategies(report: &Report) -> Table {
    let mut header = vec!["STRATEGY", "REFUSED", "FAILED", "USED", "PEAK"];
    if report
        .strategies
        .values()
        .any(|score| score.urgent.is_some())
    {
        header.extend(["URGENT LATE", "URGENT P50", "URGENT P99"]);
    }
    let has_jobs = (report.strategies.values()).any(|score| score.job_delay.is_some());
    if has_jobs {
        header.push("JOB DELAY");
    }
    let mut table = Table::new(&header).numeric(1..header.len());
    for (strategy, score) in &report.strategies {
        let [refused, failed] = [score.refused, score.failed].map(|count| amount(count as f64));
        let row = [
            strategy.label().into(),
            refused,
            failed,
            share(score.used),
            share(score.peak),
        ];
        let urgent = score.urgent.iter().flat_map(waits);
        let delay = (score.job_delay).map_or("-".into(), |delay| format!("{delay:.3} windows"));
        table.row(
            row.into_iter()
                .chain(urgent)
                .chain(has_jobs.then_some(delay)),
        );
    }
    table
}

fn agents(report: &Report) -> Table {
    let header = [
        "UNDER FOREPACE",
        "CALLS",
        "USED",
        "DROPPED",
        "LATE",
        "WAIT P50",
        "WAIT P99",
    ];
    let mut table = Table::new(header).numeric(1..header.len());
    let governed = report.strategies.get(&Strategy::Forepace);
    for (name, service) in governed.iter().flat_map(|score| &score.agents) {
        let row = [
            name.clone(),
            amount(service.calls as f64),
            share(service.used),
            share(service.dropped),
        ];
        table.row(row.into_iter().chain(waits(service)));
    }
    table
}

fn expectations(findings: &[Finding]) -> Table {
    let mut table = Table::new(["EXPECTATION", "VALUE", "RESULT"]).numeric([1]);
    for Finding {
        expectation,
        value,
        met,
    } in findings
    {
        let claim = [
            Some(expectation.figure.clone()),
            expectation.minus.as_ref().map(|other| format!("- {other}")),
            expectation.at_least.map(|least| format!(">= {least}")),
            expectation.at_most.map(|most| format!("<= {most}")),
        ];
        let claim = claim.into_iter().flatten().collect::<Vec<_>>().join(" ");
        table.row([
            claim,
            amount(*value),
            if *met { "met" } else { "NOT MET" }.into(),
        ]);
    }
    table
}
